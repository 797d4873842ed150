"""PEVI: pessimistic value iteration, for learning from a log."""

import dataclasses
from functools import partial
from typing import Any, ClassVar

import numpy as np

from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Dataset,
    Episode,
    Floats,
    FunctionPolicy,
    LinearAgent,
    NonNegative,
    Policy,
    Positive,
    ProblemSpec,
    SearchSpace,
    greedy,
)


class PEVI(LinearAgent):
    """Greedy for Q = clip(phi^T w - beta ||phi||, 0, H - h), in rewards.

    The penalty keeps it to what a log shows to be good. With beta = 0 it is fitted Q iteration.
    It regresses rewards, since shrinking losses towards 0 would be optimistic.

    In the style of Jin, Yang and Wang (2021), <https://arxiv.org/abs/2012.15085>.
    Ties after clipping are broken by the values before clipping.

    Attributes:
        w: the weights, (H, d).
    """

    share_steps: bool = BY_DEFAULTS
    """Pool the data of all steps. The default does so where the environment is stationary."""
    beta: NonNegative = 1.0
    """The scale of the penalty."""
    ridge: Positive = 0.01
    """Lambda starts as ridge I."""

    search_space: ClassVar[SearchSpace] = {
        "beta": (0.03, 10.0),
        "ridge": (0.001, 1.0),
        "share_steps": [True, False],
    }

    @classmethod
    def defaults(cls, given: Any, declared: ProblemSpec, episodes: int) -> dict[str, Any]:
        # Revealed losses cannot be turned into rewards, so it learns from those that were paid.
        if declared.feedback == "full":
            declared = dataclasses.replace(declared, discount=1.0)
        return super().defaults(given, declared, episodes)

    def set_up(self) -> None:
        paid_only = dataclasses.replace(self.declared, feedback="bandit")
        self.data = Dataset(paid_only, self.ridge, self.share_steps)
        self.w = np.zeros((self.horizon, self.dim))

    def lower_bound(self, step: int, phi: Floats) -> Floats:
        """Q before its clipping at a `step`, from features `phi` (n, A, d) to (n, A)."""
        return phi @ self.w[step] - self.beta * self.data[step].norms(phi)

    def value(self, step: int, phi: Floats) -> Floats:
        """max_a Q at a `step`, from features `phi` (n, A, d) to (n,)."""
        return self.lower_bound(step, phi).max(axis=1).clip(0, self.data.steps_left[step])

    def policy_object(self) -> Policy:
        # The best action before clipping is among the best after it, and so breaks their ties.
        return FunctionPolicy(lambda step, phi: greedy(-self.lower_bound(step, phi)))

    def learn_without_planning(self, episode: Episode) -> None:
        """Add an `episode`, with minus its rewards as its losses."""
        one = self.data.discount ** np.arange(episode.length)  # once the data undo the discount
        self.data.add(episode.replace(losses=episode.losses - one))

    def learn(self, episode: Episode) -> None:
        self.learn_without_planning(episode)
        rewards = -self.data.mean_losses()
        for step in reversed(range(self.horizon)):
            future = self.data[step].backup(partial(self.value, step + 1), ended=0)
            self.w[step] = rewards[step] + future
