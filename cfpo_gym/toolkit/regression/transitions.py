"""The table of next states, which makes a backup cost the same however long the history is."""

from typing import Any, Self

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.checks import check_size
from cfpo_gym.toolkit.features.cache import enlarged
from cfpo_gym.toolkit.features.rows import Rows, blank, widened
from cfpo_gym.toolkit.features.stored import checked, checked_rows
from cfpo_gym.toolkit.kernels.transitions import ENDED, Edges, add_edges

WeightedRows = tuple[Floats, Any, Floats, Floats, Ints, Ints]
"""The first six arguments of `add_edges`."""

_NAME = "the table of next states"


class Transitions:
    """For each group of steps, the sum of phi over the samples that led to each next state.

    Args:
        groups: how many groups there are.
        width: in which the features are stored.
        dim: d.

    Attributes:
        edges: the sums, as `kernels.transitions` describes them.
        visits: how many samples each edge has, (groups, capacity).
    """

    def __init__(self, groups: int, width: int, dim: int) -> None:
        self._dim = dim
        self._sums = blank(_NAME, (groups, 0), width, dim)
        self._targets = np.zeros((groups, 0), np.int64)
        self._counts = np.zeros(groups, np.int64)
        self.visits = np.zeros((groups, 0))
        self._previous = np.zeros((groups, 0), np.int64)
        self._latest = np.zeros((groups, 1), np.int64)
        self._most_edges = 0
        self._gather()

    def add(self, rows: WeightedRows, new_edges: int, states: int) -> None:
        """Add rows of features.

        Args:
            rows: with their groups and their next states.
            new_edges: the most rows in any group.
            states: the most states at any step.
        """
        if states >= self._latest.shape[1]:
            self._latest = enlarged(_NAME, self._latest, states * 3 // 2 + 1)
        if self._most_edges + new_edges > self.visits.shape[1]:
            self._enlarge(self._most_edges * 3 // 2 + new_edges)
        self._most_edges = add_edges(*rows, self.edges, self.visits, self._latest, self._previous)

    def targets(self, group: int) -> Ints:
        """The next state of each of a group's edges."""
        return self._targets[group, : self._counts[group]]

    def of(self, group: int) -> tuple[Floats, Any, Ints]:
        """A group's sums and columns (edges, width), and the previous edge of each."""
        used = np.s_[group, : self._counts[group]]
        sums, columns, _, _ = self.edges
        return sums[used], None if columns is None else columns[used], self._previous[used]

    def by_next_state(self, group: int, states: int) -> Floats:
        """A group's sums, (states + 1, d), with that for an early termination last."""
        check_size("the sums for each next state", (states + 1, self._dim))
        values, columns, _ = self.of(group)
        sums = np.zeros((states + 1, self._dim))
        if columns is None:
            sums[self.targets(group)] = values
        else:
            np.add.at(sums, (self.targets(group)[:, None], columns), values)
        return sums

    def widened(self, width: int) -> "Transitions":
        sums = widened(_NAME, self._sums, width, self._dim)
        return self._merged(sums, self._targets, self.visits, self._counts, self._dim)

    def state(self) -> dict[str, Any]:
        used = np.s_[:, : self._most_edges]
        return {
            "values": self._sums.values[used],
            "columns": self._sums.columns[used],
            "targets": self._targets[used],
            "visits": self.visits[used],
            "counts": self._counts,
        }

    @classmethod
    def restored(cls, state: dict[str, Any], reachable: Ints, dim: int) -> Self:
        """`reachable` is the number of states that each group's edges may lead to."""
        sums = checked_rows(state, (len(reachable), None), dim)
        groups, capacity = shape = sums.values.shape[:2]
        most_states = max(int(reachable.max()), 1)
        targets = checked(state, "targets", shape, np.int64, least=ENDED, below=most_states)
        counts = checked(state, "counts", (groups,), np.int64, below=capacity + 1)
        in_use = np.arange(capacity) < counts[:, None]
        if (in_use & (targets >= reachable[:, None])).any():
            raise ValueError("targets must be visited states")
        return cls._merged(sums, targets, checked(state, "visits", shape), counts, dim)

    @classmethod
    def _merged(cls, sums: Rows, targets: Ints, visits: Floats, counts: Ints, dim: int) -> Self:
        """From another table's edges. Those with the same target and columns become one."""
        table = cls(len(counts), sums.width, dim)
        in_use = np.arange(targets.shape[1]) < counts[:, None]
        groups = np.nonzero(in_use)[0].astype(np.int64)
        columns = sums.columns[in_use] if sums.columns.shape[2] else None
        scales = np.ones(len(groups))
        rows = (sums.values[in_use], columns, scales, visits[in_use], groups, targets[in_use])
        table.add(rows, int(counts.max()), int(targets.max(initial=0)) + 1)
        return table

    def _enlarge(self, capacity: int) -> None:
        arrays = (*self._sums, self._targets, self.visits, self._previous)
        *sums, self._targets, self.visits, self._previous = (
            enlarged(_NAME, array, capacity) for array in arrays
        )
        self._sums = Rows(*sums)
        self._gather()

    def _gather(self) -> None:
        values, columns = self._sums
        sparse_columns = columns if columns.shape[2] else None
        self.edges: Edges = (values, sparse_columns, self._targets, self._counts)
