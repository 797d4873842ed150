"""The two ways in which `train` plays an episode. For the same seeds they give the same run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import reward_number
from cfpo_gym._common.spec import Env
from cfpo_gym.envs.base import LinearMDPEnv
from cfpo_gym.mdp.assumptions import TOLERANCE
from cfpo_gym.mdp.features import Dense
from cfpo_gym.toolkit import Agent
from cfpo_gym.toolkit.agent.base import uses_the_base_loop
from cfpo_gym.toolkit.agent.overrides import noting_actions
from cfpo_gym.toolkit.features.episode import episode_of
from cfpo_gym.training.audit import Audit, StepAudit
from cfpo_gym.training.model_states import model_table, policy_reader

_FEW_NUMBERS = 8000
"""With at most so many in the features, a step of the policy's table costs less than `act`."""


class Outcome(NamedTuple):
    """How an episode went. `info` is its last."""

    total_reward: float
    length: int
    info: dict[str, Any]


@contextmanager
def trusting_actions(agent: Any) -> Iterator[None]:
    """`train` replays nothing, and a wrapper that changes the actions is the audit's to find."""
    if not isinstance(agent, Agent):
        yield
        return
    recorder = agent._runtime.recorder  # noqa: SLF001
    checked_actions = recorder.checks_actions
    recorder.checks_actions = False
    try:
        yield
    finally:
        recorder.checks_actions = checked_actions


def play_step_by_step(
    agent: Any, env: Env, obs: Any, info: dict[str, Any], watch: Callable[..., None] | None
) -> Outcome:
    """The ordinary loop, from an episode's first state. `watch` is shown each step."""
    act = noting_actions(agent) if isinstance(agent, Agent) else agent.act
    total_reward = 0.0
    length = 0
    is_over = False
    while not is_over:
        action = act(obs, info)
        obs, reward, terminated, truncated, info = env.step(action)
        is_over = bool(terminated or truncated)
        reward = reward_number(reward)
        if watch:
            watch(action, reward, is_over, info)
        agent.observe(obs, reward, terminated, truncated, info)
        total_reward += reward
        length += 1
    return Outcome(total_reward, length, info)


class WholeEpisodes:
    """A policy is fixed within an episode, so its table on the model's states can play all of it.

    The environment and the agent use their generators just as they do in the ordinary loop.
    """

    def __init__(self, agent: Agent, env: LinearMDPEnv) -> None:
        self.env = env
        self._agent = agent
        self._mdp = env.mdp  # the one that `_rollout` plays
        self._rollout = env.make_rollout()
        self._read_policy = policy_reader(agent, env.mdp, env.shown_phi)
        self._table = model_table(env.mdp, env.shown_phi)
        agent.abandon_episode()

    @staticmethod
    def suit(agent: Any, audit: Audit | None, reads_policy: bool) -> bool:
        """Whether it pays, and would skip no code of the user's and no check of the input."""
        if audit is None or isinstance(audit, StepAudit) or audit.fault:
            return False
        mdp = audit.mdp
        shown = audit.shown
        if not uses_the_base_loop(agent):
            return False
        if agent.declared.cost_limit is not None and mdp.cost_constraint is None:
            return False  # its costs can only come from `info`
        if isinstance(shown, Dense) and (agent.one_hot_only or _has_long_rows(shown)):
            return False
        numbers = mdp.n_states * mdp.n_actions * (shown.shape[2] if isinstance(shown, Dense) else 4)
        return reads_policy or numbers <= _FEW_NUMBERS  # a metric may need the table anyway

    def play(self, policy: Floats | None) -> float:
        """Play the episode that the environment has opened, and let the agent learn from it.

        Args:
            policy: the agent's table (H, S, A), if it has been worked out already.

        Returns:
            The total reward.
        """
        agent = self._agent
        env = self.env
        if env.mdp is not self._mdp:
            self._mdp = env.mdp
            self._rollout = env.make_rollout()
        policy = self._read_policy() if policy is None else policy
        total_reward, path = env.play_out(self._rollout, policy, agent.rng.random(env.horizon))
        states, actions, probabilities, losses, _ = path

        table = agent._runtime.recorder.next_table  # noqa: SLF001
        numbers = table.numbers_from(self._table, states[:-1])
        revealed = env.revealed_loss_weights() if env.feedback == "full" else None
        signals = {"loss": losses}
        if agent.declared.cost_limit is not None:
            signals["cost"] = np.array(env.episode_so_far.costs) / agent.declared.cost_scale
        episode = episode_of(table, numbers, actions, probabilities, signals, revealed, env.horizon)
        agent.finish_episode(episode)
        return total_reward


def _has_long_rows(features: Dense) -> bool:
    """Whether `act` would have a norm above 1 to warn of."""
    return bool(np.linalg.norm(features.values, axis=2).max() > 1 + TOLERANCE)
