"""Regret on the true model, which only this package may hold together with an agent."""

from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.mdp.optimum import optimiser_of
from cfpo_gym.training.metrics.base import Metric, Trace, without_rounding

REGRET_KINDS = ("exact", "sampled", "none")


class Regret(Metric):
    """Cumulative regret against the best fixed policy for the episodes so far.

    Where the model changes it is dynamic instead: against the best policy of each episode. Under a
    constraint, the best policy is the best of those that keep to it.

    Args:
        is_adversarial: whether the losses may change between episodes.
        is_dynamic: whether the model may.

    Attributes:
        kind: how results are labelled.
    """

    name = "regret"
    needs_model = True
    cumulative = True
    in_reward_units = True
    best = "lowest"

    def __init__(self, is_adversarial: bool, is_dynamic: bool = False) -> None:
        self._is_in_hindsight = is_adversarial and not is_dynamic
        self.kind = "dynamic" if is_dynamic else "exact"

    def set_up(self, mdp: Any) -> None:
        self._total = 0.0
        self._uniform_regrets: list[float] = []
        self._uniform_gaps: dict[int, float] = {}  # by the first episode that has each
        self._losses: Floats | None = None  # those that the best policy was last found for
        if self._is_in_hindsight:
            self._optimiser = optimiser_of(mdp)
            self._summed_losses = np.zeros(mdp.losses.shape)
            visits = mdp.visit_probabilities(mdp.uniform_policy())
            self._uniform_features = np.array([mdp.phi.mixed(pairs) for pairs in visits])

    def measure(self, trace: Trace) -> float:
        steps = (trace.number + 1) * trace.mdp.horizon
        if self._is_in_hindsight:
            return without_rounding(self._regret_in_hindsight(trace, steps), steps)
        if trace.losses is not self._losses:  # a new model has new losses too
            self._take_up(trace)
        self._total += self.gap(trace)
        return without_rounding(self._total, steps)

    def find_the_best(self, mdp: LinearMDP, losses: Floats) -> None:
        """Prepare `gap` for the episodes that have this model and these losses."""
        raise NotImplementedError

    def gap(self, trace: Trace) -> float:
        """The episode's excess over the best policy for it."""
        raise NotImplementedError

    def loss(self, trace: Trace) -> float:
        """What the episode is charged where the best policy is known only in hindsight."""
        raise NotImplementedError

    def of_uniform_policy(self, episodes: int) -> Floats:
        """The exact regret (K,) that the uniform policy would have had in the same episodes."""
        if self._is_in_hindsight:
            return np.array(self._uniform_regrets)
        firsts = list(self._uniform_gaps)
        lengths = np.diff([*firsts, episodes])
        if len(firsts) == 1:  # a product gathers no rounding
            return self._uniform_gaps[0] * np.arange(1.0, episodes + 1)
        return np.repeat(list(self._uniform_gaps.values()), lengths).cumsum()

    def _take_up(self, trace: Trace) -> None:
        mdp = trace.mdp
        self._losses = trace.losses
        self.find_the_best(mdp, trace.losses)
        uniform_loss = mdp.planner.evaluate(trace.losses, mdp.uniform_policy())
        gap = uniform_loss - optimiser_of(mdp).value(trace.losses)
        self._uniform_gaps[trace.number] = without_rounding(gap, mdp.horizon)

    def _regret_in_hindsight(self, trace: Trace, steps: int) -> float:
        self._total += self.loss(trace)
        self._summed_losses += trace.losses
        least_loss = self._optimiser.value(self._summed_losses)
        uniform_loss = float(np.vdot(self._uniform_features, self._summed_losses))
        self._uniform_regrets.append(without_rounding(uniform_loss - least_loss, steps))
        return self._total - least_loss


class ExactRegret(Regret):
    """Evaluates each episode's policy by dynamic programming."""

    needs_policy = True

    def find_the_best(self, mdp: LinearMDP, losses: Floats) -> None:
        # By the same arithmetic as each episode's value, so that the best policy has exactly 0.
        self._least_loss = mdp.planner.evaluate(losses, mdp.optimal_policy(losses))

    def gap(self, trace: Trace) -> float:
        return trace.expected_loss() - self._least_loss

    def loss(self, trace: Trace) -> float:
        return trace.expected_loss()


class SampledRegret(Regret):
    """An unbiased estimate from the states that were visited, at a cost that is free of S.

    V^pi - V* is the expected sum of Q*(x, a) - V*(x) along a trajectory, which has far less
    variance than the realised loss. An adversary's Q* is only known in hindsight, so there the
    mean losses of the visited pairs are summed, and the comparator is still planned exactly.
    """

    def __init__(self, is_adversarial: bool, is_dynamic: bool = False) -> None:
        super().__init__(is_adversarial, is_dynamic)
        self.kind = "sampled dynamic" if is_dynamic else "sampled"

    def find_the_best(self, mdp: LinearMDP, losses: Floats) -> None:
        self._best = mdp.plan(losses)
        self._lost_to_a_constraint = mdp.optimal_value(losses) - self._best.value

    def gap(self, trace: Trace) -> float:
        steps = len(trace.actions)
        best_values = self._best.values[np.arange(steps), trace.states[:steps]]
        advantages = self._along(self._best.weights, trace) - best_values.sum()
        return advantages - self._lost_to_a_constraint

    def loss(self, trace: Trace) -> float:
        return self._along(trace.losses, trace)

    def _along(self, weights: Floats, trace: Trace) -> float:
        return trace.mdp.phi.along(weights, trace.states[: len(trace.actions)], trace.actions)
