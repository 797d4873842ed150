"""Products with a batch of features, which is stored densely or, if it is one-hot, compactly.

A batch is (values (n, A, width), columns (n, A)). Dense features have width d. One-hot features
have width 1, and `columns` says where each value belongs. Likewise a matrix is (d, d), or (d, 1)
if it is diagonal, as a covariance of one-hot features is.
"""

import math

import numpy as np

from cfpo_gym.arrays import Floats, Ints
from cfpo_gym.jit import compiled

Features = tuple[Floats, Ints]


@compiled
def all_one_hot(features: Floats) -> bool:
    """Whether each row of features (n, A, d) has at most one entry that is not 0."""
    for state in range(features.shape[0]):
        for action in range(features.shape[1]):
            count = 0
            for i in range(features.shape[2]):
                count += features[state, action, i] != 0
            if count > 1:
                return False
    return True


@compiled
def first_column(row: Floats, width: int) -> int:
    """Where the `width` entries that represent a row (d,) begin."""
    if width < len(row):
        for i in range(len(row)):
            if row[i] != 0:
                return i
    return 0


def full_matrices(diagonals: Floats) -> Floats:
    """Diagonal matrices (n, d, 1) as full ones (n, d, d)."""
    return diagonals * np.eye(diagonals.shape[1])


@compiled
def multiply(rows: Floats, vector: Floats, out: Floats) -> None:
    """out = rows @ vector. Short rows go four at a time, which beats the cost of calling BLAS."""
    if len(vector) > 32 and len(rows):
        np.dot(rows, vector, out)
        return
    for block in range(len(rows) // 4):
        row, a, b, c, d = 4 * block, 0.0, 0.0, 0.0, 0.0
        for i in range(len(vector)):
            a += rows[row, i] * vector[i]
            b += rows[row + 1, i] * vector[i]
            c += rows[row + 2, i] * vector[i]
            d += rows[row + 3, i] * vector[i]
        out[row], out[row + 1], out[row + 2], out[row + 3] = a, b, c, d
    for row in range(len(rows) - len(rows) % 4, len(rows)):
        a = 0.0
        for i in range(len(vector)):
            a += rows[row, i] * vector[i]
        out[row] = a


@compiled
def dot(features: Features, weights: Floats) -> Floats:
    """phi^T w, (n, A)."""
    values, columns = features
    n, n_actions, width = values.shape
    out = np.empty((n, n_actions))
    if width > 1:
        multiply(values.reshape(n * n_actions, width), weights, out.reshape(n * n_actions))
        return out
    for state in range(n):
        for action in range(n_actions):
            out[state, action] = values[state, action, 0] * weights[columns[state, action]]
    return out


@compiled
def norms(features: Features, matrix: Floats) -> Floats:
    """||phi||_M = sqrt(phi^T M phi), (n, A)."""
    values, columns = features
    n, n_actions, width = values.shape
    diagonal = matrix.shape[1] == 1
    out = np.empty(n * n_actions)
    rows, where = values.reshape(n * n_actions, width), columns.reshape(n * n_actions)
    if width == 1:
        for row in range(len(out)):
            i = where[row]
            out[row] = rows[row, 0] ** 2 * matrix[i, 0 if diagonal else i]
    elif diagonal:
        for row in range(len(out)):
            total = 0.0
            for i in range(width):
                total += rows[row, i] ** 2 * matrix[i, 0]
            out[row] = total
    elif n > 0:
        product = np.dot(rows, matrix)
        for row in range(len(out)):
            total = 0.0
            for i in range(width):
                total += product[row, i] * rows[row, i]
            out[row] = total
    for row in range(len(out)):
        out[row] = math.sqrt(max(out[row], 0.0))
    return out.reshape(n, n_actions)


@compiled
def times(matrix: Floats, vector: Floats) -> Floats:
    """M v, (d,)."""
    out = np.empty(len(vector))
    if matrix.shape[1] > 1:
        multiply(matrix, vector, out)
    else:
        for i in range(len(vector)):
            out[i] = matrix[i, 0] * vector[i]
    return out
