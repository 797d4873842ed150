"""Linear Q functions on sets of states, and backward induction with them.

    Q_h = clip(contraction (phi^T w_h - beta bonus), low, high_h)

The loops take these tuples:

    states    (values, columns, numbers, sizes), as `products` describes them
    terms     (contraction, bonus, beta), whose tables (steps, n, A) may each be None
    limits    (low, high, offsets). `high` is (H,). `offsets` is None, or (H, m, d): phi^T w_h is
              then the least of itself and each phi^T (w_h + offset)
    data      (edges, inverses, groups, discount, ended), with V after an early termination at each
              step in `ended`

`first_step` is the step at which the states begin, and `shape` is that of a table over them.
A backward pass is handed the loss weights theta, (H, d), and adds each step's backup to them.
It returns how many values of Q were NaN.
"""

import math
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.jit import compiled, inner
from cfpo_gym.toolkit.kernels.distributions import exp_of_minus, least, pair, share_out, softmin
from cfpo_gym.toolkit.kernels.products import StateArrays, dots, layer_of
from cfpo_gym.toolkit.kernels.transitions import ENDED, Edges, backup

Terms = tuple[Floats | None, Floats | None, float]
Limits = tuple[float, Floats, Floats | None]
Data = tuple[Edges, Floats, Ints, float, Floats]


@inner
def _apply_terms(q: Floats, contraction: Any, bonus: Any, beta: float, first: int) -> None:
    """q <- contraction (q - beta bonus), with the tables' entries from number `first` on."""
    start = np.uint64(first)
    if bonus is not None:
        bonuses = bonus.ravel()
        for i in range(len(q)):
            q[i] -= beta * bonuses[start + np.uint64(i)]
    if contraction is not None:
        factors = contraction.ravel()
        for i in range(len(q)):
            q[i] *= factors[start + np.uint64(i)]


@inner
def _take_least_draw(
    states: StateArrays, layer: int, weights: Floats, offsets: Any, step: int, q: Floats
) -> None:
    """q <- the least of itself and each phi^T (w_h + offset)."""
    if offsets is not None:
        drawn = np.empty(len(q))
        for draw in range(offsets.shape[1]):
            dots(states[0], states[1], states[2], layer, 0, weights + offsets[step, draw], drawn)
            for i in range(len(q)):
                q[i] = min(q[i], drawn[i])


@inner
def _fill_q(
    states: StateArrays,
    terms: Terms,
    limits: Limits,
    weights: Floats,
    step: int,
    index: int,
    room: Floats,
    n_actions: int,
) -> int:
    """Start `room` (n A,) with Q at the step that comes at `index`. Returns how many are NaN."""
    values, columns, numbers, sizes = states
    contraction, bonus, beta = terms
    low, highs, offsets = limits
    layer = layer_of(values, numbers, index)
    q = room[: sizes[index] * n_actions]
    dots(values, columns, numbers, layer, 0, weights[step], q)
    _take_least_draw(states, layer, weights[step], offsets, step, q)
    _apply_terms(q, contraction, bonus, beta, index * len(room))
    high = highs[step]
    not_numbers = 0
    for i in range(len(q)):
        not_numbers += q[i] != q[i]
        q[i] = min(max(q[i], low), high)
    return not_numbers


@compiled
def fill_q(
    states: StateArrays, first_step: int, terms: Terms, limits: Limits, weights: Floats, q: Floats
) -> int:
    """Fill a table (steps, n, A) with Q. Returns how many of its values are NaN."""
    n_actions = q.shape[2]
    not_numbers = 0
    for index in range(len(q)):
        room = q[index].ravel()
        step = first_step + index
        not_numbers += _fill_q(states, terms, limits, weights, step, index, room, n_actions)
        for unused in range(states[3][index] * n_actions, len(room)):
            room[np.uint64(unused)] = 0.0
    return not_numbers


@inner
def _fill_means(policy: Floats, q: Floats, n_actions: int, values: Floats) -> None:
    """V = sum_a pi Q for each state of `values`, from two arrays (n A,)."""
    for state in range(len(values)):
        mean = 0.0
        for action in range(n_actions):
            at = pair(state, action, n_actions)
            mean += policy[at] * q[at]
        values[state] = mean


@inner
def _add_backup(data: Data, scale: Any, step: int, values: Floats, weights: Floats) -> None:
    """w_{h-1} += gamma scale psi-hat V_h. The last of `values` is free for an early termination."""
    edges, inverses, groups, discount, ended = data
    values[ENDED] = ended[step]
    future = np.empty(weights.shape[1])
    backup(edges, inverses, groups[step - 1], values, future)
    for i in range(len(future)):
        factor = discount if scale is None else discount * scale[step - 1, i]
        weights[step - 1, i] += factor * future[i]


@compiled
def greedy_backward(
    states: StateArrays,
    shape: tuple[int, int, int],
    first_step: int,
    terms: Terms,
    limits: Limits,
    data: Data,
    scale: Any,
    weights: Floats,
) -> int:
    """Back up V = min_a Q. `scale` (H, d), unless it is None, multiplies each backup."""
    steps, n_states, n_actions = shape
    q = np.empty(n_states * n_actions)
    values = np.empty(n_states + 1)
    not_numbers = 0
    for step in range(first_step + steps - 1, max(first_step - 1, 0), -1):
        index = step - first_step
        not_numbers += _fill_q(states, terms, limits, weights, step, index, q, n_actions)
        for state in range(states[3][index]):
            values[state] = least(q, state, n_actions)
        _add_backup(data, scale, step, values, weights)
    return not_numbers


@compiled
def policy_backward(
    states: StateArrays,
    policy: Floats,
    first_step: int,
    terms: Terms,
    limits: Limits,
    data: Data,
    weights: Floats,
) -> int:
    """Back up V = sum_a pi Q, for a policy's table (steps, n, A)."""
    steps, n_states, n_actions = policy.shape
    q = np.empty(n_states * n_actions)
    values = np.empty(n_states + 1)
    not_numbers = 0
    for step in range(first_step + steps - 1, max(first_step - 1, 0), -1):
        index = step - first_step
        not_numbers += _fill_q(states, terms, limits, weights, step, index, q, n_actions)
        _fill_means(policy[index].ravel(), q, n_actions, values[: states[3][index]])
        _add_backup(data, None, step, values, weights)
    return not_numbers


@compiled
def soft_backward(
    states: StateArrays,
    available: Any,
    shape: tuple[int, int, int],
    first_step: int,
    terms: Terms,
    limits: Limits,
    eta: Floats,
    data: Data,
    weights: Floats,
) -> int:
    """Back up V = sum_a pi Q, where pi is proportional to exp(-eta Q) for Q without its limits."""
    steps, n_states, n_actions = shape
    q = np.empty(n_states * n_actions)
    policy = np.empty(len(q))
    values = np.empty(n_states + 1)
    no_limits = (-np.inf, np.full(len(weights), np.inf), None)
    not_numbers = 0
    for step in range(first_step + steps - 1, max(first_step - 1, 0), -1):
        index = step - first_step
        size = states[3][index]
        _fill_q(states, terms, no_limits, weights, step, index, policy, n_actions)
        softmin(policy[: size * n_actions], eta[step], n_actions)
        share_out(policy[: size * n_actions], available[min(index, len(available) - 1)])
        not_numbers += _fill_q(states, terms, limits, weights, step, index, q, n_actions)
        _fill_means(policy, q, n_actions, values[:size])
        _add_backup(data, None, step, values, weights)
    return not_numbers


@compiled
def fill_path_q(
    states: StateArrays, n_states: int, path: Ints, terms: Terms, weights: Floats, q: Floats
) -> None:
    """Fill (length, A) with Q, without limits, in the state that `path` gives for each step."""
    values, columns, numbers, sizes = states
    contraction, bonus, beta = terms
    n_actions = q.shape[1]
    for step in range(len(q)):
        if not 0 <= path[step] < sizes[step]:
            raise ValueError("the path must lead through these states")
        layer = layer_of(values, numbers, step)
        dots(values, columns, numbers, layer, path[step] * n_actions, weights[step], q[step])
        _apply_terms(q[step], contraction, bonus, beta, (step * n_states + path[step]) * n_actions)


@compiled
def fill_mixability_gaps(
    old_q: Floats, new_q: Floats, available: Any, path: Ints, eta: Floats, gaps: Floats
) -> None:
    """sum_a pi Q' + log(sum_a pi exp(-eta Q')) / eta, where pi is proportional to exp(-eta Q).

    Q and Q' are (length, A), for the states of `path` among the masks (layers, n, A).
    """
    n_actions = old_q.shape[1]
    for step in range(len(gaps)):
        # Both sums of exponentials are shifted by their least term, so that neither underflows.
        least_before = least(old_q[step], 0, n_actions)
        least_after = np.inf
        for action in range(n_actions):
            least_after = min(least_after, old_q[step, action] - least_before + new_q[step, action])
        mass_before = 0.0
        mass_after = 0.0
        expected_loss = 0.0
        for action in range(n_actions):
            if available[min(step, len(available) - 1), path[step], action]:
                before = old_q[step, action] - least_before
                mass = exp_of_minus(eta[step] * before)
                mass_before += mass
                expected_loss += mass * new_q[step, action]
                mass_after += exp_of_minus(eta[step] * (before + new_q[step, action] - least_after))
        mix_loss = least_after - math.log(mass_after / mass_before) / eta[step]
        gaps[step] = max(expected_loss / mass_before - mix_loss, 0.0)
