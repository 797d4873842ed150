"""The baselines, from raw history and in tables over all states. No code is the package's.

Each has `end_episode(trajectory, theta, rng)`, where theta is None under bandit feedback and rng
is a copy of the agent's generator, and then its policy (H, S, A) in `pi`.
"""

import math

import numpy as np
from scipy.linalg import sqrtm
from scipy.special import softmax

from tests.agents.literal import covariance, greedy, norms, regress, step_samples


class Slow:
    def __init__(self, env, config):
        self.phi, self.H, self.c = env.mdp.features, env.horizon, config
        self.S, self.A, self.d = self.phi.shape
        self.history, self.revealed = [], []
        self.q = np.zeros((self.H, self.S, self.A))
        self.pi = self.q + 1 / self.A
        self.set_up()

    def set_up(self):
        pass

    def end_episode(self, trajectory, theta, rng):
        self.history.append(trajectory)
        self.revealed.append(theta)
        self.full = theta is not None
        self.update(rng)

    def past(self, h):
        return step_samples(self.history, h, self.c.share_steps)

    def gram(self, h):
        return covariance(self.phi, self.past(h), self.c.ridge)

    def backup(self, h, v):
        return regress(self.phi, self.past(h), [v[s[3]] for s in self.past(h)], self.c.ridge)

    def theta(self, h):
        if self.full:
            return np.mean(self.revealed, axis=0)[h]
        return regress(self.phi, self.past(h), [s[2] for s in self.past(h)], self.c.ridge)

    def langevin(self, h, start, solution, z):
        """One iteration at a time, on the mean and the covariance; then z gives the draw."""
        gram = self.gram(h)
        least, *_, largest = np.linalg.eigvalsh(gram)
        alpha = self.c.step_size / largest
        g, mean, spread = np.eye(self.d) - alpha * gram, start, np.zeros((self.d, self.d))
        for _ in range(self.c.iterations or math.ceil(self.c.mixing * largest / least - 1e-6)):
            mean = mean - alpha * (gram @ mean - gram @ solution)
            spread = g @ spread @ g + alpha * self.c.sigma**2 * np.eye(self.d)
        return mean + sqrtm(spread).real @ z


class OPPOPlus(Slow):
    def update(self, rng):
        if len(self.history) % self.c.batch:
            return
        self.pi = self.pi * np.exp(-self.c.eta * self.q)
        self.pi /= self.pi.sum(axis=2, keepdims=True)
        v = np.zeros(self.S)
        for h in reversed(range(self.H)):
            future = self.phi @ self.backup(h, v) - self.c.beta * norms(self.phi, self.gram(h))
            if self.full:
                losses = self.phi @ np.mean(self.revealed[-self.c.batch :], axis=0)[h]
                self.q[h] = losses + future.clip(0, self.H - h - 1)
            else:
                self.q[h] = (self.phi @ self.theta(h) + future).clip(0, self.H - h)
            v = (self.pi[h] * self.q[h]).sum(axis=1)


class LSVIUCBPlusPlus(Slow):
    def set_up(self):
        self.high = self.q + np.arange(self.H, 0, -1)[:, None, None]
        self.weighed, self.switches = [], 0
        self.frozen = [self.c.ridge**self.d] * self.H

    def past(self, h):
        return step_samples(self.weighed, h, self.c.share_steps) if self.weighed else []

    def gram(self, h):
        outer = (np.outer(self.phi[s[:2]], self.phi[s[:2]]) / s[4] for s in self.past(h))
        return self.c.ridge * np.eye(self.d) + sum(outer)

    def fit(self, h, target):
        terms = (self.phi[s[:2]] * target(s) / s[4] for s in self.past(h))
        return np.linalg.solve(self.gram(h), sum(terms, np.zeros(self.d)))

    def backups(self, h):
        if h + 1 == self.H:
            return np.zeros((3, self.d))
        low, high = self.q[h + 1].min(axis=1), self.high[h + 1].min(axis=1)
        return np.array([self.fit(h, lambda s, v=v: v[s[3]]) for v in (low, high, low**2)])

    def variance(self, h, x, a):
        c, horizon, norm = self.c, self.H, norms(self.phi, self.gram(h))[x, a]
        low, high, square = self.backups(h) @ self.phi[x, a]
        estimate = np.clip(square, 0, horizon**2) - np.clip(low, 0, horizon) ** 2
        e = min(c.beta_tilde * norm, horizon**2) + min(2 * horizon * c.beta_bar * norm, horizon**2)
        d = min(c.gap_scale * (high - low + 2 * c.beta_bar * norm), c.gap_scale * horizon / 4)
        s = math.sqrt(max(estimate + c.error_scale * e + d, 0) + c.least_variance)
        return max(s, c.norm_scale * math.sqrt(norm)) ** 2

    def update(self, rng):
        steps = enumerate(self.history[-1])
        self.weighed.append([(*s, self.variance(h, *s[:2])) for h, s in steps])
        now = [np.linalg.det(self.gram(h)) for h in range(self.H)]
        if all(det < 2 * old for det, old in zip(now, self.frozen, strict=True)):
            return
        self.frozen, self.switches = now, self.switches + 1
        for h in reversed(range(self.H)):
            theta = self.theta(h) if self.full else self.fit(h, lambda s: s[2])
            (low, high, _), norm = theta + self.backups(h), norms(self.phi, self.gram(h))
            self.q[h] = np.maximum(self.q[h], self.phi @ low - self.c.beta * norm)
            self.high[h] = np.minimum(self.high[h], self.phi @ high + self.c.beta_bar * norm)
        self.pi = greedy(self.q)


class LSVIPHE(Slow):
    def update(self, rng):
        z, v = rng.standard_normal((self.c.draws, self.H, self.d)), np.zeros(self.S)
        for h in reversed(range(self.H)):
            # Noise on every target and on the prior adds N(0, sigma^2 Lambda) to sum phi y.
            noise = self.c.sigma * np.linalg.cholesky(self.gram(h)) @ z[:, h].T
            draws = (self.theta(h) + self.backup(h, v))[:, None] + np.linalg.solve(
                self.gram(h), noise
            )
            self.q[h] = (self.phi @ draws).min(axis=2).clip(0, self.H - h)
            v = self.q[h].min(axis=1)
        self.pi = greedy(self.q)


class LMCLSVI(Slow):
    def set_up(self):
        self.w = np.zeros((self.H, self.d))

    def update(self, rng):
        z, v = rng.standard_normal((self.H, self.d)), np.zeros(self.S)
        for h in reversed(range(self.H)):
            self.w[h] = self.langevin(h, self.w[h], self.theta(h) + self.backup(h, v), z[h])
            self.q[h] = (self.phi @ self.w[h]).clip(0, self.H - h)
            v = self.q[h].min(axis=1)
        self.pi = greedy(self.q)


class LMCActorCritic(Slow):
    def set_up(self):
        self.w, self.actor = np.zeros((self.H, self.c.chains, self.d)), np.zeros((self.H, self.d))

    def update(self, rng):
        z, v = rng.standard_normal(self.w.shape), np.zeros(self.S)
        for h in reversed(range(self.H)):
            solution = self.backup(h, v) + (0 if self.full else self.theta(h))
            self.w[h] = [self.langevin(h, w, solution, z[h, m]) for m, w in enumerate(self.w[h])]
            known = self.phi @ self.revealed[-1][h] if self.full else 0
            q = (known + (self.phi @ self.w[h].T).min(axis=2)).clip(0, self.H - h)
            v = (self.pi[h] * q).sum(axis=1)
            steps = range(self.H) if self.c.share_steps else [h]
            seen = {self.phi[t[i][0]].tobytes(): t[i][0] for t in self.history for i in steps}
            coreset = list(seen.values())
            pairs = self.phi[coreset].reshape(-1, self.d)
            self.actor[h] -= self.c.eta * np.linalg.lstsq(pairs, q[coreset].ravel(), rcond=1e-6)[0]
        self.pi = softmax(np.einsum("sad,hd->hsa", self.phi, self.actor), axis=2)


class UCBVI(Slow):
    def update(self, rng):
        v = np.zeros(self.S)
        for h in reversed(range(self.H)):
            for x, a in np.ndindex(self.S, self.A):
                if own := [s for s in self.past(h) if s[:2] == (x, a)]:
                    n, left, later = len(own), self.H - h, [v[s[3]] for s in own]
                    loss = self.phi[x, a] @ self.theta(h) if self.full else np.mean(own, axis=0)[2]
                    variance = np.var(later) + (0 if self.full else loss * (1 - loss))
                    bonus = self.c.beta * math.sqrt(variance / n) + self.c.correction * left / n
                    optimistic = loss + np.mean(later) - min(bonus, left)
                    self.q[h, x, a] = max(self.q[h, x, a], optimistic)
            v = self.q[h].min(axis=1)
        self.pi = greedy(self.q)


class EQO(Slow):
    episodes = 40

    def update(self, rng):
        c = self.c.beta * self.H * math.sqrt(self.episodes / (self.S * self.A))
        v = np.zeros(self.S)
        for h in reversed(range(self.H)):
            for x, a in np.ndindex(self.S, self.A):
                if own := [s for s in self.past(h) if s[:2] == (x, a)]:
                    loss = self.phi[x, a] @ self.theta(h) if self.full else np.mean(own, axis=0)[2]
                    later = np.mean([v[s[3]] for s in own])
                    self.q[h, x, a] = max(loss + later - c / len(own), 0)
            v = self.q[h].min(axis=1)
        self.pi = greedy(self.q)


def psrl_draws(n_states, n_actions, history, shared, count, rng):
    """Q (count, H, S, A), in losses, of whole MDPs drawn from the paper's posterior on rewards."""
    horizon, shape = len(history[0]), (count, n_states, n_actions)

    def draw(h):
        rewards, moves = np.zeros(shape), np.zeros((*shape, n_states))
        for x, a in np.ndindex(n_states, n_actions):
            paid = step_samples(history, horizon - 1 if shared else h, shared)
            mean, weight, alpha, beta = 1, 1, 1 / 2, 1 / 2
            for reward in (1 - s[2] for s in paid if s[:2] == (x, a)):  # the conjugate update
                beta += weight * (reward - mean) ** 2 / (2 * (weight + 1))
                mean, weight, alpha = (
                    (weight * mean + reward) / (weight + 1),
                    weight + 1,
                    alpha + 0.5,
                )
            precision = rng.gamma(alpha, 1 / beta, count)
            rewards[:, x, a] = rng.normal(mean, (weight * precision) ** -0.5)
            reached = [s[3] for s in step_samples(history, h, shared) if s[:2] == (x, a)]
            counts = [reached.count(y) + 1 / n_states for y in range(n_states)]
            moves[:, x, a] = rng.dirichlet(counts, count)
        return rewards, moves

    tables = [draw(0)] * horizon if shared else [draw(h) for h in range(horizon)]
    q, v = np.zeros((count, horizon, n_states, n_actions)), np.zeros((count, n_states))
    for h, (rewards, moves) in reversed(list(enumerate(tables))):
        q[:, h] = 1 - rewards + np.einsum("csan,cn->csa", moves, v)
        v = q[:, h].min(axis=2)
    return q


class OptimisticQ(Slow):
    """In rewards, and one step at a time, as the paper has it."""

    def set_up(self):
        self.visits = np.zeros(self.q.shape)
        self.upper = self.q + (self.H - np.arange(self.H))[:, None, None]

    def update(self, rng):
        for h, (state, action, loss, next_state) in enumerate(self.history[-1]):
            pair = h, state, action
            left = self.H - h
            self.visits[pair] += 1
            n = self.visits[pair]
            value = min(left - 1, self.upper[h + 1, next_state].max()) if left > 1 else 0
            rate = (self.H + 1) / (self.H + n)
            self.q[pair] = (1 - rate) * self.q[pair] + rate * (1 - loss + value)
            bonus = self.c.beta / math.sqrt(n) + self.c.correction * left / n
            self.upper[pair] = self.q[pair] + min(bonus, left)
        self.pi = np.array([greedy(-upper) for upper in self.upper])


class NPG(Slow):
    def update(self, rng):
        if len(self.history) % self.c.batch:
            return
        batch = self.history[-self.c.batch :]
        for h in range(self.H):
            returns = np.array([sum(1 - step[2] for step in episode[h:]) for episode in batch])
            samples = [episode[h] for episode in batch]
            weights = regress(self.phi, samples, returns - returns.mean(), self.c.ridge)
            self.pi[h] *= np.exp(self.c.eta * self.phi @ weights)
            self.pi[h] /= self.pi[h].sum(axis=1, keepdims=True)
