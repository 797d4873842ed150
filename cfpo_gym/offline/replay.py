"""From logged observations to features, through the same `LinearFeatures` as an agent plays on."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.checks import whole_number
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym._io.schema import spelled
from cfpo_gym.envs.linear_features import LinearFeatures
from cfpo_gym.mdp.units import RewardRange
from cfpo_gym.offline.contents import About, Contents
from cfpo_gym.offline.recording import Recording, record
from cfpo_gym.offline.steps import Gatherer
from cfpo_gym.toolkit import States
from cfpo_gym.toolkit.features.rows import compressed
from cfpo_gym.training.players import StepByStep


class Observed(NamedTuple):
    """An episode as a file has it.

    Attributes:
        observations: one for each step, and then the one in which the episode stopped.
        actions: (length,), counted from 0.
        rewards: (length,), in the user's units.
        probabilities: (length,), with NaN for those that are not known.
        terminated: whether it stopped in a terminal state.
        masks: the available actions for each observation, or None.
    """

    observations: Sequence[Any]
    actions: Ints
    rewards: Floats
    probabilities: Floats
    terminated: bool
    masks: Any = None


class _Replay(gym.Env[Any, int]):
    """Shows the logged episodes in turn, whatever is played."""

    def __init__(self, episodes: Sequence[Observed], n_actions: int) -> None:
        self.action_space = gym.spaces.Discrete(n_actions)  # type: ignore[assignment]
        self.observation_space = gym.spaces.Space()
        self._episodes = episodes
        self.number = -1
        self._step = 0

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self.number += 1
        self._step = 0
        return self._shown()

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        episode = self._episodes[self.number]
        reward = float(episode.rewards[self._step])
        self._step += 1
        is_over = self._step == len(episode.actions)
        observation, info = self._shown()
        return observation, reward, is_over and episode.terminated, is_over, info

    def logged_choice(self, obs: Any, info: Mapping[str, Any], state: States) -> tuple[int, float]:
        """The logged action. After an early termination all are alike, and the first is played."""
        episode = self._episodes[self.number]
        step = state.steps.start
        if step >= len(episode.actions):
            return 0, 1.0
        return int(episode.actions[step]), float(episode.probabilities[step])

    def _shown(self) -> tuple[Any, dict[str, Any]]:
        episode = self._episodes[self.number]
        info = {} if episode.masks is None else {"action_mask": episode.masks[self._step]}
        return episode.observations[self._step], info


def with_feature_map(
    episodes: Sequence[Observed],
    feature_fn: Callable[[Any], ArrayLike],
    n_actions: int,
    options: dict[str, Any],
    first_observations: Sequence[Any] = (),
) -> Contents:
    """The log of these episodes on `LinearFeatures(env, feature_fn, **options)`.

    An episode that is longer than the horizon is cut there.

    Args:
        episodes: the episodes.
        feature_fn: from an observation to (A, d).
        n_actions: A.
        options: `horizon`, `reward_range` and `stationary`. The first two default to what the
            episodes show.
        first_observations: those whose states are to come first in the log's table.
    """
    options = spelled("option", options, ["horizon", "reward_range", "stationary"])
    if options.get("horizon") is None:
        options["horizon"] = max(len(episode.actions) for episode in episodes)
    if options.get("reward_range") is None:
        rewards = np.concatenate([episode.rewards for episode in episodes])
        options["reward_range"] = RewardRange.covering(rewards)
    whole_number("horizon", options["horizon"])
    replay = _Replay(episodes, n_actions)
    env = LinearFeatures(replay, feature_fn, **options)
    replay.number = -1  # the wrapper has reset once, to measure the features

    gatherer = Gatherer(len(episodes), ProblemSpec.of(env))
    for observation in first_observations:
        features = np.pad(np.asarray(feature_fn(observation)), ((0, 0), (0, 1)))
        gatherer.table.numbers_of(compressed(features[None]), np.ones((1, n_actions), bool))
    gatherer.table.count_in_use = gatherer.table.count
    record(StepByStep(Recording(gatherer, replay.logged_choice), env, None, None), len(episodes))
    return Contents(About(gatherer.declared, env.reward_range), *gatherer.gathered())
