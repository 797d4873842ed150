"""Optimistic proximal policy optimisation, for linear mixture MDPs."""

from typing import Any, ClassVar

import numpy as np

from cfpo_gym.agents.constants import hedge_eta
from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Episode,
    LinearQ,
    MixtureAgent,
    NonNegative,
    Policy,
    ProblemSpec,
    SearchSpace,
    SoftmaxPolicy,
    softmax,
)


class OPPO(MixtureAgent):
    """Mirror descent on Q = clip(r + x^T theta + beta ||x||, 0, H - h), with x = basis(s, a, .) V.

    In the style of Cai, Yang, Jin and Wang (2020), <https://arxiv.org/abs/1912.05830>.
    These are the departures:

    - beta is one tuned number, far below the paper's confidence radius.
    - The default eta is 256 times Hedge's step size.
    - One regression serves all steps if they share their weights. The paper has one for each step,
      which is `share_steps=False`.
    - An episode's own sample enters the regression before its Q is computed, as in the code of
      uclaml/POWERS.

    Attributes:
        summed_q: the sum of the episodes' optimistic Q functions, in rewards, (H, S, A).
    """

    beta: NonNegative = BY_DEFAULTS
    """The scale of the exploration bonus."""
    eta: NonNegative = BY_DEFAULTS
    """The step size of mirror descent, alpha in the paper."""

    search_space: ClassVar[SearchSpace] = {
        "beta": (0.01, 30.0),
        "eta": (0.01, 100.0),
        "ridge": (0.01, 10.0),
    }

    @classmethod
    def defaults(cls, given: Any, declared: ProblemSpec, episodes: int) -> dict[str, Any]:
        own = {"beta": declared.horizon / 10, "eta": 256 * hedge_eta(declared, episodes)}
        return super().defaults(given, declared, episodes) | own

    def set_up(self) -> None:
        self.summed_q = np.zeros((self.horizon, self.n_states, self.n_actions))

    def policy_object(self) -> Policy:
        return SoftmaxPolicy(LinearQ(-self.summed_q.reshape(self.horizon, -1)), self.eta)

    def learn(self, episode: Episode) -> None:
        transitions = self.transitions_of(episode)
        rewards = self.rewards_of(episode)
        played_policy = softmax(self.eta * self.summed_q)

        q = rewards.copy()  # which is all of Q at the last step
        for step in reversed(range(self.horizon - 1)):
            values = np.einsum("sa,sa->s", played_policy[step + 1], q[step + 1])
            self.regressions[step].add(values, *transitions[step])
            future, width = self.regressions[step].predict(values)
            q[step] = np.clip(rewards[step] + future + self.beta * width, 0, self.horizon - step)
        self.summed_q += q  # pi <- pi exp(eta Q)
