"""A model's features: a dense array or, if they are one-hot, the coordinate of each pair."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Flags, Floats, Ints, sums_by
from cfpo_gym._common.checks import check_size
from cfpo_gym.mdp.matrix import Matrix

_NARROW = 256


@lru_cache(maxsize=16)
def _identity(dim: int) -> Floats:
    return np.eye(dim)


@dataclass(frozen=True)
class Dense:
    """phi, (S, A, d)."""

    values: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def array(self) -> Floats:
        return self.values

    def at(self, index: Any) -> Floats:
        """A copy of phi[index], for an index into the states, or the states and the actions."""
        return self.values[index].copy()

    def times(self, weights: Floats, index: Any = ()) -> Floats:
        """phi[index] @ weights, for weights (d,)."""
        return self.values[index].dot(weights)

    def at_each_step(self, weights: Floats, states: Ints, actions: Ints) -> Floats:
        """phi^T w_h at each step of a path, (H,), for weights (H, d)."""
        return np.einsum("hd,hd->h", self.values[states, actions], weights)

    def mixed(self, weights: Floats) -> Floats:
        """The sum of the pairs' features, (d,), with weights (S, A)."""
        return np.tensordot(weights, self.values)

    def matrix(self) -> Matrix:
        return Matrix.of(self.values.reshape(-1, self.shape[2]))


@dataclass(frozen=True)
class OneHot:
    """phi(x, a) has a 1 at `coordinates[x, a]`. The methods are those of `Dense`."""

    coordinates: Ints
    dim: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.coordinates.shape, self.dim)

    def array(self) -> Floats:
        check_size("one-hot features", self.shape)
        return self.at(())

    def at(self, index: Any) -> Floats:
        if type(index) is int and self.dim <= _NARROW:  # as an environment asks at every step
            return _identity(self.dim).take(self.coordinates[index], 0)
        coordinates = self.coordinates[index]
        dense = np.zeros((*coordinates.shape, self.dim))
        dense.put(np.arange(0, dense.size, self.dim) + coordinates.ravel(), 1.0)
        return dense

    def times(self, weights: Floats, index: Any = ()) -> Floats:
        return weights[self.coordinates[index]]

    def at_each_step(self, weights: Floats, states: Any, actions: Any) -> Floats:
        return weights[np.arange(len(weights)), self.coordinates[states, actions]]

    def mixed(self, weights: Floats) -> Floats:
        return sums_by(self.coordinates.ravel(), weights.ravel(), self.dim)

    def matrix(self) -> Matrix:
        count = self.coordinates.size
        columns = self.coordinates.flatten()
        return Matrix(np.empty((0, self.dim)), np.arange(count + 1), columns, np.ones(count))


Features = Dense | OneHot


def stored(phi: Floats | OneHot, available: Flags) -> Features:
    """A copy of the features, as `OneHot` if possible and otherwise as `Dense`.

    An unavailable action gets the features of its state's first available action.
    """
    n_states, n_actions, dim = phi.shape
    played = np.where(available, np.arange(n_actions), available.argmax(axis=1)[:, None])
    pairs = np.arange(n_states)[:, None], played
    if isinstance(phi, OneHot):
        return OneHot(phi.coordinates[pairs], dim)
    if np.count_nonzero(phi != 0) == n_states * n_actions and (phi.max(axis=2) == 1).all():
        return OneHot(phi.argmax(axis=2)[pairs], dim)
    return Dense(phi.copy() if available.all() else np.ascontiguousarray(phi[pairs]))
