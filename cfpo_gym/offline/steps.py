"""The steps of a log's episodes, and gathering them from episodes that are played."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfpo_gym._common.arrays import Flags, Floats, Ints
from cfpo_gym._common.checks import check_limit
from cfpo_gym._common.memory import check_memory
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym.mdp.shapes import checked_horizon
from cfpo_gym.toolkit import Episode
from cfpo_gym.toolkit.features.table import UNKNOWN, StateTable

Numbers = NDArray[np.int32]

_BATCH = 64


class Steps(NamedTuple):
    """K episodes with N steps in all, one episode after another.

    An episode that reaches the horizon needs no ending. Any other terminated, or was truncated.

    Attributes:
        lengths: (K,), each at least 1.
        terminated: (K,).
        last_states: where each episode that did not terminate stopped, (K,), or UNKNOWN.
        states: the number of each step's state, (N,).
        actions, rewards, probabilities: (N,). A probability that is not known is NaN.
        costs: (N,), or None.
    """

    lengths: Ints
    terminated: Flags
    last_states: Numbers
    states: Numbers
    actions: NDArray[Any]
    rewards: Floats
    probabilities: Floats
    costs: Floats | None

    @classmethod
    def joined(cls, parts: "list[Steps]") -> "Steps":
        """The episodes of all the parts. Either all of those have costs, or none has."""
        fields: list[Any] = [
            None if arrays[0] is None else np.concatenate(arrays)
            for arrays in zip(*parts, strict=True)
        ]
        return cls(*fields)

    def starts(self) -> Ints:
        """Where each episode's first step is, (K,)."""
        return self.lengths.cumsum() - self.lengths

    def step_numbers(self) -> Ints:
        """Which step of its episode each one is, (N,)."""
        return np.arange(len(self.states)) - self.starts().repeat(self.lengths)

    def chosen(self, index: Any) -> "Steps":
        """Some of the episodes."""
        lengths = self.lengths[index]
        shifts = self.starts()[index] - (lengths.cumsum() - lengths)
        rows = np.arange(lengths.sum()) + shifts.repeat(lengths)
        return self._with_rows(lengths, self.terminated[index], self.last_states[index], rows)

    def cut(self, horizon: int) -> "Steps":
        """Without the steps past a horizon."""
        is_longer = self.lengths > horizon
        if not is_longer.any():
            return self
        last_states = self.last_states.copy()
        last_states[is_longer] = self.states[self.starts()[is_longer] + horizon]
        endings = (self.terminated & ~is_longer, last_states)
        return self._with_rows(
            self.lengths.clip(max=horizon), *endings, self.step_numbers() < horizon
        )

    def renumbered(self, new_numbers: Any) -> "Steps":
        """With each state's number replaced by its entry in `new_numbers`."""
        numbers = np.append(new_numbers, UNKNOWN).astype(np.int32)  # so that UNKNOWN stays
        return self._replace(states=numbers[self.states], last_states=numbers[self.last_states])

    def states_in_use(self) -> Ints:
        """The numbers of the states that occur, in ascending order."""
        return np.unique(np.append(self.states, self.last_states[self.last_states != UNKNOWN]))

    def lacks_last_state(self, horizon: int) -> Flags:
        """Which episodes were truncated in a state that is not known, (K,)."""
        return (self.lengths < horizon) & ~self.terminated & (self.last_states == UNKNOWN)

    def _with_rows(self, lengths: Ints, terminated: Flags, last: Numbers, rows: Any) -> "Steps":
        played = (self.states, self.actions, self.rewards, self.probabilities)
        states, actions, rewards, probabilities = (array[rows] for array in played)
        costs = None if self.costs is None else self.costs[rows]
        return Steps(lengths, terminated, last, states, actions, rewards, probabilities, costs)


def action_type(n_actions: int) -> np.dtype[Any]:
    """The smallest integer type that holds every action."""
    return np.min_scalar_type(n_actions - 1)


def check_log_size(episodes: int, declared: ProblemSpec, lower: str = "episodes") -> None:
    """Refuse a log that could be too large. `lower` names the setting that decides its size."""
    shape = (episodes, checked_horizon(declared.horizon))
    check_limit("the log", shape, lower)
    step_bytes = (
        20 + action_type(declared.n_actions).itemsize + 8 * (declared.cost_limit is not None)
    )
    check_memory("the log", episodes * (13 + declared.horizon * step_bytes) / 8, lower)


class StepCollector:
    """Fills the arrays for a known number of episodes, one episode after another."""

    def __init__(self, episodes: int, declared: ProblemSpec, has_costs: bool) -> None:
        check_log_size(episodes, declared)
        self.declared = declared
        self.table = StateTable.empty(declared.n_actions, declared.feature_dim)
        most = episodes * declared.horizon
        self._steps = Steps(
            lengths=np.zeros(episodes, np.int64),
            terminated=np.zeros(episodes, bool),
            last_states=np.full(episodes, UNKNOWN, np.int32),
            states=np.zeros(most, np.int32),
            actions=np.zeros(most, action_type(declared.n_actions)),
            rewards=np.zeros(most),
            probabilities=np.zeros(most),
            costs=np.zeros(most) if has_costs else None,
        )
        self._episodes_written = 0
        self._steps_written = 0
        self._waiting: list[Episode] = []

    def add(self, episode: Episode) -> None:
        """Take an episode. They are written in batches, which is several times as fast."""
        self._waiting.append(episode)
        self.table.count_in_use = self.table.count
        if len(self._waiting) == _BATCH:
            self._write()

    def gathered(self) -> tuple[StateTable, Steps]:
        """Call once all the episodes have been added."""
        self._write()
        steps = self._steps
        endings = (steps.lengths, steps.terminated, steps.last_states)
        return self.table.trimmed(), steps._with_rows(*endings, slice(self._steps_written))

    def _write(self) -> None:
        episodes, self._waiting = self._waiting, []
        if not episodes:
            return
        steps = self._steps
        actions = np.concatenate([episode._actions for episode in episodes])
        own = slice(self._episodes_written, self._episodes_written + len(episodes))
        rows = slice(self._steps_written, self._steps_written + len(actions))
        self._episodes_written = own.stop
        self._steps_written = rows.stop

        paths = [self._numbers_of(episode) for episode in episodes]
        for at, episode in enumerate(episodes):
            if episode.truncated:
                steps.last_states[own.start + at] = paths[at][-1]
                paths[at] = paths[at][:-1]
        steps.lengths[own] = [episode.length for episode in episodes]
        steps.terminated[own] = steps.last_states[own] == UNKNOWN
        steps.states[rows] = np.concatenate(paths)
        steps.actions[rows] = actions
        steps.probabilities[rows] = np.concatenate([x._probabilities for x in episodes])
        steps.rewards[rows] = 1 - np.concatenate([x._signals["loss"] for x in episodes])
        if steps.costs is not None:
            steps.costs[rows] = np.concatenate([x._signals["cost"] for x in episodes])

    def _numbers_of(self, episode: Episode) -> Ints:
        if episode._table is self.table:
            return episode._numbers
        return self.table.numbers_from(episode._table, episode._numbers)
