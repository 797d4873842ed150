"""From the values of a state's actions to a distribution over them."""

import math

import numpy as np

from cfpo_gym._common.arrays import Flags, Floats, Ints
from cfpo_gym._common.jit import compiled, inlined, inner

_TIE = 1e-10
_NEGLIGIBLE = 37.0  # exp(-37) is below the rounding of a sum that holds a 1
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(8, -1, -1))


@inlined
def pair(state: int, action: int, n_actions: int) -> np.uint64:
    """A pair's place in an array (n A,)."""
    return np.uint64(state * n_actions + action)


@inner
def least(q: Floats, state: int, n_actions: int) -> float:
    """A state's least value, from the values of all pairs, (n A,)."""
    found = q[pair(state, 0, n_actions)]
    for action in range(1, n_actions):
        value = q[pair(state, action, n_actions)]
        found = value if value < found else found
    return found


@inner
def exp_of_minus(excess: float) -> float:
    """exp(-excess) for excess >= 0, to within 1e-14. Unlike `math.exp`, it vectorises.

    It is the series of exp(-excess / 64), squared six times.
    """
    x = min(excess, _NEGLIGIBLE) * (-1 / 64)
    power = 0.0
    for coefficient in _EXP_SERIES:
        power = power * x + coefficient
    for _ in range(6):
        power *= power
    return 0.0 if excess > _NEGLIGIBLE else power


@inner
def softmin(q: Floats, eta: float, n_actions: int) -> None:
    """Replace the values (n A,) by distributions that are proportional to exp(-eta q)."""
    if not eta >= 0:
        raise ValueError("eta must be at least 0, since Q is a loss")
    # Three passes, so that the one with the exponential is a flat loop that vectorises.
    for state in range(len(q) // n_actions):
        lowest = least(q, state, n_actions)
        for action in range(n_actions):
            q[pair(state, action, n_actions)] -= lowest
    for i in range(len(q)):
        q[i] = exp_of_minus(eta * q[i])
    for state in range(len(q) // n_actions):
        total = 0.0
        for action in range(n_actions):
            total += q[pair(state, action, n_actions)]
        share = 1 / total
        for action in range(n_actions):
            q[pair(state, action, n_actions)] *= share


@compiled
def to_greedy(table: Floats) -> None:
    """Replace losses (steps, n, A) by distributions that are uniform over the least."""
    q = table.ravel()
    n_actions = table.shape[2]
    for state in range(len(q) // n_actions):
        limit = least(q, state, n_actions) + _TIE
        ties = 0
        for action in range(n_actions):
            value = q[pair(state, action, n_actions)]
            ties += (value <= limit) if value == value else -n_actions
        share = 1 / ties if ties > 0 else np.nan  # so that a NaN is noticed
        for action in range(n_actions):
            at = pair(state, action, n_actions)
            q[at] = share * (q[at] <= limit)


@compiled
def to_softmin(table: Floats, eta: Floats) -> None:
    """Replace losses q (steps, n, A) by distributions proportional to exp(-eta q), eta (steps,)."""
    for index in range(len(table)):
        softmin(table[index].ravel(), eta[index], table.shape[2])


@compiled
def to_sigmoids(cells: Floats) -> None:
    """Replace each x by 1 / (1 + exp(-x))."""
    for i in range(len(cells)):
        small = exp_of_minus(abs(cells[i]))
        cells[i] = (1.0 if cells[i] >= 0 else small) / (1 + small)


@compiled
def first_non_distribution(table: Floats, sizes: Ints) -> tuple[int, int]:
    """The first two indices of the first row (A,) that is no distribution, or (-1, -1)."""
    for index in range(len(table)):
        for state in range(sizes[index]):
            total = 0.0
            for action in range(table.shape[2]):
                probability = table[index, state, action]
                total += probability if probability >= -1e-9 else np.nan
            if not abs(total - 1) <= 1e-5:
                return index, state
    return -1, -1


@inner
def share_out(policy: Floats, available: Flags) -> None:
    """Take from the unavailable actions what a policy (n A,) gives them. The mask is (n, A).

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
    """`share_out` for a policy (steps, n, A), with masks for each step or one layer for all."""
    for index in range(len(table)):
        policy = table[index].ravel()[: sizes[index] * table.shape[2]]
        share_out(policy, available[min(index, len(available) - 1)])
