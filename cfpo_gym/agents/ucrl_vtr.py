"""UCRL with value-targeted regression, for linear mixture MDPs."""

from typing import Any, ClassVar

import numpy as np

from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Episode,
    GreedyPolicy,
    LinearQ,
    MixtureAgent,
    NonNegative,
    Policy,
    ProblemSpec,
    SearchSpace,
)


class UCRLVTR(MixtureAgent):
    """Greedy for Q = clip(r + x^T theta + beta ||x||, 0, H), where x = basis(s, a, .) V.

    In the style of Ayoub, Jia, Szepesvari, Wang and Yang (2020),
    <https://arxiv.org/abs/2006.01107>.
    These are the departures:

    - The paper plans with the most optimistic model in a confidence set. Ours adds the bonus at
      each step, and beta is one tuned number.
    - It sees an episode's rewards only once it is over, so its first episode is uniform. It then
      uses the mean of the rewards so far, which an adversary can exploit.

    Attributes:
        summed_rewards: the sum of the episodes' reward functions, (H, S, A).
        q: the optimistic Q of the current plan, in rewards, (H, S, A).
    """

    beta: NonNegative = BY_DEFAULTS
    """The scale of the exploration bonus."""

    search_space: ClassVar[SearchSpace] = {"beta": (0.01, 30.0), "ridge": (0.01, 10.0)}

    @classmethod
    def defaults(cls, given: Any, declared: ProblemSpec, episodes: int) -> dict[str, Any]:
        # A greedy policy explores by its bonus alone, so it needs a larger one than OPPO's.
        return super().defaults(given, declared, episodes) | {"beta": 0.4 * declared.horizon}

    def set_up(self) -> None:
        self.summed_rewards = np.zeros((self.horizon, self.n_states, self.n_actions))
        self.q = np.zeros(self.summed_rewards.shape)

    def policy_object(self) -> Policy:
        return GreedyPolicy(LinearQ(-self.q.reshape(self.horizon, -1)))

    def learn(self, episode: Episode) -> None:
        # The targets are the values of the plan that played this episode.
        for step, transition in enumerate(self.transitions_of(episode)):
            self.regressions[step].add(self.q[step + 1].max(axis=1), *transition)

        self.summed_rewards += self.rewards_of(episode)
        rewards = self.summed_rewards / (self.episodes_played + 1)
        self.q[-1] = rewards[-1]
        for step in reversed(range(self.horizon - 1)):
            future, width = self.regressions[step].predict(self.q[step + 1].max(axis=1))
            self.q[step] = np.clip(rewards[step] + future + self.beta * width, 0, self.horizon)
