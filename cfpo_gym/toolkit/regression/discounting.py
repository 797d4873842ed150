"""Taking a discount out of the losses, so that the steps are alike and can be pooled."""

import numpy as np

from cfpo_gym._common.arrays import Floats

_FAINTEST = 1e-4
"""A step with a smaller gamma^h is left out, since dividing by it would magnify rounding."""


class Discounting:
    """For losses z + gamma^h (the undiscounted loss - z), where z is the loss of no reward.

    Attributes:
        steps_left: 1 + gamma + gamma^2 + ... over the steps from h on, (H + 1,).
        counted: 1 for each step whose loss can be recovered, and else 0, (H,).
    """

    def __init__(self, discount: float, zero_reward: float, horizon: int) -> None:
        factors = discount ** np.arange(horizon, dtype=np.float64)
        self.steps_left: Floats = np.append(np.cumsum(factors)[::-1], 0.0)
        self.counted: Floats = (factors >= _FAINTEST).astype(np.float64)
        self._divisors = np.maximum(factors, _FAINTEST)
        self._zero_loss = 1 - zero_reward

    def costs_undone(self, costs: Floats) -> Floats:
        """An episode's costs, (length,), which the discount draws towards 0, without it."""
        return costs / self._divisors[: len(costs)]

    def undone(self, losses: Floats) -> Floats:
        """An episode's losses, (length,), without the discount."""
        return self._zero_loss + (losses - self._zero_loss) / self._divisors[: len(losses)]
