"""Weighing the reward of step h by gamma^h, in the losses of a linear MDP."""

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._io.files import error_context
from cfpo_gym.mdp import assumptions, shapes
from cfpo_gym.mdp.arrays import ModelArrays
from cfpo_gym.mdp.features import OneHot


def discounted(mdp: ModelArrays, theta: Floats, discount: float) -> Floats:
    """The loss weights (H or 1, d), with the reward of step h multiplied by gamma^h."""
    is_one_hot = isinstance(mdp.phi, OneHot)
    # phi^T sum_x psi(x) = 1, so these weights give every pair the same loss.
    constant = 1.0 if is_one_hot else mdp.psi.row_sums().reshape(-1, mdp.dim)
    unpaid = (1 - mdp.reward_range.to_unit(0.0)) * constant
    factors = discount ** np.arange(mdp.horizon)[:, None]
    weighed = unpaid + factors * (theta - unpaid)
    with error_context("with the discount"):
        assumptions.check_losses(mdp.phi, weighed, norms=False)
    if is_one_hot:
        weighed = weighed.clip(0, 1)  # for the coordinates that no available action has
    return np.array(shapes.collapse_equal_steps(weighed))


def discount_of(mdp: ModelArrays) -> float:
    """The discount with which a model was made."""
    return mdp._undiscounted[0] if mdp._undiscounted else 1.0  # noqa: SLF001
