"""The policy class of WarmupPO: Q-hat is zeroed outside fixed sets, and is never reset."""

import numpy as np

from cfpo_gym.agents.parts.dataset import Dataset
from cfpo_gym.agents.parts.epoch import DOUBLING, Epoch, TermArrays, Terms
from cfpo_gym.agents.parts.features import full_matrices, norms
from cfpo_gym.agents.parts.states import StateArrays, States, at_step
from cfpo_gym.arrays import Floats, Ints
from cfpo_gym.checks import check_size
from cfpo_gym.jit import compiled


class SpentTerms(Terms):
    """Also the sum of the bonuses that are no longer current, (H, capacity, A)."""

    def __init__(self) -> None:
        super().__init__()
        self.spent: Floats = np.zeros((0, 0, 0))
        self.spent_filled = np.zeros(0, np.int64)
        self.spent_entries = 0


class Truncation(Epoch):
    """The covered states, fixed when the warm-up ends, and every bonus used since.

    A step's bonus is refreshed when its own determinant doubles. The policy is not reset then, so
    each past bonus stays part of it, weighted by the episodes that it lasted.
    """

    def __init__(self, data: Dataset, beta: float, coverage: float) -> None:
        super().__init__(0, data)
        self.beta, self.coverage, self.warmup_inverse = beta, coverage, self.inverse.copy()
        self.ages = np.zeros(len(data.groups))
        self.past_inverses = self.inverse[:0]
        self.past_steps, self.past_ages = np.zeros(0, np.int64), np.zeros(0)

    def advance(self, data: Dataset) -> None:
        """Count one more episode, and refresh the bonuses that are due."""
        self.ages += 1
        steps = np.flatnonzero(data.ridge.log_det - self.log_det >= DOUBLING)
        if not len(steps):
            return
        check_size("the past bonuses", (len(self.past_steps), *data.ridge.inverse.shape[1:]))
        if self.inverse.shape != data.ridge.inverse.shape:
            self.inverse = full_matrices(self.inverse)
            self.past_inverses = full_matrices(self.past_inverses)
        self.past_inverses = np.concatenate([self.past_inverses, self.inverse[steps]])
        self.past_steps = np.concatenate([self.past_steps, steps])
        self.past_ages = np.concatenate([self.past_ages, self.ages[steps]])
        self.inverse[steps], self.ages[steps] = data.ridge.inverse[steps], 0
        self.log_det[steps] = data.ridge.log_det[steps]
        self.number += 1

    def summed_terms(self, states: States, cache: SpentTerms) -> TermArrays:
        """Whether each state is covered, and its bonus summed over all episodes so far."""
        covered, bonus = self.terms(states, cache)
        if cache.spent.shape != bonus.shape:
            cache.spent, cache.spent_filled = np.zeros(bonus.shape), np.zeros_like(states.sizes)
        past = (self.past_inverses, self.past_steps, self.past_ages)
        _add_past_norms(states.arrays, past, cache.spent, cache.spent_filled, cache.spent_entries)
        cache.spent_filled, cache.spent_entries = states.sizes.copy(), len(self.past_steps)
        return covered, self.beta * cache.spent + self.ages[:, None, None] * bonus

    def _fill(self, states: StateArrays, filled: Ints, terms: TermArrays) -> None:
        inverses = (self.warmup_inverse, self.inverse)
        _fill_terms(states, filled, terms, inverses, self.beta, self.coverage)


@compiled
def _fill_terms(
    states: StateArrays,
    filled: Ints,
    terms: TermArrays,
    inverses: tuple[Floats, Floats],
    beta: float,
    coverage: float,
) -> None:
    covered, bonus = terms
    for step, first in enumerate(filled):
        features = at_step(states, step, first)
        after_warmup, now = norms(features, inverses[0][step]), norms(features, inverses[1][step])
        for i in range(len(now)):
            known = after_warmup[i].max() <= coverage
            for action in range(now.shape[1]):
                covered[step, first + i, action] = known
                bonus[step, first + i, action] = beta * now[i, action]


@compiled
def _add_past_norms(
    states: StateArrays, past: tuple[Floats, Ints, Floats], spent: Floats, filled: Ints, done: int
) -> None:
    inverses, steps, ages = past
    for entry, step in enumerate(steps):
        first = filled[step] if entry < done else 0
        if first < states[2][step]:
            norm = norms(at_step(states, step, first), inverses[entry])
            for i in range(norm.shape[0]):
                for action in range(norm.shape[1]):
                    spent[step, first + i, action] += ages[entry] * norm[i, action]
