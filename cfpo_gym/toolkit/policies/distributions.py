"""From the values of actions to distributions over them, in plain numpy."""

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Floats
from cfpo_gym.toolkit.kernels.distributions import to_greedy, to_sigmoids, to_softmin

_UNIT_STEP = np.ones(1)


def greedy(q: ArrayLike) -> Floats:
    """The distribution (..., A) that is uniform over the least values, to within 1e-10.

    Args:
        q: losses, (..., A). For rewards, pass -q.

    Examples:
        >>> greedy([3, 1, 1]).tolist()
        [0.0, 0.5, 0.5]
    """
    table = np.array(q, np.float64, order="C")
    to_greedy(_as_one_step(table))
    return table


def softmax(logits: ArrayLike) -> Floats:
    """The distribution (..., A) that is proportional to exp(logits).

    Args:
        logits: (..., A).
    """
    table = np.array(logits, np.float64, order="C")
    np.negative(table, table)
    to_softmin(_as_one_step(table), _UNIT_STEP, 0)
    return table


def sigmoid(x: ArrayLike) -> Floats:
    """1 / (1 + exp(-x)), to within 1e-14. It never overflows.

    Args:
        x: of any shape.
    """
    table = np.array(x, np.float64, order="C")
    to_sigmoids(table.reshape(-1))
    return table


def _as_one_step(values: Floats) -> Floats:
    """A view (1, n, A) of an array (..., A)."""
    if not values.ndim:
        raise ValueError("the last axis must hold the actions, but this is a single number")
    return values.reshape(1, -1, values.shape[-1] or 1)
