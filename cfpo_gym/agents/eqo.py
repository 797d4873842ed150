"""EQO: exploration via quasi-optimism."""

import math
from typing import ClassVar

import numpy as np

from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Episode,
    Floats,
    GreedyPolicy,
    LinearAgent,
    LinearQ,
    NonNegative,
    Policy,
    SearchSpace,
    value_iteration,
)


class EQO(LinearAgent):
    """Greedy for Q = max(mean loss + P-hat V - c / visits, 0), replanned after every episode.

    The bonus falls with the visits and not with their root, so it needs no variance. A pair that
    was never tried has Q = 0. The features must be one-hot.

    In the style of Lee and Oh (2025), <https://arxiv.org/abs/2503.00810>.
    These are the departures:

    - The theorem's c is the larger of two terms. Ours keeps the main one, beta H sqrt(K / (S A)).
    - The agent is not told S, so it takes S A to be the number of features.

    Attributes:
        q_weights: each pair's Q without its own bonus, (H, d).
    """

    share_steps: bool = BY_DEFAULTS
    """Pool the data of all steps. The default does so where the environment is stationary."""
    beta: NonNegative = 0.05
    """The bonus has c = beta H sqrt(K / d), where d is the number of pairs."""

    search_space: ClassVar[SearchSpace] = {"beta": (0.003, 1.0), "share_steps": [True, False]}
    one_hot_only = True

    def set_up(self) -> None:
        self.q_weights = np.zeros((self.horizon, self.dim))

    def linear_q(self, weights: Floats) -> LinearQ:
        """The quasi-optimistic Q that has these `weights`, (H, d)."""
        c = self.beta * self.horizon * math.sqrt(self.episodes / self.dim)
        inverse_visits = 1 / np.maximum(self.data.visits(), 1)
        return LinearQ(weights, bonus=lambda states: states.dot(inverse_visits), beta=c, low=0)

    def policy_object(self) -> Policy:
        return GreedyPolicy(self.linear_q(self.q_weights))

    def learn_without_planning(self, episode: Episode) -> None:
        """All that `learn` keeps of an `episode`, so that a log needs only one plan."""
        self.data.add(episode)

    def learn(self, episode: Episode) -> None:
        data = self.data
        data.add(episode)
        # Turns a ridge-1 estimate into a plain mean.
        unshrinking = 1 + 1 / np.maximum(data.visits(), 1)
        losses = data.mean_losses()
        if self.declared.feedback == "bandit":
            losses *= unshrinking
        self.q_weights = value_iteration(data, self.linear_q(losses), unshrinking)
