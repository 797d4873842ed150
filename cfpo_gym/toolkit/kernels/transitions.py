"""The sums of phi that led to each next state, and the backups that they give.

One such sum is an *edge*. Sparse features have an edge for each set of columns in use.
`edges` is the tuple (sums, columns, targets, counts):

    sums      (groups, capacity, width)
    columns   the same for sparse features, and None for dense ones
    targets   each edge's next state, as its place among the next step's, (groups, capacity)
    counts    the edges in use, (groups,)
"""

from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.jit import compiled, inner
from cfpo_gym.toolkit.kernels.regression import solve
from cfpo_gym.toolkit.kernels.rows import is_block

Edges = tuple[Floats, Any, Ints, Ints]

ENDED = -1
"""The next state of an episode that terminated early. Its value is the last of an array."""


@inner
def _same_columns(edge_columns: Any, group: int, edge: int, columns: Any, row: int) -> bool:
    if columns is not None:
        for i in range(columns.shape[1]):
            if edge_columns[group, edge, i] != columns[row, i]:
                return False
    return True


@compiled
def add_edges(
    values: Floats,
    columns: Any,
    scales: Floats,
    samples: Floats,
    groups: Ints,
    next_states: Ints,
    edges: Edges,
    visits: Floats,
    latest: Ints,
    previous: Ints,
) -> int:
    """Add rows of features to their edges, for which there must be room.

    Args:
        values, columns: the rows, (m, width).
        scales: by what each is multiplied.
        samples: how many samples each stands for.
        groups: the group of each.
        next_states: where each led. Any rows past these are left out.
        edges: as above.
        visits: each edge's samples, (groups, capacity).
        latest: the latest edge into each state, (groups, states + 1), with ENDED first.
        previous: the edge into the same state before each one, (groups, capacity).
            Both count from 1, and 0 is none.

    Returns:
        The most edges in any group.
    """
    sums, edge_columns, targets, counts = edges
    for row in range(len(next_states)):
        group = groups[row]
        target = next_states[row]
        if scales[row] == 0:
            continue
        edge = latest[group, target + 1] - 1
        while edge >= 0 and not _same_columns(edge_columns, group, edge, columns, row):
            edge = previous[group, edge] - 1
        if edge < 0:
            edge = counts[group]
            counts[group] += 1
            targets[group, edge] = target
            previous[group, edge] = latest[group, target + 1]
            latest[group, target + 1] = edge + 1
            if columns is not None:
                for i in range(columns.shape[1]):
                    edge_columns[group, edge, i] = columns[row, i]
        visits[group, edge] += samples[row]
        for i in range(values.shape[1]):
            sums[group, edge, i] += scales[row] * values[row, i]
    most_edges = 0
    for group in range(len(counts)):
        most_edges = max(most_edges, counts[group])
    return most_edges


@inner
def _sum_edges(
    sums: Floats, columns: Any, targets: Ints, group: int, next_values: Floats, total: Floats
) -> None:
    """total += sum phi V(x'), over the edges of a group that have these `targets`."""
    width = sums.shape[2]
    for edge in range(len(targets)):
        next_value = next_values[targets[edge]]
        if columns is None:
            for i in range(width):
                total[i] += sums[group, edge, i] * next_value
        elif width == 1:  # a loop of one turn would cost more than its work
            total[np.uint32(columns[group, edge, 0])] += sums[group, edge, 0] * next_value
        elif is_block(columns, group, edge):
            first = np.uint64(columns[group, edge, 0])
            for i in range(width):
                total[first + np.uint64(i)] += sums[group, edge, i] * next_value
        else:
            for i in range(width):
                total[np.uint32(columns[group, edge, i])] += sums[group, edge, i] * next_value


@inner
def backup(edges: Edges, inverses: Floats, group: int, next_values: Floats, out: Floats) -> None:
    """out = psi-hat V = Lambda^-1 sum phi V(x'), (d,), for V on the next states and then ENDED."""
    sums, columns, targets, counts = edges
    total = np.zeros(len(out))
    _sum_edges(sums, columns, targets[group, : counts[group]], group, next_values, total)
    solve(inverses, group, total, out)


@compiled
def fill_backups(
    edges: Edges, inverses: Floats, group: int, next_values: Floats, weights: Floats
) -> None:
    """`backup` of m functions, from (m, n + 1) into (m, d)."""
    for function in range(len(next_values)):
        backup(edges, inverses, group, next_values[function], weights[function])
