"""Slow, literal transcriptions that keep the whole history and share no code with the package."""

import math
from fractions import Fraction

import numpy as np


def exact_determinant(matrix):
    rows, determinant = [[Fraction(x) for x in row] for row in matrix], Fraction(1)
    for i, pivot in enumerate(rows):
        determinant *= pivot[i]
        for row in rows[i + 1 :]:
            if factor := row[i] / pivot[i]:
                row[:] = [x - factor * p for x, p in zip(row, pivot, strict=True)]
    return determinant


def norms(features, covariance):
    inverse = np.linalg.inv(covariance)
    return np.sqrt(np.einsum("sai,ij,saj->sa", features, inverse, features))


def covariance(features, samples, ridge):
    total = ridge * np.eye(features.shape[2])
    for x, a, *_ in samples:
        total += np.outer(features[x, a], features[x, a])
    return total


def regress(features, samples, targets, ridge):
    total = np.zeros(features.shape[2])
    for (x, a, *_), target in zip(samples, targets, strict=True):
        total += features[x, a] * target
    return np.linalg.solve(covariance(features, samples, ridge), total)


class Algorithm1:
    """Cassel and Rosenberg (2024), with the policy as a table over every state."""

    def __init__(self, features, horizon, episodes, beta_b, beta_w, eta, ridge=1.0):
        self.phi, self.H, self.K = features, horizon, episodes
        self.beta_b, self.beta_w, self.eta, self.ridge = beta_b, beta_w, eta, ridge
        self.history, self.epochs = [], 0
        self.begin_episode()

    def samples(self, h):
        return [trajectory[h] for trajectory in self.history]

    def begin_episode(self):
        now = [covariance(self.phi, self.samples(h), self.ridge) for h in range(self.H)]
        if not self.history or any(
            exact_determinant(now[h]) >= 2 * exact_determinant(self.frozen[h])
            for h in range(self.H)
        ):
            self.epochs += 1
            self.frozen = now
            self.phi_bar = []
            for h in range(self.H):
                z = -self.beta_w * norms(self.phi, now[h]) + math.log(self.K)
                self.phi_bar.append(self.phi / (1 + np.exp(-z))[..., None])
            self.pi = np.full((self.H, *self.phi.shape[:2]), 1 / self.phi.shape[1])

    def end_episode(self, trajectory, theta=None):
        v_hat = np.zeros(len(self.phi))
        self.q_hat = np.zeros(self.pi.shape)
        for h in reversed(range(self.H)):
            past = self.samples(h)
            if theta is None:
                theta_hat = regress(self.phi, past, [s[2] for s in past], self.ridge)
            else:
                theta_hat = theta[h]
            psi_v = regress(self.phi, past, [v_hat[s[3]] for s in past], self.ridge)
            bonus = self.beta_b * norms(self.phi_bar[h], self.frozen[h])
            q_hat = self.q_hat[h] = self.phi_bar[h] @ (theta_hat + psi_v) - bonus
            v_hat = (self.pi[h] * q_hat).sum(axis=1)
            self.pi[h] *= np.exp(-self.eta * q_hat)
            self.pi[h] /= self.pi[h].sum(axis=1, keepdims=True)
        self.history.append(trajectory)
        self.begin_episode()


def greedy(q):
    best = q <= q.min(axis=-1, keepdims=True) + 1e-10
    return best / best.sum(axis=-1, keepdims=True)


def step_samples(history, h, shared):
    """The samples of step h's regression. When shared, the last step shows no next state."""
    horizon = len(history[0])
    steps = range(horizon if h == horizon - 1 else horizon - 1) if shared else [h]
    return [trajectory[step] for trajectory in history for step in steps]


def lsvi_ucb(features, history, beta, ridge, shared=False, mean_theta=None):
    """Q (H, S, A) of Jin et al. (2020), in loss form."""
    horizon, v = len(history[0]), np.zeros(len(features))
    q = np.zeros((horizon, *features.shape[:2]))
    for h in reversed(range(horizon)):
        past = step_samples(history, h, shared)
        if mean_theta is None:
            w = regress(features, past, [s[2] + v[s[3]] for s in past], ridge)
        else:
            w = mean_theta[h] + regress(features, past, [v[s[3]] for s in past], ridge)
        bonus = beta * norms(features, covariance(features, past, ridge))
        q[h] = np.clip(features @ w - bonus, 0, horizon)
        v = q[h].min(axis=1)
    return q


def optimistic_vi(n_states, n_actions, history, beta, shared):
    """Q (H, S, A) of the empirical MDP, from counts."""
    horizon, v = len(history[0]), np.zeros(n_states)
    q = np.zeros((horizon, n_states, n_actions))
    for h in reversed(range(horizon)):
        for x in range(n_states):
            for a in range(n_actions):
                seen = [s[2] + v[s[3]] for s in step_samples(history, h, shared) if s[:2] == (x, a)]
                error = beta / math.sqrt(max(1, len(seen)))
                q[h, x, a] = (np.mean(seen) if seen else 0) - (error + horizon * error)
        v = q[h].min(axis=1)
    return q


class TruncatedPO:
    """What follows the warm-up: Q is zeroed outside fixed sets, and the policy is never reset."""

    def __init__(self, features, samples, beta, eta, ridge, coverage):
        self.phi, self.samples, self.beta, self.eta, self.ridge = (
            features,
            samples,
            beta,
            eta,
            ridge,
        )
        self.frozen = [covariance(features, past, ridge) for past in samples]
        self.covered = [norms(features, c).max(axis=1) <= coverage for c in self.frozen]
        self.pi = np.full((len(samples), *features.shape[:2]), 1 / features.shape[1])

    def end_episode(self, trajectory, theta=None):
        v = np.zeros(len(self.phi))
        for h, past in reversed(list(enumerate(self.samples))):
            w = regress(self.phi, past, [v[s[3]] for s in past], self.ridge)
            w += (
                regress(self.phi, past, [s[2] for s in past], self.ridge)
                if theta is None
                else theta[h]
            )
            q = (self.phi @ w - self.beta * norms(self.phi, self.frozen[h])) * self.covered[h][
                :, None
            ]
            v = (self.pi[h] * q).sum(axis=1)
            self.pi[h] *= np.exp(-self.eta * q)
            self.pi[h] /= self.pi[h].sum(axis=1, keepdims=True)
            past.append(trajectory[h])
            now = covariance(self.phi, past, self.ridge)
            if exact_determinant(now) >= 2 * exact_determinant(self.frozen[h]):
                self.frozen[h] = now
