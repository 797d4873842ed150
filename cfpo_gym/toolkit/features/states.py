"""Sets of states, over which policies and bonuses are tabulated."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfpo_gym._common.arrays import Flags, Floats, Ints
from cfpo_gym._common.checks import check_size, finite_array
from cfpo_gym.toolkit.features.cache import Cache, same_arguments
from cfpo_gym.toolkit.features.rows import Rows, compressed
from cfpo_gym.toolkit.kernels.rows import Plain
from cfpo_gym.toolkit.kernels.states import fill_dots_by_step

Tables = tuple[Floats, ...]

_STATES_PER_CALL = 100
"""A call of a function for `cached` costs about as much as so many states in it."""


class States:
    """Some states at each of some consecutive steps. A state is known by its features and mask.

    A *table* over these states, such as a policy, has the shape (steps, n, A). A step may have
    fewer than n states, and the rest of its table then means nothing.

    An unavailable action has the features of its state's first available one. So a minimum over
    all actions is a minimum over the available ones.

    Make your own with `States.of`.

    Attributes:
        shape: that of a table, (steps, n, A).
        steps: the slice of an episode's steps that a table covers.
        sizes: the number of states at each of those steps, (steps,).
        available: which actions may be played: (steps, n, A), or (1, n, A) if the steps share
            their states.
        dim: d.
    """

    def __init__(
        self, rows: Rows, available: Flags, sizes: Ints, dim: int, first_step: int = 0
    ) -> None:
        self.dim = dim
        self.steps = slice(first_step, first_step + len(sizes))
        self.sizes = sizes
        self._least_weights_shape = (self.steps.stop, dim)
        self._layer_caches: dict[int, Cache] = defaultdict(Cache)
        self._whole: States | None = None  # the states of which these are one step
        self._hold(rows, available)

    @classmethod
    def of(
        cls, features: ArrayLike, action_mask: ArrayLike | None = None, steps: range = range(1)
    ) -> Self:
        """The same states at each of some steps.

        Args:
            features: (n, A, d).
            action_mask: 1 for each action that may be played, (n, A). The default is all.
            steps: consecutive steps, such as `range(horizon)`.
        """
        features = finite_array("features", features)
        if features.ndim != 3:
            raise ValueError(f"features has shape {features.shape}, but must be (n, A, d)")
        available = checked_mask(action_mask, features.shape[:2])
        values, columns = compressed(with_stand_ins(features, available))
        check_size("a table over the states", (len(steps), *available.shape))
        sizes = np.full(len(steps), len(features), np.int64)
        rows = Rows(values[None], columns[None])
        return cls(rows, available[None], sizes, features.shape[2], steps.start)

    @cached_property
    def cache(self) -> Cache:
        """What has been worked out for these states."""
        return Cache()

    def dot(self, weights: ArrayLike) -> Floats:
        """The table of phi^T w_h, for `weights` (H, d)."""
        table = np.zeros(self.shape)
        fill_dots_by_step(self.arrays, self.steps.start, self.checked_weights(weights), table)
        return table

    def at(self, step: int) -> "States":
        """The states of one `step`, whose tables are (1, n, A)."""
        states = self._single_steps.get(step)
        if states is not None and states.shape[1] == self.sizes.item(step - self.steps.start):
            return states
        if type(self) is States and self.steps == slice(step, step + 1):
            return self
        states = self._single_steps[step] = self.detached(step)
        states._whole = self
        return states

    def detached(self, step: int) -> "States":
        """`at(step)` for very many states: its `cached` makes no table for the other steps."""
        index = step - self.steps.start
        if not 0 <= index < len(self.sizes):
            raise ValueError(f"step {step} is not among these states' steps")
        states = self.part(step, step + 1, 0, self.sizes.item(index))
        # Steps that share their states share their norms and their dense features too.
        states.cache = self._layer_caches[index if len(self.available) > 1 else 0]
        return states

    def part(self, first_step: int, stop_step: int, first: int, stop: int) -> "States":
        """The states numbered `first` to `stop`, at the steps from `first_step` to `stop_step`."""
        indices = slice(first_step - self.steps.start, stop_step - self.steps.start)
        where = (indices if len(self.available) > 1 else slice(1), slice(first, stop))
        values = np.ascontiguousarray(self.rows.values[where])
        columns = np.ascontiguousarray(self.rows.columns[where])
        available = np.ascontiguousarray(self.available[where])
        sizes = np.minimum(np.maximum(self.sizes[indices] - first, 0), available.shape[1])
        return States(Rows(values, columns), available, sizes, self.dim, first_step)

    def cached(self, function: Callable[..., Tables], owner: object, *arguments: Any) -> Tables:
        """`function(states, owner, *arguments)`, worked out only once for each state.

        Args:
            function: gives a tuple of tables. It must read nothing but its arguments, and a
                state's entries must not depend on the other states.
            owner: an object that never changes, such as an `Epoch`. The tables are kept for as
                long as it is.
            arguments: numbers, or objects that never change. Other ones give new tables.

        Returns:
            Copies of the tables, each (steps, n, A).
        """
        whole = self._whole or self
        entries = whole.cache.entries_of(owner)
        entry = entries.get(function)
        if entry is None or not entry.is_for(arguments, whole):
            entry = _Entry(arguments, whole.steps.start, (), [0] * len(whole.sizes))
            entries[function] = entry
        sizes = self.sizes.tolist()
        if whole is self and entry.sizes == sizes and entry.capacity == self.shape[1]:
            return tuple(map(np.ndarray.copy, entry.tables))

        first = self.steps.start - whole.steps.start
        own_steps = slice(first, first + len(sizes))
        if entry.sizes[own_steps] != sizes or entry.capacity != whole.shape[1]:
            for part, first_state in self._parts_beyond(entry.sizes[own_steps]):
                entry.store(function(part, owner, *arguments), part, first_state, whole)
            entry.sizes[own_steps] = sizes
        return tuple(table[own_steps, : self.shape[1]].copy() for table in entry.tables)

    def checked_weights(self, weights: ArrayLike) -> Floats:
        """The `weights` (H, d) as an array that the compiled loops can trust."""
        array = np.ascontiguousarray(weights, np.float64)
        if array.shape == self._least_weights_shape:
            return array
        if array.ndim != 2 or len(array) < self.steps.stop or array.shape[1] != self.dim:
            raise ValueError(f"weights has shape {array.shape}, but must be (H, d = {self.dim})")
        return array

    def _parts_beyond(self, known_sizes: list[int]) -> list[tuple["States", int]]:
        """Parts that cover the states past the known ones, each with its first state's number."""
        if not any(known_sizes):
            return [(self, 0)]
        steps = range(self.steps.start, self.steps.stop)
        by_step = zip(steps, known_sizes, self.sizes.tolist(), strict=True)
        gaps = [(step, known, size) for step, known, size in by_step if known < size]
        if not gaps:
            return [(self.part(steps.start, steps.stop, 0, 0), 0)]

        # One call for all the steps, unless most of its states would be known ones.
        first = min(known for _, known, _ in gaps)
        stop = max(size for _, _, size in gaps)
        cost_together = len(steps) * (stop - first)
        cost_apart = sum(size - known + _STATES_PER_CALL for _, known, size in gaps)
        if cost_together <= cost_apart:
            return [(self.part(steps.start, steps.stop, first, stop), first)]
        return [(self.part(step, step + 1, known, size), known) for step, known, size in gaps]

    def _hold(self, rows: Rows, available: Flags) -> None:
        """Take features (layers, n, A, ...), with a layer for each step or one for all."""
        layers, capacity, n_actions = available.shape
        self.rows = rows
        self.available = available
        self.shape = (len(self.sizes), capacity, n_actions)
        values = rows.values.reshape(layers, capacity * n_actions, rows.values.shape[3])
        columns = rows.columns.reshape(layers, capacity * n_actions, rows.columns.shape[3])
        self.arrays: Plain = (values, columns, available, self.sizes)
        self._single_steps: dict[int, States] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "arrays": (), "_single_steps": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        States._hold(self, self.rows, self.available)  # `arrays` must be views of the copied rows


@dataclass
class _Entry:
    """Tables that `States.cached` has filled for the first `sizes` states of each step."""

    arguments: tuple[Any, ...]
    first_step: int
    tables: Tables
    sizes: list[int]
    capacity: int = -1

    def is_for(self, arguments: tuple[Any, ...], whole: States) -> bool:
        return self.first_step == whole.steps.start and same_arguments(self.arguments, arguments)

    def store(self, found: Tables, part: States, first_state: int, whole: States) -> None:
        if not self.tables and part.shape == whole.shape:
            self.tables = tuple(np.empty(whole.shape) for _ in found)
        elif not self.tables:
            check_size("a table over the states", whole.shape)
            self.tables = tuple(np.zeros(whole.shape) for _ in found)
        elif self.capacity != whole.shape[1]:
            self.tables = tuple(enlarged("a table", x, whole.shape[1]) for x in self.tables)
        self.capacity = whole.shape[1]

        first = part.steps.start - whole.steps.start
        steps, count, _ = part.shape
        for table, new in zip(self.tables, found, strict=True):
            table[first : first + steps, first_state : first_state + count] = new


def enlarged(name: str, array: NDArray[Any], capacity: int) -> NDArray[Any]:
    """`array` with its second axis grown to `capacity`. An error calls it `name`."""
    shape = (len(array), capacity, *array.shape[2:])
    check_size(name, shape)
    larger = np.zeros(shape, array.dtype)
    larger[:, : array.shape[1]] = array
    return larger


def checked_mask(action_mask: ArrayLike | None, shape: tuple[int, ...]) -> Flags:
    """Which actions are available, from a mask of 0 and 1 that must have this shape (..., A)."""
    if action_mask is None:
        return np.ones(shape, bool)
    mask = np.array(action_mask, order="C")
    if mask.shape != shape or mask.dtype.kind not in "biuf" or not (mask == (mask != 0)).all():
        raise ValueError(f"action_mask must have shape {shape} and hold 0 and 1, not {mask!r:.80}")
    if not mask.any(axis=-1).all():
        raise ValueError("action_mask leaves a state with no action to play")
    return mask != 0


def with_stand_ins(features: Floats, available: Flags) -> Floats:
    """Features (n, A, d) in which each unavailable action has the first available one's."""
    if available.all():
        return features
    first_available = features[np.arange(len(features)), available.argmax(axis=1), None]
    return np.where(available[..., None], features, first_available)
