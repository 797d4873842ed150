"""Q functions that are linear in the features, but for a bonus, a contraction and clipping."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Floats
from cfpo_gym.toolkit.features.states import States
from cfpo_gym.toolkit.kernels.planning import Limits, Terms, fill_q

NOT_A_NUMBER = "a Q value is NaN; is the ridge too small, or a step too large?"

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
        fill_q(states.arrays, states.steps.start, *form_on(self, states), table)
        return table


def form_on(q: LinearQ, states: States) -> tuple[Terms, Limits, Floats]:
    """The terms, the limits and the weights of Q on some states, checked for the compiled loops."""
    weights, bonus_of, beta, low, high, terms_of, offsets = q
    weights = states.checked_weights(weights)
    contraction = bonus = None
    if terms_of is not None:
        if bonus_of is not None:
            raise ValueError("a LinearQ takes a bonus or terms, but not both")
        contraction, bonus = terms_of(states)
        contraction = checked_table("the contraction", contraction, states)
        bonus = checked_table("the bonus", bonus, states)
    elif bonus_of is not None and beta:
        bonus = checked_table("the bonus", bonus_of(states), states)
    if offsets is not None:
        offsets = np.ascontiguousarray(offsets, np.float64)
        if offsets.ndim != 3 or offsets.shape[::2] != weights.shape:
            raise ValueError(f"offsets has shape {offsets.shape}, but must be (H, m, d)")
    highs = for_each_step("high", high, len(weights))
    return (contraction, bonus, float(beta)), (float(low), highs, offsets), weights


def for_each_step(name: str, numbers: Any, horizon: int) -> Floats:
    """An array (H,), from one number or one for each step."""
    if isinstance(numbers, float | int):
        return _repeated(numbers, horizon)
    array = np.array(numbers, np.float64, ndmin=1)
    if array.shape == (1,):
        return array.repeat(horizon)
    if array.shape != (horizon,):
        raise ValueError(f"{name} must be a number, or one for each of the {horizon} steps")
    return array


@lru_cache(maxsize=64)
def _repeated(number: float, count: int) -> Floats:
    return np.full(count, number, np.float64)


def checked_table(name: str, table: Any, states: States) -> Floats:
    """A table over `states`, from anything that broadcasts to one."""
    is_array = type(table) is np.ndarray and table.dtype is _FLOAT
    if is_array and table.shape == states.shape and table.flags.carray:
        return table
    try:
        full = np.empty(states.shape)
        full[...] = table
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} has shape {np.shape(table)}, but must be a table over the states, "
            f"(steps, n, A) = {states.shape}"
        ) from None
    return full
