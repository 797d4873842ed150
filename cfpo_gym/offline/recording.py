"""Playing an environment step by step, and keeping the episodes."""

from collections.abc import Callable, Mapping
from typing import Any

from cfpo_gym._common.checks import reward_number
from cfpo_gym._common.spec import Env, attribute, checked_reset
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.mdp.units import RewardRange
from cfpo_gym.offline.steps import Gatherer
from cfpo_gym.toolkit import States
from cfpo_gym.toolkit.agent.recorder import EpisodeRecorder

Choice = Callable[[Any, Mapping[str, Any], States], tuple[int, float]]
"""From an observation, its `info` and its state, to an action from 0 and that one's probability."""


def record(env: Env, choose: Choice, episodes: int, seed: int | None, gatherer: Gatherer) -> None:
    """Play some episodes into the `gatherer`, with the same checks of the input as an agent's."""
    declared = gatherer.declared
    recorder = EpisodeRecorder(declared, None)
    recorder.checks_actions = False
    for number in range(episodes):
        obs, info = env.reset() if number else checked_reset(env, seed)
        episode = None
        while episode is None:
            step = recorder.begin_step(info)
            action, probability = choose(obs, info, recorder.states_at(step))
            recorder.actions[step] = action
            recorder.probabilities[step] = probability
            obs, reward, terminated, truncated, info = env.step(action + declared.first_action)
            episode = recorder.end_step(reward_number(reward), terminated, truncated, info)
        gatherer.add(episode)


def units_of(env: Env) -> RewardRange:
    """The user's rewards that an environment's 0 and 1 stand for."""
    if isinstance(mdp := attribute(env, "mdp"), LinearMDP):
        return mdp.reward_range
    units = attribute(env, "reward_range")
    return units if isinstance(units, RewardRange) else RewardRange()
