"""What each episode cost, and by how much that broke a constraint."""

import math
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.spec import cost_in
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.training.metrics.base import Metric, Trace

_ROUNDING = 1e-10
"""An excess below this share of the largest cost of a step counts as none."""


def excess_of(costs: Floats, limit: float, scale: float) -> Floats:
    """By how much each episode's total cost is above the limit, or below it."""
    excess = costs - limit
    return np.where(np.abs(excess) < _ROUNDING * scale, 0.0, excess)


class Violation(Metric):
    """The positive part of the summed excess. A cheap episode makes up for an expensive one.

    `train` computes it at the end of a run, from the best measure of the costs that it still has.
    """

    name = "violation"
    cumulative = True
    best = "lowest"

    @staticmethod
    def of(excess: Floats) -> Floats:
        return np.maximum(excess.cumsum(), 0)


class StrongViolation(Violation):
    """The sum of the excess's positive parts. Nothing makes up for an expensive episode."""

    name = "strong_violation"

    @staticmethod
    def of(excess: Floats) -> Floats:
        return np.maximum(excess, 0).cumsum()


VIOLATIONS = (Violation, StrongViolation)


class ExpectedCost(Metric):
    """The exact expected total cost of the episode's policy."""

    needs_policy = True

    def measure(self, trace: Trace) -> float:
        return trace.mdp.planner.evaluate(trace.mdp.cost_constraint.weights, trace.policy)


class RealisedCost(Metric):
    """The sum of the episode's `info["cost"]`.

    Args:
        source: one of our environments, if its own record can stand in for the `info`s.
    """

    def __init__(self, source: Any = None) -> None:
        self._source = source
        self.needs_infos = source is None

    def measure(self, trace: Trace) -> float:
        if self._source is not None:
            return math.fsum(self._source.episode_so_far.costs)
        return sum(map(cost_in, trace.infos), 0.0)


class UniformCost(Metric):
    """The exact expected total cost of the uniform policy, on the episode's model."""

    needs_model = True

    def set_up(self, mdp: LinearMDP | None) -> None:
        self._mdp = None

    def measure(self, trace: Trace) -> float:
        if trace.mdp is not self._mdp:
            self._mdp = trace.mdp
            self._cost: float = trace.mdp.expected_cost(trace.mdp.uniform_policy())
        return self._cost
