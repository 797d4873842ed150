"""Learners. They know what an environment declares and returns, and never its model."""
