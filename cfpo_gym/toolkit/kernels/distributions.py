"""From the values of a state's actions to a distribution over them."""

import math

import numpy as np

from cfpo_gym._common.arrays import Flags, Floats, Ints
from cfpo_gym._common.jit import compiled, inlined, inner, kernel

_TIE = 1e-10
_NEGLIGIBLE = 37.0  # exp(-37) is below the rounding of a sum that holds a 1
_BLOCK = 256
"""States are transposed in blocks of this size, so that the inner loop over them vectorises."""
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(8, -1, -1))


@inlined
def pair(state: int, action: int, n_actions: int) -> np.uint64:
    """The index of a state-action pair in a flat array (n A,)."""
    return np.uint64(state * n_actions + action)


@inner
def fill_least(q: Floats, n_states: int, n_actions: int, values: Floats) -> None:
    """V = min_a Q, from (n A,) into (n,)."""
    for state in range(n_states):
        values[state] = q[pair(state, 0, n_actions)]
    # The loop over states is innermost, since there are usually far more states than actions.
    for action in range(1, n_actions):
        for state in range(n_states):
            value = q[pair(state, action, n_actions)]
            values[state] = value if value < values[state] else values[state]


@inner
def fill_means(policy: Floats, q: Floats, n_states: int, n_actions: int, values: Floats) -> None:
    """V = sum_a pi Q, from two arrays (n A,) into (n,)."""
    for state in range(n_states):
        values[state] = 0.0
    for action in range(n_actions):
        for state in range(n_states):
            at = pair(state, action, n_actions)
            values[state] += policy[at] * q[at]


@inner
def exp_of_minus(excess: float) -> float:
    """exp(-excess) for excess >= 0, to within 1e-14. Unlike `math.exp`, it vectorises.

    It is the series of exp(-excess / 64), squared six times.
    """
    x = min(excess, _NEGLIGIBLE) * (-1 / 64)
    power = 0.0
    # Horner's rule.
    for coefficient in _EXP_SERIES:
        power = power * x + coefficient
    for _ in range(6):
        power *= power
    return 0.0 if excess > _NEGLIGIBLE else power


@inner
def _read_block(q: Floats, block: Floats, least: Floats) -> None:
    """Copy the values (m A,) into `block` (A, m or more), and fill in each state's least, (m,)."""
    n_actions = len(block)
    for state in range(len(least)):
        least[state] = np.inf
    for action in range(n_actions):
        for state in range(len(least)):
            block[action, state] = q[pair(state, action, n_actions)]
        for state in range(len(least)):
            value = block[action, state]
            least[state] = value if value < least[state] else least[state]


@inner
def _write_block(block: Floats, scratch: Floats, q: Floats) -> None:
    """Copy masses from `block` back into (m A,), as distributions.

    `scratch` (m,) is overwritten.
    """
    n_actions = len(block)
    for state in range(len(scratch)):
        scratch[state] = 0.0
    for action in range(n_actions):
        for state in range(len(scratch)):
            scratch[state] += block[action, state]
    for state in range(len(scratch)):
        scratch[state] = 1 / scratch[state]
    for action in range(n_actions):
        for state in range(len(scratch)):
            q[pair(state, action, n_actions)] = block[action, state] * scratch[state]


@compiled
def to_greedy(table: Floats) -> None:
    """Replace losses (steps, n, A) by distributions that are uniform over the least."""
    steps, n_states, n_actions = table.shape
    count = steps * n_states
    block = np.empty((n_actions, min(count, _BLOCK)))
    scratch = np.empty(block.shape[1])
    for first in range(0, count, _BLOCK):
        q = table.ravel()[first * n_actions :]
        least = scratch[: count - first]
        _read_block(q, block, least)
        for action in range(n_actions):
            for state in range(len(least)):
                value = block[action, state]
                is_best = 1.0 if value <= least[state] + _TIE else 0.0
                block[action, state] = is_best if value == value else value  # a NaN stays
        _write_block(block, least, q)


@inner
def softmin(losses: Floats, etas: Floats, n_states: int, scratch: Floats) -> None:
    """Replace losses q (steps n A,) by distributions proportional to exp(-eta q).

    `etas` is (steps,). `scratch` is (A + 2, m), and takes m states at a time.
    """
    n_actions = len(scratch) - 2
    block = scratch[:n_actions]
    count = len(etas) * n_states
    for step in range(len(etas)):
        # Written this way, the test also catches NaN.
        if not etas[step] >= 0:
            raise ValueError("eta must be at least 0, since Q is a loss")
    for first in range(0, count, max(scratch.shape[1], 1)):
        q = losses[first * n_actions :]
        least = scratch[n_actions, : count - first]
        eta = scratch[n_actions + 1, : count - first]
        # A block may span several steps, so each state gets the eta of its own step.
        for step in range(first // n_states, (first + len(eta) - 1) // n_states + 1):
            own = eta[max(step * n_states - first, 0) : (step + 1) * n_states - first]
            for state in range(len(own)):
                own[state] = etas[step]
        _read_block(q, block, least)
        for action in range(n_actions):
            for state in range(len(least)):
                # Subtracting the least loss keeps the exponentials from all underflowing.
                excess = eta[state] * (block[action, state] - least[state])
                block[action, state] = exp_of_minus(excess)
        _write_block(block, least, q)


@compiled
def to_softmin(table: Floats, etas: Floats, first_step: int) -> None:
    """`softmin` for a table (steps, n, A) that begins at `first_step`, with etas (H,)."""
    steps, n_states, n_actions = table.shape
    scratch = np.empty((n_actions + 2, min(steps * n_states, _BLOCK)))
    softmin(table.ravel(), etas[first_step : first_step + steps], n_states, scratch)


@kernel
def to_sigmoids(cells: Floats) -> None:
    """Replace each x by 1 / (1 + exp(-x))."""
    for i in range(len(cells)):
        small = exp_of_minus(abs(cells[i]))
        cells[i] = (1.0 if cells[i] >= 0 else small) / (1 + small)


@kernel
def first_non_distribution(table: Floats, sizes: Ints) -> tuple[int, int]:
    """The first two indices of the first row (A,) that is no distribution, or (-1, -1)."""
    for index in range(len(table)):
        for state in range(sizes[index]):
            total = 0.0
            for action in range(table.shape[2]):
                probability = table[index, state, action]
                # A negative probability makes the total NaN, which fails the test below.
                total += probability if probability >= -1e-9 else np.nan
            if not abs(total - 1) <= 1e-5:
                return index, state
    return -1, -1


@inner
def redistribute(policy: Floats, available: Flags) -> None:
    """Move a policy's probability (n A,) off the unavailable actions. The mask is (n, A).

    The available ones share it in proportion. If they have nothing, the first of them gets all,
    since the unavailable ones have its features.
    """
    n_actions = available.shape[1]
    for state in range(len(policy) // n_actions):
        kept = 0.0
        lost = 0.0
        first_available = 0
        for action in range(n_actions - 1, -1, -1):
            if available[state, action]:
                kept += policy[pair(state, action, n_actions)]
                first_available = action
            else:
                lost += abs(policy[pair(state, action, n_actions)])
        if not lost:
            continue
        for action in range(n_actions):
            at = pair(state, action, n_actions)
            if kept > 0:
                policy[at] = policy[at] * available[state, action] / kept
            else:
                policy[at] = action == first_available


@compiled
def restrict(table: Floats, available: Flags, sizes: Ints) -> None:
    """`redistribute` for a policy (steps, n, A), with masks for each step or one layer for all."""
    for index in range(len(table)):
        policy = table[index].ravel()[: sizes[index] * table.shape[2]]
        redistribute(policy, available[min(index, len(available) - 1)])
