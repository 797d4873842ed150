"""Policy optimisation after a reward-free warm-up."""

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym.agents.constants import theory_eta
from cfpo_gym.agents.contraction import contraction_at
from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Dataset,
    Episode,
    Epoch,
    Floats,
    GreedyPolicy,
    LinearAgent,
    LinearQ,
    NonNegative,
    Policy,
    Positive,
    ProblemSpec,
    RunningSum,
    SearchSpace,
    SoftmaxPolicy,
    States,
    evaluate_policy,
    policy_of,
    value_iteration,
)

_EXPLORER_RIDGE = 0.01


class WarmupPO(LinearAgent):
    """Explores each step in turn, blind to losses, and then optimises on the states it covered.

    The warm-up for step h is a run of its own, of which only the samples of step h are kept. It
    is optimistic value iteration on the reward ||phi_h||, where the original uses FORCE.

    Afterwards Q-hat is zeroed outside the covered states. A step's bonus is refreshed when its own
    determinant doubles. The policy is never reset, so each past bonus stays part of it, weighted
    by the episodes that it lasted.

    An uncovered state looks free for good. So too short a warm-up gives linear regret.

    In the style of Sherman et al. (2023), <https://arxiv.org/abs/2308.14642>.

    Attributes:
        explorer_data: the samples of the run that explores the current target step.
        explorer_weights: the weights (H, d) of that run's Q.
        after_warmup: the covariances when the warm-up ended, which say what is covered.
        epoch: the covariances behind the current bonuses.
        ages: for how many episodes each step's current bonus has been in use, (H,).
        past: for each step, the age and the covariance of each earlier bonus.
        weights: the sum of the weights of the Q-hats so far, (H, d).
    """

    warmup: Positive = 2.0
    """Each step is explored for warmup sqrt(K) episodes."""
    coverage: Positive = BY_DEFAULTS
    """A state is covered if ||phi|| is at most this for every action when the warm-up ends.

    The default is 1 / beta, so that its bonus is at most 1."""
    beta: NonNegative = 0.6
    """The scale of the exploration bonus after the warm-up."""
    eta: NonNegative = BY_DEFAULTS
    """The step size of mirror descent. Under full information the default is CFPO's theorem's."""
    ridge: Positive = 0.2
    """Lambda starts as ridge I."""

    search_space: ClassVar[SearchSpace] = {
        "warmup": (0.1, 4.0),
        "beta": (0.003, 3.0),
        "eta": (0.1, 1000.0),
        "ridge": (0.001, 1.0),
    }
    fixed_settings = ("warmup",)
    why_not_offline = "its warm-up takes each episode for one that it played to explore a step"

    @classmethod
    def defaults(cls, given: Any, declared: ProblemSpec, episodes: int) -> dict[str, Any]:
        # No norm exceeds 1 / sqrt(ridge), so that much covers every state.
        coverage = 1 / given.beta if given.beta else 2 / math.sqrt(given.ridge)
        eta = 100.0 if declared.feedback == "bandit" else theory_eta(declared, episodes)
        return {"coverage": coverage, "eta": eta}

    def set_up(self) -> None:
        self.episodes_per_step = math.ceil(self.warmup * math.sqrt(self.episodes))
        self.warmup_episodes = self.horizon * self.episodes_per_step
        self.weights = np.zeros((self.horizon, self.dim))
        self.ages = np.zeros(self.horizon)
        self.past = [RunningSum() for _ in range(self.horizon)]
        self.start_exploring(0)
        self.after_warmup = Epoch(self.data)
        self.use_bonuses(self.after_warmup)

    def contraction(self, step: int, features: ArrayLike) -> Floats:
        """What stands in for a contraction: 1 in a covered state and else 0 at a `step`, (..., A).

        Args:
            step: from 0 to H - 1.
            features: (..., A, d).
        """
        return contraction_at(self.terms, step, features)

    def policy_object(self) -> Policy:
        if self.data.episodes < self.warmup_episodes:
            target = self.data.episodes // self.episodes_per_step
            return GreedyPolicy(_explorer_q(self.explorer_data, self.explorer_weights, target))
        return SoftmaxPolicy(LinearQ(self.weights, terms=self.summed_terms), self.eta)

    def learn(self, episode: Episode) -> None:
        if self.data.episodes < self.warmup_episodes:
            self.explore(episode)
        else:
            self.optimise(episode)

    def start_exploring(self, target: int) -> None:
        """Start the run that explores the step `target`."""
        blind = dataclasses.replace(self.declared, feedback="bandit")
        self.explorer_data = Dataset(blind, _EXPLORER_RIDGE)
        self.explorer_weights = np.zeros((self.horizon, self.dim))

    def explore(self, episode: Episode) -> None:
        """Learn from an `episode` of the warm-up."""
        target = self.data.episodes // self.episodes_per_step
        at_target = np.arange(episode.length) == target
        self.data.add(episode, weights=at_target)

        explored = self.explorer_data
        explored.add(episode.replace(losses=at_target))
        q = _explorer_q(explored, explored.mean_losses(), target)
        self.explorer_weights = value_iteration(explored, q)

        if self.data.episodes == self.warmup_episodes:
            self.after_warmup = Epoch(self.data)
            self.use_bonuses(self.after_warmup)
        elif self.data.episodes % self.episodes_per_step == 0:
            self.start_exploring(target + 1)

    def optimise(self, episode: Episode) -> None:
        """Learn from an `episode` after the warm-up."""
        data = self.data
        q_hat = LinearQ(data.loss_estimate(episode), terms=self.terms)
        self.weights += evaluate_policy(data, policy_of(self), q_hat)
        self.ages += 1

        data.add(episode)
        if self.epoch.is_over(data):
            doubled = self.epoch.doubled(data)
            for step in np.flatnonzero(doubled).tolist():
                self.past[step].add((self.ages[step], self.epoch[step].copy()))
            self.ages[doubled] = 0
            self.use_bonuses(self.epoch.renewed(data, doubled))

    def use_bonuses(self, epoch: Epoch) -> None:
        """Take the covariances of `epoch` for the bonuses from now on."""
        self.epoch = epoch

    def terms(self, states: States) -> tuple[Floats, ...]:
        """Two tables over `states`: whether each is covered, and its current bonus."""
        return states.cached(_terms, self.epoch, self.after_warmup, self.coverage, self.beta)

    def spent_terms(self, states: States) -> tuple[Any, Floats]:
        """No contraction, and the table over `states` of the summed bonuses of earlier epochs."""
        # `past` changes only when the epoch does.
        (spent,) = states.cached(_spent_bonus, self.epoch, self.past, self.beta)
        return 1.0, spent

    def summed_terms(self, states: States) -> tuple[Floats, Floats]:
        """Two tables over `states`: whether each is covered, and the sum of its bonuses so far."""
        covered, bonus = self.terms(states)
        _, spent = self.spent_terms(states)
        return covered, spent + self.ages[states.steps, None, None] * bonus


def _explorer_q(data: Dataset, weights: Floats, target: int) -> LinearQ:
    """The target step costs 1 - ||phi||, and the other steps have a small bonus."""
    scales = np.full((len(weights), 1, 1), 0.1 / max(target, 1))
    scales[target] = 1
    return LinearQ(weights, lambda states: scales[states.steps] * data.norms(states), low=0, high=1)


def _terms(
    states: States, epoch: Epoch, after_warmup: Epoch, coverage: float, beta: float
) -> tuple[Floats, Floats]:
    covered = after_warmup.norms(states).max(axis=2, keepdims=True) <= coverage
    return covered * 1.0, beta * epoch.norms(states)


def _spent_bonus(states: States, _: Epoch, past: list[RunningSum], beta: float) -> tuple[Floats]:
    table = np.zeros(states.shape)
    for index, size in enumerate(states.sizes.tolist()):
        step = states.steps.start + index
        table[index, :size] = past[step].of(states.at(step), _aged_norms)
    return (beta * table,)


def _aged_norms(states: States, entry: Any) -> Floats:
    age, covariance = entry
    return age * covariance.norms(states)
