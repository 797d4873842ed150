"""A schedule: a callable that gives the model of each episode."""

from collections.abc import Callable

import numpy as np

from cfpo_gym.mdp import LinearMDP
from cfpo_gym.mdp.features import Dense, Features

Schedule = Callable[[int], LinearMDP]


def checked_schedule(schedule: Schedule) -> Schedule:
    if not callable(schedule):
        raise ValueError(
            f"schedule must be a function from the episode's number to a LinearMDP, such as "
            f"lambda episode: models[episode // 500], not {schedule!r:.60}"
        )
    return schedule


def model_for(schedule: Schedule, episode: int, before: LinearMDP | None = None) -> LinearMDP:
    """The model of an episode, if it can follow the one `before` without the agent being told."""
    mdp = checked_schedule(schedule)(episode)
    if not isinstance(mdp, LinearMDP):
        raise ValueError(f"the schedule gave {mdp!r:.60} for episode {episode}, not a LinearMDP")
    if before is None or mdp is before:
        return mdp
    is_kept = {
        "horizon": mdp.horizon == before.horizon,
        "features": _are_equal(mdp.phi, before.phi),
        "available actions": np.array_equal(mdp.available, before.available),
        "reward_range": mdp.reward_range == before.reward_range,
        "cost_limit": _limit_of(mdp) == _limit_of(before),
    }
    if changed := [name for name, kept in is_kept.items() if not kept]:
        fix = "; tables share one if their rewards lie in [0, 1]" * (changed[0] == "reward_range")
        raise ValueError(
            f"the schedule changes the {changed[0]} in episode {episode}, but only the "
            f"transitions, the losses, the costs and the start may change{fix}"
        )
    return mdp


def _limit_of(mdp: LinearMDP) -> float | None:
    return None if mdp.cost_constraint is None else mdp.cost_constraint.limit


def _are_equal(ours: Features, theirs: Features) -> bool:
    if isinstance(ours, Dense) or isinstance(theirs, Dense):
        return ours.shape == theirs.shape and np.array_equal(ours.array(), theirs.array())
    return ours.dim == theirs.dim and np.array_equal(ours.coordinates, theirs.coordinates)
