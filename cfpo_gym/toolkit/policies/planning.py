"""Least-squares backward induction on the visited states, in one compiled pass."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.toolkit.features.episode import Episode
from cfpo_gym.toolkit.features.states import States
from cfpo_gym.toolkit.kernels.planning import backward_pass
from cfpo_gym.toolkit.kernels.rows import Plain
from cfpo_gym.toolkit.policies.linear_q import NO_TABLE, LinearQ, arrays_on, for_each_step
from cfpo_gym.toolkit.policies.policy import Policy, SoftmaxPolicy, checked_policy
from cfpo_gym.toolkit.regression.dataset import Dataset

_NO_SCALE = np.empty((0, 0))
_GREEDY: Plain = (NO_TABLE, np.empty((0, 0)), 0.0, np.empty(0))
_MOST_STATES_AT_ONCE = 2_000_000
"""Past so many over all the steps, the steps go one at a time, so that tables stay small."""


def value_iteration(data: Dataset, q: LinearQ, backup_scale: Floats | None = None) -> Floats:
    """Least-squares value iteration: w_h = theta_h + Lambda_h^-1 sum phi min_a Q_{h+1}(x', a).

    Paper: Jin, Yang, Wang and Jordan (2020), <https://arxiv.org/abs/1907.05388>.

    Args:
        data: the samples.
        q: the form of Q, with the loss weights theta, (H, d), as its weights.
        backup_scale: a factor for each weight of each backup, (H, d).

    Returns:
        The weights w, (H, d).
    """
    weights = np.empty((len(data.groups), data.dim))
    return _backward_induction(data, q, weights, lambda _: _GREEDY, data.steps_left, backup_scale)


def soft_value_iteration(data: Dataset, q: LinearQ, eta: float) -> Floats:
    """As `value_iteration`, but V is the mean of Q under the policy proportional to exp(-eta Q).

    Args:
        data: the samples.
        q: the form of Q, with the loss weights theta, (H, d), as its weights. Clipping and offsets
            change the Q that is averaged, but not the policy.
        eta: the inverse temperature.

    Returns:
        The weights w, (H, d).
    """
    weights = np.empty((len(data.groups), data.dim))
    # The loop fills in each step's weights just before its policy reads them.
    policy = (NO_TABLE, weights, float(q.beta), for_each_step("eta", eta, len(weights)))
    return _backward_induction(data, q, weights, lambda _: policy, data.steps_left)


def evaluate_policy(data: Dataset, policy: Policy, q: LinearQ, after_end: float = 1.0) -> Floats:
    """Least-squares policy evaluation: w_h = theta_h + Lambda_h^-1 sum phi V_{h+1}(x').

    Paper: Cassel and Rosenberg (2024), equations (2) to (4), <https://arxiv.org/abs/2407.03065>.

    Args:
        data: the samples.
        policy: V is the mean of Q under this policy.
        q: the form of Q, with the loss weights theta, (H, d), as its weights.
        after_end: what each step after an early termination counts: 1 for a loss, 0 for a cost.

    Returns:
        The weights w, (H, d).
    """
    weights = np.empty((len(data.groups), data.dim))
    in_loop = _softmax_in_loop(policy, q, data.states)
    ended = data.steps_left if after_end == 1 else after_end * data.steps_left
    return _backward_induction(data, q, weights, lambda x: in_loop or _as_table(policy, x), ended)


def first_value(episode: Episode, policy: Policy, q: LinearQ) -> float:
    """V_1(x_1): the mean of Q under a policy, in the first state of an episode.

    Args:
        episode: the episode.
        policy: the policy.
        q: Q, with the weights that `evaluate_policy` gave.
    """
    state = episode.states().at(0)
    return float(np.vdot(checked_policy(policy).table(state), q.table(state)))


def _backward_induction(
    data: Dataset,
    q: LinearQ,
    weights: Floats,
    policy_on: Callable[[States], Plain],
    ended: Floats,
    backup_scale: Floats | None = None,
) -> Floats:
    """Fill `weights`, (H, d). `ended` is V after an early termination, at each step, (H + 1,)."""
    horizon = len(weights)
    scale = _NO_SCALE if backup_scale is None else _checked_scale(backup_scale, weights.shape)
    if len(q.weights) != horizon:
        raise ValueError(f"weights must have the data's shape (H, d) = {weights.shape}")
    regression: Plain = (data.transitions.arrays, data.covariances.inverse, data.groups, scale)
    regression += (data.discount, ended)

    visited = data.states
    parts: list[States] = [visited]
    if horizon * visited.shape[1] > _MOST_STATES_AT_ONCE:
        parts = [visited.at(step) for step in reversed(range(horizon))]
    for states in parts:
        backward_pass(states.arrays, arrays_on(q, states), policy_on(states), regression, weights)
    data.backups_made += horizon - 1
    return weights


def _checked_scale(backup_scale: Floats, shape: tuple[int, ...]) -> Floats:
    scale = np.array(backup_scale, np.float64, order="C")
    if scale.shape != shape:
        raise ValueError(f"backup_scale must have the data's shape (H, d) = {shape}")
    return scale


def _as_table(policy: Any, states: States) -> Plain:
    """The arrays of any policy: its table."""
    return (checked_policy(policy).table(states), *_GREEDY[1:])


def _softmax_in_loop(policy: Policy, q: LinearQ, visited: States) -> Plain | None:
    """A policy's arrays if the compiled loop can work it out as it goes, and otherwise None.

    It can for mirror descent, where the policy is a softmax of a Q with the same terms as `q`.
    """
    if type(policy) is not SoftmaxPolicy:
        return None
    weights, bonus, beta, low, high, terms, offsets = policy.q
    is_plain = bonus is None and offsets is None and low == -math.inf and high is math.inf
    if not is_plain or terms is None or terms != q.terms:
        return None
    return NO_TABLE, visited.checked_weights(weights), float(beta), policy.eta
