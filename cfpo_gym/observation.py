"""Features as a flat observation, for learners that never read `info`."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfpo_gym.arrays import Floats, Ints
from cfpo_gym.declared import Declared, Env


def observation_space(declared: Declared) -> gym.spaces.Box:
    size = declared.n_actions * declared.feature_dim + declared.horizon + 1
    return gym.spaces.Box(-1.0, 1.0, (size,), np.float32)


def pack(step: int, features: Floats, horizon: int) -> NDArray[np.float32]:
    """Features (..., A, d) and a one-hot step as observations (..., A d + H + 1)."""
    *batch, n_actions, dim = features.shape
    observation = np.zeros((*batch, n_actions * dim + horizon + 1), np.float32)
    observation[..., : n_actions * dim] = features.reshape(*batch, n_actions * dim)
    observation[..., n_actions * dim + step] = 1
    return observation


def unpack(observations: ArrayLike, declared: Declared) -> tuple[Ints, Floats]:
    """The steps (...) and features (..., A, d) that `pack` was given."""
    flat = np.asarray(observations, np.float64)
    split = declared.n_actions * declared.feature_dim
    if flat.shape[-1:] != (split + declared.horizon + 1,):
        raise ValueError(
            f"the observation has shape {flat.shape}, but FeatureObservation gives "
            f"({split + declared.horizon + 1},); wrap the environment in FeatureObservation"
        )
    shape = (*flat.shape[:-1], declared.n_actions, declared.feature_dim)
    return flat[..., split:].argmax(axis=-1), flat[..., :split].reshape(shape)


class FeatureObservation(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Observe the features of every action, flattened, followed by the step, one-hot.

    This is exactly what our agents read from `info`, so any other learner gets the same
    information. The observation is float32, of length A d + H + 1.
    """

    def __init__(self, env: Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._declared = Declared.by(env)
        self.observation_space = observation_space(self._declared)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        _, info = self.env.reset(seed=seed, options=options)
        return self._observation(info), info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        _, reward, terminated, truncated, info = self.env.step(action)
        return self._observation(info), reward, terminated, truncated, info

    def _observation(self, info: dict[str, Any]) -> NDArray[np.float32]:
        return pack(info["step"], np.asarray(info["features"]), self._declared.horizon)
