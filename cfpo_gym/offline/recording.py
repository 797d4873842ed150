"""Playing an environment in order to keep its episodes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cfpo_gym._common.spec import Env
from cfpo_gym.envs.base import LinearMDPEnv
from cfpo_gym.offline.steps import StepCollector
from cfpo_gym.toolkit import Episode, States
from cfpo_gym.toolkit.agent.recorder import EpisodeRecorder
from cfpo_gym.training.players import StepByStep

Choice = Callable[[Any, Mapping[str, Any], States], tuple[int, float]]
"""From an observation, its `info` and its state, to an action from 0 and that one's probability."""


class Recording:
    """An agent for `collect`'s player: it records the episodes, and learns nothing.

    Args:
        collector: gets the episodes, after the same checks of the input as an agent makes.
        choose: picks the actions of an episode that is played step by step.
        rng: picks those of a whole one.
        source: the environment under all its wrappers.

    Attributes:
        numbered: the environment's own number for each state met, with the log's number for it.
    """

    def __init__(
        self, collector: StepCollector, choose: Choice, rng: np.random.Generator, source: Env
    ) -> None:
        self.declared = collector.declared
        self.rng = rng
        self.recorder = EpisodeRecorder(self.declared, None)
        self.recorder.checks_actions = False
        self.recorder.next_table = collector.table
        self.numbered: set[tuple[int, int]] = set()
        self._collector = collector
        self._ours = source if isinstance(source, LinearMDPEnv) else None
        self._choose = choose

    def act(self, obs: Any, info: Mapping[str, Any]) -> int:
        step = self.recorder.begin_step(info)
        number = self._ours.episode_so_far.states[-1:] if self._ours else [obs]
        if number and isinstance(number[0], int | np.integer):
            self.numbered.add((int(number[0]), self.recorder.numbers.item(step)))
        action, probability = self._choose(obs, info, self.recorder.latest_state())
        self.recorder.note_drawn(action, probability)
        return action + self.declared.first_action

    def observe(
        self, obs: Any, reward: float, terminated: bool, truncated: bool, info: Mapping[str, Any]
    ) -> None:
        episode = self.recorder.end_step(reward, terminated, truncated, info)
        if episode is not None:
            self._collector.add(episode)

    def finish_episode(self, episode: Episode) -> None:
        """Take an episode that was played whole."""
        assert self._ours is not None
        self.numbered.update(zip(self._ours.episode_so_far.states, episode._numbers.tolist()))  # noqa: B905
        self._collector.add(episode)


def record(player: StepByStep, episodes: int) -> None:
    """Let the player of a `Recording` play some episodes."""
    for _ in range(episodes):
        player.start()
        player.play(None)
        player.learn()
