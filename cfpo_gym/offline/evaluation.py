"""`estimate_return`: fitted Q evaluation."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym.offline.behaviour_test import has_played
from cfpo_gym.offline.contents import Contents
from cfpo_gym.offline.last_rows import with_last_states
from cfpo_gym.offline.log import Log, contents_of
from cfpo_gym.offline.policies import PolicyOnLog, policy_on_log
from cfpo_gym.toolkit import Dataset
from cfpo_gym.toolkit.features.phi import dot_at_one_step

_FEWEST_SAMPLES = 4
"""A pair with less evidence than this many samples of its own is not covered."""
_STEPS_TRIED = 8
_SHARE_OF_SPREAD = 0.25
_SHARE_OF_RANGE = 0.01
"""The estimate is given only while the estimate's range is below these shares.

They are shares of the returns' standard deviation, and of one step's range of rewards.
"""


class Estimate(NamedTuple):
    """A return, and how low and how high the pairs that are not covered could make it."""

    value: float
    low: float
    high: float


def estimate_return(agent: Any, log: Log, ridge: float = 1e-4) -> float:
    """The expected return of a policy, in the user's units, by fitted Q evaluation.

    Backwards from the last step, Q is the regression of the reward plus the policy's next value.
    A pair that the log lacks counts as the mean of its state's logged actions. If such pairs could
    move the estimate far, there is none. The exception is the policy that played the log, whose
    estimate is then the log's mean return.

    A pair is covered if it has four samples' worth of evidence. The other pairs give the estimate
    a range. It is refused if that range is wider than both of these:

    - A quarter of the standard deviation of the returns.
    - 1% of a step's range of rewards.

    Args:
        agent: anything with a `policy`, which does not change; or a table (H, S, A).
        log: the log, which any policy may have played.
        ridge: Lambda starts as ridge I. A larger one draws each pair towards its state's mean.

    Raises:
        ValueError: if the log does not cover the policy. It states the range that the gaps leave.

    Examples:
        >>> import gymnasium as gym
        >>> from cfpo_gym import Uniform, collect
        >>> env = gym.make("LinearBandit-v0", best=0.6, gap=0.1, noise=False)
        >>> log = collect(env, Uniform.for_env(env), episodes=100, seed=0)
        >>> round(estimate_return(env.unwrapped.mdp.optimal_policy(), log), 3)
        0.6
    """
    contents, policy = policy_on_log(agent, contents_of(log))
    if not len(log):
        raise ValueError("the log has no episodes")
    returns = Log.of(contents).returns
    contents = with_last_states(contents)
    value, low, high = estimate_of(policy, contents, ridge)
    enough = max(_SHARE_OF_SPREAD * returns.std(), _SHARE_OF_RANGE * log.reward_range.span)
    if high - low <= enough:
        return value
    if has_played(policy, contents):
        return _mean_return(returns, contents)
    gaps = f"Pairs with under {_FEWEST_SAMPLES} samples' worth of evidence"
    if policy.horizon < contents.metadata.declared.horizon:
        gaps += f", and the steps past the agent's horizon of {policy.horizon:,},"
    raise ValueError(
        f"the log does not cover this policy. {gaps} leave its return anywhere from {low:.4g} to "
        f"{high:.4g}; use a log with more episodes of the actions that it plays"
    )


def _mean_return(returns: Floats, contents: Contents) -> float:
    """Without an absorbing state, the steps after an early end pay the lowest reward."""
    metadata, _, steps, _ = contents
    after_the_end = metadata.reward_range.low if metadata.absorbing is None else 0.0
    return float(np.mean(returns + after_the_end * (metadata.declared.horizon - steps.lengths)))


def estimate_of(policy: PolicyOnLog, contents: Contents, ridge: float) -> Estimate:
    """Three evaluations at once. They differ only in what a pair that is not covered is worth.

    For the two ends, such a pair gets one more sample, with the lowest or the highest return.
    The range is no confidence interval, since it leaves out the noise of the covered pairs.
    """
    metadata = contents.metadata
    horizon = metadata.declared.horizon
    data, first_places = _regressions(contents, ridge)
    no_data = Dataset(metadata.declared, share_steps=True)  # whose norms are the features' lengths
    in_log = np.zeros(contents.table.count, np.int64)  # from a number in the data's table
    in_log[data.table.numbers_from(contents.table, np.arange(len(in_log)))] = np.arange(len(in_log))

    rewards = metadata.reward_range.low + metadata.reward_range.span * contents.steps.rewards
    lowest = min(metadata.reward_range.low, rewards.min())
    highest = max(metadata.reward_range.high, rewards.max())
    after_the_end = metadata.reward_range.low if metadata.absorbing is None else 0.0
    mean_rewards = data.mean_losses()

    # The three columns are the estimate, its lower end and its upper end.
    values = np.zeros((0, 3))
    for step in reversed(range(horizon)):
        steps_left = horizon - step
        ended = np.full(3, after_the_end * (steps_left - 1))
        weights = mean_rewards[step] + data[step].backup(values, ended)
        states = data.states.detached(step)
        fitted = np.stack([dot_at_one_step(states, w) for w in weights])
        squared_norms = data.norms(states)[0] ** 2  # 1 / samples
        lengths = no_data.norms(states)[0] ** 2
        # The share of phi that lies outside the span of the data.
        # The regression predicts 0 for it, so a neutral value is added.
        unseen = np.divide(
            ridge * squared_norms, lengths, np.zeros(squared_norms.shape), where=lengths > 0
        )
        evidence = np.divide(
            states.available[0],
            squared_norms,
            np.zeros(squared_norms.shape),
            where=squared_norms > 0,
        )
        q = fitted + unseen * _neutral(fitted, unseen, evidence, rewards.mean() * steps_left)

        # One more sample at an extreme would move a pair by this share of the way there.
        movable = np.maximum(squared_norms / (1 + squared_norms), unseen) * (
            squared_norms > 1 / _FEWEST_SAMPLES
        )
        q[1] += movable * np.minimum(lowest * steps_left - q[1], 0)
        q[2] += movable * np.maximum(highest * steps_left - q[2], 0)
        values = _state_values(policy, step, in_log[states._numbers[0]], q)
    value, *ends = values[first_places].mean(axis=0).tolist()
    return Estimate(value, min(value, *ends), max(value, *ends))


def _state_values(policy: PolicyOnLog, step: int, numbers: Ints, q: Floats) -> Floats:
    """The policy's mean of each of the three Q (3, n, A), as (n, 3).

    Past its horizon, an agent plays as at its first step, which looks furthest ahead. It could as
    well play as at another, so the two ends take the worst and the best of some.
    """
    if step < policy.horizon:
        return (policy.at(step, numbers) * q).sum(axis=2).T
    own_steps = np.unique(np.linspace(0, policy.horizon - 1, _STEPS_TRIED).astype(int)).tolist()
    values = np.array([(policy.at(each, numbers) * q).sum(axis=2) for each in own_steps])
    return np.column_stack([values[0, 0], values[:, 1].min(axis=0), values[:, 2].max(axis=0)])


def _regressions(contents: Contents, ridge: float) -> tuple[Dataset, Ints]:
    """The data, with the user's rewards as their signal, and each episode's first place in them."""
    metadata = contents.metadata
    declared = dataclasses.replace(metadata.declared, cost_limit=None, discount=1.0)
    data = Dataset(declared, ridge, share_steps=declared.stationary)
    # An episode's losses are 1 less its rewards, so these make them the user's rewards.
    rewards = 1 - (metadata.reward_range.low + metadata.reward_range.span * contents.steps.rewards)
    contents = contents._replace(steps=contents.steps._replace(rewards=rewards))
    first_places = []
    for number, start in enumerate(contents.steps.starts().tolist()):
        data.add(contents.episode(number, start, padded=False))
        first_places.append(data.path[0])
    return data, np.array(first_places)


def _neutral(fitted: Floats, unseen: Floats, evidence: Floats, default: float) -> Floats:
    """The value for unseen pairs: each state's mean Q over its samples, (3, n, 1).

    A state with no samples gets the step's mean, and a step with none gets the `default`.
    """
    totals = (evidence * fitted).sum(axis=2, keepdims=True)
    samples = (evidence * (1 - unseen)).sum(axis=1, keepdims=True)
    few = 1e-6
    of_step = (totals.sum(axis=1, keepdims=True) + few * default) / (samples.sum() + few)
    return (totals + few * of_step) / (samples + few)
