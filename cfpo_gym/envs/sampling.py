"""Drawing next states from phi^T psi, for signed factors too, without an S x S array."""

from bisect import bisect_right
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.mdp.features import OneHot

_FEW_STATES = 1024
_CACHED_ENTRIES = 1_000_000


class Chance(NamedTuple):
    """The randomness of one episode.

    Attributes:
        rng: the environment's generator.
        flips_coins: whether each loss, and any cost, is a Bernoulli draw around its mean.
        added_to_rewards: the noise on each step's reward, (H,), or None.
    """

    rng: np.random.Generator
    flips_coins: bool
    added_to_rewards: Floats | None


class Categorical:
    """A distribution over integers, sampled by inverting its cumulative sum."""

    def __init__(self, probabilities: Floats, outcomes: Ints | None = None) -> None:
        support = np.flatnonzero(probabilities > 1e-15)
        cumulative = np.cumsum(probabilities[support])
        self.outcomes: list[int] = (support if outcomes is None else outcomes[support]).tolist()
        self._cumulative: list[float] = (cumulative / cumulative[-1]).tolist()

    def draw(self, uniform: float) -> int:
        return self.outcomes[bisect_right(self._cumulative, uniform)]


class NextStates:
    """With few states each row of P is computed once. With many, a draw is O(d log S)."""

    def __init__(self, mdp: LinearMDP) -> None:
        self._mdp = mdp
        self._per_step = mdp.psi.shape[0] > mdp.dim
        self._by_rows = mdp.n_states <= _FEW_STATES or isinstance(mdp.phi, OneHot)
        self._rows: dict[tuple[int, int, int], Categorical] = {}
        self._entries = 0

    def draw(self, step: int, state: int, action: int, uniform: float) -> int:
        key = (step if self._per_step else 0, state, action)
        row = self._rows.get(key)
        if row is None:
            if not self._by_rows:
                return self._search(*key, uniform)
            row = self._remember(*key)
        return row.draw(uniform)

    @cached_property
    def cumulative_psi(self) -> Floats:
        """(H or 1, S, d). The cumulative sum of phi^T psi is phi^T (the cumulative sum of psi)."""
        steps = self._mdp.transitions[: None if self._per_step else 1]
        return np.ascontiguousarray(steps.cumsum(axis=2).swapaxes(1, 2))

    def _remember(self, step: int, state: int, action: int) -> Categorical:
        if self._entries > _CACHED_ENTRIES:
            self._rows = {}
            self._entries = 0
        mdp = self._mdp
        if isinstance(mdp.phi, OneHot):
            at = step * mdp.dim + mdp.phi.coordinates[state, action]
            psi = mdp.psi.block(at, at + 1)
            row = (
                Categorical(psi.dense[0]) if psi.is_dense else Categorical(psi.entries, psi.columns)
            )
        else:
            row = Categorical(mdp.features[state, action] @ mdp.transitions[step])
        self._rows[step, state, action] = row
        self._entries += len(row.outcomes)
        return row

    def _search(self, step: int, state: int, action: int, uniform: float) -> int:
        cumulative = self.cumulative_psi[step]
        phi = self._mdp.features[state, action]
        level = uniform * phi.dot(cumulative[-1])
        return bisect_right(cumulative, level, hi=len(cumulative) - 1, key=phi.dot)

    def __reduce__(self) -> tuple[Any, ...]:
        return NextStates, (self._mdp,)
