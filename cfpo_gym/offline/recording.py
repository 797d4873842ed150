"""Playing an environment step by step, and keeping the episodes."""

from collections.abc import Callable, Mapping
from typing import Any

from cfpo_gym._common.checks import reward_number
from cfpo_gym._common.spec import Env, checked_reset
from cfpo_gym.offline.steps import Gatherer
from cfpo_gym.toolkit import States
from cfpo_gym.toolkit.agent.recorder import EpisodeRecorder
from cfpo_gym.training.audit import StepAudit

Choice = Callable[[Any, Mapping[str, Any], States], tuple[int, float]]
"""From an observation, its `info` and its state, to an action from 0 and that one's probability."""


def record(
    env: Env,
    choose: Choice,
    episodes: int,
    seed: int | None,
    gatherer: Gatherer,
    audit: StepAudit | None = None,
) -> None:
    """Play some episodes into the `gatherer`, with the same checks of the input as an agent's.

    An `audit` is shown every step.
    """
    declared = gatherer.declared
    recorder = EpisodeRecorder(declared, None)
    recorder.checks_actions = False
    recorder.next_table = gatherer.table
    for number in range(episodes):
        obs, info = env.reset() if number else checked_reset(env, seed)
        if audit:
            audit.start_episode(info)
        episode = None
        while episode is None:
            recorder.begin_step(info)
            action, probability = choose(obs, info, recorder.latest_state())
            recorder.note_drawn(action, probability)
            played = action + declared.first_action
            obs, reward, terminated, truncated, info = env.step(played)
            reward = reward_number(reward)
            if audit:
                audit.see(played, reward, bool(terminated or truncated), info)
            episode = recorder.end_step(reward, terminated, truncated, info)
        gatherer.add(episode)
