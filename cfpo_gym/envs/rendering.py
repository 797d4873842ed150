"""Pictures of an episode: one row per step, one column per state or band of states."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_MAX_COLUMNS = 64
_EMPTY, _PAST, _NOW = (232, 232, 232), (86, 180, 233), (213, 94, 0)


def _columns(path: Sequence[int], n_states: int) -> tuple[list[int], int]:
    width = min(n_states, _MAX_COLUMNS)
    return [state * width // n_states for state in path], width


def as_text(path: Sequence[int], n_states: int, horizon: int) -> str:
    """The states visited so far as `o`, and the current one as `@`."""
    columns, width = _columns(path, n_states)
    lines = [f"step {len(path) - 1} of {horizon}, state {path[-1]} of {n_states}"]
    for step, column in enumerate(columns):
        mark = "@" if step == len(path) - 1 else "o"
        lines.append(f"{step:>4} {'.' * column}{mark}{'.' * (width - column - 1)}")
    return "\n".join(lines) + "\n"


def as_image(path: Sequence[int], n_states: int, horizon: int) -> NDArray[np.uint8]:
    """The states visited so far in blue, and the current one in orange."""
    columns, width = _columns(path, n_states)
    cells = np.full((horizon + 1, width, 3), _EMPTY, np.uint8)
    cells[np.arange(len(path)), columns] = _PAST
    cells[len(path) - 1, columns[-1]] = _NOW
    side = 2 * max(1, min(16, 256 // max(width, horizon + 1)))  # video codecs want even sizes
    image = cells.repeat(side, axis=0).repeat(side, axis=1)
    image[::side] = image[:, ::side] = 255
    return image
