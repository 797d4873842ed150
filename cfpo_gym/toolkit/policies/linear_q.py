"""Q functions that are linear in the features, but for a bonus, a contraction and clipping."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Floats
from cfpo_gym.toolkit.features.states import States
from cfpo_gym.toolkit.kernels.planning import Form, fill_q

NOT_A_NUMBER = "a Q value is NaN; is the ridge too small, or a step too large?"

NUMBERS = (float, int)

_FLOAT = np.dtype(np.float64)


class LinearQ(NamedTuple):
    """Q_h = clip(contraction (phi^T w_h - beta bonus), low, high), as a loss.

    It is a description, and costs nothing to make. `q._replace(beta=1)` gives a variant.

    Attributes:
        weights: w, (H, d).
        bonus: a function from `States` to their table of bonuses, such as `data.norms`.
        beta: the scale of the bonus.
        low: the least value.
        high: the greatest value, or one for each step, (H,).
        terms: for contracted features, in place of `bonus`: a function from `States` to the two
            tables (contraction, bonus).
        offsets: (H, m, d). phi^T w_h becomes the least of itself and each phi^T (w_h + offset).
    """

    weights: Floats
    bonus: Callable[[States], ArrayLike] | None = None
    beta: float = 1.0
    low: float = -math.inf
    high: ArrayLike = math.inf
    terms: Callable[[States], Any] | None = None
    offsets: Floats | None = None

    def table(self, states: States) -> Floats:
        """Q on `states`, (steps, n, A)."""
        table = np.empty(states.shape)
        fill_q(
            states.arrays, states.shape, states.steps.start, *form_on(self, states), table.ravel()
        )
        return table


def form_on(q: LinearQ, states: States) -> tuple[Form, Floats]:
    """The form and the weights of Q on some states, checked for the compiled loops."""
    weights, bonus_of, beta, low, high, terms_of, offsets = q
    # This runs several times in each episode, so the checks are inlined for valid arrays.
    weights = np.ascontiguousarray(weights, _FLOAT)
    if weights.shape != states.weights_shape:
        states.checked_weights(weights)  # which may have further steps
    contraction: Any = None
    bonus: Any = None
    if terms_of is not None:
        if bonus_of is not None:
            raise ValueError("a LinearQ takes a bonus or terms, but not both")
        contraction, bonus = terms_of(states)
        contraction = np.ascontiguousarray(contraction, _FLOAT)
        if contraction.shape != states.shape:
            contraction = as_table("the contraction", contraction, states)
    elif bonus_of is not None and beta:
        bonus = np.asarray(bonus_of(states))
    if bonus is not None or terms_of is not None:
        bonus = np.ascontiguousarray(bonus, _FLOAT)
        if bonus.shape != states.shape:
            bonus = as_table("the bonus", bonus, states)
    if offsets is not None:
        gains = _gains(offsets, weights.shape, states)
        bonus, beta = gains if bonus is None else beta * bonus + gains, 1.0
    per_step = at_every_step if isinstance(high, NUMBERS) else for_each_step
    highs = per_step("high", high, len(weights))
    return (contraction, bonus, float(beta), float(low), highs), weights


def _gains(offsets: ArrayLike, shape: tuple[int, ...], states: States) -> Floats:
    """The table of the most by which any of the offsets (H, m, d) lowers phi^T w: a bonus."""
    offsets = np.asarray(offsets, np.float64)
    if offsets.ndim != 3 or offsets.shape[::2] != shape:
        raise ValueError(f"offsets has shape {offsets.shape}, but must be (H, m, d)")
    gains = np.zeros(states.shape)
    for draw in range(offsets.shape[1]):
        np.maximum(gains, states.dot(-offsets[:, draw]), out=gains)
    return gains


def for_each_step(name: str, numbers: Any, horizon: int) -> Floats:
    """An array (H,), from one number or one for each step. An error calls them `name`."""
    array = np.array(numbers, np.float64, ndmin=1)
    if array.shape == (1,):
        return array.repeat(horizon)
    if array.shape != (horizon,):
        raise ValueError(f"{name} must be a number, or one for each of the {horizon} steps")
    return array


at_every_step = lru_cache(maxsize=64)(for_each_step)
"""`for_each_step` for a single number, with the result cached."""


def as_table(name: str, table: Any, states: States) -> Floats:
    """A new table over `states`, from anything that broadcasts to one."""
    try:
        full = np.empty(states.shape)
        full[...] = table
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} has shape {np.shape(table)}, but must be a table over the states, "
            f"(steps, n, A) = {states.shape}"
        ) from None
    return full
