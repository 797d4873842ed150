"""A limit on the expected total of one cost, which is linear in the model's features."""

from typing import Any, NamedTuple, Self

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import number_between
from cfpo_gym.mdp import shapes
from cfpo_gym.mdp.arrays import ModelArrays

_ROUNDING = 1e-11
"""The tolerance on the limit, as a share of the largest possible total cost."""
_SMALLEST_UNSCALED = 0.1


class Constraint(NamedTuple):
    """E[sum_h phi^T c_h] <= limit, in the user's units.

    Attributes:
        given: c before any discount, (H, d), or (1, d) if the steps are alike.
        weights: c with the discount, (H, d).
        limit: the most that a policy may cost.
        scale: what a cost is divided by for an agent, which then sees it within [-1, 1].
    """

    given: Floats
    weights: Floats
    limit: float
    scale: float

    @classmethod
    def checked(cls, mdp: ModelArrays, costs: Any, limit: Any, discount: float) -> Self | None:
        """The constraint for a model's arguments, or None if it has none."""
        if costs is None and limit is None:
            return None
        if costs is None:
            raise ValueError("cost_limit is given, but there are no costs")
        if limit is None:
            raise ValueError(
                "costs need a cost_limit: the most that an episode may cost, on average"
            )
        given, steps = shapes.per_step("costs", costs, (mdp.dim,))
        shapes.agreed_horizon(mdp.horizon, {"costs": steps})
        largest = max(float(np.abs(mdp.phi.times(weights)).max()) for weights in given)
        # Costs whose size is already near 1 are not rescaled.
        is_suitable = largest == 0 or _SMALLEST_UNSCALED <= largest <= 1 + _ROUNDING
        weights = given * discount ** np.arange(mdp.horizon)[:, None]
        limit = number_between("cost_limit", limit, -1e300, 1e300)
        return cls(np.array(given), weights, limit, 1.0 if is_suitable else largest)

    @property
    def varies(self) -> bool:
        """Whether the steps differ in their costs."""
        return len(shapes.collapse_equal_steps(self.weights)) > 1

    @property
    def slack(self) -> float:
        """An excess over the limit that only rounding can explain."""
        return _ROUNDING * self.scale * len(self.weights)

    def drawn(self, means: Any, uniforms: Any) -> Any:
        """Noisy costs with these means. Each is 0, or else the scale with its mean's sign."""
        return np.where(uniforms * self.scale < np.abs(means), np.copysign(self.scale, means), 0.0)

    def check_feasible(self, least_cost: float) -> None:
        if least_cost > self.limit + self.slack:
            raise ValueError(
                f"no policy keeps to cost_limit={self.limit:.12g}: the least expected cost that "
                f"can be had is {least_cost:.12g}"
            )
