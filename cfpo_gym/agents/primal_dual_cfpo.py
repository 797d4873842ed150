"""Primal-dual CFPO, for a constraint."""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym.agents.constants import theory_bonus
from cfpo_gym.agents.contraction import contraction_and_bonus, contraction_at
from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Episode,
    Epoch,
    Floats,
    LinearAgent,
    LinearQ,
    NonNegative,
    Policy,
    Positive,
    ProblemSpec,
    SearchSpace,
    Share,
    SoftmaxPolicy,
    States,
    WholeNumber,
    evaluate_policy,
    first_value,
    one_of,
    policy_of,
)


class PrimalDualCFPO(LinearAgent):
    """CFPO's mirror descent on Q_loss + Y Q_cost. Y rises while the policy costs too much.

    Epochs, the contraction and the bonus are CFPO's. An epoch resets the policy and Y. At fixed
    intervals within an epoch, a little of the uniform policy is mixed in.

    Paper: Yu, Bae and Lee (2026), Algorithm 1, <https://arxiv.org/abs/2605.11535>.
    It aims at `violation`, and makes no promise for a single episode. `constants="theory"` gives
    the paper's step sizes. These are the departures:

    - The practical constants drop the penalty on Y. With any step size that learns, the penalty
      would hold Y at 0 for good.
    - The theory's `beta_b` and `beta_w` are borrowed from CFPO's theorem.
    - The paper has full information. Under bandit feedback we estimate the loss, as CFPO does.

    Attributes:
        epoch: the covariances as they stood when the current epoch began.
        multiplier: Y.
        summed_weights: the weights (H, d) of the sum of Q_loss + Y Q_cost since the last mixing.
        summed_count: how many bonuses that sum holds, which is the sum of 1 + Y.
        before_mixings: those two as they stood at each of this epoch's earlier mixings.
    """

    constants: Annotated[str, one_of("constants", "practical", "theory")] = "practical"
    """Which defaults the constants below get: "practical" or "theory"."""
    beta_b: NonNegative = BY_DEFAULTS
    """The scale of the exploration bonus, in both critics."""
    beta_w: NonNegative = BY_DEFAULTS
    """How strongly uncertain features are contracted."""
    eta: NonNegative = BY_DEFAULTS
    """The step size of mirror descent, alpha in the paper."""
    dual_eta: Positive = BY_DEFAULTS
    """The step size of Y, eta in the paper."""
    dual_penalty: NonNegative = BY_DEFAULTS
    """How much of the paper's regularisation Y gets. The theory has 1, which holds Y at 0."""
    mixing: Share = BY_DEFAULTS
    """The share of the uniform policy that is mixed in, theta in the paper. By default 1 / K."""
    mixing_period: WholeNumber = BY_DEFAULTS
    """The episodes between two mixings. The default is K^(3/4)."""
    ridge: Positive = 1.0
    """Lambda starts as ridge I. The paper has 1."""

    search_space: ClassVar[SearchSpace] = {
        "beta_b": (0.003, 3.0),
        "beta_w": (0.03, 30.0),
        "eta": (0.1, 1000.0),
        "dual_eta": (0.01, 10.0),
    }
    fixed_settings = ("constants", "ridge")

    @classmethod
    def defaults(cls, given: Any, declared: ProblemSpec, episodes: int) -> dict[str, Any]:
        mixing = {"mixing": 1 / episodes, "mixing_period": math.ceil(episodes**0.75)}
        log_ek = math.log(math.e * episodes)
        if given.constants == "practical":
            bonus = {"beta_b": math.sqrt(log_ek) / 30, "beta_w": log_ek / 4}
            steps = {"eta": 10.0, "dual_eta": 50 / math.sqrt(episodes), "dual_penalty": 0.0}
            return mixing | bonus | steps
        horizon = declared.horizon
        eta = episodes**-0.75 / horizon
        steps = {"eta": eta, "dual_eta": eta / horizon, "dual_penalty": 1.0}
        return mixing | theory_bonus(given.beta_w, declared, episodes) | steps

    def set_up(self) -> None:
        self.start_epoch()

    def start_epoch(self) -> None:
        """Freeze the covariances, and start again from the uniform policy and Y = 0."""
        self.epoch = Epoch(self.data)
        self.multiplier = 0.0
        self.summed_weights = np.zeros((self.horizon, self.dim))
        self.summed_count = 0.0
        self.before_mixings: list[tuple[Floats, float]] = []

    def terms(self, states: States) -> tuple[Floats, ...]:
        """The contraction rho and the bonus over `states`: Q-hat = rho (phi^T w - bonus)."""
        sizes = (self.beta_w, self.beta_b, self.episodes)
        return states.cached(contraction_and_bonus, self.epoch, *sizes)

    def contraction(self, step: int, features: ArrayLike) -> Floats:
        """The contraction rho at a `step`, (..., A).

        Args:
            step: from 0 to H - 1.
            features: (..., A, d).
        """
        return contraction_at(self.terms, step, features)

    def policy_object(self) -> Policy:
        sums = [*self.before_mixings, (self.summed_weights, self.summed_count)]
        stretches = [
            SoftmaxPolicy(LinearQ(weights, terms=self.terms, beta=count), self.eta)
            for weights, count in sums
        ]
        return _Mixed(stretches, self.mixing) if self.before_mixings else stretches[0]

    def learn(self, episode: Episode) -> None:
        data = self.data  # episodes 1 to k - 1
        policy = policy_of(self)
        q_loss = LinearQ(data.loss_estimate(episode), terms=self.terms)
        q_cost = LinearQ(data.mean_costs(), terms=self.terms)
        loss_weights = evaluate_policy(data, policy, q_loss)
        cost_weights = evaluate_policy(data, policy, q_cost, after_end=0)
        cost = first_value(episode, policy, q_cost._replace(weights=cost_weights))

        # An epoch's first mixing is left out, since the policy is still uniform then.
        age = data.episodes - self.epoch.first_episode
        if age and age % self.mixing_period == 0 and self.mixing:
            self.before_mixings.append((self.summed_weights, self.summed_count))
            self.summed_weights = np.zeros((self.horizon, self.dim))
            self.summed_count = 0.0
        self.summed_weights += loss_weights + self.multiplier * cost_weights
        self.summed_count += 1 + self.multiplier
        self.multiplier = self.next_multiplier(cost)

        data.add(episode)
        if self.epoch.is_over(data):
            self.start_epoch()

    def next_multiplier(self, cost: float) -> float:
        """Y after an episode whose policy has the estimated total `cost`."""
        horizon = self.horizon
        decay = 4 * self.eta * horizon**3 * self.multiplier
        offset = 4 * self.eta * horizon**3 + 4 * self.mixing * horizon**2
        gradient = cost - self.declared.cost_allowed - self.dual_penalty * (decay + offset)
        return max(self.multiplier + self.dual_eta * gradient, 0.0)


class _Mixed(Policy):
    """Stretches of mirror descent, with a `share` of the uniform policy mixed in between them."""

    def __init__(self, stretches: list[SoftmaxPolicy], share: float) -> None:
        self._stretches = stretches
        self._share = share

    def table(self, states: States) -> Floats:
        first, *later = self._stretches
        table = first.table(states)
        uniform = SoftmaxPolicy(first.q, eta=0).table(states)
        for stretch in later:
            table = ((1 - self._share) * table + self._share * uniform) * stretch.table(states)
            totals = table.sum(axis=2, keepdims=True)
            table /= np.where(totals > 0, totals, 1)  # a step with fewer states has empty rows
        return table
