"""Epochs: what is frozen at the start of one, and the rule that ends it."""

import math

import numpy as np

from cfpo_gym.agents.parts.dataset import Dataset
from cfpo_gym.agents.parts.features import norms
from cfpo_gym.agents.parts.part import Part
from cfpo_gym.agents.parts.ridge import LOG_DET
from cfpo_gym.agents.parts.states import StateArrays, States, at_step
from cfpo_gym.arrays import Floats, Ints
from cfpo_gym.checks import check_size
from cfpo_gym.jit import compiled

TermArrays = tuple[Floats, Floats]

# With one-hot features determinants double exactly, and a tie must count despite rounding.
DOUBLING = math.log(2) - 1e-10


class Terms(Part):
    """The contraction and the bonus of a set of states, which hold for a whole epoch.

    With them, Q-hat = contraction (phi^T w - bonus). Both have shape (H, capacity, A).
    """

    def __init__(self) -> None:
        self.contraction = self.bonus = np.zeros((0, 0, 0))
        self.filled = np.zeros(0, np.int64)
        self.epoch = self.total = -1

    @property
    def arrays(self) -> TermArrays:
        return self.contraction, self.bonus

    def clear(self, states: States) -> None:
        if self.bonus.shape != states.table_shape:
            check_size("a table over the states", states.table_shape)
            self.contraction, self.bonus = np.zeros((2, *states.table_shape))
        self.filled = np.zeros_like(states.sizes)


class Epoch(Part):
    """The covariances as they stood when an epoch began, and the terms that follow from them.

    Args:
        number: 0 for the first epoch.
        data: its covariances are copied.
    """

    def __init__(self, number: int, data: Dataset) -> None:
        self.number, self.first_episode = number, data.episodes
        self.inverse, self.groups = data.ridge.inverse.copy(), data.groups
        self.log_det = data.ridge.log_det.copy()

    def is_over(self, data: Dataset) -> bool:
        """Whether det(Lambda_h) has doubled at any step h."""
        return _largest_growth(data.ridge.totals, self.log_det) >= DOUBLING

    def terms(self, states: States, cache: Terms) -> TermArrays:
        """The contraction and the bonus of `states`, computed only where `cache` lacks them."""
        if cache.epoch != self.number or cache.bonus.shape[1] != states.columns.shape[1]:
            cache.clear(states)
        elif cache.total == states.total:
            return cache.contraction, cache.bonus
        self._fill(states.arrays, cache.filled, cache.arrays)
        cache.filled, cache.total, cache.epoch = states.sizes.copy(), states.total, self.number
        return cache.arrays

    def _fill(self, states: StateArrays, filled: Ints, terms: TermArrays) -> None:
        raise NotImplementedError


class ContractedEpoch(Epoch):
    """The terms of Algorithm 1: rho = sigmoid(-beta_w ||phi|| + log K), and beta_b ||phi||."""

    def __init__(self, number: int, data: Dataset, beta_b: float, beta_w: float, log_k: float):
        super().__init__(number, data)
        self.beta_b, self.beta_w, self.log_k = beta_b, beta_w, log_k

    def _fill(self, states: StateArrays, filled: Ints, terms: TermArrays) -> None:
        constants = (self.beta_b, self.beta_w, self.log_k)
        _fill_terms(states, filled, terms, self.inverse, self.groups, constants)


@compiled
def contract(norm: float, beta_w: float, log_k: float) -> float:
    """rho = sigmoid(-beta_w ||phi||_{Lambda^-1} + log K)."""
    return 1 / (1 + math.exp(beta_w * norm - log_k))


@compiled
def _fill_terms(
    states: StateArrays,
    filled: Ints,
    terms: TermArrays,
    inverse: Floats,
    groups: Ints,
    constants: tuple[float, float, float],
) -> None:
    contraction, bonus = terms
    beta_b, beta_w, log_k = constants
    for step, first in enumerate(filled):
        if first == states[2][step]:
            continue
        norm = norms(at_step(states, step, first), inverse[groups[step]])
        for i in range(norm.shape[0]):
            for action in range(norm.shape[1]):
                contraction[step, first + i, action] = contract(norm[i, action], beta_w, log_k)
                bonus[step, first + i, action] = beta_b * norm[i, action]


@compiled
def _largest_growth(totals: Floats, log_det: Floats) -> float:
    growth = 0.0
    for group in range(len(log_det)):
        growth = max(growth, totals[group, LOG_DET] - log_det[group])
    return growth
