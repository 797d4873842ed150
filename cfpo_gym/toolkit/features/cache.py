"""The toolkit's cache of what has been computed for a set of states.

No cache may change a result. So an entry holds the value of a pure function, beside all of that
function's arguments. Nothing here ever stands in for a call to an agent's own method.
"""

import weakref
from collections.abc import Hashable
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import check_size

Tables = tuple[Floats, ...]
Key = tuple[Hashable, int]
Entry = TypeVar("Entry")

_MOST_NUMBERS = 1_000_000
_FEWEST_ENTRIES = 256


class KeptTables:
    """Tables (steps, n, A) over states that may grow, filled for the first `sizes` of each step.

    Attributes:
        complete_at: how often the states had grown when the tables last covered them all.
    """

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments
        self.tables: Tables = ()
        self.sizes: list[int] = []
        self.complete_at = -1
        self._shape: tuple[int, ...] = ()

    def fit(self, shape: tuple[int, ...]) -> None:
        """Enlarge the tables to the current number of states."""
        if shape != self._shape:
            check_size("a table over the states", shape)
            self.tables = tuple(enlarged("a table", table, shape[1]) for table in self.tables)
            self.sizes = self.sizes or [0] * shape[0]
            self._shape = shape

    def store(self, where: Any, parts: Tables) -> None:
        self.tables = self.tables or tuple([np.zeros(self._shape) for _ in parts])
        for table, part in zip(self.tables, parts, strict=True):
            table[where] = part


class Cache:
    """What is known about one set of states, which may grow but never loses a state.

    An entry belongs to an owner, such as a covariance, and goes when nothing else holds that owner.

    Attributes:
        of_features: entries that depend on the features alone.
        entries: the others, by (name, id(owner)). Read them here, and write them with `keep`.
    """

    def __init__(self) -> None:
        self.of_features: dict[str, Any] = {}
        self.entries: dict[Key, Any] = {}
        self._owners: dict[Key, Any] = {}
        self._norms: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

    def keep(self, name: Hashable, owner: object, entry: Entry) -> Entry:
        """Keep an entry for as long as its owner lives, and return it."""
        key = (name, id(owner))
        if key not in self._owners:
            self._owners[key] = weakref.ref(owner, partial(_forget, weakref.ref(self), key))
        self.entries[key] = entry
        return entry

    def norms_under(self, covariance: object) -> Any:
        """The norms (n, A) that were kept for a covariance, or None."""
        return self._norms.get(covariance)

    def keep_norms(self, covariance: object, norms: Any) -> None:
        """Keep norms, and drop the oldest if necessary: an agent may hold every past covariance."""
        self._norms[covariance] = norms
        if len(self._norms) > _FEWEST_ENTRIES + _MOST_NUMBERS // max(norms.size, 1):
            del self._norms[next(iter(self._norms))]

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()  # a copy starts empty


def _forget(cache: "weakref.ref[Cache]", key: Key, _: object) -> None:
    """Drop the entry of a garbage-collected owner, before a new object can reuse its `id`."""
    if (alive := cache()) is not None:
        del alive.entries[key], alive._owners[key]


def same_arguments(first: tuple[Any, ...], second: tuple[Any, ...]) -> bool:
    """Whether two lists of arguments match: numbers by value, and other objects by identity."""
    try:
        return first == second
    except ValueError:  # two different arrays, which numpy compares entry by entry
        return False


def enlarged(name: str, array: NDArray[Any], capacity: int) -> NDArray[Any]:
    """`array` with its second axis grown to `capacity`. An error calls it `name`."""
    shape = (len(array), capacity, *array.shape[2:])
    check_size(name, shape)
    larger = np.zeros(shape, array.dtype)
    larger[:, : array.shape[1]] = array
    return larger
