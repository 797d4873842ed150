"""Checking a `P` table against its environment, by playing."""

import copy
import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.checks import reward_number
from cfpo_gym._common.spec import Env
from cfpo_gym._common.wrappers import LayerRecorder, time_limit, wrapper_chain
from cfpo_gym.mdp.readers.p_table import PTable

_STEPS = 5000
"""How long each of the three policies plays."""


class _Outcome(NamedTuple):
    state: int
    terminated: bool


def first_disagreement(
    env: Env, table: PTable, start: Floats | None, best_actions: Ints
) -> str | None:
    """How `env` differs from its table, as far as a short play shows.

    Args:
        env: it is left as it was, its generator included.
        table: its table.
        start: the model's distribution of first states, or None if `env` need not follow it.
        best_actions: the model's best policy, (H, S). It plays first, then with a random action
            one time in four, and then only random actions are played.
    """
    horizon = len(best_actions)
    if (limit := time_limit(env) or horizon) < horizon:
        return f"its time limit of {limit} steps is below the horizon of {horizon}"
    if getattr(env.action_space, "n", None) != table.n_actions:
        return f"its actions are {env.action_space}, where P has {table.n_actions}"
    with _restored(env), LayerRecorder(table.layer) as tap:
        trial = _TableTest(env, table, tap, start)
        try:
            for randomness in (0, 0.25, 1):
                if fault := trial.play(best_actions, randomness):
                    return fault
        except NotImplementedError:  # there is only the table
            return None
        except Exception as error:  # whatever the user's environment raises
            return f"playing it raised {type(error).__name__}: {error}"
    return trial.wrong_reward() or trial.wrong_probability()


class _TableTest:
    """Plays the environment.

    An impossible outcome is a fault at once, and the others are counted.
    """

    def __init__(self, env: Env, table: PTable, tap: LayerRecorder, start: Floats | None) -> None:
        self._env = env
        self._layer_recorder = tap
        self._start = start
        self._table = table
        self._rng = np.random.default_rng(0)
        self._actions: dict[int, list[int]] = {}
        self._starts: Counter[_Outcome] = Counter()
        self._moves: dict[tuple[int, int], Counter[_Outcome]] = defaultdict(Counter)
        self._errors: dict[tuple[int, int, int], list[float]] = defaultdict(list)
        self._first_error: dict[tuple[int, int, int], str] = {}

    def play(self, best_actions: Ints, randomness: float) -> str | None:
        horizon = len(best_actions)
        step = 0
        state = 0
        for _ in range(_STEPS):
            if step == 0:
                self._env.reset(seed=None if self._starts else 0)
                state = self._state()
                is_known = 0 <= state < self._table.n_states
                if not is_known or (self._start is not None and self._start[state] == 0):
                    return f"it started in state {state}, where the model never starts"
                self._starts[_Outcome(state, False)] += 1
            actions = self._available(state)
            if not actions:  # a terminal state, though no move was marked as terminating
                step = 0
                continue
            explore = self._rng.random() < randomness
            action = (
                actions[self._rng.integers(len(actions))]
                if explore
                else int(best_actions[step, state])
            )
            first_action = int(self._env.action_space.start)  # type: ignore[attr-defined]
            _, reward, terminated, truncated, _ = self._env.step(action + first_action)
            outcome = _Outcome(self._state(), bool(terminated))
            step = step + 1
            if fault := self._note(state, action, reward_number(reward), outcome):
                return fault
            if truncated and not terminated and step < horizon:
                return f"it truncated an episode after {step} of the {horizon} steps"
            state = outcome.state
            step = 0 if terminated else step % horizon
        return None

    def wrong_reward(self) -> str | None:
        """Any reward that the table does not list, unless it is noise around the table's mean."""
        errors = {key: np.array(each) for key, each in self._errors.items()}
        noise = max((x.std() for x in errors.values() if x.min() < 0 < x.max()), default=0.0)
        everything = np.concatenate([[], *errors.values()])
        biased = abs(everything.sum()) > 6 * noise * math.sqrt(len(everything))
        for key, message in self._first_error.items():
            if biased or abs(errors[key].sum()) > 6 * noise * math.sqrt(len(errors[key])):
                return message
        return None

    def wrong_probability(self) -> str | None:
        """An outcome whose frequency Chernoff's bound rules out, at a million to one in all."""
        start = np.empty(0) if self._start is None else self._start
        first = {_Outcome(x, False): start[x] for x in np.flatnonzero(start).tolist()}
        rows = [("it started in", self._starts, first)] + [
            (f"action {action} in state {state} led to", seen, self._probabilities(state, action))
            for (state, action), seen in self._moves.items()
        ]
        limit = math.log(2e6 * max(1, sum(len(probabilities) for *_, probabilities in rows)))
        for what, seen, probabilities in rows:
            for outcome, probability in probabilities.items():
                hits = seen[outcome]
                draws = seen.total()
                if (
                    _surprise(hits, draws, probability)
                    + _surprise(draws - hits, draws, 1 - probability)
                    > limit
                ):
                    return (
                        f"{what} state {outcome.state} {hits} times in {draws}, where the model "
                        f"has probability {probability:.3g}"
                    )
        return None

    def _note(self, state: int, action: int, reward: float, outcome: _Outcome) -> str | None:
        place = f"action {action} in state {state}"
        if self._layer_recorder.actions[-1:] != [action]:
            return f"{place} reached the environment as {self._layer_recorder.actions[-1:]}"
        listed = [
            r for p, x, r, end in self._table.moves(state, action) if p > 0 and (x, end) == outcome
        ]
        if not listed:
            how = "ended the episode in" if outcome.terminated else "went on in"
            return f"{place} {how} state {outcome.state}, which P rules out"
        self._moves[state, action][outcome] += 1
        key = (state, action, outcome.state)
        error = min((reward - r for r in listed), key=abs)
        if abs(error) <= 1e-6 * max(1.0, abs(reward)):
            error = 0.0
        else:
            message = f"{place} paid {reward:g}, where P has {reward - error:g}"
            self._first_error.setdefault(key, message)
        self._errors[key].append(error)
        return None

    def _probabilities(self, state: int, action: int) -> Mapping[_Outcome, float]:
        probabilities: dict[_Outcome, float] = defaultdict(float)
        for probability, target, _, terminated in self._table.moves(state, action):
            probabilities[_Outcome(int(target), bool(terminated))] += probability
        return probabilities

    def _available(self, state: int) -> list[int]:
        if state not in self._actions:
            actions = range(self._table.n_actions)
            self._actions[state] = [
                a for a in actions if any(m[0] for m in self._table.moves(state, a))
            ]
        return self._actions[state]

    def _state(self) -> int:
        seen: Any = self._layer_recorder.observation  # before any wrapper has changed it
        inner: Any = self._env.unwrapped
        return int(seen if isinstance(seen, int | np.integer) else getattr(inner, "s", seen))


def _surprise(hits: int, draws: int, probability: float) -> float:
    return hits * math.log(hits / (draws * max(probability, 1e-12))) if hits else 0.0


@contextmanager
def _restored(env: Env) -> Iterator[None]:
    """Restore every layer's attributes afterwards.

    Playing a copy would not work, since closures in the wrappers refer to the original.
    """
    saved = [(layer, dict(vars(layer))) for layer in wrapper_chain(env)]
    for layer, attributes in saved:
        for name, value in attributes.items():
            if isinstance(value, list | deque | dict | np.ndarray):
                vars(layer)[name] = copy.copy(value)
    if env.unwrapped.render_mode == "human":
        env.unwrapped.render_mode = None
    try:
        yield
    finally:
        for layer, attributes in saved:
            vars(layer).clear()
            vars(layer).update(attributes)
