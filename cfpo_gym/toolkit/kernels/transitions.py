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
from cfpo_gym._common.jit import compiled, inner, kernel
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


@kernel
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
        # The edges into one state form a linked list. Search it for one with the same columns.
        edge = latest[group, target + 1] - 1
        while edge >= 0 and not _same_columns(edge_columns, group, edge, columns, row):
            edge = previous[group, edge] - 1
        # There is none, so start a new edge at the head of the list.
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
def _sum_dense_edges(sums: Floats, targets: Ints, next_values: Floats, total: Floats) -> None:
    """The loop is unrolled by four, which shortens the chain of dependent additions."""
    in_fours = len(targets) // 4 * 4
    for edge in range(0, in_fours, 4):
        v_0, v_1 = next_values[targets[edge]], next_values[targets[edge + 1]]
        v_2, v_3 = next_values[targets[edge + 2]], next_values[targets[edge + 3]]
        for i in range(len(total)):
            first_two = v_0 * sums[edge, i] + v_1 * sums[edge + 1, i]
            total[i] += first_two + v_2 * sums[edge + 2, i] + v_3 * sums[edge + 3, i]
    for edge in range(in_fours, len(targets)):
        next_value = next_values[targets[edge]]
        for i in range(len(total)):
            total[i] += next_value * sums[edge, i]


@inner
def _sum_edges(
    sums: Floats, columns: Any, targets: Ints, group: int, next_values: Floats, total: Floats
) -> None:
    """total += sum phi V(x'), over the edges of a group that have these `targets`."""
    if columns is None:
        _sum_dense_edges(sums[group], targets, next_values, total)
        return
    width = sums.shape[2]
    for edge in range(len(targets)):
        next_value = next_values[targets[edge]]
        if width == 1:  # one-hot: skip the overhead of an inner loop
            total[np.uint32(columns[group, edge, 0])] += sums[group, edge, 0] * next_value
        elif is_block(columns, group, edge):
            first = np.uint64(columns[group, edge, 0])
            for i in range(width):
                total[first + np.uint64(i)] += sums[group, edge, i] * next_value
        else:
            for i in range(width):
                total[np.uint32(columns[group, edge, i])] += sums[group, edge, i] * next_value


@inner
def backup(
    edges: Edges, inverses: Floats, group: int, next_values: Floats, scratch: Floats, out: Floats
) -> None:
    """out = psi-hat V = Lambda^-1 sum phi V(x'), (d,), for V on the next states and then ENDED.

    `scratch` (d,) is overwritten.
    """
    sums, columns, targets, counts = edges
    for i in range(len(scratch)):
        scratch[i] = 0.0
    _sum_edges(sums, columns, targets[group, : counts[group]], group, next_values, scratch)
    solve(inverses, group, scratch, out)


@compiled
def fill_backups(
    edges: Edges, inverses: Floats, group: int, targets: int, next_values: Floats, weights: Floats
) -> None:
    """`backup` of m functions on this many `targets` each, from (m targets,) into (m d,)."""
    dim = inverses.shape[1]
    scratch = np.empty(dim)
    for function in range(len(weights) // dim):
        values = next_values[function * targets : (function + 1) * targets]
        backup(
            edges, inverses, group, values, scratch, weights[function * dim : (function + 1) * dim]
        )
