"""Feature maps for `LinearFeatures`. Each gives every action its own block of coordinates."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym.arrays import Floats
from cfpo_gym.checks import check_size, finite_array, whole_number
from cfpo_gym.declared import Env


def _count_actions(env: Env) -> int:
    if not isinstance(env.action_space, gym.spaces.Discrete):
        raise ValueError(f"the action space must be Discrete, not {env.action_space}")
    return int(env.action_space.n)


class OneHotFeatures:
    """One coordinate per observation and action, for discrete observations or tuples of them."""

    def __init__(self, env: Env) -> None:
        space = env.observation_space
        parts = space.spaces if isinstance(space, gym.spaces.Tuple) else (space,)
        if isinstance(space, gym.spaces.MultiDiscrete):
            self._sizes, self._starts = space.nvec.ravel(), space.start.ravel()
        elif all(isinstance(part, gym.spaces.Discrete) for part in parts):
            self._sizes, self._starts = np.array([(p.n, p.start) for p in parts]).T  # type: ignore[attr-defined]
        else:
            raise ValueError(f"one-hot features need discrete observations, not {space}")
        self._n_actions = _count_actions(env)
        check_size("features", (self._n_actions, *self._sizes, self._n_actions))

    def __call__(self, observation: Any) -> Floats:
        state = np.ravel_multi_index(tuple(np.ravel(observation) - self._starts), self._sizes)
        width = self._n_actions * int(self._sizes.prod())
        return np.eye(self._n_actions, width, int(state) * self._n_actions)


class RadialFeatures:
    """Gaussian bumps on a grid over a `Box`, scaled to sum to 1, so that they are simplex features.

    Args:
        env: its observations are clipped to the bounds.
        centres: how many bumps along each dimension: one number, or one per dimension.
        low, high: the bounds, needed where those of the space are infinite.
    """

    def __init__(
        self,
        env: Env,
        centres: ArrayLike = 5,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
    ) -> None:
        space = env.observation_space
        if not isinstance(space, gym.spaces.Box):
            raise ValueError(f"radial features need Box observations, not {space}")
        if (low is None or high is None) and not space.is_bounded():
            raise ValueError(f"{space} is unbounded; pass low= and high=")
        self._low = finite_array("low", space.low if low is None else low).ravel()
        self._high = finite_array("high", space.high if high is None else high).ravel()
        size = space.low.size
        if not len(self._low) == len(self._high) == size or (self._low >= self._high).any():
            raise ValueError(f"low and high must have {size} entries each, with low < high")
        counts = [whole_number("centres", n) for n in np.broadcast_to(centres, size).tolist()]
        self._n_actions = _count_actions(env)
        check_size("features", (self._n_actions, *counts, self._n_actions))
        self._gaps = np.array(counts) - 1
        self._grid = np.indices(counts).reshape(size, -1).T

    def __call__(self, observation: Any) -> Floats:
        share = (np.ravel(observation) - self._low) / (self._high - self._low)
        distances = ((share.clip(0, 1) * self._gaps - self._grid) ** 2).sum(axis=1)
        bumps = np.exp(-2 * distances)  # a standard deviation of half the grid's spacing
        features = np.zeros((self._n_actions, self._n_actions, len(bumps)))
        features[np.diag_indices(self._n_actions)] = bumps / bumps.sum()
        return features.reshape(self._n_actions, -1)
