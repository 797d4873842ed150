"""A model's arrays as people give them: per step or once, and with rounding in them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym.arrays import Floats
from cfpo_gym.checks import finite_array, whole_number

MAX_HORIZON = 100_000

ROUNDING = 0.005
"""How far from 1 a typed distribution may sum: 0.333 three times passes, 0.33 does not."""


def checked_horizon(horizon: Any) -> int:
    if whole_number("horizon", horizon) > MAX_HORIZON:
        raise ValueError(f"horizon is {horizon:,}; the limit is {MAX_HORIZON:,}")
    return int(horizon)


def per_step(
    horizon: int | None, **arrays: tuple[ArrayLike, tuple[int, ...]]
) -> tuple[int, list[Floats]]:
    """The horizon, and each array with a first axis of H, or of 1 if its steps are all alike.

    Each keyword is an array, with or without a step axis, and the shape of one step of it.
    """
    horizon = None if horizon is None else checked_horizon(horizon)
    results = []
    for name, (value, shape) in arrays.items():
        steps = None
        if isinstance(value, np.ndarray) and value.ndim > len(shape) and value.strides[0] == 0:
            steps, value = len(value), value[:1]  # a broadcast view must not be written out
        array = finite_array(name, value)
        if array.shape == shape:
            array = array[None]
        elif array.shape[1:] == shape and len(array):
            steps = steps or len(array)
            if horizon not in (None, steps):
                raise ValueError(f"{name} has {steps} steps, but the horizon is {horizon}")
            horizon = checked_horizon(steps)
        else:
            raise ValueError(
                f"{name} has shape {array.shape}, but must be {shape}, or one of those per step"
            )
        alike = all(np.array_equal(array[0], other) for other in array[1:])
        results.append(array[:1] if alike else array)
    if horizon is None:
        raise ValueError("horizon is needed, since no array is given per step")
    return horizon, results


def start_distribution(start: ArrayLike, n_states: int) -> Floats:
    chances = finite_array("start", start)
    if chances.ndim == 0:
        if chances % 1 or not 0 <= chances < n_states:
            raise ValueError(f"start is {chances:g}, but the states are 0 to {n_states - 1}")
        return (np.arange(n_states) == chances).astype(np.float64)
    if chances.shape != (n_states,):
        raise ValueError(f"start has shape {chances.shape}, but there are {n_states} states")
    if chances.min() < 0 or abs(chances.sum() - 1) > ROUNDING:
        raise ValueError(
            f"start must be a distribution, but it sums to {chances.sum():.7g} and its least "
            f"entry is {chances.min():.7g}"
        )
    return without_rounding(chances)


def without_rounding(rows: Floats) -> Floats:
    """Rescale the rows that miss a sum of 1 by rounding only. The others are left to be refused."""
    totals = rows.sum(axis=-1, keepdims=True)
    miss = np.abs(totals - 1)
    return rows / np.where((miss > 1e-12) & (miss <= ROUNDING), totals, 1.0)
