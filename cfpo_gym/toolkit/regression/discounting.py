"""Taking a discount out of the losses, so that the steps are alike and can be pooled."""

import numpy as np

from cfpo_gym._common.arrays import Floats

_LEAST_DISCOUNT = 1e-4
"""A step with a smaller gamma^h is left out, since dividing by it would magnify rounding."""


class Discounting:
    """Undoes a discount on losses or costs.

    A discounted signal is z + gamma^h (y - z), where y is the undiscounted one. z is the loss of no
    reward, or a cost of 0.

    Attributes:
        steps_left: 1 + gamma + gamma^2 + ... over the steps from h on, (H + 1,).
        counted: 1 for each step whose loss can be recovered, and else 0, (H,).
    """

    def __init__(self, discount: float, zero_reward: float, horizon: int) -> None:
        factors = discount ** np.arange(horizon, dtype=np.float64)
        self.steps_left: Floats = np.append(np.cumsum(factors)[::-1], 0.0)
        self.counted: Floats = (factors >= _LEAST_DISCOUNT).astype(np.float64)
        self._divisors = np.maximum(factors, _LEAST_DISCOUNT)
        self._zeros = {"loss": 1 - zero_reward, "cost": 0.0}

    def undone(self, name: str, values: Floats) -> Floats:
        """An episode's values (length,) of the signal with this name, without the discount."""
        zero = self._zeros[name]
        return zero + (values - zero) / self._divisors[: len(values)]
