"""Logged episodes, and learning and evaluating from them. See docs/reference/logs.md."""
