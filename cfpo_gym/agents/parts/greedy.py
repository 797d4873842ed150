"""Least-squares value iteration, and the greedy policy that it gives."""

import math

import numpy as np

from cfpo_gym.agents.parts.dataset import Dataset, backup, new_values
from cfpo_gym.agents.parts.features import Features, dot, norms
from cfpo_gym.agents.parts.part import Part
from cfpo_gym.agents.parts.states import StateArrays, States, at_step
from cfpo_gym.agents.parts.successors import SuccessorArrays
from cfpo_gym.arrays import Floats, Ints
from cfpo_gym.jit import compiled

_Arrays = tuple[Floats, Floats, Floats, Ints, float, float]

_TIE = 1e-10


class GreedyPolicy(Part):
    """Uniform over the actions that minimise Q_h = clip(phi^T w_h - beta_h ||phi||, low, high)."""

    def __init__(
        self, data: Dataset, beta: float, low: float = -math.inf, high: float = math.inf
    ) -> None:
        self.weights = np.zeros((len(data.groups), data.dim))
        self.beta = np.full(len(data.groups), beta)
        self.inverse, self.groups = data.ridge.inverse, data.groups
        self.low, self.high = float(low), float(high)

    @property
    def arrays(self) -> _Arrays:
        return self.weights, self.beta, self.inverse, self.groups, self.low, self.high

    def plan(self, data: Dataset, losses: Floats, inverse: Floats) -> None:
        """Set w_h = losses_h + inverse sum_tau phi^tau min_a Q_{h+1}(x'^tau, a), backwards.

        `losses` (H, d) is overwritten, and `inverse` must not change until the next call.
        """
        self.weights, self.inverse = losses, inverse
        _value_iteration(data.states.arrays, data.successors.arrays, self.arrays)

    def table(self, states: States) -> Floats:
        return _table(states.arrays, self.arrays)


@compiled
def _action_values(features: Features, policy: _Arrays, step: int) -> Floats:
    weights, beta, inverse, groups, low, high = policy
    q = dot(features, weights[step])
    norm = norms(features, inverse[groups[step]]) if beta[step] else np.zeros(q.shape)
    flat, uncertainty, scale = q.reshape(-1), norm.reshape(-1), beta[step]
    for i in range(len(flat)):
        flat[i] = min(max(flat[i] - scale * uncertainty[i], low), high)
    return q


@compiled
def _least(q: Floats, state: int) -> float:
    least = q[state, 0]
    for action in range(1, q.shape[1]):
        least = min(least, q[state, action])
    return least


@compiled
def _value_iteration(states: StateArrays, successors: SuccessorArrays, policy: _Arrays) -> None:
    weights, _, inverse, groups, _, _ = policy
    horizon = len(weights)
    for step in range(horizon - 1, 0, -1):
        q = _action_values(at_step(states, step, 0), policy, step)
        values = new_values(len(q), horizon - step)
        for state in range(len(q)):
            values[state] = _least(q, state)
        future = backup(successors, inverse, groups[step - 1], values)
        for i in range(len(future)):
            weights[step - 1, i] += future[i]


@compiled
def _table(states: StateArrays, policy: _Arrays) -> Floats:
    _, columns, sizes = states
    table = np.zeros((len(sizes), columns.shape[1], columns.shape[2]))
    for step in range(len(sizes)):
        if sizes[step]:
            q = _action_values(at_step(states, step, 0), policy, step)
            for state in range(len(q)):
                limit, ties = _least(q, state) + _TIE, 0
                for action in range(q.shape[1]):
                    ties += q[state, action] <= limit
                share = 1 / ties
                for action in range(q.shape[1]):
                    table[step, state, action] = share * (q[state, action] <= limit)
    return table
