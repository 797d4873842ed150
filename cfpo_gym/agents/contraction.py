"""The contraction and the bonus of Cassel and Rosenberg (2024), which two agents share."""

import math

import numpy as np

from cfpo_gym.toolkit import Epoch, Floats, States


def contraction_and_bonus(
    states: States, epoch: Epoch, beta_w: float, beta_b: float, episodes: int
) -> tuple[Floats, Floats]:
    """rho = sigmoid(log K - beta_w ||phi||), and the bonus beta_b ||phi||."""
    norms = epoch.norms(states)
    exponent = np.minimum(beta_w * norms - math.log(episodes), 700)  # or exp would overflow
    return 1 / (1 + np.exp(exponent)), beta_b * norms
