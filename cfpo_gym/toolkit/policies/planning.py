"""Least-squares backward induction on the visited states, in one compiled pass."""

import math
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.toolkit.features.states import States
from cfpo_gym.toolkit.kernels.planning import backward_pass
from cfpo_gym.toolkit.kernels.rows import Plain
from cfpo_gym.toolkit.policies.linear_q import NO_TABLE, LinearQ, arrays_on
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
    return _backward_induction(data, q, None, backup_scale)


def evaluate_policy(data: Dataset, policy: Policy, q: LinearQ) -> Floats:
    """Least-squares policy evaluation: w_h = theta_h + Lambda_h^-1 sum phi V_{h+1}(x').

    Paper: Cassel and Rosenberg (2024), equations (2) to (4), <https://arxiv.org/abs/2407.03065>.

    Args:
        data: the samples.
        policy: V is the mean of Q under this policy.
        q: the form of Q, with the loss weights theta, (H, d), as its weights.

    Returns:
        The weights w, (H, d).
    """
    return _backward_induction(data, q, policy, None)


def _backward_induction(
    data: Dataset, q: LinearQ, policy: Policy | None, backup_scale: Floats | None
) -> Floats:
    horizon = len(data.groups)
    weights = np.empty((horizon, data.dim))
    scale = _NO_SCALE if backup_scale is None else _checked_scale(backup_scale, weights.shape)
    if len(q.weights) != horizon:
        raise ValueError(f"weights must have the data's shape (H, d) = {weights.shape}")
    regression: Plain = (data.transitions.arrays, data.covariances.inverse, data.groups, scale)
    regression += (data.discount, data.steps_left)

    visited = data.states
    parts: list[States] = [visited]
    if horizon * visited.shape[1] > _MOST_STATES_AT_ONCE:
        parts = [visited.at(step) for step in reversed(range(horizon))]
    in_loop = _GREEDY if policy is None else _softmax_in_loop(policy, q, visited)
    for states in parts:
        policy_arrays = in_loop or _as_table(policy, states)
        backward_pass(states.arrays, arrays_on(q, states), policy_arrays, regression, weights)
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
