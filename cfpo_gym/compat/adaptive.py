"""The base class that a copy of release 0.2.0's `agents/adaptive.py` imports."""

import numpy as np

from cfpo_gym.agents.adaptive_terms import RetiredTerms, move_ridges
from cfpo_gym.toolkit import LinearAgent, Noise, NonNegative


class RetiredSettings(LinearAgent):
    """`AdaptiveCFPO` describes these settings."""

    beta_w_noise: NonNegative = 0.0
    ridge_noise: NonNegative = 0.0
    widening: bool = False

    ridge: float

    def _retired_noise(self) -> Noise:
        dispersions = Noise.dispersions(self.data)
        if self.ridge_noise:
            move_ridges(self.data, self.ridge + self.ridge_noise * dispersions)
        noise = Noise(self.data, dispersions)
        has_use = self.beta_w_noise > 0
        self._randomness = noise.randomness(self.data) if has_use else np.zeros(self.horizon)
        return noise

    def _retired_terms(self) -> RetiredTerms | None:
        if not (self.beta_w_noise or self.widening):
            return None
        return RetiredTerms(self.beta_w_noise, self.widening, self._randomness)
