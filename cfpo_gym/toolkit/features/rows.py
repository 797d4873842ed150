"""Rows of features, stored without their zeros where that saves time or memory.

They are as narrow as the states so far allow, and widen when a new state needs it.
"""

import math
import mmap
from typing import NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import check_limit, check_size
from cfpo_gym.toolkit.kernels import rows as kernels
from cfpo_gym.toolkit.kernels.rows import Columns

_LARGE = 4_000_000
"""Above this size, a dense array is allocated lazily, so that pages of zeros take no memory."""


class Rows(NamedTuple):
    """Each row keeps `width` values, and the column of each.

    One-hot features have width 1. A row's columns ascend, and a short row is padded with zeros
    that repeat its last column. Dense features have width d, and no columns.

    Attributes:
        values: (..., width).
        columns: (..., width), or (..., 0) for dense features.
    """

    values: Floats
    columns: Columns

    @property
    def width(self) -> int:
        return self.values.shape[-1]

    def flat(self) -> "Rows":
        """The rows with a single leading axis."""
        count = math.prod(self.values.shape[:-1])
        values = self.values.reshape(count, self.width)
        return Rows(values, self.columns.reshape(count, self.columns.shape[-1]))


def width_for(nonzeros: int, dim: int) -> int:
    """The width in which to store rows with this many entries that are not 0."""
    if nonzeros <= 1:
        return 1
    sparse_pays = dim >= max(32, 2 * nonzeros)
    return nonzeros if sparse_pays else dim


def blank(name: str, shape: tuple[int, ...], width: int, dim: int) -> Rows:
    """Rows of zeros, (*shape, width). An error about their size calls them `name`."""
    check_size(name, (*shape, width))
    sparse = width == 1 or width < dim
    return Rows(np.zeros((*shape, width)), np.zeros((*shape, width if sparse else 0), np.int32))


def compressed(features: Floats) -> Rows:
    """A copy of features (..., d), in the narrowest width that holds them."""
    dim = features.shape[-1]
    dense = np.require(features, np.float64, ["C", "W", "E"]).reshape(-1, dim)
    _, nonzeros = kernels.measure(dense)
    rows = blank("features", features.shape[:-1], width_for(nonzeros, dim), dim)
    kernels.compress(dense, *rows.flat())
    return rows


def widened(name: str, rows: Rows, width: int, dim: int) -> Rows:
    """The same rows, stored in a greater or equal width."""
    if rows.width == width:
        return rows
    wider = blank(name, rows.values.shape[:-1], width, dim)
    if rows.values.any():
        kernels.widen(*rows.flat(), *wider.flat())
    return wider


def to_dense(rows: Rows, dim: int) -> Floats:
    """The rows as an ordinary array (..., d). For dense rows that is their own `values`."""
    if rows.width == dim:
        return rows.values
    shape = (*rows.values.shape[:-1], dim)
    if math.prod(shape) <= _LARGE:
        return widened("features", rows, dim, dim).values
    # numpy would allocate huge pages. Each would hold some nonzero entry, and so take real memory.
    check_limit("features", shape)
    pages = mmap.mmap(-1, 8 * math.prod(shape), access=mmap.ACCESS_COPY)
    dense = Rows(np.frombuffer(pages).reshape(shape), np.zeros((*shape[:-1], 0), np.int32))
    kernels.widen(*rows.flat(), *dense.flat())
    return dense.values


def full_matrices(diagonals: Floats) -> Floats:
    """Diagonal matrices (..., d, 1) as full ones (..., d, d)."""
    dim = diagonals.shape[-2]
    check_size("the covariances of dense features", (*diagonals.shape[:-1], dim))
    return diagonals * np.eye(dim)
