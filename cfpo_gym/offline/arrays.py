"""A log from a user's arrays."""

from typing import Any

import numpy as np

from cfpo_gym._common.checks import SLACK, finite_array
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym._io.files import error_context
from cfpo_gym.mdp.shapes import checked_horizon
from cfpo_gym.mdp.units import RewardRange
from cfpo_gym.offline.building import Options, scaled_costs, warn_of_long_features
from cfpo_gym.offline.contents import Contents, LogMetadata
from cfpo_gym.offline.steps import StepCollector
from cfpo_gym.offline.translation import in_units
from cfpo_gym.toolkit import Episode


def gather_arrays(arrays: dict[str, Any], options: Options, is_noisy: bool = False) -> Contents:
    """The contents for the arguments of `Log`. An array that is None was not given.

    `is_noisy` says that a reward outside [0, 1] is known to be only noise.
    """
    given = {name: array for name, array in arrays.items() if array is not None}
    count = _count_of(given)
    longest = max(np.size(actions) for actions in given["actions"])
    horizon = options.horizon or checked_horizon(longest)
    if longest > horizon:
        raise ValueError(f"an episode has {longest} steps, but the horizon is {horizon}")

    collector = None
    for number, items in enumerate(zip(*given.values(), strict=True)):
        with error_context(f"episode {number}"):
            own = dict(zip(given, items, strict=True))
            features = finite_array("features", own["features"])
            episode = _episode_of(own | {"features": features}, horizon)
            _, n_actions, dim = features.shape
            declared = ProblemSpec(horizon, dim, n_actions, stationary=bool(options.stationary))
            collector = collector or StepCollector(count, declared, has_costs="costs" in given)
            if declared != collector.declared:
                raise ValueError(f"features has shape {features.shape}, unlike episode 0's (A, d)")
            collector.add(episode)
    assert collector is not None
    table, steps = collector.gathered()
    costs, limit, scale = scaled_costs(steps.costs, options)
    metadata = LogMetadata(collector.declared).declaring(cost_limit=limit, cost_scale=scale)
    contents = Contents(metadata, table, steps._replace(costs=costs))
    warn_of_long_features(table.rows.values)
    if options.reward_range is not None:
        in_given_units = contents._replace(metadata=metadata._replace(has_units=True))
        return in_units(in_given_units, RewardRange.checked(options.reward_range))
    if not is_noisy and np.abs(steps.rewards - 0.5).max() > 0.5 + SLACK:
        raise ValueError(
            f"the rewards run from {steps.rewards.min():g} to {steps.rewards.max():g}, outside "
            "[0, 1]; give reward_range=, the least and the greatest mean reward of a step"
        )
    return contents


def _count_of(given: dict[str, Any]) -> int:
    """The number of episodes, on which all the arrays must agree."""
    for name, array in given.items():
        if not hasattr(array, "__len__") or np.isscalar(next(iter(array), ())):
            raise ValueError(f"{name} must have an array for each episode")
    counts = {name: len(array) for name, array in given.items()}
    if len(set(counts.values())) > 1 or not counts["actions"]:
        raise ValueError(f"the arrays must have the same number of episodes, above 0: {counts}")
    return counts["actions"]


def _episode_of(own: dict[str, Any], horizon: int) -> Episode:
    """One more state than there are actions shows that the episode was truncated."""
    length = np.size(own["actions"])
    rewards = finite_array("rewards", own.pop("rewards"))
    if rewards.shape != (length,) or not length:
        raise ValueError(f"rewards has shape {rewards.shape}, but there are {length} actions")
    has_last_state = own["features"].shape[:1] == (length + 1,)
    if has_last_state and length == horizon:  # nothing comes after the last step
        own |= {name: own[name][:length] for name in ("features", "action_mask") if name in own}
    return Episode(**own, losses=1 - rewards, truncated=has_last_state and length < horizon)
