"""Feature maps for `LinearFeatures`. Each gives every action its own block of coordinates."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import check_size, finite_array, whole_number
from cfpo_gym._common.spec import Env


def _count_actions(env: Env) -> int:
    if not isinstance(env.action_space, gym.spaces.Discrete):
        raise ValueError(f"the action space must be Discrete, not {env.action_space}")
    return int(env.action_space.n)


def digits_of(space: gym.Space[Any]) -> tuple[list[int], list[int]] | None:
    """For a discrete space, the size and the least value of each number in an observation."""
    spaces = gym.spaces
    if isinstance(space, spaces.Tuple | spaces.Dict):
        members = space.spaces if isinstance(space, spaces.Tuple) else space.spaces.values()
        parts = [digits_of(member) for member in members]
        found = [part for part in parts if part is not None]
        if len(found) < len(parts):
            return None
        return [n for part in found for n in part[0]], [n for part in found for n in part[1]]
    if isinstance(space, spaces.Discrete):
        return [int(space.n)], [int(space.start)]
    if isinstance(space, spaces.MultiDiscrete):
        return space.nvec.ravel().tolist(), space.start.ravel().tolist()
    if isinstance(space, spaces.MultiBinary):
        return [2] * math.prod(space.shape), [0] * math.prod(space.shape)
    if isinstance(space, spaces.Box) and space.low.dtype.kind in "biu" and space.is_bounded():
        lows = space.low.ravel().tolist()
        highs = space.high.ravel().tolist()
        return [high - low + 1 for low, high in zip(lows, highs, strict=True)], lows
    return None


def _numbers(space: gym.Space[Any], observation: Any) -> list[Any]:
    if isinstance(space, gym.spaces.Dict):
        return [n for key, part in space.items() for n in _numbers(part, observation[key])]
    if isinstance(space, gym.spaces.Tuple):
        return [n for part, x in zip(space, observation, strict=True) for n in _numbers(part, x)]
    return np.ravel(observation).tolist()


def _bounds(env: Env, low: ArrayLike | None, high: ArrayLike | None) -> tuple[Floats, Floats]:
    space = env.observation_space
    if not isinstance(space, gym.spaces.Box):
        raise ValueError(f"radial and tile features need Box observations, not {space}")
    if (low is None or high is None) and not space.is_bounded():
        raise ValueError(f"{space} is unbounded; pass low= and high=")
    lows = finite_array("low", space.low if low is None else low).ravel()
    highs = finite_array("high", space.high if high is None else high).ravel()
    if not len(lows) == len(highs) == space.low.size or (lows >= highs).any():
        raise ValueError(f"low and high must have {space.low.size} entries each, with low < high")
    return lows, highs


def _counts(name: str, counts: ArrayLike, size: int) -> list[int]:
    if np.size(counts) not in (1, size):
        raise ValueError(f"{name} must be one number or {size}, not {counts!r}")
    return [whole_number(name, n) for n in np.broadcast_to(counts, size).tolist()]


class OneHotFeatures:
    """One coordinate per observation and action.

    Args:
        env: its observations may be integers, arrays of bounded integers, or tuples and dicts of
            those.
    """

    def __init__(self, env: Env) -> None:
        self._space = env.observation_space
        digits = digits_of(env.observation_space)
        if digits is None:
            raise ValueError(f"one-hot features need discrete observations, not {self._space}")
        self._sizes, self._starts = digits
        self._n_actions = _count_actions(env)
        self._width = self._n_actions * math.prod(self._sizes)
        check_size("one state's one-hot features", (self._n_actions, min(self._width, 10**18)))

    def ids(self) -> tuple[str, ...] | None:
        """The states as a file would name them, in order, if an observation is one number."""
        if not isinstance(self._space, gym.spaces.Discrete):
            return None
        return tuple(str(self._starts[0] + state) for state in range(self._sizes[0]))

    def __call__(self, observation: Any) -> Floats:
        state = 0
        numbers = _numbers(self._space, observation)
        for number, start, size in zip(numbers, self._starts, self._sizes, strict=True):
            if not 0 <= number - start < size or number % 1:
                raise ValueError(f"the observation {observation!r} is not in {self._space}")
            state = state * size + int(number - start)
        return np.eye(self._n_actions, self._width, state * self._n_actions)


class TileFeatures:
    """Tile coding: grids over a `Box`, each shifted by a part of a tile. The weights sum to 1.

    One tiling gives one-hot features, with which states repeat and every agent is quick.

    Args:
        env: its observations are clipped to the bounds.
        tiles: how many tiles span each dimension: one number, or one per dimension.
        tilings: how many grids. With several, each has one more tile along every dimension.
        low: the lower bounds, needed where those of the space are infinite.
        high: the upper bounds, likewise.
    """

    def __init__(
        self,
        env: Env,
        tiles: ArrayLike = 8,
        tilings: int = 1,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
    ) -> None:
        self._low, self._high = _bounds(env, low, high)
        counts = _counts("tiles", tiles, len(self._low))
        tilings = whole_number("tilings", tilings)
        sides = [n + (tilings > 1) for n in counts]
        self._n_actions = _count_actions(env)
        check_size("features", (self._n_actions, tilings, *sides, self._n_actions), "tiles")
        self._counts = np.array(counts)
        self._block = tilings * math.prod(sides)
        self._strides = np.array([math.prod(sides[at + 1 :]) for at in range(len(sides))])
        # Odd multiples of one shift keep the grids' corners off a diagonal (Sutton and Barto).
        self._shifts = (
            np.outer(np.arange(tilings), 2 * np.arange(len(sides)) + 1) % tilings / tilings
        )
        self._firsts = np.add.outer(
            np.arange(self._n_actions) * (self._n_actions + 1) * self._block,
            np.arange(tilings) * math.prod(sides),
        )

    def __call__(self, observation: Any) -> Floats:
        position = finite_array("the observation", observation).ravel()
        share = (position - self._low) / (self._high - self._low)
        inside = np.minimum(np.maximum(share, 0), 1 - 1e-9)
        cells = (inside * self._counts + self._shifts).astype(int)  # one in each tiling
        features = np.zeros((self._n_actions, self._n_actions * self._block))
        features.put(self._firsts + cells @ self._strides, 1 / len(self._shifts))
        return features


class RadialFeatures:
    """Gaussian bumps on a grid over a `Box`, scaled to sum to 1, so that they are simplex features.

    Args:
        env: its observations are clipped to the bounds.
        centres: how many bumps along each dimension: one number, or one per dimension.
        low: the lower bounds, needed where those of the space are infinite.
        high: the upper bounds, likewise.
    """

    def __init__(
        self,
        env: Env,
        centres: ArrayLike = 5,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
    ) -> None:
        self._low, self._high = _bounds(env, low, high)
        counts = _counts("centres", centres, len(self._low))
        size = len(self._low)
        self._n_actions = _count_actions(env)
        check_size("features", (self._n_actions, *counts, self._n_actions), "centres")
        self._gaps = np.array(counts) - 1
        self._grid = np.indices(counts).reshape(size, -1).T

    def __call__(self, observation: Any) -> Floats:
        share = (np.ravel(observation) - self._low) / (self._high - self._low)
        distances = ((share.clip(0, 1) * self._gaps - self._grid) ** 2).sum(axis=1)
        bumps = np.exp(-2 * distances)  # a standard deviation of half the grid's spacing
        features = np.zeros((self._n_actions, self._n_actions, len(bumps)))
        features[np.diag_indices(self._n_actions)] = bumps / bumps.sum()
        return features.reshape(self._n_actions, -1)
