"""LinearDenseRiver-v0 and LinearLatePrize-v0."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import number_between, whole_number
from cfpo_gym.envs.adversaries import History
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.sizes import check_sizes
from cfpo_gym.mdp import LinearMDP

_WIDTH = 0.35
"""The standard deviation of a landmark's bump, in distances between landmarks."""
_HEADWAY = 0.9
"""How often swimming reaches the next landmark."""
_PRIZE = -1
"""The feature of swimming at the last landmark."""


def river_mdp(
    n_states: int, n_actions: int, landmarks: int, horizon: int, decoy: float, instance_seed: int
) -> LinearMDP:
    """The model of `DenseRiverEnv`. Each landmark has a feature of drifting, then of swimming."""
    n_states = whole_number("n_states", n_states, least=2)
    n_actions = whole_number("n_actions", n_actions, least=2)
    landmarks = whole_number("landmarks", landmarks, least=2)
    horizon = whole_number("horizon", horizon)
    dim = 2 * landmarks
    check_sizes(n_states, n_actions, dim, horizon, "landmarks, n_states, n_actions or horizon")
    if n_states < landmarks:
        raise ValueError(f"n_states is {n_states}, but must be at least landmarks={landmarks}")
    rng = instance_rng(instance_seed)

    positions = np.linspace(0, landmarks - 1, n_states)
    marks = np.arange(landmarks)
    bumps = np.exp(-(((positions[:, None] - marks) / _WIDTH) ** 2) / 2)
    nearness = bumps / bumps.sum(axis=1, keepdims=True)
    effort = rng.uniform(0, 0.2, (n_states, n_actions))
    swimming_actions = rng.integers(n_actions, size=n_states)
    effort[np.arange(n_states), swimming_actions] = rng.uniform(0.95, 1, n_states)
    features = np.einsum("sm,sae->same", nearness, np.stack([1 - effort, effort], axis=2))

    around = (bumps / bumps.sum(axis=0)).T  # the positions at which one arrives near a landmark
    drifting = around[np.maximum(marks - 2, 0)]
    swimming = _HEADWAY * around[np.minimum(marks + 1, landmarks - 1)] + (1 - _HEADWAY) * around
    transitions = np.stack([drifting, swimming], axis=1).reshape(dim, n_states)

    losses = np.ones(dim)
    losses[0] = 1 - number_between("decoy", decoy, 0, 1)
    losses[_PRIZE] = 0
    return LinearMDP(
        features.reshape(n_states, n_actions, dim), transitions, losses, horizon=horizon
    )


class DenseRiverEnv(LinearMDPEnv):
    """A river with dense features, whose prize lies many steps upstream.

    A state is a position between the first landmark and the last. In each state one action swims
    hard, and the others mostly drift. Swimming leads to the next landmark, and drifting two back.
    The features are a Gaussian bump around each landmark, times the share of drifting or swimming.

    Spaces:
        The observation is (step, position), and the actions are 0 to `n_actions` - 1.

    Rewards:
        1 or 0. The mean is 1 for swimming at the last landmark, and `decoy` for drifting at the
        first.

    Arguments:
        n_states, n_actions: the numbers of positions and of actions.
        landmarks: how long the river is. d is twice this.
        horizon: H, the steps in an episode.
        decoy: the reward of staying at the start, from 0 to 1.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        n_states: int = 100,
        n_actions: int = 3,
        landmarks: int = 7,
        horizon: int = 12,
        decoy: float = 0.05,
        instance_seed: int = 0,
        *,
        noise: bool = True,
        **options: Any,
    ) -> None:
        mdp = river_mdp(n_states, n_actions, landmarks, horizon, decoy, instance_seed)
        super().__init__(mdp, noise=noise, instance_seed=instance_seed, **options)


class LatePrizeEnv(LinearMDPEnv):
    """LinearDenseRiver-v0 under full information, with a prize that appears late.

    Until then the decoy is best, so an agent has had no reason to learn the way upstream.

    Spaces:
        The observation is (step, position), and the actions are 0 to `n_actions` - 1.

    Rewards:
        1 - phi^T theta^k_h. The last step's `info["loss_weights"]` is theta^k.

    Arguments:
        n_states, n_actions: the numbers of positions and of actions.
        landmarks: how long the river is. d is twice this.
        horizon: H, the steps in an episode.
        decoy: the reward of staying at the start, from 0 to 1.
        appears: the first episode with a prize, counted from 0.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        n_states: int = 100,
        n_actions: int = 3,
        landmarks: int = 7,
        horizon: int = 12,
        decoy: float = 0.05,
        appears: int = 1000,
        instance_seed: int = 0,
        **options: Any,
    ) -> None:
        mdp = river_mdp(n_states, n_actions, landmarks, horizon, decoy, instance_seed)
        options.setdefault("adversary", _HidingThePrize(whole_number("appears", appears, least=0)))
        super().__init__(mdp, instance_seed=instance_seed, **options)


@dataclass(frozen=True)
class _HidingThePrize:
    appears: int

    def __call__(self, mdp: LinearMDP, history: History) -> Floats:
        losses = np.array(mdp.losses)
        if history.episode < self.appears:
            losses[:, _PRIZE] = 1
        return losses
