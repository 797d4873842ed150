"""A log from a CSV file or a DataFrame with a row for each step."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Ints
from cfpo_gym._common.checks import SLACK, unknown
from cfpo_gym._common.progress import warn_caller
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym._io import files
from cfpo_gym.envs.base import LinearMDPEnv
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.mdp.discount import discount_of
from cfpo_gym.mdp.readers.ids import id_of, numbered
from cfpo_gym.mdp.readers.storage import MAX_CSV_BYTES
from cfpo_gym.offline import building
from cfpo_gym.offline.building import Observation, Options
from cfpo_gym.offline.contents import Contents, Label, LogMetadata, one_hot_table
from cfpo_gym.offline.step_table import StepTable, read_steps
from cfpo_gym.offline.steps import Steps, action_type
from cfpo_gym.toolkit.features.table import UNKNOWN, StateTable
from cfpo_gym.training.model_states import model_table


def read(source: Any, features: Any, given: dict[str, Any]) -> Contents:
    """The arguments are those of `Log.load`."""
    if not hasattr(source, "to_csv"):
        source = files.read_text(source, MAX_CSV_BYTES)
    if isinstance(features, LinearMDP):
        if given:
            raise ValueError(f"the model sets its own {next(iter(given))}")
        return _on_model(read_steps(source, features.horizon), features)
    if features is not None and not callable(features):
        raise ValueError(f"features must be a LinearMDP or a function, not {features!r:.60}")

    options = Options.checked(given, building.WITH_A_FEATURE_MAP if features else Options._fields)
    table = read_steps(source, options.horizon)
    _check_endings(table, options.horizon)
    return _one_hot(table, options) if features is None else _mapped(table, features, options)


def _check_endings(table: StepTable, horizon: int | None) -> None:
    """Before the horizon, the file must say whether an episode terminated or was truncated."""
    lengths = table.steps.lengths
    longest = int(lengths.max())
    is_unclear = (lengths < (horizon or longest)) & ~table.says_ending
    if is_unclear.any():
        episode = int(is_unclear.argmax())
        raise ValueError(
            f"the episode that ends in line {table.last_line(episode)} has {lengths[episode]} of "
            f"{horizon or longest} steps; add a column terminated, to say whether it ended or was "
            "cut short"
        )
    building.warn_of_time_limit(lengths[table.truncated], longest, horizon)


def _one_hot(table: StepTable, options: Options) -> Contents:
    """A coordinate for each pair of the ids in the file."""
    if not all(type(state) is str for state in table.states):
        raise ValueError("the states are vectors; give features=, a function from one to (A, d)")
    steps = table.steps
    states, state_names = _named("state", table.states, steps.states_in_use(), options.state_names)
    used_actions = np.unique(steps.actions)
    actions, action_names = _named("action", table.actions, used_actions, options.action_names)
    features = one_hot_table(len(state_names), len(action_names))
    steps = _without_terminal_states(steps)._replace(actions=actions[steps.actions])
    options = building.with_range_of(steps, options)
    steps, horizon = building.cut_to_horizon(steps, options)
    contents = building.contents_of(steps, horizon, states, features, len(state_names), options)
    metadata = contents.metadata._replace(state_names=state_names, action_names=action_names)
    return contents._replace(metadata=metadata)


def _named(kind: str, ids: list[str], in_use: Ints, given: Any) -> tuple[Ints, tuple[str, ...]]:
    """The place of each of the `ids` that is in use among the names, and those names."""
    used = [ids[at] for at in in_use.tolist()]
    if given is None:
        names = numbered(used)[1]
    else:
        names = [] if isinstance(given, str) else [id_of(str(name)) for name in given]
        if not names or len(set(names)) < len(names):
            raise ValueError(f"{kind}_names must be a list of different ids, not {given!r:.60}")
    places = {name: place for place, name in enumerate(names)}
    if missing := [name for name in used if name not in places]:
        raise unknown(kind, missing[0], names)
    return np.array([places.get(name, 0) for name in ids], np.int64), tuple(names)


def _mapped(table: StepTable, feature_fn: Any, options: Options) -> Contents:
    def observation_of(number: int) -> Observation:
        state = table.states[number]
        return (
            Observation(_as_number(state), state)
            if type(state) is str
            else Observation(state.copy())
        )

    shape = np.shape(feature_fn(observation_of(table.steps.states[0]).value))
    if len(shape) != 2:
        raise ValueError(f"features gives shape {shape} for a state, but must give (A, d)")
    names = list(map(str, range(shape[0])))
    actions = _places("action", table.actions, table.steps.actions, names, table.lines)
    steps = _without_terminal_states(table.steps)._replace(actions=actions)
    return building.with_feature_map(steps, observation_of, feature_fn, shape[0], options)


def _without_terminal_states(steps: Steps) -> Steps:
    return steps._replace(last_states=np.where(steps.terminated, UNKNOWN, steps.last_states))


def _as_number(state: str) -> Any:
    """What a feature map gets for an id: a whole number, another number, or else the text."""
    for kind in (int, float):
        try:
            return kind(state)
        except ValueError:
            continue
    return state


def _places(kind: str, ids: list[Any], column: Any, names: Sequence[str], lines: Ints) -> Ints:
    """Each step's place among the `names`, from its place among the file's `ids`."""
    numbers = {name: number for number, name in enumerate(names)}
    places = np.array([numbers.get(x, UNKNOWN) if type(x) is str else UNKNOWN for x in ids])[column]
    if (places == UNKNOWN).any():
        at = int((places == UNKNOWN).argmax())
        raise ValueError(f"line {lines[at]}: {unknown(kind, str(ids[column[at]]), names)}")
    return places


def _on_model(table: StepTable, mdp: LinearMDP) -> Contents:
    """The model's features, units, constraint and discount. Its episodes all have H steps."""
    steps, lines = table.steps, table.lines
    if (is_other := steps.lengths != mdp.horizon).any():
        episode = int(is_other.argmax())
        raise ValueError(
            f"the episode that ends in line {table.last_line(episode)} has "
            f"{steps.lengths[episode]} steps, but the model's have {mdp.horizon}; if episodes end "
            "early, give features= a function"
        )
    state_names = mdp.state_names or list(map(str, range(mdp.n_states)))
    action_names = mdp.action_names or list(map(str, range(mdp.n_actions)))
    states = _places("state", table.states, steps.states, state_names, lines)
    actions = _places("action", table.actions, steps.actions, action_names, lines)
    if (is_unavailable := ~mdp.available[states, actions]).any():
        line = lines[is_unavailable][0]
        raise ValueError(f"line {line} plays an action that the model does not allow in that state")

    discounts = discount_of(mdp) ** steps.step_numbers()
    rewards = mdp.reward_range.to_unit(discounts * steps.rewards)
    if (is_outside := np.abs(rewards - 0.5) > 0.5 + SLACK).any():
        low, high = mdp.reward_range
        warn_caller(
            f"line {lines[is_outside][0]} has a reward outside the model's range, from "
            f"{low:g} to {high:g}; unless that is noise, the file is in other units"
        )
    declared = ProblemSpec.of(LinearMDPEnv(mdp))
    if steps.costs is None:
        declared = dataclasses.replace(declared, cost_limit=None)

    # Only the states that were visited, since a log must not give the others away.
    visited, places = np.unique(states, return_inverse=True)
    features = StateTable.empty(mdp.n_actions, mdp.dim)
    numbers = features.numbers_from(model_table(mdp, mdp.phi), visited)
    steps = steps._replace(
        last_states=np.full(len(steps.lengths), UNKNOWN, np.int32),
        states=numbers[places].astype(np.int32),
        actions=actions.astype(action_type(mdp.n_actions)),
        rewards=rewards,
        costs=None if steps.costs is None else discounts * steps.costs / declared.cost_scale,
    )
    pairs = zip(visited.tolist(), numbers.tolist(), strict=True)
    labels = tuple(Label(state_names[state], state, number) for state, number in pairs)
    metadata = LogMetadata(
        declared, mdp.reward_range, has_units=True, action_names=mdp.action_names
    )
    return Contents(metadata, features.trimmed(), steps, labels)
