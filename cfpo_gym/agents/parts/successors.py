"""The table of next states, which makes a backup cost the same however long the history is."""

import numpy as np

from cfpo_gym.agents.parts.part import Part, enlarged
from cfpo_gym.arrays import Floats, Ints
from cfpo_gym.checks import check_size
from cfpo_gym.jit import compiled

SuccessorArrays = tuple[Floats, Ints, Ints]

TARGET, COLUMN, VISITS, PREVIOUS = range(4)

ENDED = -1
"""The next state of an episode that terminated early. It loses 1 at each remaining step."""

_NONE = -1


class Successors(Part):
    """For each group of steps, the sum of phi over the samples that led to each next state.

    One such sum is an edge. With one-hot features there is an edge per coordinate in use.

    Attributes:
        sums: (groups, capacity, width).
        edges: (groups, capacity, 4): the next state, the first column, the number of samples,
            and the previous edge into the same state.
        counts: the number of edges, (groups,).
        latest: the latest edge into each state, (groups, states + 1), where ENDED comes first.
    """

    def __init__(self, groups: int) -> None:
        self.sums = np.zeros((groups, 0, 1))
        self.edges = np.zeros((groups, 0, 4), np.int64)
        self.counts = np.zeros(groups, np.int64)
        self.latest = np.full((groups, 1), _NONE)

    @property
    def arrays(self) -> SuccessorArrays:
        return self.sums, self.edges, self.counts

    def make_room(self, capacity: int) -> None:
        self.sums = enlarged("the table of next states", self.sums, capacity)
        self.edges = enlarged("the table of next states", self.edges, capacity)

    def make_room_for_states(self, capacity: int) -> None:
        self.latest = enlarged("the table of next states", self.latest, capacity + 1, _NONE)

    def make_dense(self, dim: int) -> None:
        check_size("the table of next states", (*self.sums.shape[:2], dim))
        # All the edges into a state merge into its latest one, and the others are left empty.
        sums = np.zeros((*self.sums.shape[:2], dim))
        for group, count in enumerate(self.counts):
            edges = self.edges[group, :count]
            merged = self.latest[group, edges[:, TARGET] + 1]
            sums[group, merged, edges[:, COLUMN]] = self.sums[group, :count, 0]
            edges[:, VISITS] = np.bincount(merged, edges[:, VISITS], count)
        self.sums, self.edges[..., COLUMN] = sums, 0


@compiled
def add_transition(
    successors: SuccessorArrays, latest: Ints, group: int, column: int, row: Floats, target: int
) -> None:
    """Add the features `row`, which begin at `column`, to the edge into `target`."""
    sums, edges, counts = successors
    edge = latest[group, target + 1]
    while edge != _NONE and edges[group, edge, COLUMN] != column:
        edge = edges[group, edge, PREVIOUS]
    if edge == _NONE:
        edge = counts[group]
        counts[group] += 1
        edges[group, edge, TARGET], edges[group, edge, COLUMN] = target, column
        edges[group, edge, PREVIOUS] = latest[group, target + 1]
        latest[group, target + 1] = edge
    edges[group, edge, VISITS] += 1
    for i in range(len(row)):
        sums[group, edge, i] += row[i]


@compiled
def weighted_sum(successors: SuccessorArrays, group: int, values: Floats, dim: int) -> Floats:
    """sum_tau phi^tau V(x'^tau), (d,). The last of `values` is that of ENDED."""
    sums, edges, counts = successors
    count, total = counts[group], np.zeros(dim)
    if sums.shape[2] == 1:
        for edge in range(count):
            value = values[edges[group, edge, TARGET]]
            total[edges[group, edge, COLUMN]] += sums[group, edge, 0] * value
    elif count > 0:
        targets = np.empty(count)
        for edge in range(count):
            targets[edge] = values[edges[group, edge, TARGET]]
        np.dot(targets, sums[group, :count], total)
    return total
