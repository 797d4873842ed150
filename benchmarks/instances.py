"""Instances that only the experiments use."""

import gymnasium as gym
import numpy as np

from cfpo_gym import LinearMDP, LinearMDPEnv


def ill_conditioned(horizon: int = 16) -> LinearMDPEnv:
    """LinearMDP-v0 with each coordinate split into two that differ by about 1%."""
    mdp = gym.make("LinearMDP-v0", horizon=horizon).get_wrapper_attr("mdp")
    share = 0.5 + np.random.default_rng(0).uniform(-0.01, 0.01, mdp.features.shape)
    features = np.concatenate([share * mdp.features, (1 - share) * mdp.features], axis=2)
    twice = LinearMDP(features, np.tile(mdp.transitions, (1, 2, 1)), np.tile(mdp.losses, 2))
    return LinearMDPEnv(twice, noise=True)


def sparse_rewards(instance_seed: int = 1) -> LinearMDPEnv:
    """A random tabular MDP: each pair has two next states, and 30% of pairs a Bernoulli reward."""
    rng, transitions = np.random.default_rng(instance_seed), np.zeros((10, 3, 10))
    for pair in np.ndindex(10, 3):
        transitions[pair][rng.choice(10, 2, replace=False)] = rng.dirichlet([1, 1])
    rewards = rng.random((10, 3)) * (rng.random((10, 3)) < 0.3)
    return LinearMDPEnv(LinearMDP.from_tabular(transitions, rewards, horizon=10), noise=True)
