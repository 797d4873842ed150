"""Estimates and their intervals, as the rows of tables."""
