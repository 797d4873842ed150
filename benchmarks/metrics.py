"""Measures that only the experiments use."""

from cfpo_gym import Trace
from cfpo_gym.training.metrics.policy import DynamicRegret, Suboptimality


class PositiveRegret(DynamicRegret):
    """The sum of the positive parts of each episode's regret, as Kitamura et al. (2025) plot it."""

    name = "positive_regret"

    def measure(self, trace: Trace) -> float:
        self._total += max(Suboptimality.measure(self, trace), 0.0)
        return self._total
