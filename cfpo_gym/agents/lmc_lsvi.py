"""Langevin Monte Carlo value iteration, in loss form."""

from functools import partial
from typing import ClassVar

import numpy as np

from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Episode,
    Floats,
    FunctionPolicy,
    Langevin,
    LinearAgent,
    NonNegative,
    Policy,
    Positive,
    SearchSpace,
    Share,
    WholeNumber,
    greedy,
)


class LMCLSVI(LinearAgent):
    """Greedy for Q = clip(phi^T w, 0, H - h), where w takes noisy gradient steps on its regression.

    Paper: Ishfaq et al. (2024), <https://arxiv.org/abs/2305.18246>.
    Each step starts from the last episode's weights, and takes J such gradient steps.
    These are the departures:

    - The J steps are one Gaussian draw with the same distribution, so their number costs nothing.
    - Their length and their number follow the eigenvalues of Lambda, as the settings say.

    Attributes:
        w: the weights, (H, d).
    """

    sigma: NonNegative = 0.4
    """The size of the noise: 1 / sqrt(beta), for the paper's inverse temperature beta."""
    step_size: Share = 0.5
    """The Langevin step, times the largest eigenvalue of Lambda."""
    mixing: Positive = 1.0
    """The Langevin iterations of an episode, over the condition number of Lambda."""
    iterations: WholeNumber | None = None
    """A fixed number of them, in place of `mixing`."""
    ridge: Positive = 0.08
    """Lambda starts as ridge I."""
    share_steps: bool = BY_DEFAULTS
    """Pool the data of all steps. The default does so where the environment is stationary."""

    search_space: ClassVar[SearchSpace] = {
        "sigma": (0.03, 3.0),
        "mixing": (0.1, 30.0),
        "ridge": (0.003, 3.0),
    }

    def set_up(self) -> None:
        self.w = np.zeros((self.horizon, self.dim))

    def q(self, step: int, phi: Floats) -> Floats:
        """Q at a `step`, from features `phi` (n, A, d) to (n, A)."""
        return np.minimum(np.maximum(phi @ self.w[step], 0), self.horizon - step)

    def policy_object(self) -> Policy:
        return FunctionPolicy(lambda step, phi: greedy(self.q(step, phi)))

    def learn(self, episode: Episode) -> None:
        data = self.data
        data.add(episode)
        chain = Langevin(data, self.rng, self.sigma, self.step_size, self.mixing, self.iterations)
        losses = data.mean_losses()

        def value(step: int, phi: Floats) -> Floats:
            return self.q(step, phi).min(axis=1)

        for step in reversed(range(self.horizon)):
            solution = losses[step] + data[step].backup(partial(value, step + 1))
            self.w[step] = chain.move(step, self.w[step], solution)
