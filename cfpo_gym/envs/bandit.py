"""LinearBandit-v0."""

from typing import Any

import numpy as np

from cfpo_gym._common.checks import number_between, whole_number
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.sizes import check_table
from cfpo_gym.mdp import LinearMDP


class BanditEnv(LinearMDPEnv):
    """Coins, one of which is better. A few unlucky flips must not rule it out forever.

    Spaces:
        The observation is (step, 0), and the actions are 0 to `n_actions` - 1. H is 1.

    Rewards:
        1 or 0, with the mean `best` for one action and `best` - `gap` for the others.

    Arguments:
        n_actions: the number of coins, at least 2.
        best: the best coin's mean. A small one makes rewards rare.
        gap: how much lower the other means are.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        n_actions: int = 2,
        best: float = 0.6,
        gap: float = 0.1,
        instance_seed: int = 0,
        *,
        noise: bool = True,
        **options: Any,
    ) -> None:
        n_actions = whole_number("n_actions", n_actions, 2)
        best = number_between("best", best, 0, 1)
        check_table(1, n_actions, 1, "n_actions", entries=n_actions**2)
        means = np.full((1, n_actions), best - number_between("gap", gap, 0, best))
        means[0, instance_rng(instance_seed).integers(n_actions)] = best
        mdp = LinearMDP.from_tabular(np.ones((1, n_actions, 1)), means, 1, axes="state,action,next")
        super().__init__(mdp, noise=noise, instance_seed=instance_seed, **options)
