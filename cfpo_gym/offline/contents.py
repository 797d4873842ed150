"""All that a log holds, and joining two."""

import dataclasses
from typing import NamedTuple

import numpy as np

from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym.mdp.units import RewardRange
from cfpo_gym.offline.steps import Steps
from cfpo_gym.toolkit.features.table import StateTable


class About(NamedTuple):
    """What a log says of its environment. A log has bandit feedback, whatever that had."""

    declared: ProblemSpec
    reward_range: RewardRange = RewardRange()
    state_names: tuple[str, ...] | None = None
    action_names: tuple[str, ...] | None = None


class Contents(NamedTuple):
    """The `table` has no spare room, and never changes."""

    about: About
    table: StateTable
    steps: Steps


def as_logged(declared: ProblemSpec) -> ProblemSpec:
    """What a log of an environment declares. It keeps no revealed loss weights."""
    return dataclasses.replace(declared, feedback="bandit")


def joined(first: Contents, second: Contents) -> Contents:
    """The episodes of one and then the other's, if they are of the same problem."""
    ours, theirs = (_facts(each.about) for each in (first, second))
    for name, value in ours.items():
        if value != theirs[name]:
            raise ValueError(
                f"the logs cannot be joined: one has {name}={value!r:.60}, and the other "
                f"{theirs[name]!r:.60}"
            )
    table = first.table.trimmed()
    new_numbers = table.numbers_from(second.table, np.arange(second.table.count)).astype(np.int32)
    parts = [first.steps, second.steps._replace(states=new_numbers[second.steps.states])]
    steps = Steps._make(map(np.concatenate, zip(*parts, strict=True)))
    return Contents(first.about, table.trimmed(), steps)


def _facts(about: About) -> dict[str, object]:
    others = {name: value for name, value in about._asdict().items() if name != "declared"}
    return dataclasses.asdict(about.declared) | others
