"""Optimistic Q-learning, in loss form."""

from typing import ClassVar

import numpy as np

from cfpo_gym.toolkit import (
    Agent,
    Episode,
    Floats,
    GreedyPolicy,
    LinearQ,
    NonNegative,
    Policy,
    SearchSpace,
)


class OptimisticQ(Agent):
    """Q-learning with the step size (H + 1) / (H + n) after n visits, greedy for Q less a bonus.

    It keeps no model: each sample updates one entry of Q, once. The features must be one-hot.

    In the style of Jin, Allen-Zhu, Bubeck and Jordan (2018), <https://arxiv.org/abs/1807.03765>.
    The bonus is min(beta / sqrt(n) + correction (H - h) / n, H - h). V is the least of Q less the
    bonus, or 0 if that is more. These are the departures:

    - The paper adds its bonus to each target. Ours stays outside Q, so no old bonus is carried on.
    - With both constants at 1, the bonus is that of rlberry. The paper's is far larger.

    It learns when an episode ends. That is the same as learning at each step, since an update
    changes no later step. Even under full information, it uses only the rewards that it was paid.

    Attributes:
        visits: how often each pair was played at each step, (H, d).
        q: each pair's Q, (H, d).
        optimistic_q: Q less the bonus, (H, d). It is 0 for a pair that was never played.
    """

    beta: NonNegative = 1.0
    """The bonus has beta / sqrt(n)."""
    correction: NonNegative = 0.3
    """It also has correction (H - h) / n."""

    search_space: ClassVar[SearchSpace] = {"beta": (0.01, 3.0), "correction": (0.01, 3.0)}
    one_hot_only = True

    def set_up(self) -> None:
        self.visits = np.zeros((self.horizon, self.dim))
        self.q = np.zeros((self.horizon, self.dim))
        self.optimistic_q = np.zeros((self.horizon, self.dim))

    def policy_object(self) -> Policy:
        return GreedyPolicy(LinearQ(self.optimistic_q))

    def learn(self, episode: Episode) -> None:
        # The update at a step reads only the next step's values, which the paper updates later.
        # So all the steps can be updated at once.
        targets = episode.losses + self.next_values(episode)
        steps = np.arange(episode.length)
        played = (steps, episode.played.argmax(axis=1))
        self.visits[played] += 1
        visits = self.visits[played]
        step_sizes = (self.horizon + 1) / (self.horizon + visits)
        self.q[played] += step_sizes * (targets - self.q[played])

        steps_left = self.horizon - steps
        bonus = self.beta / np.sqrt(visits) + self.correction * steps_left / visits
        self.optimistic_q[played] = self.q[played] - np.minimum(bonus, steps_left)

    def next_values(self, episode: Episode) -> Floats:
        """V of the state after each step of an `episode`, (length,)."""
        length = episode.length
        values = episode.states().dot(self.optimistic_q).min(axis=(1, 2))
        if episode.truncated and length < self.horizon:
            last_value = (episode.features[-1] @ self.optimistic_q[length]).min()
        else:  # an early termination loses 1 at each step that is left
            last_value = self.horizon - length
        return np.maximum(np.append(values[1:], last_value), 0)
