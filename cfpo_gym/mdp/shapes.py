"""A model's arrays as people give them: per step or once, and with rounding in them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Flags, Floats
from cfpo_gym._common.checks import finite_array, whole_number
from cfpo_gym.mdp.matrix import Matrix

MAX_HORIZON = 100_000

ROUNDING = 0.005
"""How far from 1 a typed distribution may sum: 0.333 three times passes, 0.33 does not."""


def checked_horizon(horizon: Any) -> int:
    if whole_number("horizon", horizon) > MAX_HORIZON:
        raise ValueError(f"horizon is {horizon:,}; the limit is {MAX_HORIZON:,}")
    return int(horizon)


def agreed_horizon(horizon: Any, steps: Mapping[str, int | None]) -> int:
    """The horizon, which every array that is given per step must share."""
    horizon = None if horizon is None else checked_horizon(horizon)
    for name, count in steps.items():
        if count is not None:
            if horizon not in (None, count):
                raise ValueError(f"{name} has {count} steps, but the horizon is {horizon}")
            horizon = checked_horizon(count)
    if horizon is None:
        raise ValueError("horizon is needed, since no array is given per step")
    return horizon


def dynamics_and_losses(
    horizon: Any, transitions: ArrayLike | Matrix, losses: ArrayLike, dim: int, n_states: int
) -> tuple[int, Matrix, Floats]:
    """H, psi with d rows for each step, and theta (steps, d). Steps that are all alike are one."""
    if isinstance(transitions, Matrix):
        psi = transitions
        count, rest = divmod(transitions.shape[0], dim)
        if rest or not count or psi.shape[1] != n_states:
            raise ValueError(f"transitions has shape {psi.shape}, not {(dim, n_states)} per step")
        steps = count if count > 1 else None
    else:
        array, steps = per_step("transitions", transitions, (dim, n_states))
        psi = Matrix.of(array.reshape(-1, n_states))
        psi = psi._replace(dense=np.array(psi.dense, order="C"))
    theta, loss_steps = per_step("losses", losses, (dim,))
    horizon = agreed_horizon(horizon, {"transitions": steps, "losses": loss_steps})
    return horizon, psi, np.array(theta, order="C")


def collapse_equal_steps(steps: Floats) -> Floats:
    """The array, or its first step alone if the others equal it."""
    alike = steps.strides[0] == 0 or all(np.array_equal(steps[0], other) for other in steps[1:])
    return steps[:1] if alike else steps


def availability(available: ArrayLike | None, n_states: int, n_actions: int) -> Flags:
    if available is None:
        return np.ones((n_states, n_actions), bool)
    flags = finite_array("available", available)
    if flags.shape != (n_states, n_actions) or not (flags == (flags != 0)).all():
        raise ValueError(
            f"available must be {(n_states, n_actions)} flags, true or false, but has shape "
            f"{flags.shape} and the values {np.unique(flags)[:4]}"
        )
    return np.ascontiguousarray(flags != 0)


def per_step(name: str, value: ArrayLike, shape: tuple[int, ...]) -> tuple[Floats, int | None]:
    """The array with a first axis for its distinct steps, and how many it was given for."""
    steps = None
    if isinstance(value, np.ndarray) and value.ndim > len(shape) and value.strides[0] == 0:
        steps = len(value)
        value = value[:1]  # do not expand a broadcast view in memory
    array = finite_array(name, value)
    if array.shape == shape:
        return array[None], None
    if array.shape[1:] != shape or not len(array):
        raise ValueError(
            f"{name} has shape {array.shape}, but must be {shape}, or one of those per step"
        )
    return collapse_equal_steps(array), steps or len(array)


def start_distribution(start: ArrayLike, n_states: int) -> Floats:
    probabilities = finite_array("start", start)
    if probabilities.ndim == 0:
        if probabilities % 1 or not 0 <= probabilities < n_states:
            raise ValueError(f"start is {probabilities:g}, but the states are 0 to {n_states - 1}")
        return (np.arange(n_states) == probabilities).astype(np.float64)
    if probabilities.shape != (n_states,):
        raise ValueError(f"start has shape {probabilities.shape}, but there are {n_states} states")
    if probabilities.min() < 0 or abs(probabilities.sum() - 1) > ROUNDING:
        raise ValueError(
            f"start must be a distribution, but it sums to {probabilities.sum():.7g} and its least "
            f"entry is {probabilities.min():.7g}"
        )
    return without_rounding(probabilities)


def without_rounding(rows: Floats) -> Floats:
    """Rescale the rows that miss a sum of 1 by rounding only. Later checks refuse the others."""
    return rows / rounding_divisors(rows.sum(axis=-1, keepdims=True))


def rounding_divisors(totals: Floats) -> Floats:
    miss = np.abs(totals - 1)
    return np.where((miss > 1e-12) & (miss <= ROUNDING), totals, 1.0)
