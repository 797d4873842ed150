"""LinearConstrained-v0."""

from typing import Any

from cfpo_gym._common.checks import number_between, whole_number
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.simplex import simplex_mdp
from cfpo_gym.mdp import LinearMDP


class ConstrainedEnv(LinearMDPEnv):
    """LinearMDP-v0 with a cost, and a limit that the unconstrained optimum breaks.

    A factor's cost is half its reward and half a random number, so good actions tend to be
    expensive.

    Spaces:
        The observation is (step, state), and the actions are 0 to `n_actions` - 1.

    Rewards:
        1 - loss, where the loss is a Bernoulli draw around phi^T theta_h. `info["cost"]` is a
        Bernoulli draw around phi^T c_h.

    Arguments:
        n_states, n_actions: the numbers of states and of actions.
        dim: d, the number of features.
        horizon: H, the steps in an episode.
        allowance: where the limit lies. 0 is the least cost that can be had, and 1 is the cost of
            the unconstrained optimum.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        n_states: int = 50,
        n_actions: int = 4,
        dim: int = 8,
        horizon: int = 8,
        allowance: float = 0.5,
        instance_seed: int = 0,
        *,
        noise: bool = True,
        **options: Any,
    ) -> None:
        given = {"n_states": n_states, "n_actions": n_actions, "dim": dim, "horizon": horizon}
        sizes = {name: whole_number(name, size) for name, size in given.items()}
        allowance = number_between("allowance", allowance, 0, 1)
        rng = instance_rng(instance_seed)
        free = simplex_mdp(**sizes, rng=rng)
        costs = (1 - free.losses + rng.random(free.losses.shape)) / 2

        least = free.optimal_value(costs)
        of_the_optimum = free.value(free.optimal_policy(), costs)
        limit = least + allowance * (of_the_optimum - least)
        mdp = LinearMDP(free.features, free.transitions, free.losses, costs=costs, cost_limit=limit)
        super().__init__(mdp, noise=noise, instance_seed=instance_seed, **options)
