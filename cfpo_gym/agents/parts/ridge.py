"""Ridge regressions on the features, with inverse and determinant kept up to date."""

import math

import numpy as np

from cfpo_gym.agents.parts.features import full_matrices, times
from cfpo_gym.agents.parts.part import Part
from cfpo_gym.arrays import Floats, Ints
from cfpo_gym.checks import check_size
from cfpo_gym.jit import compiled

RidgeArrays = tuple[Floats, Floats, Floats, Floats]

RIDGE, LOG_DET, SAMPLES, LOSS, SQUARED_LOSS = range(5)


class Ridge(Part):
    """Lambda = ridge I + sum phi phi^T, and sum phi loss, for each group of steps.

    Attributes:
        gram, inverse: Lambda and its inverse, (groups, d, d), or (groups, d, 1) while diagonal.
        loss_sums: (groups, d).
        totals: (groups, 5): the ridge, what the samples have added to log det(Lambda), their
            number, sum loss and sum loss^2.
    """

    def __init__(self, groups: int, dim: int, ridge: float) -> None:
        check_size("the regression weights", (groups, dim))
        self.gram = np.full((groups, dim, 1), ridge)
        self.inverse = 1 / self.gram
        self.loss_sums = np.zeros((groups, dim))
        self.totals = np.zeros((groups, 5))
        self.totals[:, RIDGE] = ridge

    @property
    def arrays(self) -> RidgeArrays:
        return self.gram, self.inverse, self.loss_sums, self.totals

    @property
    def log_det(self) -> Floats:
        return self.totals[:, LOG_DET]

    def make_dense(self) -> None:
        groups, dim, _ = self.gram.shape
        check_size("the covariances of dense features", (groups, dim, dim))
        self.gram, self.inverse = full_matrices(self.gram), full_matrices(self.inverse)

    def move_ridges(self, wanted: Floats) -> None:
        """Change each ridge that is off by half or more. Smaller moves do not repay O(d^3)."""
        ridges = self.totals[:, RIDGE]
        for group in np.flatnonzero((wanted >= 1.5 * ridges) | (ridges >= 1.5 * wanted)):
            dim, width = self.gram.shape[1:]
            self.gram[group] += (wanted[group] - ridges[group]) * (np.eye(dim) if width > 1 else 1)
            self.inverse[group], ridges[group] = _inverse(self.gram[group]), wanted[group]

    def invert_afresh(self) -> None:
        """Discard the rounding that rank-one updates have gathered."""
        self.inverse = np.array([_inverse(gram) for gram in self.gram])


def _inverse(gram: Floats) -> Floats:
    if gram.shape[1] == 1:
        return 1 / gram
    inverse = np.linalg.inv(gram)
    return np.ascontiguousarray(inverse + inverse.T) / 2


@compiled
def add_sample(ridge: RidgeArrays, group: int, column: int, row: Floats, loss: float) -> None:
    """Add the features `row`, which begin at `column`, by the Sherman-Morrison formula."""
    gram, inverse, loss_sums, totals = ridge
    width = len(row)
    if width == 1:
        leverage = row[0] ** 2 * inverse[group, column, 0]
        gram[group, column, 0] += row[0] ** 2
        inverse[group, column, 0] = 1 / gram[group, column, 0]
    else:
        direction, leverage = times(inverse[group], row), 0.0
        for i in range(width):
            leverage += direction[i] * row[i]
        for i in range(width):
            direction[i] /= math.sqrt(1 + leverage)
        for i in range(width):
            along, entry = direction[i], row[i]
            for j in range(width):
                inverse[group, i, j] -= along * direction[j]
            for j in range(width):
                gram[group, i, j] += entry * row[j]
    for i in range(width):
        loss_sums[group, column + i] += row[i] * loss
    totals[group, LOG_DET] += math.log1p(leverage)
    totals[group, SAMPLES] += 1
    totals[group, LOSS] += loss
    totals[group, SQUARED_LOSS] += loss**2


@compiled
def solve_each_step(inverse: Floats, sums: Floats, groups: Ints) -> Floats:
    """Lambda_h^-1 b_h, (H, d), for one b per group."""
    out = np.empty((len(groups), sums.shape[1]))
    for step in range(len(groups)):
        solution = times(inverse[groups[step]], sums[groups[step]])
        for i in range(len(solution)):
            out[step, i] = solution[i]
    return out
