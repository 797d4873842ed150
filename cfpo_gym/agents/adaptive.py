"""AdaptiveCFPO: CFPO that replans and tunes itself. The paper's theorem does not cover it."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym.agents.adaptive_terms import Scales, soft_values, terms_and_floors
from cfpo_gym.agents.contraction import contraction_at
from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Episode,
    Epoch,
    Floats,
    LinearAgent,
    LinearQ,
    Noise,
    NonNegative,
    Policy,
    Positive,
    ProblemSpec,
    SearchSpace,
    SoftmaxPolicy,
    States,
    WholeNumber,
    evaluate_policy,
    policy_of,
)

_FIRST_GAP = 0.01  # keeps the first step size finite


class AdaptiveCFPO(LinearAgent):
    """Contracted features, epochs and mirror descent, with no clipping and no warm-up.

    It departs from Algorithm 1 of Cassel and Rosenberg (2024), <https://arxiv.org/abs/2407.03065>,
    as follows. docs/reference/cfpo.md has the details.

    - An epoch starts from a fresh plan on the mean loss so far, and not from the uniform policy.
    - The step size tunes itself, by AdaHedge (de Rooij, van Erven, Grunwald and Koolen, 2014).
    - The bonus is a floor of order sqrt(K) / samples, which keeps every action in play. It has the
      form of EQO's bonus (Lee and Oh, 2025).
    - An episode's own data enter before its update.
    - Steps share their data where the environment is stationary.
    - Under bandit feedback, or among very many states, the backups psi-hat V-hat are refreshed
      only when an epoch starts.

    Attributes:
        epoch: the covariances as they stood when the current epoch began.
        noise: how noisy the regressions were then.
        backups: psi-hat V of that epoch's plan, (H, d).
        later_floors: the weights (H, d) that predict the floor which a path meets later.
        summed_weights: the sum of the weights of the Q-hats so far, (H, d).
        summed_count: how many Q-hats that is.
        gaps: the sum of each step's mixability gaps, (H,).
    """

    share_steps: bool = BY_DEFAULTS
    """Pool the data of all steps. The default does so where the environment is stationary."""
    floor: NonNegative = 0.1
    """The bonus, which no run of equal outcomes can remove. More explores for longer."""
    beta_w: NonNegative = 1.0
    """How strongly uncertain features are contracted."""
    ridge: Positive = 0.003
    """Lambda starts as ridge I."""
    beta: NonNegative = 0.0
    """A further bonus, in standard errors of the regression. On average it gains nothing."""
    adahedge_scale: Positive = BY_DEFAULTS
    """A factor on AdaHedge's step size. The default is 1, or 1/8 under full information."""
    backup_states: WholeNumber = 512
    """With more distinct states than this at a step, epochs lengthen geometrically."""

    search_space: ClassVar[SearchSpace] = {
        "floor": (0.02, 0.3),
        "beta_w": (0.3, 5.0),
        "ridge": (0.001, 1.0),
        "share_steps": [True, False],
    }
    fixed_settings = ("ridge",)
    stays_linear = True

    @classmethod
    def defaults(cls, given: Any, declared: ProblemSpec, episodes: int) -> dict[str, Any]:
        # AdaHedge starts by following the leader, which an adversary punishes.
        scale = 1.0 if declared.feedback == "bandit" else 1 / 8
        return super().defaults(given, declared, episodes) | {"adahedge_scale": scale}

    def set_up(self) -> None:
        self.gaps = np.full(self.horizon, _FIRST_GAP)
        self.replan()

    def contraction(self, step: int, features: ArrayLike) -> Floats:
        """The contraction rho at a `step`, (..., A).

        Args:
            step: from 0 to H - 1.
            features: (..., A, d).
        """
        return contraction_at(self.terms, step, features)

    def policy_object(self) -> Policy:
        return self.mirror_descent_policy()

    def mirror_descent_policy(self) -> SoftmaxPolicy:
        """pi proportional to exp(-eta sum_k Q-hat^k)."""
        summed_q = LinearQ(self.summed_weights, terms=self.terms, beta=self.summed_count)
        return SoftmaxPolicy(summed_q, self.adahedge_etas())

    def adahedge_etas(self) -> Floats:
        """Each step's eta, (H,): large while Q-hat agrees with the policy, else about k^-1/2."""
        return self.adahedge_scale * math.log(self.n_actions) / self.gaps

    def learn(self, episode: Episode) -> None:
        data = self.data
        data.add(episode)
        # Planning takes time linear in the number of states.
        # So with many states, an epoch must last long enough to spread that cost.
        states_paid_for = (data.episodes - self.epoch.first_episode) * self.backup_states
        if states_paid_for >= data.most_states and self.epoch.is_over(data):
            self.replan()
            return

        losses = data.loss_estimate(episode)
        if self.keeps_backups:
            # Reuse the backups from the epoch's plan, which saves a backward pass.
            weights = losses + self.backups
        else:
            weights = evaluate_policy(data, policy_of(self), LinearQ(losses, terms=self.terms))

        if self.n_actions > 1:
            states: States = data.states
            path = data.path[: episode.length]
            if self.crowded:  # no table over all the visited states is kept
                states = episode.states()
                path = np.zeros(episode.length, np.int64)
            gaps = self.mirror_descent_policy().mixability_gaps(weights, states, path)
            self.gaps[: episode.length] += gaps
        self.summed_weights += weights
        self.summed_count += 1

    def replan(self) -> None:
        """Start an epoch as if all k episodes so far had been charged a new plan's Q-hat."""
        data = self.data
        self.noise = self.measured_noise()
        self.epoch = Epoch(data)
        self.backups = np.zeros((self.horizon, self.dim))
        self.later_floors = np.zeros((self.horizon, self.dim))

        # The plan's policy is a softmax, as sharp as if every past episode had added its Q.
        sharpness = data.episodes * self.adahedge_etas()
        weights = self.noise.loss.copy()
        next_values = np.zeros((2, 1))  # V and the floor in it, on the next step's states
        for step in reversed(range(self.horizon if data.episodes else 0)):
            if step + 1 < self.horizon:
                backups = self.noise.back_up(data, step, next_values)
                self.backups[step], self.later_floors[step] = backups
                weights[step] += self.backups[step]
            states = data.states.detached(step) if self.crowded else data.states.at(step)
            terms = self.terms_and_floors(states)
            steps_left = data.steps_left[step]
            next_values = soft_values(states, weights, terms, sharpness[step], steps_left)
        self.summed_weights: Floats = data.episodes * weights
        self.summed_count: float = float(data.episodes)

    def measured_noise(self) -> Noise:
        """How noisy the regressions are now."""
        return Noise(self.data)

    def terms(self, states: States) -> tuple[Floats, ...]:
        """The contraction rho and the bonus over `states`: Q-hat = rho (phi^T w - bonus)."""
        return self.terms_and_floors(states)[:2]

    def terms_and_floors(self, states: States) -> tuple[Floats, ...]:
        """The two `terms` over `states`, and the greatest floor on a path from each pair."""
        scales = Scales(self.beta, self.floor, self.beta_w, self.episodes)
        return states.cached(terms_and_floors, self.epoch, self.noise, self.later_floors, scales)

    @property
    def crowded(self) -> bool:
        """Whether there are too many states for a table over them in every episode."""
        return self.data.most_states > self.backup_states

    @property
    def keeps_backups(self) -> bool:
        """Whether the backups of the epoch's plan serve for all of its episodes."""
        # An adversary changes the next state's value in every episode, so its backups go stale.
        # Estimated losses change slowly.
        return self.declared.feedback == "bandit" or self.crowded
