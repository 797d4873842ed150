"""From a file's steps to a log, which shows them as `LinearFeatures` would have."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Flags, Floats, Ints
from cfpo_gym._common.checks import SLACK, finite_array, flag, number_between
from cfpo_gym._common.progress import warn_caller
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym._io.schema import with_canonical_keys
from cfpo_gym.mdp.shapes import checked_horizon
from cfpo_gym.mdp.units import RewardRange
from cfpo_gym.offline.contents import Contents, Label, LogMetadata, label_of
from cfpo_gym.offline.pooling import what_differs
from cfpo_gym.offline.steps import Steps, action_type
from cfpo_gym.offline.translation import within_horizon
from cfpo_gym.toolkit.features.table import UNKNOWN, StateTable
from cfpo_gym.toolkit.kernels.rows import measure

_TRUNCATIONS_FOR_A_LIMIT = 5
"""This many episodes that are truncated at the same step suggest a time limit."""


class Options(NamedTuple):
    """The options for loading a file. `Log.load` describes them."""

    horizon: int | None = None
    reward_range: Any = None
    stationary: bool | None = None
    cost_limit: float | None = None
    cost_scale: float | None = None
    state_names: Any = None
    action_names: Any = None

    @classmethod
    def checked(cls, given: dict[str, Any], allowed: Iterable[str]) -> Self:
        named = with_canonical_keys("option", given, list(allowed))
        options = {name: x for name, x in named.items() if x is not None}
        checks: dict[str, Callable[[Any], Any]] = {
            "horizon": checked_horizon,
            "stationary": lambda x: flag("stationary", x),
            "cost_limit": lambda x: number_between("cost_limit", x, -1e300, 1e300),
            "cost_scale": lambda x: number_between("cost_scale", x, 1e-300, 1e300),
        }
        return cls(
            **{name: checks[name](x) if name in checks else x for name, x in options.items()}
        )


WITH_A_FEATURE_MAP = ("horizon", "reward_range", "stationary", "cost_limit", "cost_scale")


class Observation(NamedTuple):
    """What a feature map gets, with its id and its mask if it has them."""

    value: Any
    name: str | None = None
    available: Flags | None = None


def with_feature_map(
    steps: Steps,
    observation_of: Callable[[int], Observation],
    feature_fn: Callable[[Any], ArrayLike],
    n_actions: int,
    options: Options,
) -> Contents:
    """The log of `steps`, which are in the user's units and number the distinct observations."""
    options = with_range_of(steps, options)
    steps, horizon = cut_to_horizon(steps, options)
    # Do not call the feature map on states that occur only past the horizon.
    steps = steps._replace(
        last_states=np.where(steps.lengths < horizon, steps.last_states, UNKNOWN)
    )
    in_use = steps.states_in_use().tolist()
    observations = map(observation_of, in_use)
    table, numbers, labels = _features_of(observations, feature_fn, n_actions)
    states = np.zeros(in_use[-1] + 1, np.int64)
    states[in_use] = numbers
    absorbing = np.zeros((n_actions, table.dim))
    absorbing[:, -1] = 1
    contents = contents_of(
        steps, horizon, states, table, table.number_of(absorbing, None, 1), options
    )
    return contents._replace(labels=labels)


def with_range_of(steps: Steps, options: Options) -> Options:
    """The default reward range is that of all the rows, even those past the horizon."""
    if options.reward_range is not None:
        return options
    return options._replace(reward_range=RewardRange.covering(steps.rewards))


def cut_to_horizon(steps: Steps, options: Options) -> tuple[Steps, int]:
    """The steps within the horizon, and that horizon."""
    horizon = options.horizon or checked_horizon(int(steps.lengths.max()))
    return within_horizon(steps, horizon), horizon


def contents_of(
    steps: Steps, horizon: int, states: Ints, table: StateTable, absorbing: int, options: Options
) -> Contents:
    """The log of `steps` in the user's units. `states` has each observation's number in `table`."""
    units = _reward_range(steps.rewards, options.reward_range)
    stationary = _is_stationary(what_differs(steps, horizon, states, table), options.stationary)
    n_actions = table.available.shape[1]
    costs, limit, scale = scaled_costs(steps.costs, options)
    declared = ProblemSpec(
        horizon, table.dim, n_actions, stationary=stationary, cost_limit=limit, cost_scale=scale
    )
    steps = steps.renumbered(states)._replace(
        actions=steps.actions.astype(action_type(n_actions)),
        rewards=units.to_unit(steps.rewards),
        costs=costs,
    )
    is_free = options.horizon is None
    metadata = LogMetadata(
        declared, units, has_units=True, absorbing=absorbing, is_horizon_free=is_free
    )
    return Contents(metadata, table.trimmed(), steps)


def scaled_costs(
    costs: Floats | None, options: Options
) -> tuple[Floats | None, float | None, float]:
    """The costs and their limit as an agent sees them, and the scale that they were divided by."""
    if costs is None:
        if options.cost_limit is not None:
            raise ValueError("there is a cost_limit, but the steps have no constraint_cost")
        return None, None, 1.0
    scale = options.cost_scale or max(float(np.abs(costs).max()), 1.0)
    return costs / scale, None if options.cost_limit is None else options.cost_limit / scale, scale


def warn_of_time_limit(lengths_of_cut: Ints, longest: int, horizon: int | None) -> None:
    """Warn if several episodes were truncated at the length of the longest, below the horizon."""
    if (
        horizon
        and longest < horizon
        and np.sum(lengths_of_cut == longest) >= _TRUNCATIONS_FOR_A_LIMIT
    ):
        warn_caller(
            f"horizon={horizon} is above the environment's time limit of {longest} steps. The log "
            "has nothing on the later steps, unless they are like the earlier ones"
        )


def _features_of(
    observations: Iterable[Observation], feature_fn: Callable[[Any], ArrayLike], n_actions: int
) -> tuple[StateTable, list[int], tuple[Label, ...]]:
    """A table of the observations' features with a last coordinate of 0, and each one's number."""
    table = None
    numbers = []
    labels = []
    longest = 0.0
    for value, name, available in observations:
        given = finite_array("the feature map's result", feature_fn(value))
        if table is None and given.ndim == 2:
            table = StateTable.empty(n_actions, given.shape[1] + 1)
        if table is None or given.shape != (n_actions, table.dim - 1) or not given.size:
            raise ValueError(
                f"features gives shape {given.shape} for the state {value!r:.60}, but must give "
                f"(A, d) with A = {n_actions} and the same d for all"
            )
        features = np.zeros((n_actions, table.dim))
        features[:, :-1] = given
        if available is not None:
            features[~available] = features[available.argmax()]
        squared_norm, nonzeros = measure(features)
        longest = max(longest, math.sqrt(squared_norm))
        numbers.append(table.number_of(features, available, nonzeros))
        if name is not None:
            labels.append(label_of(name, numbers[-1]))
    if longest > 1 + SLACK:
        warn_caller(
            f"features have norm {longest:.4g}, more than the 1 that the agents expect; rescale"
        )
    assert table is not None
    return table, numbers, tuple(dict.fromkeys(labels))


def _reward_range(rewards: Floats, given: Any) -> RewardRange:
    """The given range, widened to include the 0 of the absorbing state."""
    bounds = finite_array("reward_range", given)
    if bounds.shape == (2,) and bounds[0] <= bounds[1]:
        given = (min(bounds[0], 0.0), max(bounds[1], 0.0))
    units = RewardRange.checked(given)
    if outside := np.sum(np.abs(units.to_unit(rewards) - 0.5) > 0.5 + SLACK):
        warn_caller(
            f"{outside:,} rewards are outside reward_range=({units.low:g}, {units.high:g}), which "
            f"the agents' defaults do not expect; they run from {rewards.min():g} to "
            f"{rewards.max():g}"
        )
    return units


def _is_stationary(differing: str | None, given: bool | None) -> bool:
    if differing is None or given is False:
        return given is not False
    found = f"for the same state and action, the {differing} depend on the step"
    if given:
        warn_caller(f"{found}, so stationary=True pools steps that differ")
    else:
        warn_caller(f"{found}, so the steps are not pooled; give stationary=False, or True to pool")
    return bool(given)
