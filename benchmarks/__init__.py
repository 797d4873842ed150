"""The experiments and the speed benchmark. They are run from the repository, not installed."""
