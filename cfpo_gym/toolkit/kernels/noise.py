"""How noisy the regressions have turned out to be, from their sufficient statistics alone.

Each residual sum of squares is sum y^2 - w^T b - ridge ||w||^2, for w = Lambda^-1 b.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.jit import compiled
from cfpo_gym.toolkit.kernels.regression import TransitionArrays, backup
from cfpo_gym.toolkit.kernels.rows import Plain, times


@compiled
def loss_dispersions(covariance_arrays: Plain, loss_arrays: Plain) -> Floats:
    """Each group's loss variance, as a share of the most that [0, 1] allows: mean (1 - mean).

    The residual leaves out ridge^2 ||theta||^2_{Lambda^-1}, which shrinkage causes and noise does
    not.
    """
    _, inverses, totals = covariance_arrays
    sums, moments = loss_arrays
    dispersions = np.empty(len(totals))
    for group in range(len(totals)):
        ridge = totals[group]["ridge"]
        loss_sum = moments[group, 0]
        square_sum = moments[group, 1]
        theta = times(inverses[group], sums[group])
        shrinkage = times(inverses[group], theta)
        residual = square_sum
        for i in range(len(theta)):
            residual -= theta[i] * (sums[group, i] + ridge * (theta[i] + ridge * shrinkage[i]))
        residual = max(residual, 0.0)
        unused_variance = max(loss_sum - square_sum, 0.0)
        dispersions[group] = residual / (residual + unused_variance + 0.5)
    return dispersions


@compiled
def fill_levels(
    covariance_arrays: Plain, moments: Floats, dispersions: Floats, levels: NDArray[Any]
) -> None:
    """Fill in, for each group, the levels that do not depend on the value function."""
    _, inverses, totals = covariance_arrays
    diagonal = inverses.shape[2] == 1
    for group in range(len(totals)):
        samples = totals[group]["samples"]
        effective_dim = 0.0  # d - ridge tr(Lambda^-1)
        for i in range(inverses.shape[1]):
            effective_dim += 1 - totals[group]["ridge"] * inverses[group, i, 0 if diagonal else i]
        # loss^2 <= loss within [0, 1]. The dispersion says whether the excess is noise.
        excess = max(moments[group, 1] - moments[group, 0], 0.0)

        level = levels[group]
        level["residual_dof"] = max(samples - effective_dim, 0.0) + 1
        level["samples_per_direction"] = samples / max(effective_dim, 1.0)
        level["dispersion"] = dispersions[group]
        level["excess_variance"] = dispersions[group] * excess / max(samples, 1.0)


@compiled
def back_up_with_moments(
    covariance_arrays: Plain,
    transition_arrays: Plain,
    group: int,
    next_values: Floats,
    noise_arrays: Plain,
    step: int,
    weights: Floats,
) -> None:
    """Back up V and the bonus in it, from (2, n + 1) into (2, d). Note V's moments and range."""
    gram, inverses, totals = covariance_arrays
    table = TransitionArrays(*transition_arrays)
    value_weights, square_weights, levels = noise_arrays
    edges = table.edges[group, : table.counts[group]]
    values = next_values[0]

    # Removing the mean keeps ridge shrinkage from looking like variance.
    value_sum = 0.0
    lowest = np.inf
    highest = -np.inf
    for edge in edges:
        target = edge["target"]
        value_sum += edge["visits"] * values[target]
        without_bonus = values[target] + next_values[1, target]
        lowest = min(lowest, without_bonus)
        highest = max(highest, without_bonus)
    mean_value = value_sum / totals[group]["samples"] if len(edges) else 0.0
    centred = np.empty(len(values))
    squared = np.empty(len(values))
    for state in range(len(values)):
        centred[state] = values[state] - mean_value
        squared[state] = centred[state] ** 2

    first_moment = backup(table, inverses, group, centred)
    second_moment = backup(table, inverses, group, squared)
    sums = times(gram[group], first_moment)
    residual = 0.0
    for edge in edges:
        residual += edge["visits"] * squared[edge["target"]]
    ridge = totals[group]["ridge"]
    for i in range(len(first_moment)):
        residual -= first_moment[i] * (sums[i] + ridge * first_moment[i])
    for i in range(len(first_moment)):
        value_weights[step, i] = first_moment[i]
        square_weights[step, i] = second_moment[i]
    levels[step]["value_range"] = max(highest - lowest, 0.0)
    levels[step]["value_variance"] = max(residual, 0.0) / levels[step]["residual_dof"]

    for function in range(2):
        future = backup(table, inverses, group, next_values[function])
        for i in range(len(future)):
            weights[function, i] = future[i]
