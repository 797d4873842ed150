"""Mirror descent over the actions of every state, in closed form."""

import math

import numpy as np

from cfpo_gym.agents.parts.epoch import TermArrays
from cfpo_gym.agents.parts.features import Features, dot
from cfpo_gym.agents.parts.part import Part
from cfpo_gym.agents.parts.states import StateArrays, States, at_step
from cfpo_gym.arrays import Floats
from cfpo_gym.jit import compiled

_NEGLIGIBLE = 37.0  # exp(-37) is below the rounding of a sum that holds a 1


class SoftmaxPolicy(Part):
    """pi_h proportional to exp(-eta_h sum_k Q-hat^k_h). It starts uniform.

    Within an epoch the sum is contraction (phi^T weights - count bonus), so one d-vector per
    step and a counter give the policy in every state, seen or not.
    """

    def __init__(self, horizon: int, dim: int, eta: float) -> None:
        self.weights = np.zeros((horizon, dim))
        self.count = 0.0
        self.eta = np.full(horizon, eta)

    def descend(self, weights: Floats) -> None:
        """Multiply the policy by exp(-eta Q-hat), for the Q-hat with these weights (H, d)."""
        self.weights += weights
        self.count += 1

    def table(self, states: States, terms: TermArrays) -> Floats:
        return _table(states.arrays, terms, self.weights, self.count, self.eta)


@compiled
def action_values(
    features: Features, weights: Floats, contraction: Floats, bonus: Floats, count: float
) -> Floats:
    """contraction (phi^T weights - count bonus), (n, A): Q-hat, or a sum of `count` of them."""
    q = dot(features, weights)
    for i in range(q.size):
        q.flat[i] = contraction.flat[i] * (q.flat[i] - count * bonus.flat[i])
    return q


@compiled
def weight(excess: float) -> float:
    """exp(-excess) for excess >= 0, skipping the exponential wherever it can be skipped."""
    return 0.0 if excess > _NEGLIGIBLE else math.exp(-excess) if excess > 0 else 1.0


@compiled
def softmin(q: Floats, eta: float, out: Floats) -> None:
    """Make each row of `out` proportional to exp(-eta q), for q (n, A)."""
    for state in range(q.shape[0]):
        least = q[state, 0]
        for action in range(1, q.shape[1]):
            least = min(least, q[state, action])
        total = 0.0
        for action in range(q.shape[1]):
            out[state, action] = weight(eta * (q[state, action] - least))
            total += out[state, action]
        if total != 1:
            for action in range(q.shape[1]):
                out[state, action] /= total


@compiled
def average(policy: Floats, q: Floats, values: Floats) -> Floats:
    """Fill and return `values`, with V(x) = sum_a pi(a | x) Q(x, a)."""
    for state in range(q.shape[0]):
        total = 0.0
        for action in range(q.shape[1]):
            total += policy[state, action] * q[state, action]
        values[state] = total
    return values


@compiled
def _table(
    states: StateArrays, terms: TermArrays, weights: Floats, count: float, eta: Floats
) -> Floats:
    contraction, bonus = terms
    table = np.zeros(bonus.shape)
    for step in range(len(weights)):
        if states[2][step]:
            features = at_step(states, step, 0)
            total = action_values(features, weights[step], contraction[step], bonus[step], count)
            softmin(total, eta[step], table[step])
    return table
