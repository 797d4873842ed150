"""The arrays behind a `Log`, and gathering them from episodes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfpo_gym._common.arrays import Flags, Floats, Ints
from cfpo_gym._common.checks import check_size
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym.toolkit import Episode, States
from cfpo_gym.toolkit.features.rows import Rows, blank, widened


class StateTable(NamedTuple):
    """The distinct states of a log, each kept once.

    Attributes:
        rows: their features, (n, A, width).
        available: their masks, (n, A).
    """

    rows: Rows
    available: Flags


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


def of_visited_states(states: States, steps: Steps) -> tuple[StateTable, Steps]:
    """Only the model's states that were visited, since a log must not give the others away."""
    is_visited = np.zeros(states.shape[1], bool)
    for column in steps.states.T:  # a step at a time, since an index takes twice the memory
        is_visited[column] = True
    new_numbers = is_visited.cumsum() - 1
    for column in steps.states.T:
        column[:] = new_numbers[column]
    rows = Rows(*(array[0, is_visited] for array in states.rows))
    return StateTable(rows, states.available[0, is_visited]), steps


class StateNumbers:
    """Gives each distinct state a number, in order of first appearance."""

    def __init__(self, declared: ProblemSpec) -> None:
        self._declared = declared
        self._numbers: dict[bytes, int] = {}
        self._states: list[StateTable] = []

    def of(self, rows: Rows, available: Flags) -> list[int]:
        """The numbers of some states, given as features (m, A, width) and masks (m, A)."""
        numbers = []
        for values, columns, mask in zip(rows.values, rows.columns, available, strict=True):
            # The same state in two widths gets two numbers, which only costs a little room.
            key = values.tobytes() + columns.tobytes() + mask.tobytes()
            number = self._numbers.setdefault(key, len(self._states))
            if number == len(self._states):
                own_rows = Rows(values[None].copy(), columns[None].copy())
                self._states.append(StateTable(own_rows, mask[None].copy()))
            numbers.append(number)
        return numbers

    def table(self) -> StateTable:
        declared = self._declared
        dim = declared.feature_dim
        width = max((state.rows.width for state in self._states), default=1)
        rows = blank("the log's features", (len(self._states), declared.n_actions), width, dim)
        available = np.ones(rows.values.shape[:2], bool)
        for number, state in enumerate(self._states):
            values, columns = widened("a state's features", state.rows, width, dim)
            rows.values[number] = values[0]
            rows.columns[number] = columns[0]
            available[number] = state.available[0]
        return StateTable(rows, available)


class Gatherer:
    """Fills the arrays for a known number of episodes, one episode after another."""

    def __init__(self, episodes: int, declared: ProblemSpec) -> None:
        self.declared = declared
        self.numbers = StateNumbers(declared)
        self._steps = Steps.blank(episodes, declared)
        self._count = 0

    def add(self, episode: Episode) -> None:
        steps = self._steps
        row = self._count
        length = episode.length
        path = self.numbers.of(*episode._own_states())
        steps.lengths[row] = length
        steps.truncated[row] = episode.truncated
        steps.states[row, : len(path)] = path
        steps.actions[row, :length] = episode.actions
        steps.rewards[row, :length] = 1 - episode.losses
        steps.probabilities[row, :length] = episode._probabilities
        if steps.costs.size:
            steps.costs[row, :length] = np.nan if episode._costs is None else episode._costs
        self._count += 1

    def gathered(self) -> tuple[StateTable, Steps]:
        return self.numbers.table(), self._steps.chosen(slice(self._count))
