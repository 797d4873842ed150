"""Finished runs, in memory and on disk."""
