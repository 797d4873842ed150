"""LinearScaled-v0."""

from typing import Any

import numpy as np

from cfpo_gym._common.checks import number_between, whole_number
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.simplex import simplex_mdp
from cfpo_gym.mdp import LinearMDP

_LEAST_SCALE = 1e-4


class ScaledEnv(LinearMDPEnv):
    """The problem of LinearMDP-v0, with badly scaled features.

    Each feature is multiplied by a factor, and its rows of psi and theta are divided by it. The
    model stays exactly linear, but psi and theta break the paper's norm bounds.

    Spaces:
        The observation is (step, state), and the actions are 0 to `n_actions` - 1.

    Rewards:
        1 - loss, where the loss is a Bernoulli draw around phi^T theta_h.

    Arguments:
        n_states, n_actions: the numbers of states and of actions.
        dim: d, the number of features.
        horizon: H, the steps in an episode.
        smallest, largest: the factors run from one to the other geometrically, in a random order.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        n_states: int = 50,
        n_actions: int = 4,
        dim: int = 8,
        horizon: int = 8,
        smallest: float = 0.05,
        largest: float = 1.0,
        instance_seed: int = 0,
        *,
        noise: bool = True,
        **options: Any,
    ) -> None:
        given = {"n_states": n_states, "n_actions": n_actions, "dim": dim, "horizon": horizon}
        sizes = {name: whole_number(name, size) for name, size in given.items()}
        largest = number_between("largest", largest, _LEAST_SCALE, 1)
        smallest = number_between("smallest", smallest, _LEAST_SCALE, largest)
        rng = instance_rng(instance_seed)
        base = simplex_mdp(**sizes, rng=rng)
        factors = rng.permutation(np.geomspace(smallest, largest, base.dim))
        mdp = LinearMDP(
            base.features * factors,
            base.transitions / factors[:, None],
            base.losses / factors,
            check_norms=False,
        )
        super().__init__(mdp, noise=noise, instance_seed=instance_seed, **options)
