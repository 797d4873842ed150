"""The primal-dual agents as the manual states them, with tables and the whole history.

A sample is (state, action, loss, cost, next state).
"""

import numpy as np
from scipy import special


class Regressions:
    def __init__(self, features, horizon, ridge):
        self.features, self.horizon, self.ridge = features, horizon, ridge
        self.episodes = []

    def gram(self, step):
        rows = [self.features[episode[step][:2]] for episode in self.episodes]
        return self.ridge * np.eye(self.features.shape[2]) + sum(np.outer(x, x) for x in rows)

    def norms(self, gram):
        return np.sqrt(
            np.einsum("sai,ij,saj->sa", self.features, np.linalg.inv(gram), self.features)
        )

    def fit(self, step, target):
        """The table of the ridge regression of target(sample)."""
        total = np.zeros(self.features.shape[2])
        for episode in self.episodes:
            total += self.features[episode[step][:2]] * target(episode[step])
        return self.features @ np.linalg.solve(self.gram(step), total)


class PrimalDualLSVI(Regressions):
    def __init__(
        self, features, horizon, limit, *, beta, cost_beta, ridge, eta, dual_eta, dual_bound
    ):
        super().__init__(features, horizon, ridge)
        self.limit, self.beta, self.cost_beta = limit, beta, cost_beta
        self.eta, self.dual_eta, self.dual_bound = eta, dual_eta, dual_bound
        self.y = self.next_y = 0.0
        self.revealed = []

    def end_episode(self, episode, loss_weights):
        self.episodes.append(episode)
        self.revealed.append(loss_weights)
        self.y = self.next_y
        self.pi = [None] * self.horizon
        v_loss = v_cost = np.zeros(len(self.features))
        for step in reversed(range(self.horizon)):
            norms = self.norms(self.gram(step))
            if loss_weights is None:
                loss = self.fit(step, lambda x: x[2])
            else:
                loss = self.features @ np.mean(self.revealed, axis=0)[step]
            q_loss = loss + self.fit(step, lambda x, v=v_loss: v[x[4]]) - self.beta * norms
            q_cost = self.fit(step, lambda x, v=v_cost: x[3] + v[x[4]]) - self.cost_beta * norms
            self.pi[step] = special.softmax(-self.eta * (q_loss + self.y * q_cost), axis=1)
            v_loss, v_cost = ((self.pi[step] * q).sum(axis=1) for q in (q_loss, q_cost))
        excess = v_cost[episode[0][0]] - self.limit
        self.next_y = np.clip(self.y + self.dual_eta * excess, 0, self.dual_bound)


class PrimalDualCFPO(Regressions):
    def __init__(self, features, horizon, limit, budget, **settings):
        super().__init__(features, horizon, ridge=1)
        self.limit, self.budget = limit, budget
        vars(self).update(settings)
        self.later_mixings = 0
        self.start_epoch()

    def start_epoch(self):
        self.first_episode = len(self.episodes)
        self.frozen = [self.gram(step) for step in range(self.horizon)]
        self.pi = np.full((self.horizon, *self.features.shape[:2]), 1 / self.features.shape[1])
        self.y = 0.0

    def end_episode(self, episode, loss_weights):
        age = len(self.episodes) - self.first_episode
        share = self.mixing if age % self.mixing_period == 0 else 0
        self.later_mixings += bool(age and share)
        v_loss = v_cost = np.zeros(len(self.features))
        for step in reversed(range(self.horizon)):
            norms = self.norms(self.frozen[step])
            rho = special.expit(np.log(self.budget) - self.beta_w * norms)
            if loss_weights is None:
                loss = self.fit(step, lambda x: x[2])
            else:
                loss = self.features @ loss_weights[step]
            q_loss = rho * (
                loss + self.fit(step, lambda x, v=v_loss: v[x[4]]) - self.beta_b * norms
            )
            q_cost = rho * (
                self.fit(step, lambda x, v=v_cost: x[3] + v[x[4]]) - self.beta_b * norms
            )
            v_loss, v_cost = ((self.pi[step] * q).sum(axis=1) for q in (q_loss, q_cost))
            mixed = (1 - share) * self.pi[step] + share / self.features.shape[1]
            self.pi[step] = special.softmax(
                np.log(mixed) - self.eta * (q_loss + self.y * q_cost), axis=1
            )

        alpha, eta, h = self.eta, self.dual_eta, self.horizon
        kept = 1 - self.dual_penalty * 4 * alpha * eta * h**3
        offset = self.dual_penalty * (4 * alpha * h**3 + 4 * self.mixing * h**2)
        self.y = max(0, kept * self.y + eta * (v_cost[episode[0][0]] - self.limit - offset))

        self.episodes.append(episode)
        growth = [np.linalg.det(self.gram(h)) / np.linalg.det(x) for h, x in enumerate(self.frozen)]
        if max(growth) >= 2 - 1e-9:
            self.start_epoch()
