"""Looking through an environment's wrappers."""

import copy
from types import TracebackType
from typing import Any, Self

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Flags
from cfpo_gym._common.checks import reward_number
from cfpo_gym._common.spec import Env, attribute


def wrapper_chain(env: Env) -> list[Env]:
    """The environment's wrappers, from the outside in, and then the environment itself."""
    return [env, *wrapper_chain(env.env)] if isinstance(env, gym.Wrapper) else [env]


def time_limit(env: Env) -> int | None:
    """The fewest steps after which one of its `TimeLimit` wrappers truncates."""
    # A TimeLimit around an environment that was never registered has no spec to show its limit.
    wrappers = [each for each in wrapper_chain(env) if isinstance(each, gym.wrappers.TimeLimit)]
    limits = [getattr(each, "_max_episode_steps", None) for each in wrappers]
    return min(filter(None, limits), default=None)


def available_actions(env: Env, mask: ArrayLike | None, n_actions: int) -> Flags:
    """Which actions are available, (A,).

    The `mask` from the latest `info` comes first, and then `env.action_masks()`. Without either,
    all actions are available.
    """
    if mask is not None:
        return np.array(mask, bool)
    action_masks = attribute(env, "action_masks")
    return np.array(action_masks(), bool) if callable(action_masks) else np.ones(n_actions, bool)


class LayerRecorder:
    """Inside a `with` block, records the calls to one layer of an environment, and their results.

    Attributes:
        actions, rewards: those of the current episode. Actions count from 0.
        observation, features: the latest that the layer showed.
    """

    def __init__(self, layer: Env) -> None:
        self._layer = layer
        self._first_action = int(getattr(layer.action_space, "start", 0))
        self._own: dict[str, Any] = {
            name: vars(layer)[name] for name in ("reset", "step") if name in vars(layer)
        }
        self.actions: list[Any] = []
        self.rewards: list[Any] = []
        self.observation = self.features = None

    def __enter__(self) -> Self:
        vars(self._layer).update(reset=self.reset, step=self.step)
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        del vars(self._layer)["reset"], vars(self._layer)["step"]
        vars(self._layer).update(self._own)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        self.actions = []
        self.rewards = []
        given = {"seed": seed, "options": options}
        return self._noted(
            self._original("reset")(**{k: x for k, x in given.items() if x is not None})
        )

    def step(self, action: Any) -> Any:
        outcome = self._original("step")(action)
        self.actions.append(action - self._first_action)
        self.rewards.append(reward_number(outcome[1]))
        return self._noted(outcome)

    def _original(self, name: str) -> Any:
        return self._own.get(name) or getattr(type(self._layer), name).__get__(self._layer)

    def _noted(self, outcome: Any) -> Any:
        # A copy, since a wrapper may edit the array in place.
        self.observation = outcome[0]
        self.features = copy.copy(outcome[-1].get("features"))
        return outcome
