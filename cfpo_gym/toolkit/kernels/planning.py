"""Linear Q functions on sets of states, and backward induction with them.

    Q_h = clip(contraction (phi^T w_h - beta bonus), low, high_h)

The loops take three tuples:

    states   (values, columns, numbers, sizes), as `products` describes them
    form     (contraction, bonus, beta, low, high). Each table (steps, n, A) may be None, and
             `high` is (H,)
    data     (edges, inverses, groups, discount, ended). `ended` is V after an early termination
             at each step

`first_step` is the step at which the states begin, and `shape` is that of a table over them.
A backward pass is handed the loss weights theta, (H, d), and adds each step's backup to them.
It returns how many values of Q were NaN.
"""

import math
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Flags, Floats, Ints
from cfpo_gym._common.jit import compiled, inner, kernel
from cfpo_gym.toolkit.kernels.distributions import (
    exp_of_minus,
    fill_least,
    fill_means,
    redistribute,
    softmin,
)
from cfpo_gym.toolkit.kernels.products import StateArrays, dots, layer_of
from cfpo_gym.toolkit.kernels.transitions import ENDED, Edges, backup

Form = tuple[Floats | None, Floats | None, float, float, Floats]
Data = tuple[Edges, Floats, Ints, float, Floats]
Shape = tuple[int, int, int]


@inner
def _finish_q(
    q: Floats, contraction: Any, bonus: Any, beta: float, low: float, high: float, first: int
) -> int:
    """Turn phi^T w into Q, with the tables' entries from number `first` on. Returns the NaNs."""
    nan_count = 0
    for i in range(len(q)):
        value = q[i]
        if bonus is not None:
            value -= beta * bonus.flat[first + i]
        if contraction is not None:
            value *= contraction.flat[first + i]
        # Only NaN differs from itself. Counting, and raising later, lets the loop vectorise.
        nan_count += value != value
        value = low if value < low else value
        q[i] = high if value > high else value
    return nan_count


@inner
def _q_at_step(
    states: StateArrays, shape: Shape, index: int, form: Form, weights: Floats, step: int, q: Floats
) -> int:
    """Write the Q of the states' step number `index` into `q` (n A,). Returns how many are NaN."""
    values, columns, numbers, sizes = states
    contraction, bonus, beta, low, high = form
    _, n_states, n_actions = shape
    used = q[: sizes[index] * n_actions]
    dots(values, columns, numbers, layer_of(values, numbers, index), 0, weights[step], used)
    return _finish_q(used, contraction, bonus, beta, low, high[step], index * n_states * n_actions)


@kernel
def fill_q(
    states: StateArrays, shape: Shape, first_step: int, form: Form, weights: Floats, cells: Floats
) -> int:
    """Fill a flattened table with Q. Returns how many of its values are NaN."""
    steps, n_states, n_actions = shape
    nan_count = 0
    for index in range(steps):
        q = cells[index * n_states * n_actions :]
        nan_count += _q_at_step(states, shape, index, form, weights, first_step + index, q)
        # `states[3]` has the sizes. A step with fewer than n states is padded with zeros.
        for unused in range(states[3][index] * n_actions, n_states * n_actions):
            q[np.uint64(unused)] = 0.0
    return nan_count


@inner
def _add_backup(
    data: Data, scale: Any, step: int, values: Floats, scratch: Floats, weights: Floats
) -> None:
    """w_{h-1} += gamma scale psi-hat V_h. It overwrites `scratch` (2, d) and `values[-1]`."""
    edges, inverses, groups, discount, ended = data
    values[ENDED] = ended[step]
    backup(edges, inverses, groups[step - 1], values, scratch[0], scratch[1])
    for i in range(weights.shape[1]):
        factor = discount if scale is None else discount * scale[step - 1, i]
        weights[step - 1, i] += factor * scratch[1, i]


@compiled
def greedy_backward(
    states: StateArrays,
    shape: Shape,
    first_step: int,
    form: Form,
    data: Data,
    scale: Any,
    weights: Floats,
) -> int:
    """Back up V = min_a Q. `scale` (H, d), unless it is None, multiplies each backup."""
    steps, n_states, n_actions = shape
    # The loop stops before step 0, whose values no earlier step needs.
    q = np.empty(n_states * n_actions)
    values = np.empty(n_states + 1)
    scratch = np.empty((2, weights.shape[1]))
    nan_count = 0
    for step in range(first_step + steps - 1, max(first_step - 1, 0), -1):
        index = step - first_step
        nan_count += _q_at_step(states, shape, index, form, weights, step, q)
        fill_least(q, states[3][index], n_actions, values)
        _add_backup(data, scale, step, values, scratch, weights)
    return nan_count


@compiled
def policy_backward(
    states: StateArrays, policy: Floats, first_step: int, form: Form, data: Data, weights: Floats
) -> int:
    """Back up V = sum_a pi Q, for a policy's table (steps, n, A)."""
    steps, n_states, n_actions = policy.shape
    q = np.empty(n_states * n_actions)
    values = np.empty(n_states + 1)
    scratch = np.empty((2, weights.shape[1]))
    nan_count = 0
    for step in range(first_step + steps - 1, max(first_step - 1, 0), -1):
        index = step - first_step
        nan_count += _q_at_step(states, policy.shape, index, form, weights, step, q)
        fill_means(policy[index].ravel(), q, states[3][index], n_actions, values)
        _add_backup(data, None, step, values, scratch, weights)
    return nan_count


@compiled
def soft_backward(
    states: StateArrays,
    available: Flags,
    shape: Shape,
    first_step: int,
    form: Form,
    policy_form: Form,
    eta: Floats,
    data: Data,
    weights: Floats,
) -> int:
    """Back up V = sum_a pi Q. pi is the softmin of the Q with `policy_form` and these weights."""
    steps, n_states, n_actions = shape
    q = np.empty(n_states * n_actions)
    policy = np.empty(len(q))
    by_action = np.empty((n_actions + 2, n_states))
    values = np.empty(n_states + 1)
    scratch = np.empty((2, weights.shape[1]))
    nan_count = 0
    for step in range(first_step + steps - 1, max(first_step - 1, 0), -1):
        index = step - first_step
        size = states[3][index]
        _q_at_step(states, shape, index, policy_form, weights, step, policy)
        softmin(policy, eta[step : step + 1], size, by_action)
        redistribute(policy[: size * n_actions], available[min(index, len(available) - 1)])
        nan_count += _q_at_step(states, shape, index, form, weights, step, q)
        fill_means(policy, q, size, n_actions, values)
        _add_backup(data, None, step, values, scratch, weights)
    return nan_count


@inner
def _mixability_gap(old_q: Floats, new_q: Floats, available: Flags, eta: float) -> float:
    """sum_a pi Q' + log(sum_a pi exp(-eta Q')) / eta in a state, for pi the softmin of Q (A,)."""
    # Both sums of exponentials are shifted by their least term, so that neither underflows.
    least_before = least_after = np.inf
    for action in range(len(old_q)):
        least_before = min(least_before, old_q[action])
    for action in range(len(old_q)):
        least_after = min(least_after, old_q[action] - least_before + new_q[action])
    mass_before = 0.0
    mass_after = 0.0
    expected_loss = 0.0
    for action in range(len(old_q)):
        if available[action]:
            before = old_q[action] - least_before
            mass = exp_of_minus(eta * before)
            mass_before += mass
            expected_loss += mass * new_q[action]
            mass_after += exp_of_minus(eta * (before + new_q[action] - least_after))
    mix_loss = least_after - math.log(mass_after / mass_before) / eta
    return max(expected_loss / mass_before - mix_loss, 0.0)


@compiled
def fill_mixability_gaps(
    states: StateArrays,
    available: Flags,
    shape: Shape,
    path: Ints,
    form: Form,
    old_weights: Floats,
    new_weights: Floats,
    eta: Floats,
    gaps: Floats,
) -> None:
    """The gap in the state that `path` gives for each step from 0. Q' counts the bonus once."""
    values, columns, numbers, sizes = states
    contraction, bonus, beta, _, _ = form
    _, n_states, n_actions = shape
    old_q = np.empty(n_actions)
    new_q = np.empty(n_actions)
    for step in range(len(gaps)):
        place = path[step]
        if not 0 <= place < sizes[step]:
            raise ValueError("the path must lead through these states")
        layer = layer_of(values, numbers, step)
        first = (step * n_states + place) * n_actions
        dots(values, columns, numbers, layer, place * n_actions, old_weights[step], old_q)
        _finish_q(old_q, contraction, bonus, beta, -np.inf, np.inf, first)
        dots(values, columns, numbers, layer, place * n_actions, new_weights[step], new_q)
        _finish_q(new_q, contraction, bonus, 1.0, -np.inf, np.inf, first)
        gaps[step] = _mixability_gap(old_q, new_q, available[layer, place], eta[step])
