"""Sets of states, on which policies are tabulated. A state is known by its block of features."""

from typing import Self

import numpy as np

from cfpo_gym.agents.parts.features import Features, all_one_hot, first_column
from cfpo_gym.agents.parts.part import Part, enlarged
from cfpo_gym.arrays import Floats, Ints
from cfpo_gym.checks import check_size
from cfpo_gym.jit import compiled

StateArrays = tuple[Floats, Ints, Ints]

UNKNOWN = -1


class States(Part):
    """For each step h, the first `sizes[h]` states of its layer.

    There is one layer per step, or a single one that all steps share. A table over these states,
    such as a policy, has shape (H, capacity, A).

    Attributes:
        values, columns: the features, (layers, capacity, A, width) and (layers, capacity, A).
        total: grows whenever a state is added.
    """

    def __init__(self, values: Floats, columns: Ints, sizes: Ints) -> None:
        self.values, self.columns, self.sizes = values, columns, sizes
        self.total = len(values[0])

    @classmethod
    def of(cls, features: Floats, sizes: Ints) -> Self:
        """The states with features (layers, n, A, d), stored compactly if that pays."""
        layers, n, n_actions, dim = features.shape
        features = np.require(features, np.float64, ["C", "W"])
        if layers * n > 1 and all_one_hot(features.reshape(-1, n_actions, dim)):
            columns = (features != 0).argmax(axis=3)
            return cls(np.take_along_axis(features, columns[..., None], axis=3), columns, sizes)
        return cls(features, np.zeros((layers, n, n_actions), np.int64), sizes)

    @property
    def arrays(self) -> StateArrays:
        return self.values, self.columns, self.sizes

    @property
    def table_shape(self) -> tuple[int, int, int]:
        return len(self.sizes), self.columns.shape[1], self.columns.shape[2]


class VisitedStates(States):
    """A growing set of states, with a hash table that finds one from its features."""

    def __init__(self, horizon: int, n_actions: int, layers: int) -> None:
        shape = (layers, 0, n_actions)
        super().__init__(np.zeros((*shape, 1)), np.zeros(shape, np.int64), np.zeros(horizon, int))
        self.hashes = np.zeros((layers, 0), np.int64)
        self.slots = np.full((layers, 1), UNKNOWN)

    def make_room(self, capacity: int) -> None:
        self.values = enlarged("the visited states", self.values, capacity)
        self.columns = enlarged("the visited states", self.columns, capacity)
        self.hashes = enlarged("the visited states", self.hashes, capacity)
        self.slots = np.full((len(self.slots), 2 << (capacity - 1).bit_length()), UNKNOWN)
        _rehash(self.slots, self.hashes, self.sizes)

    def make_dense(self, dim: int) -> None:
        check_size("the visited states", (*self.columns.shape, dim))
        dense = np.zeros((*self.columns.shape, dim))
        np.put_along_axis(dense, self.columns[..., None], self.values, axis=-1)
        self.values, self.columns = dense, np.zeros_like(self.columns)


@compiled
def at_step(states: StateArrays, step: int, first: int) -> Features:
    """The features of a step's states, from state `first` on."""
    values, columns, sizes = states
    layer = step if len(values) > 1 else 0
    return values[layer, first : sizes[step]], columns[layer, first : sizes[step]]


@compiled
def _hash(block: Floats) -> int:
    code = 0
    for action in range(block.shape[0]):
        for i in range(block.shape[1]):
            if block[action, i] != 0:
                bits = int(np.float64(block[action, i]).view(np.int64))
                code += (bits ^ (bits >> 31)) * (2 * (action * block.shape[1] + i) + 1) + i * i
    code = (code ^ (code >> 29)) * 0x2545F4914F6CDD1D
    return code ^ (code >> 32)


@compiled
def _same(values: Floats, columns: Ints, layer: int, state: int, block: Floats) -> bool:
    width, differences = values.shape[3], 0
    for action in range(block.shape[0]):
        if width == block.shape[1]:
            for i in range(width):
                differences += values[layer, state, action, i] != block[action, i]
        else:
            value = values[layer, state, action, 0]
            differences += (value != block[action, columns[layer, state, action]]) - (value != 0)
            for i in range(block.shape[1]):
                differences += block[action, i] != 0
            if differences:
                return False
    return differences == 0


@compiled
def find(values: Floats, columns: Ints, slots: Ints, step: int, block: Floats) -> tuple[int, int]:
    """The state at `step` with features `block` (A, d), or UNKNOWN; and its slot."""
    layer, mask = step if len(values) > 1 else 0, slots.shape[1] - 1
    slot = _hash(block) & mask
    while slots[layer, slot] != UNKNOWN:
        if _same(values, columns, layer, slots[layer, slot], block):
            break
        slot = (slot + 1) & mask
    return slots[layer, slot], slot


@compiled
def intern(states: StateArrays, slots: Ints, hashes: Ints, step: int, block: Floats) -> int:
    """The state at `step` with features `block` (A, d), added if it is new."""
    values, columns, sizes = states
    state, slot = find(values, columns, slots, step, block)
    if state == UNKNOWN:
        layer, state, width = step if len(values) > 1 else 0, sizes[step], values.shape[3]
        slots[layer, slot], hashes[layer, state] = state, _hash(block)
        for action in range(len(block)):
            column = columns[layer, state, action] = first_column(block[action], width)
            for i in range(width):
                values[layer, state, action, i] = block[action, column + i]
        for other in range(len(sizes)):
            sizes[other] += other == step or len(values) == 1
    return state


@compiled
def _rehash(slots: Ints, hashes: Ints, sizes: Ints) -> None:
    mask = slots.shape[1] - 1
    for layer in range(len(slots)):
        for state in range(sizes[layer]):
            slot = hashes[layer, state] & mask
            while slots[layer, slot] != UNKNOWN:
                slot = (slot + 1) & mask
            slots[layer, slot] = state
