"""The epochs of AdaptiveCFPO: terms sized by the noise seen, and a fresh plan under them."""

import math
from typing import NamedTuple

import numpy as np

from cfpo_gym.agents.parts import noise
from cfpo_gym.agents.parts.dataset import Dataset, backup, new_values
from cfpo_gym.agents.parts.epoch import Epoch, TermArrays, contract
from cfpo_gym.agents.parts.features import Features, dot, norms
from cfpo_gym.agents.parts.ridge import SAMPLES, RidgeArrays
from cfpo_gym.agents.parts.softmax import action_values, average, softmin
from cfpo_gym.agents.parts.states import StateArrays, at_step
from cfpo_gym.agents.parts.successors import SuccessorArrays
from cfpo_gym.arrays import Floats, Ints
from cfpo_gym.jit import compiled

_LOSS, _VALUE, _SQUARED_VALUE = range(3)
_PRIOR, _DISPERSION, _VALUE_VARIANCE, _BETA_W, _SAMPLES_PER_DIRECTION = range(5)


class Scales(NamedTuple):
    """See `AdaptiveCFPOSettings`. Those with defaults are not settings; ablations change them."""

    beta: float
    beta_w: float
    beta_w_noise: float
    log_k: float
    prior_variance: float = 0.003
    prior_samples: float = 1.5
    widening: bool = True
    fixed_bonus: float = 0.0


class NoiseEpoch(Epoch):
    """With n = 1 / ||phi||^2 as the samples behind a pair, and N as those of an average direction:

        bonus       = beta sqrt(variance(x, a) log(1 + N / n) / n)
        contraction = sigmoid(-(beta_w + beta_w_noise sqrt(randomness)) ||phi|| + log K)

    The variance is that of the loss plus that of V(x'), each shrunk towards its step's level.
    The randomness is the chance that two draws of a next state differ.

    Attributes:
        moments: the weights that predict the loss, V(x') and its square, (3, H, d).
        levels: what holds for a whole step, (H, 5).
        backups: psi-hat V-hat of the plan, (H, d).
    """

    def __init__(
        self, number: int, data: Dataset, scales: Scales, dispersions: Floats, sharpness: Floats
    ) -> None:
        """Plan backwards on the mean loss, with the policy exp(-sharpness_h Q-hat)."""
        super().__init__(number, data)
        self._scales = scales
        self.moments = np.zeros((3, len(self.groups), data.dim))
        self.moments[_LOSS] = data.mean_losses()
        self.levels = np.zeros((len(self.groups), 5))
        self.levels[:, _DISPERSION] = dispersions[self.groups]
        self.backups = np.zeros((len(self.groups), data.dim))
        regressions = (data.ridge.arrays, data.successors.arrays, self.groups)
        estimates = (self.moments, self.levels)
        _replan(data.states.arrays, regressions, scales, sharpness, estimates, self.backups)

    @property
    def weights(self) -> Floats:
        """theta-hat + psi-hat V-hat of the plan, (H, d)."""
        return self.moments[_LOSS] + self.backups

    def _fill(self, states: StateArrays, filled: Ints, terms: TermArrays) -> None:
        estimates = (self.moments, self.levels)
        _fill_terms(states, filled, terms, self.inverse, self.groups, self._scales, estimates)


@compiled
def _terms(
    features: Features, inverse: Floats, scales: Scales, estimates: tuple[Floats, Floats], step: int
) -> TermArrays:
    moments, level = estimates[0], estimates[1][step]
    norm = norms(features, inverse)
    loss, value = dot(features, moments[_LOSS, step]), dot(features, moments[_VALUE, step])
    squared_value = dot(features, moments[_SQUARED_VALUE, step])
    contraction, bonus = np.empty(norm.shape), np.empty(norm.shape)
    for i in range(norm.shape[0]):
        for a in range(norm.shape[1]):
            per_sample = norm[i, a] ** 2
            own = 1 / (1 + scales.prior_samples * per_sample)  # how far its own data are trusted
            mean_loss = own * min(max(loss[i, a], 0.0), 1.0) + (1 - own) / 2
            variance = (
                level[_PRIOR]
                + level[_DISPERSION] * mean_loss * (1 - mean_loss)
                + own * max(squared_value[i, a] - value[i, a] ** 2, 0.0)
                + (1 - own) * level[_VALUE_VARIANCE]
            )
            if scales.widening:
                variance *= math.log1p(level[_SAMPLES_PER_DIRECTION] * per_sample)
            bonus[i, a] = (scales.fixed_bonus or scales.beta * math.sqrt(variance)) * norm[i, a]
            contraction[i, a] = contract(norm[i, a], level[_BETA_W], scales.log_k)
    return contraction, bonus


@compiled
def _fill_terms(
    states: StateArrays,
    filled: Ints,
    terms: TermArrays,
    inverse: Floats,
    groups: Ints,
    scales: Scales,
    estimates: tuple[Floats, Floats],
) -> None:
    for step, first in enumerate(filled):
        if first < states[2][step]:
            features = at_step(states, step, first)
            contraction, bonus = _terms(features, inverse[groups[step]], scales, estimates, step)
            for i in range(bonus.shape[0]):
                for action in range(bonus.shape[1]):
                    terms[0][step, first + i, action] = contraction[i, action]
                    terms[1][step, first + i, action] = bonus[i, action]


@compiled
def _replan(
    states: StateArrays,
    regressions: tuple[RidgeArrays, SuccessorArrays, Ints],
    scales: Scales,
    sharpness: Floats,
    estimates: tuple[Floats, Floats],
    backups: Floats,
) -> None:
    (ridge, successors, groups), (moments, levels) = regressions, estimates
    (_, inverse, _, totals), (horizon, dim) = ridge, backups.shape
    values, weights, randomness = new_values(0, 0), np.empty(dim), 0.0
    for step in range(horizon - 1, -1, -1):
        group, level = groups[step], levels[step]
        used = noise.directions_used(ridge, group)
        spare = max(totals[group, SAMPLES] - used, 0.0) + 1  # the residuals' degrees of freedom
        level[_PRIOR] = scales.prior_variance / spare
        level[_SAMPLES_PER_DIRECTION] = totals[group, SAMPLES] / max(used, 1.0)
        if step + 1 < horizon:
            if group != groups[step + 1]:
                randomness = noise.transition_residual(ridge, successors, group) / spare
            future = backup(successors, inverse, group, values)
            mean, square, residual = noise.value_moments(ridge, successors, group, values)
            level[_VALUE_VARIANCE] = residual / spare
            for i in range(dim):
                backups[step, i] = future[i]
                moments[_VALUE, step, i], moments[_SQUARED_VALUE, step, i] = mean[i], square[i]
        level[_BETA_W] = scales.beta_w + scales.beta_w_noise * math.sqrt(randomness)

        for i in range(dim):
            weights[i] = moments[_LOSS, step, i] + backups[step, i]
        features = at_step(states, step, 0)
        contraction, bonus = _terms(features, inverse[group], scales, estimates, step)
        q, policy = action_values(features, weights, contraction, bonus, 1.0), np.empty(bonus.shape)
        softmin(q, sharpness[step], policy)
        values = average(policy, q, new_values(len(q), horizon - step))
