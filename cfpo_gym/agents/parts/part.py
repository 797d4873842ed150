"""State that a checkpoint holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfpo_gym.checks import check_size


class Part:
    """An object whose state is its attributes that are arrays, numbers or other parts."""

    def _state(self) -> dict[str, NDArray[Any]]:
        state: dict[str, NDArray[Any]] = {}
        for name, value in vars(self).items():
            if isinstance(value, Part):
                state |= {f"{name}.{key}": array for key, array in value._state().items()}
            elif isinstance(value, np.ndarray | int | float):
                state[name] = np.asarray(value)
        return state

    def _restore(self, state: Mapping[str, NDArray[Any]], prefix: str = "") -> None:
        for name, value in vars(self).items():
            if isinstance(value, Part):
                value._restore(state, f"{prefix}{name}.")
            elif isinstance(value, np.ndarray | int | float):
                array = state[prefix + name]
                setattr(self, name, array if isinstance(value, np.ndarray) else array.item())


def enlarged(name: str, array: NDArray[Any], capacity: int, fill: int = 0) -> NDArray[Any]:
    """`array` with its second axis grown to `capacity`."""
    shape = (len(array), capacity, *array.shape[2:])
    check_size(name, shape)
    larger = np.full(shape, fill, array.dtype) if fill else np.zeros(shape, array.dtype)
    larger[:, : array.shape[1]] = array
    return larger
