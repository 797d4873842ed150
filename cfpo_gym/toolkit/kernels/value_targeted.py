"""The small dense regressions of a linear mixture, for which numpy's calls would take most time."""

import math

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.jit import compiled


@compiled
def add_sample(
    features: Floats, target: float, weight: float, gram: Floats, sums: Floats
) -> Floats:
    """M += weight x x^T and b += weight target x, for `features` x, (d,). Returns M^-1."""
    for i in range(len(features)):
        sums[i] += weight * target * features[i]
        for j in range(len(features)):
            gram[i, j] += weight * (features[i] * features[j])
    return inverted(gram)


@compiled
def inverted(gram: Floats) -> Floats:
    """M^-1. A loaded checkpoint uses this too, so that it rounds as the saved agent did."""
    return np.ascontiguousarray(np.linalg.inv(gram))


@compiled
def means_and_widths(features: Floats, inverse: Floats, sums: Floats) -> tuple[Floats, Floats]:
    """x^T M^-1 b and ||x||_{M^-1}, each (n,), for the columns x of `features`, (d, n)."""
    dim, count = features.shape
    solved = inverse @ features
    means = np.zeros(count)
    widths = np.zeros(count)
    for i in range(dim):
        for pair in range(count):
            means[pair] += sums[i] * solved[i, pair]
            widths[pair] += features[i, pair] * solved[i, pair]
    for pair in range(count):
        widths[pair] = math.sqrt(max(widths[pair], 0.0))
    return means, widths
