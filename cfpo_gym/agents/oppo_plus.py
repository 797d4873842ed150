"""Policy optimisation that clips, in batches."""

import math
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
    ProblemSpec,
    RunningSum,
    SearchSpace,
    WholeNumber,
    softmax,
)


def theory_eta(declared: ProblemSpec, episodes: int, batch: int) -> float:
    """Hedge's step size for K / B updates, with values up to H."""
    return math.sqrt(2 * batch * math.log(declared.n_actions) / episodes) / declared.horizon


class OPPOPlus(LinearAgent):
    """Mirror descent on clipped optimistic Q functions, with one update for each batch.

    A sum of clipped functions has no short form, so the policy keeps every batch's weights and
    covariances.

    In the style of Zhong and Zhang (2023), <https://arxiv.org/abs/2305.08841>.
    After each batch of episodes:

    1. The policy is multiplied by exp(-eta Q), for the previous batch's Q.
    2. Backwards from the last step, Q becomes the last batch's mean loss, plus a clipped optimistic
       backup of V. V is the mean of Q under the new policy.

    With `batch=1` it is plain clipped policy optimisation. These are the departures:

    - The theory has batches of sqrt(d^3 K), which is two updates at K = 3,000. Ours are short.
    - The paper's adversarial result does not cover bandit feedback. There we estimate the loss from
      all the data, and clip it together with the backup.

    Attributes:
        past: for each step, the entries of the Q functions that the policy sums.
        latest: each step's entry from the last batch, which is not yet in the policy.
        batch_losses: under full information, the mean loss weights of this batch, (H, d).
    """

    batch: WholeNumber = 4
    """B, the episodes between updates. With 1 it is plain clipped policy optimisation."""
    eta: NonNegative = BY_DEFAULTS
    """The step size of mirror descent, alpha in the paper."""
    beta: NonNegative = 0.7
    """The scale of the exploration bonus."""
    ridge: Positive = 0.01
    """Lambda starts as ridge I."""
    share_steps: bool = BY_DEFAULTS
    """Pool the data of all steps. The default does so where the environment is stationary."""

    search_space: ClassVar[SearchSpace] = {
        "batch": (1, 30),
        "eta": (0.1, 1000.0),
        "beta": (0.03, 3.0),
        "ridge": (0.003, 3.0),
    }

    @classmethod
    def defaults(cls, given: Any, declared: ProblemSpec, episodes: int) -> dict[str, Any]:
        theory = theory_eta(declared, episodes, given.batch)
        eta = 15.0 if declared.feedback == "bandit" else 256 * theory
        return super().defaults(given, declared, episodes) | {"eta": eta}

    def set_up(self) -> None:
        self.past = [RunningSum() for _ in range(self.horizon)]
        self.latest: list[Any] = []
        self.batch_losses = np.zeros((self.horizon, self.dim))

    def q(self, step: int, phi: Floats, entry: Any) -> Floats:
        """The Q (n, A) of one batch's `entry`, at a `step`, for features `phi` (n, A, d).

        Revealed losses stay outside the clipping.
        """
        revealed, weights, epoch = entry
        optimistic = np.maximum(phi @ weights - self.beta * epoch[step].norms(phi), 0)
        if revealed is None:
            return np.minimum(optimistic, self.horizon - step)
        return phi @ revealed + np.minimum(optimistic, self.horizon - step - 1)

    def policy_object(self) -> Policy:
        # An overridden `q` may depend on anything, so `RunningSum` must then check its cached sums.
        is_own_q = getattr(self.q, "__func__", None) is OPPOPlus.q
        depends_on = (self.beta,) if is_own_q else None

        def probabilities(step: int, phi: Floats) -> Floats:
            summed_q = self.past[step].of(phi, partial(self.q, step), depends_on=depends_on)
            return softmax(-self.eta * summed_q)

        return FunctionPolicy(probabilities)

    def value(self, step: int, phi: Floats) -> Floats:
        """The policy's mean (n,) of the latest Q, at a `step`, for features `phi` (n, A, d)."""
        return np.einsum("sa,sa->s", self.policy(step, phi), self.q(step, phi, self.latest[step]))

    def learn(self, episode: Episode) -> None:
        data = self.data
        is_revealed = self.declared.feedback == "full"
        data.add(episode)
        if is_revealed:
            self.batch_losses += episode.loss_weights / self.batch
        if data.episodes % self.batch:
            return

        for step, entry in enumerate(self.latest):  # pi <- pi exp(-eta Q)
            self.past[step].add(entry)
        self.latest = [None] * self.horizon
        epoch = Epoch(data)
        losses = data.mean_losses()
        for step in reversed(range(self.horizon)):
            future = data[step].backup(partial(self.value, step + 1))
            if is_revealed:
                self.latest[step] = (self.batch_losses[step], future, epoch)
            else:
                self.latest[step] = (None, future + losses[step], epoch)
        self.batch_losses = np.zeros((self.horizon, self.dim))
