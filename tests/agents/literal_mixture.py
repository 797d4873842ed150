"""The mixture agents, by loops over all pairs and from raw samples. No code is the package's.

Each has `end_episode(states, actions, rewards)`, and then its policy (H, S, A) in `pi`.
"""

import itertools
import math

import numpy as np

from tests.agents.literal import greedy


class Slow:
    def __init__(self, basis, horizon, config):
        self.basis, self.H, self.c = basis, horizon, config
        self.d, self.S, self.A, _ = basis.shape
        self.pi = np.full((self.H, self.S, self.A), 1 / self.A)
        self.v = np.zeros((self.H + 1, self.S))
        self.samples = []  # (regression's name, step, x, target, weight)
        self.rewards = []

    def x(self, state, action, v):
        return np.array([sum(self.basis[i, state, action] * v) for i in range(self.d)])

    def fit(self, name, h):
        """A function from x to the prediction and the width."""
        own = [x[2:] for x in self.samples if x[0] == name and (self.c.share_steps or x[1] == h)]
        gram = self.c.ridge * np.eye(self.d) + sum(w * np.outer(x, x) for x, _, w in own)
        theta = np.linalg.solve(gram, sum((w * y * x for x, y, w in own), np.zeros(self.d)))
        return lambda x: (x @ theta, math.sqrt(x @ np.linalg.solve(gram, x)))

    def q(self, h, rewards, most):
        predict = self.fit("main", h)
        q = np.zeros((self.S, self.A))
        for pair in itertools.product(range(self.S), range(self.A)):
            mean, width = predict(self.x(*pair, self.v[h + 1]))
            q[pair] = min(max(rewards[pair] + mean + self.c.beta * width, 0), most)
        return q


class UCRLVTR(Slow):
    def end_episode(self, states, actions, rewards):
        for h in range(self.H):
            x = self.x(states[h], actions[h], self.v[h + 1])
            self.samples.append(("main", h, x, self.v[h + 1, states[h + 1]], 1))
        self.rewards.append(rewards)
        for h in reversed(range(self.H)):
            q = self.q(h, np.mean(self.rewards, axis=0)[h], self.H)
            self.v[h] = q.max(axis=1)
            self.pi[h] = greedy(-q)


class OPPO(Slow):
    def weight(self, h, state, action, next_state):
        return 1

    def end_episode(self, states, actions, rewards):
        for h in reversed(range(self.H)):
            weight = self.weight(h, states[h], actions[h], states[h + 1])
            x = self.x(states[h], actions[h], self.v[h + 1])
            self.samples.append(("main", h, x, self.v[h + 1, states[h + 1]], weight))
            q = self.q(h, rewards[h], self.H - h)
            self.v[h] = (self.pi[h] * q).sum(axis=1)
            self.pi[h] *= np.exp(self.c.eta * q)
            self.pi[h] /= self.pi[h].sum(axis=1, keepdims=True)


class POWERS(OPPO):
    def weight(self, h, state, action, next_state):
        moments = []
        for power in (1, 2):
            x = self.x(state, action, self.v[h + 1] ** power)
            self.samples.append((power, h, x, self.v[h + 1, next_state] ** power, 1))
            moments.append(self.fit(power, h)(x))
        (mean, first_width), (square, second_width) = moments
        variance = np.clip(square, 0, self.H**2) - np.clip(mean, 0, self.H) ** 2
        bonus = self.c.variance_beta * (first_width + second_width)
        return 1 / max(self.H**2 / self.d, variance + bonus)
