"""Value iteration with Bernstein bonuses."""

from typing import ClassVar

import numpy as np

from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Episode,
    GreedyPolicy,
    LinearAgent,
    LinearQ,
    NonNegative,
    Policy,
    SearchSpace,
)


class UCBVI(LinearAgent):
    """Greedy for Q = max(the previous Q, mean loss + P-hat V - bonus), which starts at 0.

    After n visits the bonus is min(beta sqrt(variance / n) + correction (H - h) / n, H - h). The
    features must be one-hot.

    In the style of Azar, Osband and Munos (2017), <https://arxiv.org/abs/1703.05449>.
    These are the departures:

    - The paper's bonus has more terms. With both constants at 1, ours is the one called `bernstein`
      in Tiapkin's code. That code replans afresh in each episode, where ours only tightens.
    - Rewards are estimated. So under bandit feedback, the variance includes the most that a loss
      with that mean can have.

    Attributes:
        q: each pair's Q, (H, d).
    """

    beta: NonNegative = 1.0
    """The bonus, in standard errors."""
    correction: NonNegative = 1.0
    """The weight of the term that allows for a variance which few samples underestimate."""
    share_steps: bool = BY_DEFAULTS
    """Pool the data of all steps. The default does so where the environment is stationary."""

    search_space: ClassVar[SearchSpace] = {"beta": (0.3, 4.0), "correction": (0.05, 4.0)}
    one_hot_only = True

    def set_up(self) -> None:
        self.q = np.zeros((self.horizon, self.dim))

    def policy_object(self) -> Policy:
        return GreedyPolicy(LinearQ(self.q))

    def learn(self, episode: Episode) -> None:
        data = self.data
        data.add(episode)
        visits = data.visits()
        samples = np.maximum(visits, 1)
        unshrinking = (samples + 1) / samples  # the regressions have a ridge of 1
        losses = data.mean_losses()
        loss_variances = np.zeros(self.q.shape)
        if self.declared.feedback == "bandit":
            losses *= unshrinking
            loss_variances = losses * (1 - losses)  # the most that a loss in [0, 1] can have

        steps_left = data.steps_left[:-1]
        corrections = np.where(visits, self.correction * steps_left[:, None] / samples, np.inf)
        ended = data.steps_left[1:, None] ** (1, 2)  # V and V^2 after an early termination
        next_moments = np.zeros((2, 0))  # V and V^2 on the next step's states
        for step in reversed(range(self.horizon)):
            mean, square = data[step].backup(next_moments.T, ended[step]) * unshrinking[step]
            # A backup has one factor of the discount, and a square needs two.
            variance = np.maximum(data.discount * square - mean**2 + loss_variances[step], 0)
            bonus = self.beta * np.sqrt(variance / samples[step]) + corrections[step]
            bonus = np.minimum(bonus, steps_left[step])
            self.q[step] = np.maximum(self.q[step], losses[step] + mean - bonus)
            values = (data[step].phi @ self.q[step]).min(axis=1)
            next_moments = np.array([values, values**2])
