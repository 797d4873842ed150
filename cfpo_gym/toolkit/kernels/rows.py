"""Storing rows of features without their zeros, as `features.rows.Rows` describes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.jit import inlined, kernel

Columns = NDArray[np.int32]


@kernel
def measure(dense: Floats) -> tuple[float, int]:
    """The largest squared norm of any row, and the most nonzeros in any row.

    The norm is infinite if there is a NaN.
    """
    longest = 0.0
    most_nonzeros = 0
    for row in range(dense.shape[0]):
        squared_norm = 0.0
        nonzeros = 0
        for i in range(dense.shape[1]):
            squared_norm += dense[row, i] ** 2
            nonzeros += dense[row, i] != 0
        longest = max(longest, squared_norm if squared_norm < np.inf else np.inf)
        most_nonzeros = max(most_nonzeros, nonzeros)
    return longest, most_nonzeros


@kernel
def compress(dense: Floats, values: Floats, columns: Columns) -> None:
    """Store rows (m, d), for which `values` and `columns` must be wide enough."""
    width = values.shape[1]
    for row in range(len(dense)):
        if columns.shape[1] == 0:
            for i in range(width):
                values[row, i] = dense[row, i] + 0.0  # which turns -0 into 0
            continue
        if width == 1:  # two sums vectorise, and a search does not
            value = 0.0
            column = 0
            for i in range(dense.shape[1]):
                value += dense[row, i]
                column += i * (dense[row, i] != 0)
            values[row, 0] = value
            columns[row, 0] = column
            continue
        used = 0
        last_column = 0
        for i in range(dense.shape[1]):
            if dense[row, i] != 0:
                values[row, used] = dense[row, i]
                columns[row, used] = i
                last_column = i
                used += 1
                if used == width:
                    break
        # Pad with zeros. They repeat the last column, so that the columns stay sorted.
        for i in range(used, width):
            values[row, i] = 0.0
            columns[row, i] = last_column


@kernel
def widen(values: Floats, columns: Columns, new_values: Floats, new_columns: Columns) -> None:
    """Copy sparse rows into wider ones, which start as zeros and may be dense."""
    width = values.shape[1]
    stays_sparse = new_columns.shape[1] > 0
    for row in range(len(values)):
        for i in range(width):
            new_values[row, i if stays_sparse else columns[row, i]] += values[row, i]
        for i in range(new_columns.shape[1]):
            new_columns[row, i] = columns[row, min(i, width - 1)]


@kernel
def pick_rows(rows: NDArray[Any], states: Ints, actions: Ints, out: NDArray[Any]) -> None:
    """out = rows[states, actions], from (N, A, width) into (length, width)."""
    if len(out) > min(len(states), len(actions)):
        raise ValueError("the episode's length does not fit its actions or features")
    for step in range(len(out)):
        if not 0 <= actions[step] < rows.shape[1]:
            raise ValueError("the episode has an action that its features do not have")
        for i in range(out.shape[1]):
            out[step, i] = rows[states[step], actions[step], i]


@kernel
def pick_by_feature(values: Floats, numbers: Ints, out: Floats) -> None:
    """Lay out some dense states (layers, n) by feature, from (N, A, d) into (layers, d, n A)."""
    _, n_actions, dim = values.shape
    for layer in range(len(numbers)):
        for place in range(numbers.shape[1]):
            state = np.uint64(numbers[layer, place])
            for i in range(dim):
                for action in range(n_actions):
                    out[layer, i, np.uint64(place * n_actions + action)] = values[state, action, i]


@inlined
def is_block(columns: Columns, layer: int, row: int) -> bool:
    """Whether `columns[layer, row]` are contiguous, so that a sum over them vectorises."""
    last = columns.shape[2] - 1
    spans_its_width = columns[layer, row, last] - columns[layer, row, 0] == last
    is_not_padded = columns[layer, row, last - 1] < columns[layer, row, last]
    return spans_its_width and is_not_padded
