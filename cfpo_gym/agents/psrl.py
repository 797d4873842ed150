"""Posterior sampling for reinforcement learning."""

import math
from typing import ClassVar

import numpy as np

from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Episode,
    Floats,
    GreedyPolicy,
    Ints,
    LinearAgent,
    LinearQ,
    Number,
    Policy,
    Positive,
    SearchSpace,
    check_size,
)


class PSRL(LinearAgent):
    """Before each episode, draws one table from the posterior and plays its best policy.

    The features must be one-hot. The defaults are the paper's prior.

    Paper: Osband, Russo and Van Roy (2013), <https://arxiv.org/abs/1306.0940>.
    The prior of the transitions is a Dirichlet with 1 / S for each next state. That of the rewards
    is a normal-gamma with mean 1, variance 1 and one pseudo-count. The paper leaves open what that
    count applies to. We read it as one sample for both the mean and the variance.
    These are the departures:

    - The agent is not told S. It takes the coordinates that no visited state has for unseen states,
      A to each. For a full table that gives the true S.
    - An environment shows no features after the last step, so that step's transition is not used.
    - The first episode's policy is uniform, which is the prior's draw on average.

    Attributes:
        moments: each pair's sums of 1, the loss and its square, (3, H or 1, d).
        q: each pair's Q in the table that was drawn, (H, d).
    """

    concentration: Positive = 1.0
    """The prior of a row of transitions is Dirichlet, with this / S for each next state."""
    reward_mean: Number = 1.0
    """The mean of the rewards' normal-gamma prior."""
    reward_variance: Positive = 1.0
    """The variance that this prior expects of a reward."""
    pseudo_count: Positive = 1.0
    """How many samples that mean and that variance are worth."""
    share_steps: bool = BY_DEFAULTS
    """Pool the data of all steps. The default does so where the environment is stationary."""

    search_space: ClassVar[SearchSpace] = {
        "concentration": (0.03, 10.0),
        "reward_variance": (0.003, 3.0),
        "pseudo_count": (0.1, 10.0),
    }
    one_hot_only = True

    def set_up(self) -> None:
        tables = 1 if self.share_steps else self.horizon
        self.moments = np.zeros((3, tables, self.dim))
        self.q = np.zeros((self.horizon, self.dim))  # by symmetry, the first draw is uniform

    def policy_object(self) -> Policy:
        return GreedyPolicy(LinearQ(self.q))

    def learn_without_planning(self, episode: Episode) -> None:
        """Add an `episode` to the posterior."""
        self.data.add(episode)
        losses, counted = self.data.undiscounted(episode)
        powers = counted * losses ** np.arange(3)[:, None]
        if self.share_steps:
            self.moments[:, 0] += powers @ episode.played
        else:
            self.moments[:, : episode.length] += powers[..., None] * episode.played

    def learn(self, episode: Episode) -> None:
        self.learn_without_planning(episode)
        self.draw_policy()

    def draw_policy(self) -> None:
        """Draw a table, and plan in it."""
        is_revealed = self.declared.feedback == "full"
        self.q[:] = self.data.mean_losses() if is_revealed else self.draw_losses()
        for step in reversed(range(self.horizon - 1)):
            if step == self.horizon - 2 or not self.share_steps:
                next_states, transitions = self.draw_transitions(step)
            next_values = self.q[step + 1][next_states].min(axis=1)
            future = next_values @ transitions[:-1]
            future += self.data.steps_left[step + 1] * transitions[-1]  # an early termination
            self.q[step] += self.data.discount * future

    def draw_losses(self) -> Floats:
        """Each pair's mean loss, (H or 1, d), from its normal-gamma posterior."""
        count, loss_sum, square_sum = self.moments
        prior_mean = 1 - self.reward_mean  # the prior is stated in rewards
        prior_square = self.reward_variance + prior_mean**2
        samples = self.pseudo_count + count
        mean = (self.pseudo_count * prior_mean + loss_sum) / samples
        scatter = self.pseudo_count * prior_square + square_sum - samples * mean**2
        return mean + np.sqrt(abs(scatter)) / samples * self.rng.standard_t(samples)

    def draw_transitions(self, step: int) -> tuple[Ints, Floats]:
        """Each next state's coordinates (S, A), and its probability at a `step`.

        The probabilities are (S + 1, d), and their last row is for an early termination.

        The coordinates that no visited state has belong to unseen states, A to each.
        """
        seen = (self.data[step + 1].phi @ np.arange(self.dim)).astype(int)
        unused = np.flatnonzero(np.bincount(seen.ravel(), minlength=self.dim) == 0)
        unseen_count = math.ceil(len(unused) / self.n_actions)
        unseen = unused.take(np.arange(unseen_count * self.n_actions), mode="clip")
        next_states = np.concatenate([seen, unseen.reshape(-1, self.n_actions)])
        check_size("PSRL's table of transitions", (len(next_states), self.dim))

        counts = self.data[step].next_states()
        concentrations = np.zeros((len(next_states) + 1, self.dim))
        concentrations[: len(seen)] = counts[:-1]
        concentrations[-1] = counts[-1]
        concentrations[:-1] += self.concentration / len(next_states)
        gammas = self.rng.standard_gamma(concentrations) + 1e-300  # a tiny shape can give 0
        return next_states, gammas / gammas.sum(axis=0)
