"""Three settings of AdaptiveCFPO that are off, and remain for the programs that use them."""

from typing import Any, NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.toolkit import Dataset, LinearAgent, Noise, NonNegative, States

_RIDGE_TOLERANCE = 1.5
"""A ridge that is off by less than this factor stays, since moving it is O(d^3)."""


class RetiredTerms(NamedTuple):
    """What the retired settings do to the contraction and the bonus."""

    beta_w_noise: float
    widening: bool
    randomness: Floats

    def beta_w(self, setting: float, states: States) -> Floats:
        """Each step's beta_w, (steps, 1, 1), for this value of the agent's own."""
        return setting + self.beta_w_noise * np.sqrt(self.randomness[states.steps, None, None])

    def widened(self, variances: Floats, norms: Floats, levels: Any) -> Floats:
        if not self.widening:
            return variances
        return variances * np.log1p(levels["samples_per_direction"][:, None, None] * norms**2)


class RetiredSettings(LinearAgent):
    """A base of AdaptiveCFPO."""

    beta_w_noise: NonNegative = 0.0
    """Retired. How much is added to beta_w where transitions are random."""
    ridge_noise: NonNegative = 0.0
    """Retired. How much is added to the ridge where losses are as noisy as coin flips."""
    widening: bool = False
    """Retired. Whether the variance behind `beta` is multiplied by log(1 + N / n)."""

    ridge: float
    _randomness: Floats

    def _retired_noise(self) -> Noise:
        """The `Noise` of a new epoch, once the ridges have moved."""
        data = self.data
        dispersions = Noise.dispersions(data)
        if self.ridge_noise:
            _move_ridges(data, self.ridge + self.ridge_noise * dispersions)
        noise = Noise(data, dispersions)
        self._randomness = np.zeros(self.horizon)
        if self.beta_w_noise:
            self._randomness = noise.randomness(data)
        return noise

    def _retired_terms(self) -> RetiredTerms | None:
        if not (self.beta_w_noise or self.widening):
            return None
        return RetiredTerms(self.beta_w_noise, self.widening, self._randomness)


def _move_ridges(data: Dataset, wanted: Floats) -> None:
    ridges = data.covariances.ridges
    is_off = (wanted >= _RIDGE_TOLERANCE * ridges) | (ridges >= _RIDGE_TOLERANCE * wanted)
    for group in np.flatnonzero(is_off).tolist():
        data.set_ridge(wanted[group], group)
