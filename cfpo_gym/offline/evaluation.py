"""`estimate_return`: fitted Q evaluation."""

import dataclasses
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.progress import warn_caller
from cfpo_gym.offline.learning import check_fits
from cfpo_gym.offline.log import Log
from cfpo_gym.toolkit import (
    Agent,
    Dataset,
    FunctionPolicy,
    LinearQ,
    Policy,
    States,
    evaluate_policy,
    policy_of,
)

_FEWEST_SAMPLES = 4
"""A pair with less evidence than so many samples of its own is not covered."""
_MOST_UNCOVERED = 0.02
"""A policy may play so many pairs that are not covered in an episode, on average."""


def estimate_return(agent: Any, log: Log, ridge: float = 1e-4) -> float:
    """The expected return of an agent's policy, in the user's units, by fitted Q evaluation.

    Backwards from the last step, Q is the regression of the reward plus the policy's next value.
    It warns if the policy plays pairs of which the log knows too little.

    Args:
        agent: anything with a `policy`. It does not change.
        log: the log, which any policy may have played.
        ridge: Lambda starts as ridge I. A larger one draws the estimate towards no reward.
    """
    if not hasattr(agent, "policy") or isinstance(agent, type):
        raise ValueError(f"estimate_return needs an agent with a policy, not {agent!r:.60}")
    check_fits(agent, log)
    if not len(log):
        raise ValueError("the log has no episodes")
    policy = policy_of(agent) if isinstance(agent, Agent) else FunctionPolicy(agent.policy)
    declared = dataclasses.replace(log.declared, cost_limit=None)
    data = Dataset(declared, ridge, share_steps=declared.stationary)
    first_states = np.empty(len(log), np.int64)
    for number, episode in enumerate(log):
        data.add(episode.replace(losses=1 - episode.losses))  # so the regressions are of rewards
        first_states[number] = data.path[0]

    def is_uncovered(states: States) -> Floats:
        return (data.norms(states) ** 2 > 1 / _FEWEST_SAMPLES).astype(np.float64)

    rewards = data.mean_losses()
    counting = LinearQ(np.zeros(rewards.shape), bonus=is_uncovered, beta=-1)
    if (uncovered := _total(data, policy, counting, first_states)) > _MOST_UNCOVERED:
        warn_caller(
            f"the log does not cover this policy: in an episode it plays about {uncovered:.2g} "
            f"actions that have under {_FEWEST_SAMPLES} samples' worth of evidence, so the "
            "estimate may be far off"
        )
    total = _total(data, policy, LinearQ(rewards), first_states)
    return log.reward_range.to_original(total, declared.horizon)


def _total(data: Dataset, policy: Policy, one_step: LinearQ, first_states: Any) -> float:
    """The estimated sum of `one_step` along an episode, from the log's first states."""
    q = one_step._replace(weights=evaluate_policy(data, policy, one_step, after_end=0))
    states = data.states.at(0)
    values = (policy.table(states) * q.table(states)).sum(axis=2)[0]
    return float(values[first_states].mean())
