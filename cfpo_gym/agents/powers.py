"""Policy optimisation with a Bernstein bonus, for linear mixture MDPs."""

from typing import Any, ClassVar

import numpy as np

from cfpo_gym.agents.constants import hedge_eta
from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Episode,
    Floats,
    Ints,
    LinearQ,
    MixtureAgent,
    NonNegative,
    Policy,
    ProblemSpec,
    SearchSpace,
    SoftmaxPolicy,
    softmax,
)


class POWERS(MixtureAgent):
    """OPPO whose regression weighs each sample by one over the estimated variance of its target.

    In the style of He, Zhou and Gu (2022), <https://arxiv.org/abs/2102.08940>.

    The variance gets a bonus, and is at least H^2 / d.
    POWERS has the departures of `OPPO`, and these:

    - As in its authors' code, the variance comes from two unweighted regressions, of V and of V^2.
    - The variance's bonus is `variance_beta` times the sum of their widths.

    Attributes:
        summed_q: the sum of the episodes' optimistic Q functions, in rewards, (H, S, A).
        first_moments: for each step, the unweighted regression of V.
        second_moments: the same for V^2.
    """

    beta: NonNegative = 0.35
    """The scale of the exploration bonus."""
    eta: NonNegative = BY_DEFAULTS
    """The step size of mirror descent, alpha in the paper."""
    variance_beta: NonNegative = 0.45
    """The scale of the bonus on each estimated variance."""

    search_space: ClassVar[SearchSpace] = {
        "beta": (0.003, 10.0),
        "eta": (0.01, 100.0),
        "ridge": (0.01, 10.0),
    }

    @classmethod
    def defaults(cls, given: Any, declared: ProblemSpec, episodes: int) -> dict[str, Any]:
        return super().defaults(given, declared, episodes) | {
            "eta": 256 * hedge_eta(declared, episodes)
        }

    def set_up(self) -> None:
        self.summed_q = np.zeros((self.horizon, self.n_states, self.n_actions))
        self.first_moments = self.new_regressions()
        self.second_moments = self.new_regressions()

    def policy_object(self) -> Policy:
        return SoftmaxPolicy(LinearQ(-self.summed_q.reshape(self.horizon, -1)), self.eta)

    def learn(self, episode: Episode) -> None:
        transitions = self.transitions_of(episode)
        rewards = self.rewards_of(episode)
        played_policy = softmax(self.eta * self.summed_q)

        q = rewards.copy()  # which is all of Q at the last step
        for step in reversed(range(self.horizon - 1)):
            values = np.einsum("sa,sa->s", played_policy[step + 1], q[step + 1])
            self.first_moments[step].add(values, *transitions[step])
            self.second_moments[step].add(values**2, *transitions[step])
            variance = self.variance_bound(step, values, transitions[step])
            state, action, next_state = transitions[step]
            self.regressions[step].add(values, state, action, next_state, weight=1 / variance)

            future, width = self.regressions[step].predict(values)
            q[step] = np.clip(rewards[step] + future + self.beta * width, 0, self.horizon - step)
        self.summed_q += q  # pi <- pi exp(eta Q)

    def variance_bound(self, step: int, values: Floats, transition: Ints) -> float:
        """An upper estimate of the variance of V(s'), and at least H^2 / d.

        Args:
            step: the step.
            values: V, (S,).
            transition: the state, the action and the next state.
        """
        horizon = self.horizon
        pair = (transition[0], transition[1])
        mean, mean_width = map(float, self.first_moments[step].predict(values, pair))
        square, square_width = map(float, self.second_moments[step].predict(values**2, pair))
        estimate = min(max(square, 0), horizon**2) - min(max(mean, 0), horizon) ** 2
        bonus = self.variance_beta * (mean_width + square_width)
        return max(estimate + bonus, horizon**2 / len(self.basis))
