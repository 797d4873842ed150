"""Natural policy gradient with a log-linear policy."""

from typing import ClassVar

import numpy as np

from cfpo_gym.toolkit import (
    Agent,
    Episode,
    Floats,
    LinearQ,
    NonNegative,
    Policy,
    Positive,
    SearchSpace,
    SoftmaxPolicy,
    WholeNumber,
    check_size,
)


class NPG(Agent):
    """Q-NPG: play a batch, regress its returns on the features, and add the fit to the logits.

    It has no bonus and no model, so it explores only as far as its policy is random.

    In the style of Agarwal, Kakade, Lee and Mahajan (2021), <https://arxiv.org/abs/1908.00261>.
    These are the departures:

    - The paper has a discount, and starts its samples from a distribution that already explores.
      Ours come from ordinary episodes.
    - The paper fits by projected gradient steps. Ours is a ridge regression for each step.
    - The batch's mean return is taken out first. Otherwise the ridge would favour whichever actions
      were played.

    Even under full information, it uses only the rewards that it was paid.

    Attributes:
        logits: the policy is proportional to exp(phi^T logits), (H, d).
        played: the features of the pairs that this batch has played, (H, batch, d).
        returns: the sum of the rewards from each of those steps on, (H, batch).
        reached: whether each episode of the batch got as far as each step, (H, batch).
        collected: how many episodes the batch has so far.
    """

    batch: WholeNumber = 30
    """The episodes between updates."""
    eta: NonNegative = 2.0
    """The step size."""
    ridge: Positive = 0.1
    """The ridge of each batch's regression."""

    search_space: ClassVar[SearchSpace] = {
        "batch": (2, 200),
        "eta": (0.03, 100.0),
        "ridge": (0.003, 10.0),
    }
    fixed_settings = ("batch",)
    why_not_offline = "it takes an episode's returns for those of its own policy"

    def set_up(self) -> None:
        check_size("NPG's batch", (self.horizon, self.batch, max(self.dim, self.batch)), "batch")
        self.logits = np.zeros((self.horizon, self.dim))
        self.start_batch()

    def start_batch(self) -> None:
        """Forget the episodes so far, which an earlier policy played."""
        self.played = np.zeros((self.horizon, self.batch, self.dim))
        self.returns = np.zeros((self.horizon, self.batch))
        self.reached = np.zeros((self.horizon, self.batch), bool)
        self.collected = 0

    def policy_object(self) -> Policy:
        return SoftmaxPolicy(LinearQ(-self.logits))

    def learn(self, episode: Episode) -> None:
        place = np.s_[: episode.length, self.collected]
        rewards = 1 - episode.losses
        self.played[place] = episode.played
        self.returns[place] = rewards[::-1].cumsum()[::-1]
        self.reached[place] = True
        self.collected += 1
        if self.collected == self.batch:
            self.logits += self.eta * self.fitted_weights()
            self.start_batch()

    def fitted_weights(self) -> Floats:
        """Each step's ridge regression of the batch's returns on the features, (H, d)."""
        # Without the mean taken out, the ridge would favour whichever actions were played.
        means = self.returns.sum(axis=1) / np.maximum(self.reached.sum(axis=1), 1)
        targets = self.returns - means[:, None]
        # X^T (X X^T + ridge I)^-1 y is the usual solution, with no d x d matrix. A step that was
        # not reached has the features 0, and so adds nothing.
        gram = self.played @ self.played.transpose(0, 2, 1) + self.ridge * np.eye(self.batch)
        coefficients = np.linalg.solve(gram, targets[..., None])
        return (coefficients * self.played).sum(axis=1)
