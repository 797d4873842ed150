"""LinearContextualBandit-v0."""

import math
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import whole_number
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.sizes import check_sizes
from cfpo_gym.mdp import LinearMDP


class ContextualBanditEnv(LinearMDPEnv):
    """A linear bandit with signed features. With one context it is the plain linear bandit.

    Each action of each context is a random unit vector u, and phi = (1, u) / sqrt(2).

    Spaces:
        The observation is (step, context), and the actions are 0 to `n_actions` - 1. H is 1, and
        each episode draws its context uniformly.

    Rewards:
        1 or 0, with the mean (1 + u^T v) / 2, for a hidden unit vector v.

    Arguments:
        n_contexts, n_actions: the numbers of contexts and of actions.
        dim: d, the number of features, at least 2.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        n_contexts: int = 200,
        n_actions: int = 10,
        dim: int = 8,
        instance_seed: int = 0,
        *,
        noise: bool = True,
        **options: Any,
    ) -> None:
        n_contexts = whole_number("n_contexts", n_contexts)
        n_actions = whole_number("n_actions", n_actions)
        dim = whole_number("dim", dim, least=2)
        check_sizes(n_contexts, n_actions, dim, 1, "dim, n_contexts or n_actions")
        rng = instance_rng(instance_seed)

        features = np.ones((n_contexts, n_actions, dim))
        features[..., 1:] = _unit_vectors(rng, (n_contexts, n_actions, dim - 1))
        losses = np.append(1, -_unit_vectors(rng, (dim - 1,)))
        contexts = np.full(n_contexts, 1 / n_contexts)
        transitions = np.zeros((dim, n_contexts))
        transitions[0] = contexts  # the next context depends only on the constant feature

        root = math.sqrt(2)
        mdp = LinearMDP(features / root, transitions * root, losses / root, contexts, horizon=1)
        super().__init__(mdp, noise=noise, instance_seed=instance_seed, **options)


def _unit_vectors(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    vectors = rng.standard_normal(shape)
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
