"""LinearRiverSwim-v0."""

from typing import Any

import numpy as np

from cfpo_gym.checks import check_size, whole_number
from cfpo_gym.envs.base import LinearMDPEnv
from cfpo_gym.mdp import LinearMDP

LEFT, RIGHT = 0, 1


class RiverSwimEnv(LinearMDPEnv):
    """Osband's RiverSwim, with one-hot features: a chain whose far end lies against the current.

    Left always works. Right goes back, stays or advances with probabilities .05, .6 and .35. In
    the first state it stays or advances with .4 and .6; in the last it goes back or stays with .4
    and .6.

    Spaces:
        The observation is (step, state). Action 0 is left and action 1 is right.

    Rewards:
        0.005 for left in the first state, and 1 for right in the last.

    Arguments:
        n_states: the river's length, at least 2.
        horizon: H.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(self, n_states: int = 6, horizon: int = 20, **options: Any) -> None:
        n_states = whole_number("n_states", n_states, least=2)
        check_size("features", (n_states, 2, 2 * n_states))
        transitions, rewards = np.zeros((n_states, 2, n_states)), np.zeros((n_states, 2))
        for state in range(n_states):
            transitions[state, LEFT, max(state - 1, 0)] = 1
        for state in range(1, n_states - 1):
            transitions[state, RIGHT, state - 1 : state + 2] = 0.05, 0.6, 0.35
        transitions[0, RIGHT, :2] = transitions[-1, RIGHT, -2:] = 0.4, 0.6
        rewards[0, LEFT], rewards[-1, RIGHT] = 0.005, 1
        super().__init__(LinearMDP.from_tabular(transitions, rewards, horizon), **options)
