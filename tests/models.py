"""Small models, environments and loops that many tests use."""

from pathlib import Path

import gymnasium as gym
import numpy as np
from scipy import optimize

from cfpo_gym import (
    CFPO,
    LinearMDP,
    LinearMDPEnv,
)

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"


def dense_mdp(seed=0, n_states=6, n_actions=3, dim=4, horizon=3):
    rng = np.random.default_rng(seed)
    return LinearMDP(
        rng.dirichlet(np.full(dim, 0.4), (n_states, n_actions)),
        rng.dirichlet(np.full(n_states, 0.6), (horizon, dim)),
        rng.random((horizon, dim)),
    )


def tabular_mdp(seed=0, n_states=4, n_actions=2, horizon=3):
    """Stationary, with one-hot features."""
    rng = np.random.default_rng(seed)
    transitions = rng.dirichlet(np.full(n_states, 0.6), (n_states, n_actions))
    return LinearMDP.from_tabular(transitions, rng.random((n_states, n_actions)), horizon)


def mixed_mdp(seed=0):
    """One-hot except in a state that is rarely reached, so agents turn dense midway."""
    rng = np.random.default_rng(seed)
    features = np.eye(4)[rng.integers(4, size=(5, 2))]
    features[4] = rng.dirichlet(np.ones(4), 2)
    return LinearMDP(features, rng.dirichlet([9, 9, 9, 9, 1], (3, 4)), rng.random((3, 4)))


MODELS = {"dense": dense_mdp, "one-hot": tabular_mdp, "mixed": mixed_mdp}


def make_env(model="dense", feedback="bandit", seed=0):
    options = {"noise": True} if feedback == "bandit" else {"adversary": "adaptive"}
    return LinearMDPEnv(MODELS[model](seed), **options)


def random_policy(mdp, seed=0):
    rng = np.random.default_rng(seed)
    return rng.dirichlet(np.ones(mdp.n_actions), (mdp.horizon, mdp.n_states))


def uniform_policy(mdp):
    return np.full((mdp.horizon, mdp.n_states, mdp.n_actions), 1 / mdp.n_actions)


def policy_table(agent, features):
    return np.array([agent.policy(step, features) for step in range(agent.declared.horizon)])


def play(agent, env, seed=None):
    """One episode. Returns its (state, action, loss, next state) steps and the last info."""
    obs, info = env.reset(seed=seed)
    steps, over = [], False
    while not over:
        state, action = obs[1], agent.act(obs, info)
        obs, reward, terminated, truncated, info = env.step(action)
        agent.observe(obs, reward, terminated, truncated, info)
        steps.append((state, action, 1 - reward, obs[1]))
        over = terminated or truncated
    return steps, info


class TableEnv(gym.Env):
    """A user's environment, with no base class of ours: state h follows state h - 1."""

    def __init__(self, features, rewards, first_action=0):
        self.features, self.rewards = np.array(features, float), np.array(rewards, float)
        self.horizon, n_actions, self.feature_dim = self.features.shape
        self.action_space = gym.spaces.Discrete(n_actions, start=first_action)
        self.observation_space = gym.spaces.MultiDiscrete([self.horizon + 1] * 2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.at = 0
        return self._seen()

    def step(self, action):
        reward = self.rewards[self.at, action - self.action_space.start]
        self.at += 1
        obs, info = self._seen()
        return obs, reward, self.at == self.horizon, False, info

    def _seen(self):
        features = self.features[self.at % self.horizon] * (self.at < self.horizon)
        return np.array([self.at, self.at]), {"features": features, "step": self.at}


class TwoSpeeds(CFPO):
    search_space = {"eta": [0, 100]}  # noqa: RUF012


def stored_arrays(agent, folder):
    agent.save(folder / "stored.npz")
    with np.load(folder / "stored.npz") as archive:
        return {name: archive[name] for name in archive if name.startswith("state/")}


def best_return(transitions, rewards, horizon, available=None, discount=1.0, start=0):
    """Plain dynamic programming on (S, A, S) and (S, A). Missing probability ends the episode."""
    values = np.zeros(len(rewards))
    for _ in range(horizon):
        q = rewards + discount * np.asarray(transitions) @ values
        values = np.where(True if available is None else available, q, -np.inf).max(axis=1)
    return values[start]


def sparse_mdp(seed=0):
    """From one to three of 40 coordinates, so the rows widen as states are met."""
    rng, features = np.random.default_rng(seed), np.zeros((12, 2, 40))
    for state, action in np.ndindex(12, 2):
        used = rng.choice([0, 3, 4, 9, 20, 39], 1 + state // 4, replace=False)
        features[state, action, used] = rng.dirichlet(np.ones(len(used)))
    return LinearMDP(features, rng.dirichlet(np.linspace(3, 0.3, 12), (3, 40)), rng.random((3, 40)))


def constrained(mdp, seed=0, allowance=0.5, scale=1.0, **options):
    """The model with random costs, and a limit between their least and those of its optimum."""
    steps = 1 if mdp.stationary else mdp.horizon
    costs = scale * np.random.default_rng(seed).random((steps, mdp.dim))
    costs = np.broadcast_to(costs, mdp.losses.shape)
    least = mdp.optimal_value(costs)
    limit = least + allowance * (mdp.value(mdp.optimal_policy(), costs) - least)
    arrays = (mdp.features, mdp.transitions, mdp.losses, mdp.start)
    return LinearMDP(*arrays, costs=costs, cost_limit=limit, **options)


def best_feasible_loss(mdp, losses=None):
    """By scipy's linear programme over the probability of each step, state and action."""
    horizon, n_states, n_actions = mdp.horizon, mdp.n_states, mdp.n_actions
    pairs = mdp.features.reshape(-1, mdp.dim)
    flow = np.kron(np.eye(horizon * n_states), np.ones(n_actions))
    for step in range(1, horizon):
        rows = slice(step * n_states, (step + 1) * n_states)
        before = slice((step - 1) * len(pairs), step * len(pairs))
        flow[rows, before] = -(pairs @ mdp.transitions[step - 1]).T
    starts = np.append(mdp.start, np.zeros((horizon - 1) * n_states))
    objective = ((mdp.losses if losses is None else losses) @ pairs.T).ravel()
    costs = (mdp.costs @ pairs.T).reshape(1, -1)
    return optimize.linprog(objective, costs, [mdp.cost_limit], flow, starts).fun


def mostly_optimal(mdp, share=0.9):
    return share * mdp.optimal_policy() + (1 - share) * mdp.uniform_policy()


def same_episodes(log, other):
    """Whether two logs hold the same episodes, however they store them."""
    names = ("features", "action_mask", "actions", "losses", "_probabilities", "truncated")
    return len(log) == len(other) and all(
        np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name))
        and np.allclose(getattr(ours, name), getattr(theirs, name), equal_nan=True)
        for ours, theirs in zip(log, other, strict=True)
        for name in names
    )
