"""LinearDeepSea-v0."""

from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.checks import whole_number
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.sizes import check_table
from cfpo_gym.envs.views import Sea
from cfpo_gym.mdp import LinearMDP


def deep_sea_moves(size: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """The transitions (N, N, 2, N), and the action that goes right in each cell."""
    check_table(size, 2, size, "size", entries=2 * size**3)
    right = rng.integers(2, size=(size, size))
    row, column = np.indices((size, size))
    transitions = np.zeros((size, size, 2, size))
    transitions[row, column, right, np.minimum(column + 1, size - 1)] = 1
    transitions[row, column, 1 - right, np.maximum(column - 1, 0)] = 1
    return transitions, right


class DeepSeaEnv(LinearMDPEnv):
    """bsuite's deterministic DeepSea: an N x N grid in which only going right N times pays.

    The diver sinks one row a step and moves one column left or right. Which action is right is
    drawn for each cell. The row is the step and the column is the state, so d = 2N.

    Spaces:
        The observation is (row, column), and the actions are 0 and 1.

    Rewards:
        Going right costs 0.01 / N, and pays 1 in the last column: the best return is 0.99. These
        are mapped into [0, 1]. `info["off_path"]` says whether the diver has ever gone left.

    Arguments:
        size: N, the depth and the width of the sea, at least 2.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(self, size: int = 10, instance_seed: int = 0, **options: Any) -> None:
        size = whole_number("size", size, least=2)
        transitions, right = deep_sea_moves(size, instance_rng(instance_seed))
        row, column = np.indices((size, size))
        rewards = np.zeros((size, size, 2))
        rewards[row, column, right] = (column == size - 1) - 0.01 / size
        mdp = LinearMDP.from_tabular(
            transitions, rewards, axes="state,action,next", reward_axes="step,state,action"
        )
        super().__init__(mdp, instance_seed=instance_seed, **options)

    def _notes(self, step: int, state: int) -> dict[str, Any]:
        if step < self.horizon:
            return {"off_path": state < step}
        # The last move cannot go further right. So at that step, compare the last two columns.
        return {"off_path": min(self.episode_so_far.states[-2:]) < step - 1}

    def _view(self) -> Sea:
        return Sea(self.mdp, self.episode_so_far)
