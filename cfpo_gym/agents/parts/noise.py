"""How noisy the regressions have turned out to be, from their sufficient statistics alone.

Each residual sum of squares is sum y^2 - w^T b - ridge ||w||^2, for w = Lambda^-1 b.
"""

import numpy as np

from cfpo_gym.agents.parts.dataset import backup
from cfpo_gym.agents.parts.features import norms, times
from cfpo_gym.agents.parts.ridge import LOSS, RIDGE, SAMPLES, SQUARED_LOSS, RidgeArrays
from cfpo_gym.agents.parts.successors import COLUMN, TARGET, VISITS, SuccessorArrays
from cfpo_gym.arrays import Floats
from cfpo_gym.jit import compiled


@compiled
def directions_used(regression: RidgeArrays, group: int) -> float:
    """The effective dimension, d - ridge tr(Lambda^-1)."""
    _, inverse, _, totals = regression
    used = 0.0
    for i in range(inverse.shape[1]):
        used += 1 - totals[group, RIDGE] * inverse[group, i, 0 if inverse.shape[2] == 1 else i]
    return used


@compiled
def loss_dispersions(regression: RidgeArrays) -> Floats:
    """Each group's loss variance, as a share of the most that [0, 1] allows: mean (1 - mean).

    It tends to 1 for Bernoulli losses, and is 0 for deterministic ones. The residual leaves out
    ridge^2 ||theta||^2_{Lambda^-1}, which shrinkage causes and noise does not.
    """
    _, inverse, loss_sums, totals = regression
    dispersions = np.empty(len(totals))
    for group in range(len(totals)):
        ridge, residual = totals[group, RIDGE], totals[group, SQUARED_LOSS]
        theta = times(inverse[group], loss_sums[group])
        shrinkage = times(inverse[group], theta)
        for i in range(len(theta)):
            residual -= theta[i] * (loss_sums[group, i] + ridge * (theta[i] + ridge * shrinkage[i]))
        residual = max(residual, 0.0)
        unused = max(totals[group, LOSS] - totals[group, SQUARED_LOSS], 0.0)
        dispersions[group] = residual / (residual + unused + 0.5)
    return dispersions


@compiled
def transition_residual(regression: RidgeArrays, successors: SuccessorArrays, group: int) -> float:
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
    residual = totals[group, SAMPLES] - totals[group, RIDGE] * directions_used(regression, group)
    for edge in range(count):
        residual -= explained[edge, 0] ** 2
    return max(residual, 0.0)


@compiled
def value_moments(
    regression: RidgeArrays, successors: SuccessorArrays, group: int, values: Floats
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
        residual -= mean[i] * (sums[i] + totals[group, RIDGE] * mean[i])
    return mean, backup(successors, inverse, group, squared), max(residual, 0.0)
