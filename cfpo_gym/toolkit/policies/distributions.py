"""From the values of actions to distributions over them, in plain numpy."""

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Floats
from cfpo_gym.toolkit.kernels.distributions import to_distributions, to_sigmoids


def greedy(q: ArrayLike) -> Floats:
    """The distribution (..., A) that is uniform over the least values, to within 1e-10.

    Args:
        q: losses, (..., A). For rewards, pass -q.
    """
    return _along_last_axis(q, is_greedy=True)


def softmax(logits: ArrayLike) -> Floats:
    """The distribution (..., A) that is proportional to exp(logits).

    Args:
        logits: (..., A).
    """
    return _along_last_axis(logits, is_greedy=False)


def sigmoid(x: ArrayLike) -> Floats:
    """1 / (1 + exp(-x)), to within 1e-14. It never overflows.

    Args:
        x: of any shape.
    """
    table = np.array(x, np.float64, order="C")
    to_sigmoids(table.reshape(-1))
    return table


def _along_last_axis(values: ArrayLike, is_greedy: bool) -> Floats:
    table = np.array(values, np.float64, order="C")
    if not table.ndim:
        raise ValueError("the last axis must hold the actions, but this is a single number")
    if table.size:
        rows = table if table.ndim == 2 else table.reshape(-1, table.shape[-1])
        to_distributions(rows, is_greedy)
    return table
