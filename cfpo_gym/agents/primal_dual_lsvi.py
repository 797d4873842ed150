"""Primal-dual least-squares value iteration, for a constraint."""

import math
from typing import Any, ClassVar

import numpy as np

from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Episode,
    Floats,
    LinearAgent,
    LinearQ,
    NonNegative,
    Policy,
    Positive,
    ProblemSpec,
    SearchSpace,
    SoftmaxPolicy,
    evaluate_policy,
    first_value,
    policy_of,
    soft_value_iteration,
)


class PrimalDualLSVI(LinearAgent):
    """A softmax of the optimistic Q_loss + Y Q_cost. Y rises while the policy costs too much.

    Both Qs are linear in the features, so one backward pass plans their sum.

    In the style of Ghosh, Zhou and Shroff (2022), <https://arxiv.org/abs/2206.11889>.
    It aims at `violation`, and makes no promise for a single episode. These are the departures:

    - Neither Q is clipped.
    - The cost's bonus has a scale of its own, `cost_beta`. It is off by default, since optimism
      about costs adds to the violation.
    - V_cost is taken in the first state of the episode before.

    Attributes:
        q_weights: the weights of Q_loss + Y Q_cost, (H, d).
        multiplier: Y, with which they were planned.
        cost_estimate: V_cost of the current policy, in the first state of the latest episode.
    """

    share_steps: bool = BY_DEFAULTS
    """Pool the data of all steps. The default does so where the environment is stationary."""
    beta: NonNegative = 0.8
    """The scale of the loss's exploration bonus."""
    cost_beta: NonNegative = 0.0
    """The scale of the cost's bonus. Optimism about costs adds to the violation."""
    ridge: Positive = 0.1
    """Lambda starts as ridge I."""
    eta: NonNegative = 100.0
    """The inverse temperature of the softmax."""
    dual_eta: Positive = BY_DEFAULTS
    """The step size of Y. The default is 2 / sqrt(K)."""
    dual_bound: NonNegative = 100.0
    """The most that Y may be."""

    search_space: ClassVar[SearchSpace] = {
        "beta": (0.03, 3.0),
        "ridge": (0.003, 3.0),
        "eta": (3.0, 1000.0),
        "dual_eta": (0.001, 1.0),
        "share_steps": [True, False],
    }

    @classmethod
    def defaults(cls, given: Any, declared: ProblemSpec, episodes: int) -> dict[str, Any]:
        return super().defaults(given, declared, episodes) | {"dual_eta": 2 / math.sqrt(episodes)}

    def set_up(self) -> None:
        self.q_weights = np.zeros((self.horizon, self.dim))
        self.multiplier = 0.0
        self.cost_estimate = 0.0

    def lagrangian(self, weights: Floats) -> LinearQ:
        """The Q_loss + Y Q_cost that has these `weights`, (H, d)."""
        beta = self.beta + self.multiplier * self.cost_beta
        return LinearQ(weights, bonus=self.data.norms, beta=beta)

    def policy_object(self) -> Policy:
        return SoftmaxPolicy(self.lagrangian(self.q_weights), self.eta)

    def learn(self, episode: Episode) -> None:
        data = self.data
        if data.episodes:  # the first policy had no estimate of its cost
            excess = self.cost_estimate - self.declared.cost_allowed
            self.multiplier = min(max(self.multiplier + self.dual_eta * excess, 0), self.dual_bound)

        data.add(episode)
        costs = data.mean_costs()
        one_step = self.lagrangian(data.mean_losses() + self.multiplier * costs)
        self.q_weights = soft_value_iteration(data, one_step, self.eta)

        policy = policy_of(self)
        q_cost = LinearQ(costs, bonus=data.norms, beta=self.cost_beta)
        weights = evaluate_policy(data, policy, q_cost, after_end=0)
        self.cost_estimate = first_value(episode, policy, q_cost._replace(weights=weights))
