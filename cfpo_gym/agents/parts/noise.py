"""How noisy the regressions have turned out to be, from their sufficient statistics alone.

Each residual sum of squares is sum y^2 - w^T b - ridge ||w||^2, for w = Lambda^-1 b.
"""

import numpy as np

from cfpo_gym.agents.parts.dataset import backup
from cfpo_gym.agents.parts.features import norms, times
from cfpo_gym.agents.parts.ridge import LOSS, SAMPLES, SQUARED_LOSS, RidgeArrays
from cfpo_gym.agents.parts.successors import COLUMN, TARGET, VISITS, SuccessorArrays
from cfpo_gym.arrays import Floats
from cfpo_gym.jit import compiled


@compiled
def directions_used(inverse: Floats, ridge: float) -> float:
    """The effective dimension, d - ridge tr(Lambda^-1)."""
    used = 0.0
    for i in range(len(inverse)):
        used += 1 - ridge * inverse[i, 0 if inverse.shape[1] == 1 else i]
    return used


@compiled
def loss_dispersion(regression: RidgeArrays, group: int, theta: Floats, ridge: float) -> float:
    """The losses' variance as a share of the most that [0, 1] allows, mean (1 - mean).

    It tends to 1 for Bernoulli losses, and is 0 for deterministic ones.
    """
    _, _, loss_sums, totals = regression
    residual = totals[group, SQUARED_LOSS]
    for i in range(len(theta)):
        residual -= theta[i] * (loss_sums[group, i] + ridge * theta[i])
    residual = max(residual, 0.0)
    return residual / (residual + max(totals[group, LOSS] - totals[group, SQUARED_LOSS], 0.0) + 0.5)


@compiled
def transition_residual(
    regression: RidgeArrays, successors: SuccessorArrays, group: int, ridge: float
) -> float:
    """The ridge objective of predicting the one-hot next state, less ridge per direction used.

    That is 0 for a deterministic table. Per sample, it estimates the chance that two draws of a
    next state differ.
    """
    _, inverse, _, totals = regression
    sums, edges, counts = successors
    count = counts[group]
    columns = np.empty((count, 1), np.int64)
    for edge in range(count):
        columns[edge, 0] = edges[group, edge, COLUMN]
    explained = norms(
        (sums[group, :count].reshape(count, 1, sums.shape[2]), columns), inverse[group]
    )
    residual = totals[group, SAMPLES] - ridge * directions_used(inverse[group], ridge)
    for edge in range(count):
        residual -= explained[edge, 0] ** 2
    return max(residual, 0.0)


@compiled
def value_moments(
    regression: RidgeArrays, successors: SuccessorArrays, group: int, values: Floats, ridge: float
) -> tuple[Floats, Floats, float]:
    """The weights that predict V(x') - c and its square, and the first one's residual.

    c is the mean of V(x'). Removing it keeps ridge shrinkage from looking like variance.
    """
    gram, inverse, _, totals = regression
    _, edges, counts = successors
    centre = residual = 0.0
    for edge in range(counts[group]):
        share = edges[group, edge, VISITS] / totals[group, SAMPLES]
        centre += share * values[edges[group, edge, TARGET]]
    centred, squared = np.empty(len(values)), np.empty(len(values))
    for state in range(len(values)):
        centred[state] = values[state] - centre
        squared[state] = centred[state] ** 2
    for edge in range(counts[group]):
        residual += edges[group, edge, VISITS] * squared[edges[group, edge, TARGET]]
    mean = backup(successors, inverse, group, centred)
    sums = times(gram[group], mean)
    for i in range(len(mean)):
        residual -= mean[i] * (sums[i] + ridge * mean[i])
    return mean, backup(successors, inverse, group, squared), max(residual, 0.0)
