"""LinearLock-v0."""

from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import number_between, whole_number
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.sizes import check_table
from cfpo_gym.mdp import LinearMDP

DEAD = 2


def lock_tables(
    horizon: int, n_actions: int, decoy: float, prize: float, instance_seed: int
) -> tuple[Floats, Floats]:
    """The transitions (H, 3, A, 3) and the rewards (H, 3, A)."""
    horizon = whole_number("horizon", horizon)
    n_actions = whole_number("n_actions", n_actions, least=2)
    check_table(3, n_actions, horizon, "n_actions or horizon", entries=9 * n_actions * horizon)
    right = instance_rng(instance_seed).integers(n_actions, size=(horizon, 2))
    level, live = np.indices((horizon, 2))
    transitions = np.zeros((horizon, 3, n_actions, 3))
    transitions[..., DEAD] = 1
    transitions[level, live, right] = 0.5, 0.5, 0
    rewards = np.zeros((horizon, 3, n_actions))
    rewards[:, :DEAD] = number_between("decoy", decoy, 0, 1)
    rewards[level, live, right] = number_between("prize", prize, 0, 1) * (level == horizon - 1)
    return transitions, rewards


class LockEnv(LinearMDPEnv):
    """The diabolical combination lock, with one-hot features.

    Each level has two live states, 0 and 1, and a dead one, 2. A live state has one right action,
    drawn for each level, which leads to either live state with probability 1/2. Every other
    action leads to the dead state forever. The level is the step, so d = 3A.

    Spaces:
        The observation is (level, state), and the actions are 0 to `n_actions` - 1.

    Rewards:
        1 for the right action at the last level, and `decoy` for dying.

    Arguments:
        horizon: the number of levels.
        n_actions: the choices at each level, at least 2.
        decoy: the reward for a wrong action, from 0 to 1.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        horizon: int = 10,
        n_actions: int = 4,
        decoy: float = 0.05,
        instance_seed: int = 0,
        **options: Any,
    ) -> None:
        transitions, rewards = lock_tables(horizon, n_actions, decoy, 1.0, instance_seed)
        mdp = LinearMDP.from_tabular(
            transitions,
            rewards,
            start=[0.5, 0.5, 0],
            axes="state,action,next",
            reward_axes="step,state,action",
        )
        super().__init__(mdp, instance_seed=instance_seed, **options)
