"""Storing rows of features without their zeros, and products with such rows.

`values` and `columns` are laid out as `features.rows.Rows` describes. A matrix is (d, d), or
(d, 1) if it is diagonal.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.jit import compiled, inlined, inner

Columns = NDArray[np.int32]

Plain = tuple[Any, ...]
"""The fields of a named tuple, as a plain one."""

_NARROW = 32
"""With more dense features than this, BLAS works out their norms faster."""
_BLOCK = 32


@compiled
def measure(dense: Floats) -> tuple[float, int]:
    """The largest squared norm of a row, or infinity for a NaN; and a row's most nonzeros."""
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


@compiled
def compress(dense: Floats, values: Floats, columns: Columns) -> None:
    """Store rows (m, d), for which `values` and `columns` must be wide enough."""
    width = values.shape[1]
    for row in range(len(dense)):
        if columns.shape[1] == 0:
            for i in range(width):
                values[row, i] = dense[row, i]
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
        for i in range(used, width):
            values[row, i] = 0.0
            columns[row, i] = last_column


@compiled
def widen(values: Floats, columns: Columns, new_values: Floats, new_columns: Columns) -> None:
    """Copy sparse rows into wider ones, which start as zeros and may be dense."""
    width = values.shape[1]
    stays_sparse = new_columns.shape[1] > 0
    for row in range(len(values)):
        for i in range(width):
            new_values[row, i if stays_sparse else columns[row, i]] += values[row, i]
        for i in range(new_columns.shape[1]):
            new_columns[row, i] = columns[row, min(i, width - 1)]


@inner
def multiply(matrix: Floats, vector: Floats, out: Floats) -> None:
    """out = matrix @ vector. Rows go four at a time, which keeps up with BLAS.

    A short block repeats its last row, so that a row rounds alike wherever it stands. A resumed
    agent, which meets its states in other batches, depends on that.
    """
    last = len(matrix) - 1
    for block in range((last + 4) // 4):
        row_0 = np.uint64(4 * block)
        row_1 = np.uint64(min(4 * block + 1, last))
        row_2 = np.uint64(min(4 * block + 2, last))
        row_3 = np.uint64(min(4 * block + 3, last))
        sum_0 = sum_1 = sum_2 = sum_3 = 0.0
        for i in range(len(vector)):
            sum_0 += matrix[row_0, i] * vector[i]
            sum_1 += matrix[row_1, i] * vector[i]
            sum_2 += matrix[row_2, i] * vector[i]
            sum_3 += matrix[row_3, i] * vector[i]
        out[row_0] = sum_0
        out[row_1] = sum_1
        out[row_2] = sum_2
        out[row_3] = sum_3


@inner
def times(matrix: Floats, vector: Floats) -> Floats:
    """M v, (d,), for a full or a diagonal M."""
    out = np.empty(len(vector))
    if matrix.shape[1] > 1:
        multiply(matrix, vector, out)
    else:
        diagonal = matrix.ravel()  # with no stride to follow, the loop vectorises
        for i in range(len(vector)):
            out[i] = diagonal[i] * vector[i]
    return out


@inlined
def is_block(columns: Columns, row: int) -> bool:
    """Whether a row has several columns, all neighbours, over which a sum vectorises."""
    last = columns.shape[1] - 1
    spans_its_width = columns[row, last] - columns[row, 0] == last
    is_not_padded = columns[row, last - 1] < columns[row, last]
    return spans_its_width and is_not_padded


@inner
def fill_dots(values: Floats, columns: Columns, weights: Floats, out: Floats) -> None:
    """out = phi^T w for each row."""
    if columns.shape[1] == 0:
        multiply(values, weights, out)
    elif columns.shape[1] == 1:
        for row in range(len(values)):
            out[row] = values[row, 0] * weights[np.uint32(columns[row, 0])]
    else:
        for row in range(len(values)):
            total = 0.0
            if is_block(columns, row):
                first = np.uint64(columns[row, 0])
                for i in range(values.shape[1]):
                    total += values[row, i] * weights[first + np.uint64(i)]
            else:
                for i in range(values.shape[1]):
                    total += values[row, i] * weights[np.uint32(columns[row, i])]
            out[row] = total


@inner
def fill_diagonal_norms(values: Floats, columns: Columns, matrix: Floats, out: Floats) -> None:
    """`fill_norms` for a diagonal M."""
    sparse = columns.shape[1] > 0
    for row in range(len(values)):
        total = 0.0
        for i in range(values.shape[1]):
            total += values[row, i] ** 2 * matrix[columns[row, i] if sparse else i, 0]
        out[row] = math.sqrt(total)


@inner
def fill_norms(values: Floats, columns: Columns, matrix: Floats, out: Floats) -> None:
    """out = ||phi||_M = sqrt(phi^T M phi) for each row."""
    count, width = values.shape
    sparse = columns.shape[1] > 0
    if matrix.shape[1] == 1:
        fill_diagonal_norms(values, columns, matrix, out)
        return
    if sparse:
        for row in range(count):
            total = 0.0
            first = np.uint64(columns[row, 0])
            block = is_block(columns, row)
            for i in range(width):
                product = 0.0
                line = np.uint32(columns[row, i])
                if block:
                    for j in range(width):
                        product += matrix[line, first + np.uint64(j)] * values[row, j]
                else:
                    for j in range(width):
                        product += matrix[line, np.uint32(columns[row, j])] * values[row, j]
                total += product * values[row, i]
            out[row] = total
    elif width <= _NARROW:
        _fill_narrow_squared_norms(values, matrix, out)
    elif count:
        products = np.dot(values, matrix)
        for row in range(count):
            total = 0.0
            for i in range(width):
                total += products[row, i] * values[row, i]
            out[row] = total
    for row in range(count):
        out[row] = math.sqrt(max(out[row], 0.0))  # rounding can take a 0 below 0


@inner
def _fill_narrow_squared_norms(values: Floats, matrix: Floats, out: Floats) -> None:
    """out = phi^T M phi for dense rows, from the lower triangle of the symmetric M.

    A block of rows is turned on its side, so that the innermost loop is long enough to vectorise.
    Even a short block is worked out whole, so that a row rounds alike wherever it stands.
    """
    count, dim = values.shape
    # Columns go four at a time, so both arrays are padded with zeros.
    triangle = np.zeros((dim, dim + 3))
    for i in range(dim):
        for j in range(i):
            triangle[i, j] = 2 * matrix[i, j]
        triangle[i, i] = matrix[i, i]
    block = np.zeros((dim + 3, _BLOCK))
    totals = np.empty(_BLOCK)

    for first in range(0, count, _BLOCK):
        rows = min(_BLOCK, count - first)
        for row in range(rows):
            for i in range(dim):
                block[i, row] = values[np.uint64(first + row), i]
        for row in range(_BLOCK):
            totals[row] = 0.0
        for i in range(dim):
            for four in range(i // 4 + 1):
                j_0 = np.uint64(4 * four)
                j_1 = np.uint64(4 * four + 1)
                j_2 = np.uint64(4 * four + 2)
                j_3 = np.uint64(4 * four + 3)
                m_0 = triangle[i, j_0]
                m_1 = triangle[i, j_1]
                m_2 = triangle[i, j_2]
                m_3 = triangle[i, j_3]
                for row in range(_BLOCK):
                    product = m_0 * block[j_0, row] + m_1 * block[j_1, row]
                    product += m_2 * block[j_2, row] + m_3 * block[j_3, row]
                    totals[row] += block[i, row] * product
        for row in range(rows):
            out[np.uint64(first + row)] = totals[row]


@compiled
def fill_dot_table(values: Floats, columns: Columns, weights: Floats, out: Floats) -> None:
    """`fill_dots` for one step's states, from rows (1, n A, ...) into (n, A)."""
    fill_dots(values[0], columns[0], weights, out.ravel())


@compiled
def fill_norm_table(values: Floats, columns: Columns, matrix: Floats, out: Floats) -> None:
    """`fill_norms` for one step's last states, from rows (1, n A, ...) into (those states, A)."""
    first = values.shape[1] - out.size
    fill_norms(values[0, first:], columns[0, first:], matrix, out.ravel())


@compiled
def multiply_in_place(matrix: Floats, vector: Floats) -> None:
    """v <- M v, for a full or a diagonal M."""
    for i, entry in enumerate(times(matrix, vector)):
        vector[i] = entry
