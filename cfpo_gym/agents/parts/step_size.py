"""AdaHedge (de Rooij, van Erven, Grunwald and Koolen, 2014): a step size that tunes itself."""

import math

import numpy as np

from cfpo_gym.agents.parts.epoch import TermArrays
from cfpo_gym.agents.parts.part import Part
from cfpo_gym.agents.parts.softmax import SoftmaxPolicy, weight
from cfpo_gym.agents.parts.states import StateArrays, States
from cfpo_gym.arrays import Floats, Ints
from cfpo_gym.jit import compiled

_FIRST_GAP = 0.01  # keeps the first step size finite


class AdaHedge(Part):
    """eta_h = log|A| / (the mixability gaps summed over the states visited at step h).

    A gap is sum_a pi Q + log(sum_a pi exp(-eta Q)) / eta. It is 0 while Q agrees with the policy,
    so eta stays large on easy problems and falls as 1 / sqrt(k) against an adversary.
    """

    def __init__(self, horizon: int, n_actions: int) -> None:
        self.gaps = np.full(horizon, _FIRST_GAP)
        self.log_actions = math.log(n_actions)
        self.first_eta = self.log_actions / _FIRST_GAP

    def update(
        self, policy: SoftmaxPolicy, weights: Floats, states: States, terms: TermArrays, path: Ints
    ) -> None:
        """Charge the policy for the Q-hat with `weights` along `path`, and set its step size."""
        if self.log_actions:
            summed = (policy.weights, policy.count, policy.eta)
            _charge(states.arrays, terms, path, summed, weights, self.gaps, self.log_actions)


@compiled
def _charge(
    states: StateArrays,
    terms: TermArrays,
    path: Ints,
    policy: tuple[Floats, float, Floats],
    weights: Floats,
    gaps: Floats,
    log_actions: float,
) -> None:
    (values, columns, _), (contraction, bonus), (summed, count, eta) = states, terms, policy
    n_actions, width = values.shape[2:]
    before, q = np.empty(n_actions), np.empty(n_actions)
    for step, state in enumerate(path):
        layer, least_before, least_after = step if len(values) > 1 else 0, np.inf, np.inf
        for action in range(n_actions):
            column, past, now = columns[layer, state, action], 0.0, 0.0
            for i in range(width):
                past += values[layer, state, action, i] * summed[step, column + i]
                now += values[layer, state, action, i] * weights[step, column + i]
            rho, optimism = contraction[step, state, action], bonus[step, state, action]
            before[action], q[action] = rho * (past - count * optimism), rho * (now - optimism)
            least_before = min(least_before, before[action])
        # Both sums of exponentials are shifted by their least term, so that neither underflows.
        for action in range(n_actions):
            before[action] -= least_before
            least_after = min(least_after, before[action] + q[action])
        mass_before = mass_after = expected = 0.0
        for action in range(n_actions):
            chance = weight(eta[step] * before[action])
            mass_before += chance
            expected += chance * q[action]
            mass_after += weight(eta[step] * (before[action] + q[action] - least_after))
        mix_loss = least_after - math.log(mass_after / mass_before) / eta[step]
        gaps[step] += max(expected / mass_before - mix_loss, 0.0)
        eta[step] = log_actions / gaps[step]
