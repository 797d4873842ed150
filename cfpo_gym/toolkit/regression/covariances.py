"""The covariances Lambda = ridge I + sum phi phi^T, as they grow.

They are diagonal while the features are one-hot.
"""

import math
from typing import Any, Self

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.checks import check_size
from cfpo_gym._common.memory import check_memory
from cfpo_gym.toolkit.features.cache import enlarged
from cfpo_gym.toolkit.features.rows import full_matrices
from cfpo_gym.toolkit.features.states import States
from cfpo_gym.toolkit.features.stored import checked, checked_matrices
from cfpo_gym.toolkit.kernels.products import shrink_norms
from cfpo_gym.toolkit.kernels.regression import add_to_diagonals, add_to_matrices
from cfpo_gym.toolkit.regression.norms import fill_norms

Samples = tuple[Floats, Any, Floats, Ints]
"""An episode's values, columns, weights and feeds, as `kernels.regression` describes them."""

_INVERSION_PERIOD = 4096
"""Rank-one updates drift, so the inverses are worked out afresh now and then.

That is after 1, 2, 4, ... episodes, and later once in this many.
"""
_PAIRS_PER_BLOCK = 1024
_LEAST_DENSE_RIDGE = 1e-10
"""Below this ridge the inverse is unreliable: a rank-one update errs by about 1e-16 / ridge."""


class _Norms:
    """The norms of some states for each group of steps, as they were at a `version`."""

    def __init__(self, states: States, groups: int) -> None:
        self.table = np.zeros((groups, *states.shape[1:]))
        self.version = 0
        self.growth_count = -1  # how often the states had grown
        self._sizes = np.zeros(groups, np.int64)
        n_actions = states.shape[2]
        self.scratch = np.empty(n_actions * math.ceil(_PAIRS_PER_BLOCK / n_actions))

    def extend(self, states: States, inverses: Floats) -> None:
        """Compute the norms of the states that are new."""
        groups = len(self.table)
        _, n_states, n_actions = states.shape
        if self.table.shape[1] != n_states:
            self.table = enlarged("a table over the states", self.table, n_states)
        fill_norms(states, self._sizes, inverses, np.arange(groups, dtype=np.int64), self.table)
        self._sizes = states.sizes[:groups].copy()
        self.growth_count = states._growth_count
        self.pairs = self._sizes * n_actions
        self.by_pair = self.table.reshape(groups, n_states * n_actions)


class Covariances:
    """Lambda and its inverse for each group of steps. Every regression on the features shares them.

    Attributes:
        gram, inverse: (groups, d, d), or (groups, d, 1) for as long as they are diagonal.
        ridges: (groups,).
        log_dets: log(det(Lambda) / ridge^d), (groups,).
        is_diagonal: whether they are.
    """

    def __init__(self, gram: Floats, inverse: Floats, ridges: Floats, log_dets: Floats) -> None:
        self.gram = gram
        self.inverse = inverse
        self.ridges = ridges
        self.log_dets = log_dets
        self.is_diagonal = gram.shape[2] == 1
        # The version goes up by 1 at an episode's updates, and by 2 at any other change. So cached
        # norms that are one version behind can be updated, and older ones must be recomputed.
        self._version = 0
        self._feeds: Ints = np.zeros((0, 2), np.int64)  # those of the latest episode
        self._updates = np.zeros((0, gram.shape[1]))  # the u of each

    @classmethod
    def empty(cls, groups: int, dim: int, ridge: float) -> Self:
        check_size("the regression weights", (groups, dim))
        gram = np.full((groups, dim, 1), ridge)
        return cls(gram, 1 / gram, np.full(groups, ridge), np.zeros(groups))

    def full(self) -> Self:
        """The same with full matrices."""
        groups, dim, width = self.gram.shape
        if width == dim:
            return self
        check_covariances(groups, dim)
        _check_dense_ridge(self.ridges.min())
        matrices = full_matrices(self.gram), full_matrices(self.inverse)
        return type(self)(*matrices, self.ridges, self.log_dets)

    def add(self, samples: Samples, episodes: int) -> None:
        """Add an episode's samples, after which there are this many `episodes`."""
        self._version += 1
        if self.is_diagonal:
            add_to_diagonals(*samples, self.gram, self.inverse, self.log_dets)
            return
        if samples[3] is not self._feeds:
            self._feeds = samples[3]
            self._updates = np.zeros((len(self._feeds), self.gram.shape[1]))
        add_to_matrices(*samples, self.gram, self.inverse, self.log_dets, self._updates)
        # Rank-one updates accumulate rounding errors.
        # Inverting is O(d^3), so it is done after 1, 2, 4, ... episodes, and then rarely.
        if episodes & (episodes - 1) == 0 or episodes % _INVERSION_PERIOD == 0:
            self._version += 2
            for group, gram in enumerate(self.gram):
                self.inverse[group] = _inverted(gram)

    def followed_norms(self, states: States) -> Floats:
        """The norms (groups, n, A) of states that each step has to itself, or that all share.

        The table is the cache's. It follows each sample by a rank-one update, which costs d for a
        pair in place of d^2. Whenever the inverses are computed from scratch, so is the table.
        """
        kept: _Norms | None = states.cache.entries.get(("norms", id(self)))
        if kept is None or kept.version < self._version - 1:
            kept = states.cache.keep("norms", self, _Norms(states, len(self.gram)))
        elif kept.version < self._version:
            values, columns, numbers, _ = states.arrays
            updates = (self._feeds, self._updates)
            shrink_norms(values, columns, numbers, kept.pairs, *updates, kept.scratch, kept.by_pair)
        kept.version = self._version
        if kept.growth_count != states._growth_count:
            kept.extend(states, self.inverse)
        return kept.table

    def set_ridge(self, group: int, ridge: float) -> None:
        """Change a group's ridge, in O(d^3)."""
        if not self.is_diagonal:
            _check_dense_ridge(ridge)
        self._version += 2
        gram = self.gram[group]
        dim = len(gram)
        diagonal = (np.arange(dim), 0 if self.is_diagonal else np.arange(dim))
        # The old ridge comes off first, or a much smaller new one would be lost in rounding.
        gram[diagonal] = gram[diagonal] - self.ridges[group] + ridge
        self.inverse[group] = _inverted(gram)
        log_det = np.log(gram).sum() if self.is_diagonal else np.linalg.slogdet(gram)[1]
        self.ridges[group] = ridge
        self.log_dets[group] = log_det - dim * math.log(ridge)

    def state(self) -> dict[str, Any]:
        matrices = {"gram": self.gram, "inverse": self.inverse}
        return matrices | {"ridge": self.ridges.copy(), "log_det": self.log_dets.copy()}

    @classmethod
    def restored(cls, state: dict[str, Any], groups: int, dim: int) -> Self:
        gram = checked_matrices(state, "gram", (groups,), dim)
        inverse = checked(state, "inverse", gram.shape)
        return cls(gram, inverse, *(checked(state, x, (groups,)) for x in ("ridge", "log_det")))


def diagonals(matrices: Floats) -> Floats:
    """The diagonals (groups, d) of full matrices (groups, d, d), or of diagonal ones."""
    return matrices[..., 0] if matrices.shape[2] == 1 else matrices.diagonal(axis1=1, axis2=2)


def check_covariances(groups: int, dim: int) -> None:
    """Refuse full matrices that cannot fit: Lambda, its inverse, and an epoch's two copies."""
    settings = "the number of features: dim, or a feature map's centres or tiles"
    check_size("the covariances of dense features", (groups, dim, dim), settings)
    check_memory("the covariances of dense features", (4 * groups + 3) * dim**2, settings)


def _check_dense_ridge(ridge: float) -> None:
    if ridge < _LEAST_DENSE_RIDGE:
        raise ValueError(
            f"with features that are not one-hot, a ridge of {ridge:g} loses Lambda^-1 in "
            f"rounding; use at least {_LEAST_DENSE_RIDGE:g}"
        )


def _inverted(gram: Floats) -> Floats:
    if gram.shape[1] == 1:
        return 1 / gram
    inverse = np.linalg.inv(gram)
    # The kernels assume exact symmetry.
    return (inverse + inverse.T) / 2
