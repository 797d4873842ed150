"""An `Episode` is read-only, but agents once edited theirs. Such an edit works, with a warning."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SIGNALS = {"losses": "loss", "costs": "cost"}
_ARRAYS = {"actions": np.int64, "loss_weights": np.float64}


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view of one of an episode's arrays."""
    view = array.view(_ReadOnly)
    view.flags.writeable = False
    return view


def edit_with_a_warning(episode: Any, name: str, value: Any) -> None:
    """Set an attribute of an episode."""
    _warn()
    fields = vars(episode)
    if name in _SIGNALS and value is not None:
        array = np.array(value, np.float64, order="C", ndmin=1)
        fields["_signals"] = fields["_signals"] | {_SIGNALS[name]: array}
    elif name in _ARRAYS:
        fields[f"_{name}"] = np.array(value, _ARRAYS[name], order="C", ndmin=1)
    else:
        fields[name] = value
    if name in ("length", "truncated"):
        fields["_numbers"] = fields["_numbers"][: episode.length + episode.truncated]


def _warn() -> None:
    warnings.warn(
        "an Episode is read-only, and this edit changes it for all who hold it; use "
        "episode.replace(losses=...), or copy the array",
        stacklevel=4,
    )


def _editing(name: str) -> Callable[..., Any]:
    """The method of ndarray with this name, made to write to a read-only view."""
    method = getattr(np.ndarray, name)

    def edit(self: NDArray[Any], *arguments: Any) -> Any:
        if self.flags.writeable:  # a copy
            return method(self, *arguments)
        return _unlocked(method, self, arguments)

    return edit


def _unlocked(method: Any, array: NDArray[Any], arguments: tuple[Any, ...]) -> Any:
    _warn()
    writable = array.view(np.ndarray)
    writable.flags.writeable = True
    method(writable, *arguments)
    return array


class _ReadOnly(np.ndarray[Any, Any]):
    """A view that still allows item assignment and in-place operators, with a warning.

    Other writes, such as through `out=`, fail.
    """

    __setitem__ = _editing("__setitem__")
    __iadd__ = _editing("__iadd__")
    __isub__ = _editing("__isub__")
    __imul__ = _editing("__imul__")
    __itruediv__ = _editing("__itruediv__")
    __ipow__ = _editing("__ipow__")
    fill = _editing("fill")

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def copy(self, order: Any = "C") -> Any:
        return np.array(self, order=order)
