"""Logged episodes, and learning and evaluating from them. docs/offline.md is the tutorial."""
