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
def fill_greedy(q: Floats, available: Flags, out: Floats) -> None:
    """Make the rows of `out` uniform over the best available actions, for q (n A,)."""
    n_actions = out.shape[1]
    for state in range(len(q) // n_actions):
        limit = least(q, state, n_actions) + _TIE
        ties = 0
        for action in range(n_actions):
            ties += (q[pair(state, action, n_actions)] <= limit) & available[state, action]
        share = 1 / ties if ties else np.nan
        for action in range(n_actions):
            is_best = (q[pair(state, action, n_actions)] <= limit) & available[state, action]
            out[state, action] = share * is_best


@inner
def fill_softmin(q: Floats, eta: float, available: Flags, out: Floats) -> None:
    """Make the rows of `out` proportional to exp(-eta q) on the available actions, for q (n A,)."""
    n_actions = out.shape[1]
    probabilities = out.ravel()
    playable = available.ravel()
    # Three passes, so that the one with the exponential is a flat loop that vectorises.
    for state in range(len(q) // n_actions):
        lowest = least(q, state, n_actions)
        for action in range(n_actions):
            probabilities[pair(state, action, n_actions)] = lowest
    for i in range(len(q)):
        probabilities[i] = exp_of_minus(eta * (q[i] - probabilities[i])) * playable[i]
    for state in range(len(q) // n_actions):
        total = 0.0
        for action in range(n_actions):
            total += probabilities[pair(state, action, n_actions)]
        share = 1 / total
        for action in range(n_actions):
            probabilities[pair(state, action, n_actions)] *= share


@compiled
def to_distributions(table: Floats, is_greedy: bool) -> None:
    """Replace each row (A,) of losses by a greedy distribution, or of logits by their softmax."""
    cells = table.ravel()
    losses = np.empty(len(cells))
    for i in range(len(cells)):
        losses[i] = cells[i] if is_greedy else -cells[i]
    available = np.ones(table.shape, np.bool_)
    if is_greedy:
        fill_greedy(losses, available, table)
    else:
        fill_softmin(losses, 1.0, available, table)
    for i in range(len(cells)):
        if np.isnan(losses[i]):
            cells[i] = np.nan  # so that it is noticed


@compiled
def to_sigmoids(cells: Floats) -> None:
    """Replace each x by 1 / (1 + exp(-x))."""
    for i in range(len(cells)):
        small = exp_of_minus(abs(cells[i]))
        cells[i] = (1.0 if cells[i] >= 0 else small) / (1 + small)


@compiled
def restrict(table: Floats, available: Flags, sizes: Ints) -> tuple[int, int]:
    """Take from the unavailable actions what a policy (steps, n, A) gives them.

    The available ones share it in proportion. If they have nothing, the first of them gets all,
    since the unavailable ones have its features.

    Returns the first row that is no distribution, as its first two indices, or (-1, -1).
    """
    n_actions = table.shape[2]
    for index in range(len(table)):
        layer = index if len(available) > 1 else 0
        for state in range(sizes[index]):
            total = 0.0
            lost = 0.0
            for action in range(n_actions):
                probability = table[index, state, action]
                total += probability if probability >= -1e-9 else np.nan
                lost += 0.0 if available[layer, state, action] else probability
            if not abs(total - 1) <= 1e-5:
                return index, state
            if lost > 0:
                _share_out(table[index, state], available[layer, state])
    return -1, -1


@inner
def _share_out(probabilities: Floats, available: Flags) -> None:
    kept = 0.0
    first_available = 0
    for action in range(len(probabilities) - 1, -1, -1):
        if available[action]:
            kept += probabilities[action]
            first_available = action
    for action in range(len(probabilities)):
        if kept > 0:
            probabilities[action] = probabilities[action] * available[action] / kept
        else:
            probabilities[action] = action == first_available
