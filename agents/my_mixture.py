"""An agent for linear mixture MDPs, in a page: value iteration with a bonus that fades.

cfpo-gym compare --env LinearMixture-v0 --agents agents/my_mixture.py:MyMixture,ucrl-vtr
"""

import numpy as np

from cfpo_gym import MixtureAgent, greedy


class MyMixture(MixtureAgent):
    beta: float = 1.0

    def set_up(self):
        self.q = np.zeros((self.horizon, self.n_states, self.n_actions))  # in rewards

    def learn(self, episode):
        rewards = self.rewards_of(episode)
        transitions = self.transitions_of(episode)
        beta = self.beta * max(1 - self.episodes_played / self.episodes, 0)
        self.q[-1] = rewards[-1]
        for step in reversed(range(self.horizon - 1)):
            values = self.q[step + 1].max(axis=1)
            self.regressions[step].add(values, *transitions[step])
            future, width = self.regressions[step].predict(values)
            self.q[step] = np.minimum(rewards[step] + future + beta * width, self.horizon - step)

    def policy(self, step, phi):  # `greedy` takes losses
        return greedy(-(phi @ self.q[step].ravel()))
