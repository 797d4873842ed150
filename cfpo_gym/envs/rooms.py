"""LinearRooms-v0."""

from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Flags, Floats, Ints
from cfpo_gym._common.checks import whole_number
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.sizes import check_sizes
from cfpo_gym.mdp import LinearMDP

_DOORS = 4
"""The features of each room, on average."""
_ELSEWHERE = 0.1
"""The share of a pair's features, and of a door's next states, that belongs to other rooms."""


def room_features(
    n_states: int, n_actions: int, dim: int, horizon: int, rng: np.random.Generator
) -> Floats:
    """Each action's mixture of doors, (S, A, d), if a model with this horizon fits."""
    n_states = whole_number("n_states", n_states, least=2)
    n_actions = whole_number("n_actions", n_actions)
    dim = whole_number("dim", dim, least=4)
    horizon = whole_number("horizon", horizon)
    check_sizes(n_states, n_actions, dim, horizon, "dim, n_states, n_actions or horizon")
    room_of_state, room_of_door = _rooms(n_states, dim)
    weights = rng.gamma(0.2, size=(n_states, n_actions, dim))
    return _mostly(weights, room_of_state[:, None, None] == room_of_door)


def rooms_mdp(features: Floats, horizon: int, rng: np.random.Generator) -> LinearMDP:
    """A model for those features: where each door leads, and what it costs."""
    n_states, _, dim = features.shape
    room_of_state, room_of_door = _rooms(n_states, dim)
    n_rooms = room_of_door.max() + 1
    # The doors of one room lead to different rooms, as far as there are enough.
    turns = np.arange(dim) // n_rooms
    room_behind_door = rng.permutation(n_rooms)[(room_of_door + turns) % n_rooms]
    weights = rng.gamma(0.5, size=(dim, n_states))
    transitions = _mostly(weights, room_behind_door[:, None] == room_of_state)

    rents = rng.permutation(np.linspace(0, 0.6, n_rooms))
    tolls = 0.3 - rents[room_behind_door] / 2
    losses = rents[room_of_door] + tolls + rng.uniform(0, 0.1, dim)
    start = np.full(n_states, 1 / n_states)
    return LinearMDP(features, transitions, losses, start, horizon=horizon)


class RoomsEnv(LinearMDPEnv):
    """A random low-rank MDP that needs planning at any size. It is the same at every step.

    Each state lies in a room, and each feature is a door from one room to another. An action is a
    random mixture of doors, mostly those of its room. A door costs its room's rent and a toll.
    The toll is lowest for the doors to the most expensive rooms, and saves half of the rent that
    follows. So acting on the immediate loss is worse than acting at random.

    Spaces:
        The observation is (step, state), and the actions are 0 to `n_actions` - 1.

    Rewards:
        1 - loss, where the loss is a Bernoulli draw around phi^T theta.

    Arguments:
        n_states, n_actions: the numbers of states and of actions.
        dim: d, the number of doors, at least 4. There is a room for every four.
        horizon: H, the steps in an episode.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        n_states: int = 100,
        n_actions: int = 4,
        dim: int = 12,
        horizon: int = 8,
        instance_seed: int = 0,
        *,
        noise: bool = True,
        **options: Any,
    ) -> None:
        rng = instance_rng(instance_seed)
        mdp = rooms_mdp(room_features(n_states, n_actions, dim, horizon, rng), horizon, rng)
        super().__init__(mdp, noise=noise, instance_seed=instance_seed, **options)


def _rooms(n_states: int, dim: int) -> tuple[Ints, Ints]:
    """The room of each state, and that of each door."""
    n_rooms = min(max(dim // _DOORS, 2), n_states)
    return np.arange(n_states) % n_rooms, np.arange(dim) % n_rooms


def _mostly(weights: Floats, is_own: Flags) -> Floats:
    """Distributions along the last axis that follow `weights`, with most of the mass on its own."""
    own = (weights + 1e-12) * is_own
    others = (weights + 1e-12) * ~is_own
    own *= (1 - _ELSEWHERE) / own.sum(axis=-1, keepdims=True)
    others *= _ELSEWHERE / others.sum(axis=-1, keepdims=True)
    return own + others
