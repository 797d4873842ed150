"""An off-policy optimistic actor-critic, in loss form."""

import math
from typing import Any, ClassVar

import numpy as np

from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Episode,
    Langevin,
    LinearAgent,
    LinearQ,
    NonNegative,
    Policy,
    Positive,
    ProblemSpec,
    SearchSpace,
    Share,
    SoftmaxPolicy,
    WholeNumber,
)


def theory_eta(declared: ProblemSpec, episodes: int) -> float:
    """Hedge's step size for K updates, with values up to H."""
    return math.sqrt(2 * math.log(declared.n_actions) / episodes) / declared.horizon


class LMCActorCritic(LinearAgent):
    """A Langevin critic, and a log-linear actor that fits each step of mirror descent.

    The critic clips, yet the policy is one vector for each step, because the actor keeps only the
    linear part of Q.

    Paper: Lin et al. (2026), <https://arxiv.org/abs/2603.28595>.
    The critic is the most optimistic of several Langevin chains, which move as in `LMCLSVI`.
    The actor fits the clipped Q by least squares over a set of pairs, the *coreset*.
    These are the departures:

    - The paper builds its coreset in advance, by experimental design or reward-free exploration.
      Ours is every available action of the states that were visited, with equal weights.
    - The fit is exact, where the paper takes gradient steps.
    - The actor has the critic's features.
    - Q is clipped at H - h throughout. The paper's reprint has H in the critic.
    - The paper does not treat full information. There, our Q has the episode's own losses.

    The fit has no ridge, so it is ill-conditioned while the visited pairs barely span the features.
    With dense features, one seed's regret can then differ between processors from its fourth digit.

    Attributes:
        actor: the weights of the policy's logits, (H, d).
        critics: those of each chain's Q, (H, chains, d).
    """

    eta: NonNegative = BY_DEFAULTS
    """The actor's step size."""
    chains: WholeNumber = 4
    """M: the critic is the most optimistic of this many."""
    sigma: NonNegative = 0.5
    """The size of the noise: 1 / sqrt(zeta), for the paper's inverse temperature zeta."""
    step_size: Share = 0.5
    """The Langevin step, times the largest eigenvalue of Lambda."""
    mixing: Positive = 3.0
    """The Langevin iterations of an episode, over the condition number of Lambda."""
    iterations: WholeNumber | None = None
    """A fixed number of them, in place of `mixing`."""
    ridge: Positive = 0.3
    """Lambda starts as ridge I."""
    share_steps: bool = BY_DEFAULTS
    """Pool the data of all steps. The default does so where the environment is stationary."""

    search_space: ClassVar[SearchSpace] = {
        "eta": (0.1, 1000.0),
        "chains": (2, 16),
        "sigma": (0.03, 3.0),
        "ridge": (0.003, 3.0),
    }
    fixed_settings = ("chains",)

    @classmethod
    def defaults(cls, given: Any, declared: ProblemSpec, episodes: int) -> dict[str, Any]:
        eta = 1.0 if declared.feedback == "bandit" else 16 * theory_eta(declared, episodes)
        return super().defaults(given, declared, episodes) | {"eta": eta}

    def set_up(self) -> None:
        self.actor = np.zeros((self.horizon, self.dim))
        self.critics = np.zeros((self.horizon, self.chains, self.dim))

    def policy_object(self) -> Policy:
        return SoftmaxPolicy(LinearQ(-self.actor))

    def learn(self, episode: Episode) -> None:
        data = self.data
        data.add(episode)
        schedule = (self.step_size, self.mixing, self.iterations)
        chains = Langevin(data, self.rng, self.sigma, *schedule, self.chains)
        policy = self.played_policy()

        # Losses that were revealed need no regression, and so stay outside the chains.
        losses = data.loss_estimate(episode)
        is_revealed = self.declared.feedback == "full"
        next_values = np.empty(0)
        for step in reversed(range(self.horizon)):
            future = data[step].backup(next_values)
            solution = future if is_revealed else losses[step] + future
            critics = chains.move(step, self.critics[step], solution)
            self.critics[step] = critics

            weights = critics + losses[step] if is_revealed else critics
            most_optimistic = (data[step].phi @ weights.T).min(axis=2)
            q = np.minimum(np.maximum(most_optimistic, 0), self.horizon - step)
            next_values = np.einsum("sa,sa->s", policy[step], q)
            self.actor[step] -= self.eta * data[step].fit(q)
