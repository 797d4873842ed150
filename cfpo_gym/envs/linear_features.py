"""Any discrete-action environment, with features of the user's choosing."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Flags, Floats
from cfpo_gym._common.checks import SLACK, finite_array, flag, reward_number, whole_number
from cfpo_gym._common.spec import (
    NO_ACTION,
    NOISY_REWARD,
    Env,
    attribute,
    checked_reset,
    old_interface_error,
    step_length_error,
)
from cfpo_gym._common.wrappers import available_actions, time_limit
from cfpo_gym.envs.feature_maps import OneHotFeatures
from cfpo_gym.mdp.units import RewardRange


class LinearFeatures(gym.Wrapper[Any, int, Any, Any], gym.utils.RecordConstructorArgs):
    """Give an environment the features, horizon and rewards in [0, 1] that our agents need.

    An episode lasts `horizon` steps. If the environment terminates sooner, the remaining steps
    are spent in an absorbing state that pays 0 in the environment's units. That state has a
    coordinate of its own, so `feature_dim` is one more than the width of `feature_fn`. If the
    environment truncates, so does this one, with the features of the state that it reached.

    Args:
        env: an environment with a `Discrete` action space. Actions here count from 0.
        feature_fn: maps an observation to (A, d), with rows no longer than 1.
        horizon: H. The default is the environment's time limit.
        reward_range: the least and greatest reward of a step. It is widened to include 0.
        stationary: whether the dynamics and rewards are the same at every step, as they are
            when the observation is the whole state. The default is what `env` declares, and
            otherwise True.

    Examples:
        >>> from cfpo_gym import OneHotFeatures
        >>> lake = gym.make("FrozenLake-v1")
        >>> env = LinearFeatures(lake, OneHotFeatures(lake), horizon=20)
        >>> env.reset(seed=0)[1]["features"].shape
        (4, 65)
    """

    def __init__(
        self,
        env: Env,
        feature_fn: Callable[[Any], ArrayLike],
        horizon: int | None = None,
        reward_range: tuple[float, float] = (0.0, 1.0),
        stationary: bool | None = None,
    ) -> None:
        if not isinstance(env, gym.Env):
            raise old_interface_error(env)
        gym.utils.RecordConstructorArgs.__init__(
            self,
            feature_fn=feature_fn,
            horizon=horizon,
            reward_range=reward_range,
            stationary=stationary,
            _disable_deepcopy=True,
        )
        gym.Wrapper.__init__(self, env)
        if not isinstance(env.action_space, gym.spaces.Discrete):
            raise ValueError(f"the action space must be Discrete, not {env.action_space}")
        if horizon is None and env.spec is not None:
            horizon = env.spec.max_episode_steps
        bounds = finite_array("reward_range", reward_range)
        if bounds.shape == (2,) and bounds[0] <= bounds[1]:
            reward_range = (min(bounds[0], 0.0), max(bounds[1], 0.0))

        self.horizon = whole_number("horizon", horizon)
        self._cut_at: list[int] = []
        self._warned = False
        if (limit := time_limit(env)) and limit < self.horizon:
            self._warn_of_limit(limit)
        self.reward_range = RewardRange.checked(reward_range)
        self._warned_of_reward = False
        if stationary is None:
            declared = attribute(env, "stationary")
            stationary = bool(declared) if isinstance(declared, bool | np.bool_) else True
        self.stationary = flag("stationary", stationary)
        # A wrapped environment's model uses other features, so hide the model and its feedback.
        self.mdp = None
        self.mixture_basis = None
        self.stationary_discount = None  # the wrapped environment's is for its own rewards
        self.feedback = "bandit"
        self._n_actions = int(env.action_space.n)
        self._first_action = int(env.action_space.start)
        self.action_space = gym.spaces.Discrete(self._n_actions)  # type: ignore[assignment]
        self._feature_fn = feature_fn
        self.feature_dim = self._measure_width() + 1
        self.one_hot_ids = None
        """With `OneHotFeatures` of numbered states, the ids of the states and of the actions."""
        if type(feature_fn) is OneHotFeatures and (states := feature_fn.ids()):
            actions = range(self._first_action, self._first_action + self._n_actions)
            self.one_hot_ids = (states, tuple(map(str, actions)))
        self._step: int | None = None
        self._absorbed = False
        self._last: tuple[Any, dict[str, Any]] = (None, {})

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self._last = self.env.reset(seed=seed, options=options)
        self._step = 0
        self._absorbed = False
        own = {"features": self._features(observation), "step": 0, "played_action": NO_ACTION}
        return observation, {**info, **own, "is_repeated": False}

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._step is None:
            raise gym.error.ResetNeeded("no episode is under way; call reset() before step()")
        if not self.action_space.contains(action):
            raise ValueError(
                f"action {action!r} is invalid; the actions are the integers 0 to "
                f"{self._n_actions - 1}"
            )
        is_repeated = self._absorbed  # so that metrics do not count this info twice
        if is_repeated:
            observation, info = copy.deepcopy(self._last)
            if "cost" in info and attribute(self, "cost_limit") is not None:
                info["cost"] = 0.0
            reward = 0.0
            truncated = False
        else:
            result = self.env.step(int(action) + self._first_action)
            if len(result) != 5:
                raise step_length_error(self.env, len(result))
            observation, raw_reward, self._absorbed, truncated, info = result
            self._last = (observation, info)
            reward = reward_number(raw_reward)
        step = self._step + 1
        terminated = step == self.horizon
        truncated = bool(truncated) and not terminated and not self._absorbed
        self._step = None if terminated or truncated else step
        if self._step is None:
            self._watch_for_limit(step, truncated)
        shape = (self._n_actions, self.feature_dim)
        features = np.zeros(shape) if terminated else self._features(observation)
        info = {**info, "features": features, "step": step, "played_action": int(action)}
        info["is_repeated"] = is_repeated
        if self._absorbed and "action_mask" in info:
            info["action_mask"] = np.ones(self._n_actions, np.int8)
        if self._absorbed and not terminated and isinstance(info.get("episode"), Mapping):
            # This is a wrapped monitor's summary.
            # Loggers expect it only once, when the episode ends.
            del info["episode"]
        unit_reward = self.reward_range.to_unit(reward)
        if not -SLACK <= unit_reward <= 1 + SLACK:
            if NOISY_REWARD not in info:
                self._warn_of_reward(reward)
            info["original_reward"] = reward
        return observation, unit_reward, terminated, truncated, info

    def action_masks(self) -> Flags:
        """Which actions are available in the current state, (A,), as sb3-contrib asks for them."""
        if self._absorbed:
            return np.ones(self._n_actions, bool)
        _, info = self._last
        return available_actions(self.env, info.get("action_mask"), self._n_actions)

    def _warn_of_reward(self, reward: float) -> None:
        if math.isfinite(reward) and not self._warned_of_reward:
            self._warned_of_reward = True
            low, high = self.reward_range
            warnings.warn(
                f"a reward of {reward:g} is outside reward_range=({low:g}, {high:g}), which the "
                "agents' defaults do not expect; widen it",
                stacklevel=3,
            )

    def _watch_for_limit(self, length: int, truncated: bool) -> None:
        """Warn of a hidden time limit: five episodes in a row are truncated at the same step."""
        if truncated and not self._warned:
            self._cut_at.append(length)
            if self._cut_at == [length] * 5:
                self._warn_of_limit(length)
            del self._cut_at[:-4]

    def _warn_of_limit(self, limit: int) -> None:
        self._warned = True
        warnings.warn(
            f"horizon={self.horizon} is above the environment's time limit of {limit} steps. The "
            "later steps are never seen, so an optimistic agent stalls to reach them; lower the "
            "horizon or raise the limit",
            stacklevel=3,
        )

    def _measure_width(self) -> int:
        # A real observation, since a feature map need not cope with every point of the space.
        shape = np.shape(self._feature_fn(checked_reset(self.env)[0]))
        if len(shape) != 2 or shape[0] != self._n_actions or shape[1] == 0:
            raise ValueError(
                f"feature_fn returns shape {shape}, but must return (A, d) with "
                f"A = {self._n_actions}"
            )
        return int(shape[1])

    def _features(self, observation: Any) -> Floats:
        features = np.zeros((self._n_actions, self.feature_dim))
        if self._absorbed:
            features[:, -1] = 1
            return features
        given = finite_array("feature_fn's result", self._feature_fn(observation))
        if given.shape != features[:, :-1].shape:
            raise ValueError(
                f"feature_fn returned shape {given.shape}, after {features[:, :-1].shape} at first"
            )
        features[:, :-1] = given
        return features
