"""What `train` checks before a run, and after it."""

from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import check_size
from cfpo_gym._common.memory import check_memory
from cfpo_gym._common.progress import warn_caller
from cfpo_gym._common.spec import Env, ProblemSpec
from cfpo_gym.toolkit import Agent


def check_episodes(episodes: int, tracked: int = 0) -> None:
    """Refuse a run whose results, with so many `tracked` keys and metrics, cannot fit in memory."""
    check_size("the returns", (episodes,), "episodes")
    check_memory("one run's results", (8 + 2 * tracked) * episodes, "episodes")


def check_is_an_agent(agent: Any) -> None:
    name = agent.__name__ if isinstance(agent, type) else type(agent).__name__
    if isinstance(agent, type) and issubclass(agent, Agent):
        raise ValueError(f"train needs an agent, and not its class: {name}.for_env(env)")
    if hasattr(agent, "act") and hasattr(agent, "observe"):
        return
    if hasattr(agent, "predict") and hasattr(agent, "learn"):
        raise ValueError(
            f"this {name} is a Stable-Baselines3 model, which has a loop of its own. For regret, "
            "train cfpo_gym.PPO.for_env(env); or else make the model on "
            "cfpo_gym.FeatureObservation(env), and call its learn()"
        )
    raise ValueError(f"an agent needs the methods act and observe, which this {name} lacks")


def check_match(agent: Any, env: Env) -> None:
    expected = getattr(agent, "declared", None)
    if not isinstance(expected, ProblemSpec):
        return
    found = ProblemSpec.of(env)
    for name in ("horizon", "feature_dim", "n_actions", "first_action", "feedback"):
        if getattr(expected, name) != getattr(found, name):
            raise ValueError(
                f"the agent was made for {name}={getattr(expected, name)!r}, but the "
                f"environment has {name}={getattr(found, name)!r}"
            )
    limits = [_limit_of(spec) for spec in (expected, found)]
    if limits[0] is not None and limits[0] != limits[1]:
        warn_caller(
            f"the agent was made for cost_limit={limits[0]}, but the environment has {limits[1]}; "
            "make the agent with for_env on this environment"
        )
    pools = getattr(getattr(agent, "data", None), "pooled", False) is True
    if pools and (expected.discount, expected.zero_reward) != (found.discount, found.zero_reward):
        warn_caller(
            f"the agent pools its steps for a discount of {expected.discount:g} towards the reward "
            f"{expected.zero_reward:g}, but the environment has {found.discount:g} towards "
            f"{found.zero_reward:g}; make the agent with for_env on this environment"
        )


def _limit_of(spec: ProblemSpec) -> str | None:
    """In the environment's units."""
    return None if spec.cost_limit is None else f"{spec.cost_limit * spec.cost_scale:.10g}"


def check_finite(
    returns: Floats, regrets: Floats | None, tracked: dict[str, Floats], metrics: dict[str, Floats]
) -> None:
    for name, values in (("return", returns), ("regret", regrets)):
        if values is not None and len(wrong := np.flatnonzero(~np.isfinite(values))):
            raise FloatingPointError(f"the {name} of episode {wrong[0]} is {values[wrong[0]]}")
    users = {f"info[{key!r}]": values for key, values in tracked.items()} | metrics
    for name, values in users.items():
        if len(wrong := np.flatnonzero(~np.isfinite(values))):
            warn_caller(f"{name} is {values[wrong[0]]} in episode {wrong[0]}")
