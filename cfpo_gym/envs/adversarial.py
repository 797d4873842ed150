"""LinearAdversarial-v0."""

from typing import Any

import numpy as np

from cfpo_gym._common.checks import whole_number
from cfpo_gym.envs.adversaries import Adversary
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.simplex import simplex_mdp
from cfpo_gym.mdp import LinearMDP


class AdversarialEnv(LinearMDPEnv):
    """The dynamics of LinearMDP-v0, with an adversary's losses and full-information feedback.

    In the first steps of an episode some actions are better on average, which defeats the uniform
    policy. In the others none is, so only the adversary's swing decides which has led so far,
    which defeats follow-the-leader.

    Spaces:
        The observation is (step, state), and the actions are 0 to `n_actions` - 1.

    Rewards:
        1 - phi^T theta^k_h. The last step's `info["loss_weights"]` is theta^k.

    Arguments:
        n_states, n_actions: the numbers of states and of actions.
        dim: d, the number of features.
        horizon: H, the steps in an episode.
        adversary: "alternating", "switching", "drifting", "adaptive" or a callable.
        steady_steps: how many steps have better actions. The default is half of them.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        n_states: int = 50,
        n_actions: int = 4,
        dim: int = 8,
        horizon: int = 8,
        instance_seed: int = 0,
        *,
        adversary: str | Adversary = "alternating",
        steady_steps: int | None = None,
        **options: Any,
    ) -> None:
        given = {"n_states": n_states, "n_actions": n_actions, "dim": dim, "horizon": horizon}
        sizes = {name: whole_number(name, size) for name, size in given.items()}
        base = simplex_mdp(**sizes, rng=instance_rng(instance_seed))
        if steady_steps is None:
            steady_steps = base.horizon // 2
        losses = np.array(base.losses)
        losses[whole_number("steady_steps", steady_steps, least=0) :] = 0.5
        mdp = LinearMDP(base.features, base.transitions, losses)
        super().__init__(mdp, adversary=adversary, instance_seed=instance_seed, **options)
