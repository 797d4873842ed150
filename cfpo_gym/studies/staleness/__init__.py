"""Detecting that code or data has changed, so that a stored run is not reused by mistake."""
