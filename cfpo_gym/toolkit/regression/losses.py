"""Estimating the loss weights theta under either kind of feedback, and a cost's in the same way."""

from typing import Any, Self

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym.toolkit.features.episode import Episode
from cfpo_gym.toolkit.features.stored import checked
from cfpo_gym.toolkit.kernels.regression import solve_each_step


class LossEstimator:
    """The sums behind theta-hat. The covariances are the dataset's, and are not copied here.

    Attributes:
        sums: sum phi loss for each group of steps, (groups, d).
        moments: the sums of the loss and of its square, (groups, 2).
        revealed: the sum of the revealed loss weights, (H, d), or None under bandit feedback.
    """

    def __init__(self, sums: Floats, moments: Floats, revealed: Floats | None) -> None:
        self.sums = sums
        self.moments = moments
        self.revealed = revealed

    @classmethod
    def empty(cls, groups: int, horizon: int, dim: int, full_information: bool) -> Self:
        revealed = np.zeros((horizon, dim)) if full_information else None
        return cls(np.zeros((groups, dim)), np.zeros((groups, 2)), revealed)

    def revealed_by(self, episode: Episode) -> Floats | None:
        """An episode's loss weights (H, d) under full information, and otherwise None."""
        if self.revealed is None:
            return None
        weights = episode._loss_weights
        if weights is None or weights.shape != self.revealed.shape:
            raise ValueError(
                f'feedback is "full", so the episode needs loss_weights of shape '
                f"{self.revealed.shape}"
            )
        return weights

    def mean(self, inverses: Floats, groups: Ints, episodes: int) -> Floats:
        """theta-hat, (H, d): the ridge estimate, or the mean of the revealed weights."""
        if self.revealed is not None:
            return self.revealed / max(1, episodes)
        weights = np.empty((len(groups), inverses.shape[1]))
        solve_each_step(inverses, self.sums, groups, weights)
        return weights

    def state(self) -> dict[str, Any]:
        return {"sums": self.sums, "moments": self.moments, "revealed": self.revealed}

    @classmethod
    def restored(cls, state: dict[str, Any], groups: int, horizon: int, dim: int) -> Self:
        sums = checked(state, "sums", (groups, dim))
        moments = checked(state, "moments", (groups, 2))
        if state["revealed"] is None:
            return cls(sums, moments, None)
        return cls(sums, moments, checked(state, "revealed", (horizon, dim)))
