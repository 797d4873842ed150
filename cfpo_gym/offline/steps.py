"""The arrays behind a `Log`, and gathering them from episodes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfpo_gym._common.arrays import Flags, Floats, Ints
from cfpo_gym._common.checks import check_size
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym.toolkit import Episode
from cfpo_gym.toolkit.features.table import StateTable

_BATCH = 64


class Steps(NamedTuple):
    """A row for each episode. Past an episode's end, every entry is 0.

    Attributes:
        lengths, truncated: (K,).
        states: the number of each step's state in the table, (K, H). A truncated episode also has
            the state in which it was cut short.
        actions, rewards, probabilities: (K, H). A probability that is not known is NaN.
        costs: (K, H) in the units of `episode.costs`, or (K, 0) without a constraint.
    """

    lengths: Ints
    truncated: Flags
    states: NDArray[np.int32]
    actions: NDArray[Any]
    rewards: Floats
    probabilities: Floats
    costs: Floats

    @classmethod
    def blank(cls, episodes: int, declared: ProblemSpec) -> "Steps":
        shape = (episodes, declared.horizon)
        check_size("the log", shape, "episodes")
        return cls(
            lengths=np.zeros(episodes, np.int64),
            truncated=np.zeros(episodes, bool),
            states=np.zeros(shape, np.int32),
            actions=np.zeros(shape, action_type(declared)),
            rewards=np.zeros(shape),
            probabilities=np.zeros(shape),
            costs=np.zeros((episodes, 0) if declared.cost_limit is None else shape),
        )

    def chosen(self, index: Any) -> "Steps":
        """Some of the episodes."""
        return Steps._make(array[index] for array in self)


def action_type(declared: ProblemSpec) -> np.dtype[Any]:
    """The smallest that holds every action."""
    return np.min_scalar_type(declared.n_actions - 1)


def of_visited_states(table: StateTable, steps: Steps) -> tuple[StateTable, Steps]:
    """Only the model's states that were visited, since a log must not give the others away."""
    is_visited = np.zeros(table.count, bool)
    for column in steps.states.T:  # a step at a time, since an index takes twice the memory
        is_visited[column] = True
    new_numbers = is_visited.cumsum() - 1
    for column in steps.states.T:
        column[:] = new_numbers[column]
    return StateTable(*table.chosen(np.flatnonzero(is_visited)), table.dim), steps


class Gatherer:
    """Fills the arrays for a known number of episodes, one episode after another."""

    def __init__(self, episodes: int, declared: ProblemSpec) -> None:
        self.declared = declared
        self.table = StateTable.empty(declared.n_actions, declared.feature_dim)
        self._steps = Steps.blank(episodes, declared)
        self._count = 0
        self._waiting: list[Episode] = []

    def add(self, episode: Episode) -> None:
        """Take an episode. They are written in batches, which is several times as fast."""
        self._waiting.append(episode)
        self.table.count_in_use = self.table.count
        if len(self._waiting) == _BATCH:
            self._write()

    def gathered(self) -> tuple[StateTable, Steps]:
        self._write()
        return self.table.trimmed(), self._steps.chosen(slice(self._count))

    def _write(self) -> None:
        episodes, self._waiting = self._waiting, []
        if not episodes:
            return
        rows = self._steps.chosen(slice(self._count, self._count + len(episodes)))
        self._count += len(episodes)
        rows.lengths[:] = [episode.length for episode in episodes]
        rows.truncated[:] = [episode.truncated for episode in episodes]
        steps = np.arange(self.declared.horizon)
        played = steps < rows.lengths[:, None]
        reached = steps < (rows.lengths + rows.truncated)[:, None]

        rows.states[reached] = np.concatenate(list(map(self._numbers_of, episodes)))
        rows.actions[played] = np.concatenate([x._actions for x in episodes])
        rows.probabilities[played] = np.concatenate([x._probabilities for x in episodes])
        rows.rewards[played] = 1 - np.concatenate([x._signals["loss"] for x in episodes])
        if rows.costs.size:
            rows.costs[played] = np.concatenate([x._signals["cost"] for x in episodes])

    def _numbers_of(self, episode: Episode) -> Ints:
        if episode._table is self.table:
            return episode._numbers
        return self.table.numbers_from(episode._table, episode._numbers)
