"""From a file's steps to a log, which shows them as `LinearFeatures` would have."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Flags, Floats, Ints
from cfpo_gym._common.checks import SLACK, finite_array, flag, number_between
from cfpo_gym._common.progress import warn_caller
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym._io.schema import with_canonical_keys
from cfpo_gym.envs.constant_feature import ConstantFeature
from cfpo_gym.mdp.shapes import checked_horizon
from cfpo_gym.mdp.units import RewardRange
from cfpo_gym.offline.contents import Contents, Label, LogMetadata, label_of
from cfpo_gym.offline.pooling import what_differs
from cfpo_gym.offline.steps import Steps, action_type
from cfpo_gym.offline.translation import within_horizon
from cfpo_gym.toolkit.features.rows import to_dense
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
    table, numbers, absorbing, labels = _features_of(observations, feature_fn, n_actions)
    states = np.zeros(in_use[-1] + 1, np.int64)
    states[in_use] = numbers
    contents = contents_of(steps, horizon, states, table, absorbing, options)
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
) -> tuple[StateTable, list[int], int, tuple[Label, ...]]:
    """A table of the observations' features, as `LinearFeatures` shows them.

    It comes with each one's number, the absorbing state's number, and the labels.
    """
    # The features wait in a table of their own, which holds sparse ones without their zeros.
    given: StateTable | None = None
    places = []
    names = []
    for value, name, available in observations:
        phi = finite_array("the feature map's result", feature_fn(value))
        if given is None and phi.ndim == 2 and phi.size:
            given = StateTable.empty(n_actions, phi.shape[1])
        if given is None or phi.shape != (n_actions, given.dim):
            raise ValueError(
                f"features gives shape {phi.shape} for the state {value!r:.60}, but must give "
                f"(A, d) with A = {n_actions} and the same d for all"
            )
        if available is not None:
            phi = np.where(available[:, None], phi, phi[available.argmax()])
        phi = np.ascontiguousarray(phi)
        places.append(given.number_of(phi, available, measure(phi)[1]))
        names.append(name)
    assert given is not None
    values = given.rows.values[: given.count]
    warn_of_long_features(values)

    constant = ConstantFeature.suiting([values.reshape(-1, values.shape[2])])
    table = StateTable.empty(n_actions, given.dim + 1)

    def number_of(phi: Floats, available: Flags | None) -> int:
        features = constant.added_to(phi)
        return table.number_of(features, available, measure(features)[1])

    new_numbers = []
    for place in range(given.count):
        rows, masks = given.chosen(np.array([place]))
        new_numbers.append(number_of(to_dense(rows, given.dim)[0], masks[0]))
    numbers = [new_numbers[place] for place in places]
    absorbing = number_of(np.zeros((n_actions, given.dim)), None)
    labels = [label_of(x, state) for x, state in zip(names, numbers, strict=True) if x is not None]
    return table, numbers, absorbing, tuple(dict.fromkeys(labels))


def _reward_range(rewards: Floats, given: Any) -> RewardRange:
    units = RewardRange.with_zero(given)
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


def warn_of_long_features(values: Floats) -> None:
    """`values` has the features of some states, (n, A, width)."""
    if (longest := np.linalg.norm(values, axis=2).max()) > 1 + SLACK:
        warn_caller(
            f"features have norm {longest:.4g}, more than the 1 that the agents expect; rescale"
        )
