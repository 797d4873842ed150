"""Drawing next states from phi^T psi, for signed factors too, without an S x S array."""

from bisect import bisect_right
from typing import Any

import numpy as np

from cfpo_gym.arrays import Floats
from cfpo_gym.mdp import LinearMDP

_FEW_STATES = 1024
_CACHED_ENTRIES = 1_000_000


class Categorical:
    """A distribution over integers, sampled by inverting its cumulative sum."""

    def __init__(self, chances: Floats) -> None:
        support = np.flatnonzero(chances > 1e-15)
        cumulative = np.cumsum(chances[support])
        self.outcomes: list[int] = support.tolist()
        self._cumulative: list[float] = (cumulative / cumulative[-1]).tolist()

    def draw(self, uniform: float) -> int:
        return self.outcomes[bisect_right(self._cumulative, uniform)]


class NextStates:
    """With few states each row of P is worked out once. With many, a draw is O(d log S)."""

    def __init__(self, mdp: LinearMDP) -> None:
        self._mdp = mdp
        self._per_step = mdp.transitions.strides[0] != 0
        self._rows: dict[tuple[int, int, int], Categorical] = {}
        self._entries = 0
        self._cumulative_psi: dict[int, Floats] = {}

    def draw(self, step: int, state: int, action: int, uniform: float) -> int:
        key = (step if self._per_step else 0, state, action)
        row = self._rows.get(key)
        if row is None:
            if self._mdp.n_states > _FEW_STATES:
                return self._search(*key, uniform)
            row = self._remember(*key)
        return row.draw(uniform)

    def _remember(self, step: int, state: int, action: int) -> Categorical:
        if self._entries > _CACHED_ENTRIES:
            self._rows, self._entries = {}, 0
        phi = self._mdp.features[state, action]
        used = np.flatnonzero(phi)
        row = Categorical(phi[used] @ self._mdp.transitions[step][used])
        self._rows[step, state, action] = row
        self._entries += len(row.outcomes)
        return row

    def _search(self, step: int, state: int, action: int, uniform: float) -> int:
        # The cumulative sum of phi^T psi is phi^T (the cumulative sum of psi).
        if step not in self._cumulative_psi:
            self._cumulative_psi[step] = self._mdp.transitions[step].cumsum(axis=1).T.copy()
        cumulative, phi = self._cumulative_psi[step], self._mdp.features[state, action]
        level = uniform * phi.dot(cumulative[-1])
        return bisect_right(cumulative, level, hi=len(cumulative) - 1, key=phi.dot)

    def __reduce__(self) -> tuple[Any, ...]:
        return NextStates, (self._mdp,)
