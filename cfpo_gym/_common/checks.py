"""Checks of what users pass in. Each error names the thing, its value and the fix."""

import difflib
import importlib.util
import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.memory import check_memory

MAX_ENTRIES = 250_000_000
"""The most numbers in any one array: 2 GB."""
SLACK = 1e-6
"""The tolerance for rounding, before a reward counts as outside [0, 1] or a norm as above 1."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> ValueError:
    """The error for a mistyped name, with the nearest valid choice."""
    with_canonical_keys = {choice.lower(): choice for choice in choices}
    if not with_canonical_keys:
        return ValueError(f"unknown {kind} {name!r}; there are none to choose from")
    nearest = difflib.get_close_matches(str(name).lower(), with_canonical_keys, n=1, cutoff=0)[0]
    listing = (
        f" (choices: {', '.join(with_canonical_keys.values())})"
        if len(with_canonical_keys) <= 12
        else ""
    )
    return ValueError(
        f"unknown {kind} {name!r}; did you mean {with_canonical_keys[nearest]!r}?{listing}"
    )


def normalised_name(name: str) -> str:
    """The name in a canonical form, which ignores letter case and treats - as _."""
    return name.lower().replace("-", "_")


def choose(kind: str, name: object, choices: Iterable[str]) -> str:
    """The choice that matches `name`, ignoring letter case and treating - as _."""
    choices = list(choices)
    for choice in choices:
        if normalised_name(choice) == normalised_name(str(name).strip()):
            return choice
    raise unknown(kind, name, choices)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """`value` as an int. A float such as 1e4 counts if it is whole."""
    if not is_number(value) or value % 1 or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def number_between(name: str, value: Any, low: float, high: float) -> float:
    if not is_number(value) or not low <= value <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def check_size(name: str, shape: Iterable[int], lower: str | None = None) -> None:
    """Refuse an array that is past the limit, or that cannot fit in memory.

    Args:
        name: what the error calls it.
        shape: its shape.
        lower: the settings that decide it.
    """
    shape = tuple(map(int, shape))
    check_limit(name, shape, lower)
    check_memory(name, math.prod(shape), lower)


def check_limit(name: str, shape: tuple[int, ...], lower: str | None = None) -> None:
    """Refuse an array that is past the limit, however much memory there is."""
    if math.prod(shape) > MAX_ENTRIES:
        raise ValueError(
            f"{name} would have shape {shape}, which is {math.prod(shape):,} numbers; "
            f"the limit is {MAX_ENTRIES:,}" + (f"; lower {lower}" if lower else "")
        )


def finite_array(name: str, value: Any, minus_infinity: bool = False) -> Floats:
    """`value` as a float64 array, copied only if it has to be converted."""
    if isinstance(value, np.ndarray) and (value.size > MAX_ENTRIES or 0 in value.strides):
        check_size(name, value.shape)
    try:
        if np.iscomplexobj(value):
            raise TypeError("it holds complex numbers")
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        place = _first_ragged_place(name, value)
        raise ValueError(f"{name} must be an array of real numbers: {place or error}") from None
    allowed = array < np.inf if minus_infinity else np.isfinite(array)
    if not allowed.all():
        index = tuple(int(i) for i in np.argwhere(~allowed)[0])
        raise ValueError(f"{name}{list(index)} is {array[index]}; every number must be finite")
    return array


def indices_below(name: str, value: Any, ndim: int, below: int) -> Ints:
    """`value` as an array of `ndim` axes, whose entries are whole numbers from 0."""
    array = finite_array(name, value)
    if array.ndim != ndim or ((array % 1 != 0) | (array < 0) | (array >= below)).any():
        raise ValueError(f"{name} must have {ndim} axes and hold whole numbers below {below}")
    return array.astype(np.int64)


def reward_number(reward: Any) -> float:
    """A reward as a float. An array with one entry counts as that entry."""
    if type(reward) is float:
        return reward
    try:
        return float(np.asarray(reward).item() if np.ndim(reward) else reward)
    except (TypeError, ValueError):
        raise ValueError(
            f"the reward must be one number, not {reward!r:.60}; a vector of rewards needs a "
            "wrapper that weighs them"
        ) from None


def _first_ragged_place(name: str, value: Any) -> str | None:
    """The index of the first item that keeps nested lists from being a rectangular array."""
    level = [(name, value)]
    while level and isinstance(level[0][1], list | tuple):
        first_place, first = level[0]
        for place, item in level:
            if not isinstance(item, list | tuple) or len(item) != len(first):
                return f"{place} should be a list of {len(first)}, like {first_place}"
        level = [(f"{place}[{i}]", x) for place, item in level for i, x in enumerate(item)]
    return next((f"{at} is {x!r}" for at, x in level if not isinstance(x, Real)), None)


def require_extra(extra: str, module: str, purpose: str) -> None:
    try:
        found = importlib.util.find_spec(module) is not None
    except ImportError:
        found = False
    if not found:
        raise ModuleNotFoundError(
            f"{purpose} needs the {extra!r} extra: pip install 'cfpo-gym[{extra}]'", name=module
        )
