"""Randomised least-squares value iteration, in loss form."""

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
    Positive,
    SearchSpace,
    WholeNumber,
    value_iteration,
)


class RLSVI(LinearAgent):
    """Greedy for Q = phi^T (w + xi), with xi_h drawn from N(0, sigma^2 Lambda_h^-1).

    The draw is made between episodes, so `policy` is the policy that was drawn.

    Paper: Osband, Van Roy and Wen (2016), <https://arxiv.org/abs/1402.0635>. With several `draws`
    and `clip` it is LSVI-PHE: Ishfaq et al. (2021), <https://arxiv.org/abs/2106.07841>.
    That paper perturbs every past target, and the regulariser. We draw the weights from the
    Gaussian that results. Tuning holds `draws` and `clip` as you give them.

    Attributes:
        q_weights: w + xi for the first draw, (H, d).
        q_offsets: each other draw less the first, (H, draws - 1, d), or None if there is one.
    """

    share_steps: bool = BY_DEFAULTS
    """Pool the data of all steps. The default does so where the environment is stationary."""
    sigma: NonNegative = 0.3
    """The standard deviation that the regression's noise is assumed to have."""
    ridge: Positive = 0.3
    """Lambda starts as ridge I."""
    draws: WholeNumber = 1
    """M: each pair gets the most optimistic of this many draws."""
    clip: bool = False
    """Whether Q is clipped to [0, H - h]."""

    search_space: ClassVar[SearchSpace] = {
        "sigma": (0.03, 3.0),
        "ridge": (0.003, 3.0),
        "share_steps": [True, False],
    }
    fixed_settings = ("draws",)

    def set_up(self) -> None:
        self.q_offsets: Floats | None = None
        self.draw_policy()

    def linear_q(self, weights: Floats) -> LinearQ:
        """The Q that has these `weights`, (H, d), and the current draws."""
        if not self.clip:
            return LinearQ(weights, offsets=self.q_offsets)
        steps_left = np.arange(self.horizon, 0, -1)
        return LinearQ(weights, offsets=self.q_offsets, low=0, high=steps_left)

    def policy_object(self) -> Policy:
        return GreedyPolicy(self.linear_q(self.q_weights))

    def planned_weights(self, losses: Floats) -> Floats:
        """w_h = losses_h + psi-hat_h min_a Q_{h+1}, for the loss weights `losses`, (H, d)."""
        return value_iteration(self.data, self.linear_q(losses))

    def learn_without_planning(self, episode: Episode) -> None:
        """All that `learn` keeps of an `episode`, so that a log needs only one plan."""
        self.data.add(episode)

    def learn(self, episode: Episode) -> None:
        self.data.add(episode)
        self.draw_policy()

    def draw_policy(self) -> None:
        """Draw new noise, and plan with it."""
        noise = self.sigma * self.data.noise(self.rng)
        if self.draws > 1:
            others = [self.sigma * self.data.noise(self.rng) for _ in range(self.draws - 1)]
            self.q_offsets = np.stack(others, axis=1) - noise[:, None]
        self.q_weights: Floats = self.planned_weights(self.data.mean_losses() + noise)
