"""A primal-dual agent for a constraint, in plain numpy.

cfpo-gym compare --env LinearConstrained-v0 --agents agents/my_primal_dual.py:MyPrimalDual
"""

from functools import partial

import numpy as np

from cfpo_gym import LinearAgent, softmax


class MyPrimalDual(LinearAgent):
    """Optimistic value iteration on loss + Y cost, where Y rises while episodes cost too much."""

    beta: float = 0.8  # the scale of the bonus
    ridge: float = 0.1
    eta: float = 100.0  # the inverse temperature
    dual_eta: float = 0.02  # the step size of Y

    def set_up(self):
        self.w = np.zeros((self.horizon, self.dim))
        self.y = 0.0

    def q(self, step, phi):
        return phi @ self.w[step] - self.beta * self.data[step].norms(phi)

    def policy(self, step, phi):
        return softmax(-self.eta * self.q(step, phi))

    def value(self, step, phi):
        return (self.policy(step, phi) * self.q(step, phi)).sum(axis=1)

    def learn(self, episode):
        # The dual step. The episode's total is an unbiased estimate of its policy's cost.
        excess = episode.costs.sum() - self.declared.cost_limit
        self.y = max(self.y + self.dual_eta * excess, 0.0)

        # The primal step.
        self.data.add(episode)
        one_step = self.data.mean_losses() + self.y * self.data.mean_costs()
        for step in reversed(range(self.horizon)):
            self.w[step] = one_step[step] + self.data[step].backup(partial(self.value, step + 1))
