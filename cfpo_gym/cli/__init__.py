"""The `cfpo-gym` command: a thin shell over `experiments`."""

from cfpo_gym.cli.commands import main

__all__ = ["main"]
