"""Variance-weighted value iteration."""

from functools import partial
from typing import Any, ClassVar

import numpy as np

from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Episode,
    Epoch,
    Floats,
    FunctionPolicy,
    LinearAgent,
    NonNegative,
    Policy,
    Positive,
    RunningSum,
    SearchSpace,
    greedy,
)


class LSVIUCBPlusPlus(LinearAgent):
    """Keeps Q between two bounds that only tighten, and weighs each sample by 1 / its variance.

    The policy is greedy for the lower bound, and changes only when a determinant has doubled.

    In the style of He, Zhao, Zhou and Gu (2023), <https://arxiv.org/abs/2212.06132>.
    We follow the restatement in Tan, Fan and Wei's work on hybrid RL. A sample has the weight
    1 / s^2, where the variance of the next value comes from regressing V and V^2:

        s^2 = max(variance + E + D + least_variance, norm_scale^2 ||phi||)
        E   = error_scale (min(beta_tilde ||phi||, H^2) + min(2 H beta_bar ||phi||, H^2))
        D   = gap_scale min(the gap between the bounds' backups + 2 beta_bar ||phi||, H / 4)

    These are the departures:

    - The factors are settings, and far smaller than the paper's. With the paper's, the first
      update at d = H = 8 would come after 300 million episodes.
    - The paper knows the rewards. We estimate them by the same weighted regression.

    Attributes:
        lows: for each step, the entries of the lower bounds so far.
        highs: the same for the upper bounds.
        epoch: the covariances at the latest update.
    """

    beta: NonNegative = 2.0
    """The bonus of the optimistic bound."""
    beta_bar: NonNegative = 2.0
    """The penalty of the pessimistic bound."""
    beta_tilde: NonNegative = 2.0
    """The error of the regression of V^2."""
    error_scale: NonNegative = 0.001
    """The weight of the variance's own error, E. The paper has 1."""
    gap_scale: NonNegative = 0.01
    """The weight of the gap between the bounds, D. The paper has 4 d^3 H^2."""
    norm_scale: NonNegative = 0.1
    """A sample's s is at least this times sqrt(||phi||). The paper has 2 d^3 H^2."""
    least_variance: Positive = 0.1
    """Added to every variance. It also stands for the noise of the loss.

    The paper has H^2, which Tan corrects to H."""
    ridge: Positive = 0.03
    """Lambda starts as ridge I."""
    share_steps: bool = BY_DEFAULTS
    """Pool the data of all steps. The default does so where the environment is stationary."""

    search_space: ClassVar[SearchSpace] = {
        "beta": (0.3, 10.0),
        "error_scale": (0.0001, 0.1),
        "least_variance": (0.03, 3.0),
        "ridge": (0.003, 3.0),
    }

    def set_up(self) -> None:
        self.lows = [RunningSum() for _ in range(self.horizon)]
        self.highs = [RunningSum() for _ in range(self.horizon)]
        self.epoch = Epoch(self.data)

    def bound(self, phi: Floats, entry: Any) -> Floats:
        """The bound (n, A) on Q of one update's `entry`, for features `phi` (n, A, d)."""
        weights, beta, covariance = entry
        return phi @ weights + beta * covariance.norms(phi)

    def low(self, step: int, phi: Floats) -> Floats:
        """The optimistic Q (n, A) of `phi` at a `step`: the greatest lower bound so far."""
        return self.lows[step].of(phi, self.bound, np.maximum, 0, depends_on=_bound_reads(self))

    def policy_object(self) -> Policy:
        return FunctionPolicy(lambda step, phi: greedy(self.low(step, phi)))

    def values(self, step: int, phi: Floats) -> Floats:
        """For `phi` at a `step`: the optimistic V, the pessimistic V, and the first squared."""
        steps_left = float(self.data.steps_left[step])
        reads = _bound_reads(self)
        high = self.highs[step].of(phi, self.bound, np.minimum, steps_left, depends_on=reads)
        low = self.low(step, phi).min(axis=1)
        return np.array([low, high.min(axis=1), low * low]).T

    def backups(self, step: int) -> Floats:
        """The backups (3, d) at a `step` of those three functions of the next state."""
        steps_after = self.data.steps_left[step + 1]
        ended = (steps_after, steps_after, steps_after**2)
        return self.data[step].backup(partial(self.values, step + 1), ended)

    def variances(self, played: Floats) -> Floats:
        """s^2, (length,), of the features (length, d) that an episode `played`."""
        horizon = self.horizon
        backups = np.array([self.backups(step) for step in range(len(played))])
        low, high, squared = np.einsum("hmd,hd->mh", backups, played)
        norms = np.sqrt([abs(phi @ self.data[step].solve(phi)) for step, phi in enumerate(played)])

        squared *= self.data.discount  # a backup has one factor of it, and a square needs two
        variance = squared.clip(0, horizon**2) - low.clip(0, horizon) ** 2
        error_of_square = np.minimum(self.beta_tilde * norms, horizon**2)
        error_of_mean = np.minimum(2 * horizon * self.beta_bar * norms, horizon**2)
        gap = np.minimum(high - low + 2 * self.beta_bar * norms, horizon / 4)
        variance += self.error_scale * (error_of_square + error_of_mean) + self.gap_scale * gap
        return np.maximum(variance.clip(0) + self.least_variance, self.norm_scale**2 * norms)

    def learn(self, episode: Episode) -> None:
        self.data.add(episode, weights=1 / self.variances(episode.played))
        if not self.epoch.is_over(self.data):
            return
        self.epoch = Epoch(self.data)
        losses = self.data.mean_losses()
        for step in reversed(range(self.horizon)):
            low, high, _ = losses[step] + self.backups(step)
            self.lows[step].add((low, -self.beta, self.epoch[step]))
            self.highs[step].add((high, self.beta_bar, self.epoch[step]))


def _bound_reads(agent: LSVIUCBPlusPlus) -> tuple[()] | None:
    """What `bound` depends on besides its arguments: nothing, or unknown if it is overridden."""
    return () if getattr(agent.bound, "__func__", None) is LSVIUCBPlusPlus.bound else None
