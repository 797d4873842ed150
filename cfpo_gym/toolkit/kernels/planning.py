"""Linear Q functions on sets of states: their policies, and backward induction."""

import math
from typing import NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.jit import compiled, inner
from cfpo_gym.toolkit.kernels.distributions import (
    exp_of_minus,
    fill_greedy,
    fill_softmin,
    least,
    pair,
)
from cfpo_gym.toolkit.kernels.regression import ENDED, TransitionArrays, backup
from cfpo_gym.toolkit.kernels.rows import Columns, Plain, fill_diagonal_norms, fill_dots
from cfpo_gym.toolkit.kernels.states import StateArrays, layer_of


class QArrays(NamedTuple):
    """The numbers of a `LinearQ` on some states. An array with no rows stands for "none".

    Attributes:
        first_step: the step of the states' first table.
        weights: (H, d).
        offsets: (H, m, d).
        contraction, bonus: tables over the states, (steps, n, A).
        inverses, groups: in place of a table, diagonal covariances whose norms are the bonus.
        beta, low: as in `LinearQ`.
        high: (H,), or (1,) for every step.
    """

    first_step: int
    weights: Floats
    offsets: Floats
    contraction: Floats
    bonus: Floats
    inverses: Floats
    groups: Ints
    beta: float
    low: float
    high: Floats


@inner
def _fill_products(
    features: Floats, columns: Columns, weights: Floats, offsets: Floats, step: int, out: Floats
) -> None:
    """out = phi^T w_h, or the least of that and each phi^T (w_h + offset)."""
    own_weights = weights[step]
    products = out
    # `fill_dots` is called in one place, since each place costs its time to compile again.
    for draw in range(offsets.shape[1] + 1):
        if draw:
            own_weights = np.empty(weights.shape[1])
            for i in range(len(own_weights)):
                own_weights[i] = weights[step, i] + offsets[step, draw - 1, i]
            products = np.empty(len(out))
        fill_dots(features, columns, own_weights, products)
        for i in range(len(out) if draw else 0):
            out[i] = min(out[i], products[i])


@inner
def _finish_q(
    values: Floats, contraction: Floats, bonus: Floats, start: int, numbers: Plain
) -> int:
    """Turn phi^T w into Q, and return how many of its values are NaN.

    The step's entries in the flat `contraction` and `bonus` begin at `start`.
    """
    beta, low, high = numbers
    first = np.uint64(start)
    if len(bonus):
        for i in range(len(values)):
            values[i] -= beta * bonus[first + np.uint64(i)]
    if len(contraction):
        for i in range(len(values)):
            values[i] *= contraction[first + np.uint64(i)]
    not_numbers = 0
    for i in range(len(values)):
        not_numbers += values[i] != values[i]
        values[i] = min(max(values[i], low), high)
    return not_numbers


@compiled
def fill_q(state_arrays: Plain, q_arrays: Plain, table: Floats) -> None:
    """Fill a table (steps, n, A) with Q, whose bonus must be a table too."""
    all_features, all_columns, available, sizes = state_arrays
    first_step, weights, offsets, contraction, bonus, _, _, beta, low, high = q_arrays
    _, capacity, n_actions = table.shape
    table[:] = 0.0
    for index in range(len(table)):
        step = first_step + index
        layer = index if len(available) > 1 else 0
        pairs = sizes[index] * n_actions
        q = table[index].ravel()[:pairs]
        features = all_features[layer, :pairs]
        _fill_products(features, all_columns[layer, :pairs], weights, offsets, step, q)
        numbers = (beta, low, high[min(step, len(high) - 1)])
        _finish_q(q, contraction.ravel(), bonus.ravel(), index * capacity * n_actions, numbers)


@compiled
def fill_policy(state_arrays: Plain, q_arrays: Plain, eta: Floats, table: Floats) -> None:
    """Fill a table (steps, n, A): in proportion to exp(-eta Q), or greedily if `eta` is empty."""
    all_features, all_columns, available, sizes = state_arrays
    first_step, weights, offsets, contraction, bonus, inverses, groups, beta, low, high = q_arrays
    _, capacity, n_actions = table.shape
    room = np.empty(capacity * n_actions)
    flat_contraction = contraction.ravel()
    flat_bonus = np.empty(len(room)) if len(inverses) else bonus.ravel()
    norms_of = (-1, -1, -1)  # the layer, the group and the size whose norms `flat_bonus` holds
    cells = table.ravel()
    not_numbers = 0

    for index in range(len(table)):
        step = first_step + index
        layer = index if len(available) > 1 else 0
        pairs = sizes[index] * n_actions
        features = all_features[layer, :pairs]
        columns = all_columns[layer, :pairs]
        if len(inverses) and norms_of != (layer, groups[step], pairs):
            norms_of = (layer, groups[step], pairs)
            fill_diagonal_norms(features, columns, inverses[groups[step]], flat_bonus)
        q = room[:pairs]
        _fill_products(features, columns, weights, offsets, step, q)
        start = 0 if len(inverses) else index * len(room)
        numbers = (beta, low, high[min(step, len(high) - 1)])
        not_numbers += _finish_q(q, flat_contraction, flat_bonus, start, numbers)

        if len(eta):
            fill_softmin(q, eta[min(step, len(eta) - 1)], available[layer], table[index])
        else:
            fill_greedy(q, available[layer], table[index])
        for cell in range(index * len(room) + pairs, (index + 1) * len(room)):
            cells[np.uint64(cell)] = 0.0
    _check(not_numbers, eta)


@compiled
def backward_pass(
    state_arrays: Plain, q_arrays: Plain, policy: Plain, regression: Plain, weights: Floats
) -> None:
    """Going backwards over the states' steps h, set w_{h-1} = theta_{h-1} + psi-hat V_h.

    Args:
        state_arrays: the visited states.
        q_arrays: the form of Q, with theta as its weights.
        policy: (table, weights, beta, eta). V averages Q under that table; or, if `eta` is not
            empty, under the softmax of Q with these other weights and beta and no clipping. If
            both are empty, V is the least Q.
        regression: the transitions, the inverses, the groups, a scale for the backups (H, d) which
            may be empty, the data's discount, and V after an early termination at each step.
        weights: gets w, (H, d).
    """
    all_features, all_columns, available, sizes = state_arrays
    first_step, theta, offsets, contraction, bonus, inverses, groups, beta, low, high = q_arrays
    table, policy_weights, policy_beta, eta = policy
    transition_arrays, data_inverses, data_groups, scale, discount, ended = regression
    transitions = TransitionArrays(*transition_arrays)
    horizon, dim = weights.shape
    _, capacity, n_actions = available.shape
    room = np.empty(capacity * n_actions)
    values = np.empty(capacity + 1)
    softmax = np.empty((capacity, n_actions))
    no_offsets = np.empty((0, 0, 0))
    flat_contraction = contraction.ravel()
    flat_bonus = np.empty(len(room)) if len(inverses) else bonus.ravel()
    norms_of = (-1, -1, -1)  # the layer, the group and the size whose norms `flat_bonus` holds
    not_numbers = 0
    for i in range(dim):
        weights[horizon - 1, i] = theta[horizon - 1, i]

    for index in range(len(sizes) - 1, 0 if first_step == 0 else -1, -1):
        step = first_step + index
        layer = index if len(available) > 1 else 0
        pairs = sizes[index] * n_actions
        features = all_features[layer, :pairs]
        columns = all_columns[layer, :pairs]
        if len(inverses) and norms_of != (layer, groups[step], pairs):
            norms_of = (layer, groups[step], pairs)
            fill_diagonal_norms(features, columns, inverses[groups[step]], flat_bonus)
        q = room[:pairs]
        start = 0 if len(inverses) else index * len(room)
        if len(eta):
            _fill_products(features, columns, policy_weights, no_offsets, step, q)
            numbers = (policy_beta, -np.inf, np.inf)
            not_numbers += _finish_q(q, flat_contraction, flat_bonus, start, numbers)
            fill_softmin(q, eta[min(step, len(eta) - 1)], available[layer], softmax)
        _fill_products(features, columns, weights, offsets, step, q)
        numbers = (beta, low, high[min(step, len(high) - 1)])
        not_numbers += _finish_q(q, flat_contraction, flat_bonus, start, numbers)

        if len(eta) or len(table):
            probabilities = softmax if len(eta) else table[index]
            for state in range(sizes[index]):
                mean = 0.0
                for action in range(n_actions):
                    mean += probabilities[state, action] * q[pair(state, action, n_actions)]
                values[state] = mean
        else:
            for state in range(sizes[index]):
                values[state] = least(q, state, n_actions)
        values[ENDED] = ended[step]

        future = backup(transitions, data_inverses, data_groups[step - 1], values)
        for i in range(dim):
            factor = discount * scale[step - 1, i] if len(scale) else discount
            weights[step - 1, i] = theta[step - 1, i] + factor * future[i]
    _check(not_numbers, eta)


@inner
def _check(not_numbers: int, eta: Floats) -> None:
    if not_numbers:
        raise FloatingPointError("a Q value is NaN; is the ridge too small, or a step too large?")
    for step_size in eta:
        if not step_size >= 0:
            raise ValueError("eta must be at least 0, since Q is a loss")


@compiled
def fill_mixability_gaps(
    state_arrays: Plain, q_arrays: Plain, eta: Floats, new_weights: Floats, path: Ints, gaps: Floats
) -> None:
    """sum_a pi Q' + log(sum_a pi exp(-eta Q')) / eta at each state of `path`, from step 0.

    pi is proportional to exp(-eta Q). Q' has the new weights, and counts the bonus once.
    """
    states = StateArrays(*state_arrays)
    q = QArrays(*q_arrays)
    n_actions = states.available.shape[2]
    sparse = states.columns.shape[2] > 0
    new_q = np.empty(n_actions)
    before = np.empty(n_actions)  # Q
    after = np.empty(n_actions)  # Q + Q'
    for step, state in enumerate(path):
        if not 0 <= state < states.sizes[step]:
            raise ValueError("the path must lead through these states")
        layer = layer_of(states, step)
        step_size = eta[min(step, len(eta) - 1)]
        for action in range(n_actions):
            row = state * n_actions + action
            old_product = 0.0
            new_product = 0.0
            for i in range(states.values.shape[2]):
                column = states.columns[layer, row, i] if sparse else i
                old_product += states.values[layer, row, i] * q.weights[step, column]
                new_product += states.values[layer, row, i] * new_weights[step, column]
            contraction = q.contraction[step, state, action] if len(q.contraction) else 1.0
            bonus = q.bonus[step, state, action] if len(q.bonus) else 0.0
            before[action] = contraction * (old_product - q.beta * bonus)
            new_q[action] = contraction * (new_product - bonus)

        # Both sums of exponentials are shifted by their least term, so that neither underflows.
        least_before = least(before, 0, n_actions)
        for action in range(n_actions):
            before[action] -= least_before
            after[action] = before[action] + new_q[action]
        least_after = least(after, 0, n_actions)
        mass_before = 0.0
        mass_after = 0.0
        expected_loss = 0.0
        for action in range(n_actions):
            if states.available[layer, state, action]:
                mass = exp_of_minus(step_size * before[action])
                mass_before += mass
                expected_loss += mass * new_q[action]
                mass_after += exp_of_minus(step_size * (after[action] - least_after))
        mix_loss = least_after - math.log(mass_after / mass_before) / step_size
        gaps[step] = max(expected_loss / mass_before - mix_loss, 0.0)
