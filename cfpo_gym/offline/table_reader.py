"""A log from a CSV file or a DataFrame with a row for each step."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.checks import SLACK, check_size, unknown, whole_number
from cfpo_gym._common.progress import warn_caller
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym._io import files
from cfpo_gym.envs.base import LinearMDPEnv
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.mdp.discount import discount_of
from cfpo_gym.mdp.readers.columns import text_of_frame
from cfpo_gym.mdp.readers.ids import numbered
from cfpo_gym.mdp.readers.storage import MAX_CSV_BYTES
from cfpo_gym.offline.contents import About, Contents
from cfpo_gym.offline.replay import Observed, with_feature_map
from cfpo_gym.offline.step_table import StepTable, read_steps
from cfpo_gym.offline.steps import Steps, of_visited_states
from cfpo_gym.training.model_states import model_table


def read(source: Any, features: Any, options: dict[str, Any]) -> Contents:
    """The arguments are those of `Log.load`."""
    is_frame = hasattr(source, "to_csv")
    table = read_steps(
        text_of_frame(source) if is_frame else files.read_text(source, MAX_CSV_BYTES)
    )
    if isinstance(features, LinearMDP):
        if options:
            raise ValueError(f"the model sets its own {next(iter(options))}")
        return _on_model(table, features)
    if features is None:
        return _one_hot(table, options)
    if not callable(features):
        raise ValueError(f"features must be a LinearMDP or a function, not {features!r:.60}")
    first_state = _as_observation(table.states[0])
    shape = np.shape(features(first_state))
    if len(shape) != 2:
        raise ValueError(f"features gives shape {shape} for a state, but must give (A, d)")
    actions = _numbers_of("action", table.actions, list(map(str, range(shape[0]))), table.lines)
    episodes = _observed(table, _as_observation, actions, options.get("horizon"))
    return with_feature_map(episodes, features, shape[0], options)


def _one_hot(table: StepTable, options: dict[str, Any]) -> Contents:
    """A coordinate for each pair of the ids in the file."""
    ids = [*table.states, *filter(None, table.next_states)]
    if any(isinstance(state, tuple) for state in ids):
        raise ValueError("the states are vectors; give features=, a function from one to (A, d)")
    _, state_names = numbered(ids)
    actions, action_names = numbered(table.actions)
    n_actions = len(action_names)
    dim = len(state_names) * n_actions
    check_size("one state's one-hot features", (n_actions, dim))
    numbers = {name: number for number, name in enumerate(state_names)}

    def one_hot(state: int) -> Floats:
        return np.eye(n_actions, dim, state * n_actions)

    episodes = _observed(table, numbers.__getitem__, actions, options.get("horizon"))
    contents = with_feature_map(episodes, one_hot, n_actions, options, range(len(state_names)))
    names: dict[str, Any] = {"state_names": tuple(state_names), "action_names": tuple(action_names)}
    return contents._replace(about=contents.about._replace(**names))


def _as_observation(state: Any) -> Any:
    """What a feature map gets: an array, a whole number, another number, or else the text."""
    if isinstance(state, tuple):
        return np.array(state)
    for kind in (int, float):
        try:
            return kind(state)
        except ValueError:
            continue
    return state


def _observed(
    table: StepTable, observation_of: Callable[[Any], Any], actions: Ints, horizon: Any
) -> list[Observed]:
    longest = max(map(len, table.episodes))
    horizon = longest if horizon is None else whole_number("horizon", horizon)
    episodes = []
    for rows in table.episodes:
        last = rows[-1]
        terminated = _has_terminated(table, rows, horizon)
        states = [table.states[row] for row in rows]
        if table.next_states[last] is not None:
            states.append(table.next_states[last])
        elif terminated or len(rows) >= horizon:
            states.append(states[-1])  # which nobody reads
        else:
            rows = rows[:-1]  # where its last step led is not known, so it stops before that
        if len(rows):
            observations = list(map(observation_of, states))
            played = (actions[rows], table.rewards[rows], table.probabilities[rows])
            episodes.append(Observed(observations, *played, terminated))
    if not episodes:
        raise ValueError("no step has a known outcome; add a column next_state")
    return episodes


def _has_terminated(table: StepTable, rows: Ints, horizon: int) -> bool:
    """Whether an episode stopped in a terminal state. Before the horizon, the file must say."""
    last = rows[-1]
    if table.terminated is not None:
        # Some files mark every last step as done, and those that were cut short besides.
        return bool(table.terminated[last] and not table.truncated[last])
    if len(rows) < horizon and not table.truncated[last]:
        raise ValueError(
            f"the episode that ends in line {table.lines[last]} has {len(rows)} of {horizon} "
            "steps; add a column terminated, to say whether it ended or was cut short"
        )
    return False


def _numbers_of(kind: str, ids: Sequence[Any], names: Sequence[str], lines: list[int]) -> Ints:
    numbers = {name: number for number, name in enumerate(names)}
    for line, name in zip(lines, ids, strict=True):
        if name not in numbers:
            raise ValueError(f"line {line}: {unknown(kind, name, names)}")
    return np.array([numbers[name] for name in ids], np.int64)


def _on_model(table: StepTable, mdp: LinearMDP) -> Contents:
    """The model's features, units and discount. Its episodes all have H steps."""
    horizon = mdp.horizon
    for rows in table.episodes:
        if len(rows) != horizon:
            raise ValueError(
                f"the episode that ends in line {table.lines[rows[-1]]} has {len(rows)} steps, but "
                f"the model's have {horizon}; if episodes end early, give features= a function"
            )
    state_names = mdp.state_names or list(map(str, range(mdp.n_states)))
    action_names = mdp.action_names or list(map(str, range(mdp.n_actions)))
    rows = np.array(table.episodes)
    declared = dataclasses.replace(ProblemSpec.of(LinearMDPEnv(mdp)), cost_limit=None)
    steps = Steps.blank(len(rows), declared)
    steps.lengths[:] = horizon
    steps.states[:] = _numbers_of("state", table.states, state_names, table.lines)[rows]
    steps.actions[:] = _numbers_of("action", table.actions, action_names, table.lines)[rows]
    steps.probabilities[:] = table.probabilities[rows]
    discounts = discount_of(mdp) ** np.arange(horizon)
    steps.rewards[:] = mdp.reward_range.to_unit(discounts * table.rewards[rows])

    is_unavailable = ~mdp.available[steps.states, steps.actions]
    if is_unavailable.any():
        line = table.lines[rows[is_unavailable][0]]
        raise ValueError(f"line {line} plays an action that the model does not allow in that state")
    is_outside = np.abs(steps.rewards - 0.5) > 0.5 + SLACK
    if is_outside.any():
        low, high = mdp.reward_range
        warn_caller(
            f"line {table.lines[rows[is_outside][0]]} has a reward outside the model's range, from "
            f"{low:g} to {high:g}; unless that is noise, the file is in other units"
        )
    about = About(declared, mdp.reward_range, action_names=mdp.action_names)
    return Contents(about, *of_visited_states(model_table(mdp, mdp.phi), steps))
