"""LinearBlockLock-v0."""

from typing import Any

import numpy as np

from cfpo_gym._common.checks import number_between, whole_number
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.lock import DEAD, lock_tables
from cfpo_gym.envs.sizes import check_sizes
from cfpo_gym.mdp import LinearMDP

_LATENT_STATES = 3


class BlockLockEnv(LinearMDPEnv):
    """The combination lock of LinearLock-v0, with many observations of each latent state.

    Each observation numbers the actions in an order of its own. Each action also slips into the
    others with a probability of its own. The features are the probabilities of the latent state
    and the action that takes effect, so d = 3A, and no two observations have the same features.

    Spaces:
        The observation is (level, state), and the actions are 0 to `n_actions` - 1. The latent
        state is state // `observations`, of which 2 is the dead one.

    Rewards:
        1 for the right action at the last level, and `decoy` for dying.

    Arguments:
        observations: how many there are of each latent state.
        horizon: the number of levels.
        n_actions: the choices at each level, at least 2.
        slip: the greatest probability with which an action slips.
        decoy: the reward for a wrong action, from 0 to 1.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        observations: int = 50,
        horizon: int = 6,
        n_actions: int = 4,
        slip: float = 0.1,
        decoy: float = 0.05,
        instance_seed: int = 0,
        **options: Any,
    ) -> None:
        observations = whole_number("observations", observations)
        slip = number_between("slip", slip, 0, 1)
        latent_transitions, rewards = lock_tables(horizon, n_actions, decoy, 1.0, instance_seed)
        horizon, _, n_actions = rewards.shape
        n_states = _LATENT_STATES * observations
        dim = _LATENT_STATES * n_actions
        check_sizes(n_states, n_actions, dim, horizon, "observations, n_actions or horizon")
        (rng,) = instance_rng(instance_seed).spawn(1)  # the lock itself has the parent stream

        orders = rng.permuted(np.tile(np.arange(n_actions), (n_states, 1)), axis=1)
        slips = rng.uniform(0, slip, (n_states, n_actions, 1))
        slipped = rng.dirichlet(np.ones(n_actions), (n_states, n_actions))
        effects = (1 - slips) * np.eye(n_actions)[orders] + slips * slipped

        latent = np.arange(n_states) // observations
        features = np.zeros((n_states, n_actions, _LATENT_STATES, n_actions))
        features[np.arange(n_states), :, latent] = effects
        transitions = latent_transitions.reshape(horizon, dim, -1)[..., latent] / observations
        mdp = LinearMDP(
            features.reshape(n_states, n_actions, dim),
            transitions,
            1 - rewards.reshape(horizon, dim),
            start=(latent != DEAD) / (2 * observations),
        )
        super().__init__(mdp, instance_seed=instance_seed, **options)
