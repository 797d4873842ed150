"""`learn_offline`: an agent learns from a log."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cfpo_gym._common.progress import warn_caller
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym.offline.log import Log
from cfpo_gym.toolkit import Agent, Dataset, Episode


def learn_offline(agent: Any, log: Log) -> None:
    """Let an agent learn from a log's episodes, as if it had played them in that order.

    Going on with `train` afterwards is hybrid learning.

    Args:
        agent: any `Agent` whose `learn` suits episodes that another policy played.
        log: the log.
    """
    if isinstance(agent, type):
        raise ValueError(
            f"learn_offline needs an agent, not its class: {agent.__name__}.for_env(log)"
        )
    check_can_learn_offline(type(agent))
    check_fits(agent, log)
    _check_can_use(agent, log)
    agent.abandon_episode()
    store = _without_planning(agent)
    for number, episode in enumerate(log, 1):
        if store is None or number == len(log):
            agent.finish_episode(episode)
        else:
            agent._runtime.run_own_code(store, episode)
            agent.episodes_played += 1


def check_can_learn_offline(cls: Any) -> None:
    """Refuse an agent's class for which a log would give wrong results."""
    if not (isinstance(cls, type) and issubclass(cls, Agent)):
        reason = (
            "only an Agent has a learn(episode), which can be told the actions that were played"
        )
    elif cls.observe is not Agent.observe:
        reason = "it has an observe of its own, which a log does not call; move its work into learn"
    else:
        reason = cls.why_not_offline or ""
    if reason:
        raise ValueError(f"{getattr(cls, '__name__', cls)} cannot learn from a log: {reason}")


def check_fits(agent: Any, log: Log) -> None:
    """Refuse a log that is of another problem than the agent was made for."""
    if not isinstance(log, Log):
        raise ValueError(f"expected a Log, not {log!r:.60}; see collect and Log.load")
    expected = getattr(agent, "declared", None)
    if not isinstance(expected, ProblemSpec):
        return
    for name in ("horizon", "feature_dim", "n_actions"):
        if getattr(expected, name) != getattr(log.declared, name):
            raise ValueError(
                f"the agent was made for {name}={getattr(expected, name)}, but the log has "
                f"{name}={getattr(log.declared, name)}"
            )


def _check_can_use(agent: Agent, log: Log) -> None:
    """What would go wrong midway is found first, so that a refusal leaves the agent as it was."""
    expected = agent.declared
    found = log.declared
    if expected.feedback == "full":
        raise ValueError(
            "the agent was made for full information, but a log has only the rewards that were "
            'paid; make it with for_env(log), or on an environment with feedback="bandit"'
        )
    values = log._contents.table.rows.values
    if agent.one_hot_only and not (values.shape[2] == 1 and np.isin(values, (0, 1)).all()):
        raise ValueError(
            f"{type(agent).__name__} is tabular, but the log's features are not one-hot"
        )
    both_have_costs = expected.cost_limit is not None and found.cost_limit is not None
    if both_have_costs and expected.cost_scale != found.cost_scale:
        raise ValueError(
            f"the agent was made for cost_scale={expected.cost_scale:g}, but the log has "
            f"{found.cost_scale:g}"
        )
    data = getattr(agent, "data", None)
    if isinstance(data, Dataset) and data.pooled and _steps_differ(expected, found):
        warn_caller(
            f"the agent pools its steps, for a discount of {expected.discount:g}, but the log does "
            "not declare its steps alike in that way; give share_steps=False, unless they are"
        )


def _steps_differ(expected: ProblemSpec, found: ProblemSpec) -> bool:
    discounts = [(each.discount, each.zero_reward) for each in (expected, found)]
    return not found.can_pool or discounts[0] != discounts[1]


def _without_planning(agent: Agent) -> Callable[[Episode], None] | None:
    """The agent's `learn_without_planning`, unless its `learn` is newer than that method."""
    for owner in (agent, *type(agent).__mro__):
        if "learn_without_planning" in vars(owner):
            return getattr(agent, "learn_without_planning")  # noqa: B009
        if vars(owner).keys() & {"learn", "finish_episode"}:
            break
    return None
