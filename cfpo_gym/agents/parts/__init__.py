"""The least-squares machinery that the agents share, and its compiled loops.

Compiled code takes each part as its `arrays`, a plain tuple, which is the cheapest thing to pass.
"""
