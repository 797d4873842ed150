"""Least-squares backward induction on the visited states, in one compiled pass."""

import math
from collections.abc import Sequence

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.toolkit.features.episode import Episode
from cfpo_gym.toolkit.features.states import States
from cfpo_gym.toolkit.kernels import planning as kernels
from cfpo_gym.toolkit.policies.linear_q import NOT_A_NUMBER, LinearQ, for_each_step, form_on
from cfpo_gym.toolkit.policies.policy import TRUSTED_POLICIES, Policy, checked_policy
from cfpo_gym.toolkit.regression.dataset import Dataset

_MOST_STATES_AT_ONCE = 2_000_000
"""Above this many states in all, the pass handles one step at a time, to save memory."""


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
    weights, parts, regression = _start_pass(data, q, data.steps_left)
    scale = None if backup_scale is None else _checked_scale(backup_scale, weights.shape)
    for states in parts:
        form, _ = form_on(q, states)
        where = (states.arrays, states.shape, states.steps.start)
        if kernels.greedy_backward(*where, form, regression, scale, weights):
            raise FloatingPointError(NOT_A_NUMBER)
    return weights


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
    weights, parts, regression = _start_pass(data, q, data.steps_left)
    etas = for_each_step("eta", eta, len(weights))
    no_limit = for_each_step("high", math.inf, len(weights))
    for states in parts:
        form, _ = form_on(q, states)
        policy_form = form if q.offsets is None else form_on(q._replace(offsets=None), states)[0]
        policy_form = (*policy_form[:3], -math.inf, no_limit)
        where = (states.arrays, states._available, states.shape, states.steps.start)
        if kernels.soft_backward(*where, form, policy_form, etas, regression, weights):
            raise FloatingPointError(NOT_A_NUMBER)
    return weights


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
    ended = data.steps_left if after_end == 1 else after_end * data.steps_left
    weights, parts, regression = _start_pass(data, q, ended)
    policy = policy if type(policy) in TRUSTED_POLICIES else checked_policy(policy)
    for states in parts:
        form, _ = form_on(q, states)
        where = (states.arrays, policy.table(states), states.steps.start)
        if kernels.policy_backward(*where, form, regression, weights):
            raise FloatingPointError(NOT_A_NUMBER)
    return weights


def first_value(episode: Episode, policy: Policy, q: LinearQ) -> float:
    """V_1(x_1): the mean of Q under a policy, in the first state of an episode.

    Args:
        episode: the episode.
        policy: the policy.
        q: Q, with the weights that `evaluate_policy` gave.
    """
    state = episode.states().at(0)
    return float(np.vdot(checked_policy(policy).table(state), q.table(state)))


def _start_pass(
    data: Dataset, q: LinearQ, ended: Floats
) -> tuple[Floats, Sequence[States], kernels.Data]:
    """What every backward pass starts from. `ended` is V after an early termination, (H + 1,).

    Returns:
        A copy of Q's weights; the visited states, in parts from the last step to the first; and
        the data as the compiled loops take them.
    """
    horizon, n_states, _ = data.states.shape
    weights = np.array(q.weights, np.float64, order="C")
    if weights.shape != (horizon, data.dim):
        raise ValueError(f"weights must have the data's shape (H, d) = {(horizon, data.dim)}")
    # Empty data count as one-hot.
    # A pass over them would compile sparse loops, which dense features never need.
    parts: list[States] = [data.states] if n_states else []
    if horizon * n_states > _MOST_STATES_AT_ONCE:
        parts = [data.states.at(step) for step in reversed(range(horizon))]
    data.backups_made += horizon - 1
    inverses = data.covariances.inverse
    return weights, parts, (data.transitions.edges, inverses, data.groups, data.discount, ended)


def _checked_scale(backup_scale: Floats, shape: tuple[int, ...]) -> Floats:
    scale = np.array(backup_scale, np.float64, order="C")
    if scale.shape != shape:
        raise ValueError(f"backup_scale must have the data's shape (H, d) = {shape}")
    return scale
