"""LinearLowerBound-v0."""

import math
from typing import Any

import numpy as np

from cfpo_gym._common.checks import number_between, whole_number
from cfpo_gym._io.files import error_context
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.sizes import check_sizes
from cfpo_gym.mdp import LinearMDP

WAITING = 0
ABSORBED = 1
MAX_M = 20


class LowerBoundEnv(LinearMDPEnv):
    """The hard family behind the lower bound of Zhou, Gu and Szepesvari (2021).

    An action is a vector a in {-1, 1}^m. From the waiting state it reaches an absorbing, rewarding
    state with probability 1/H + <mu_h, a>, for a hidden mu_h in {-gap, gap}^m. Here d = m + 2 and
    psi is signed.

    Spaces:
        The observation is (step, state), where 0 is waiting and 1 is absorbed. Bit i of an
        action, from 0 to 2^m - 1, is set where a_i = 1.

    Rewards:
        0 while waiting and 1 once absorbed.

    Arguments:
        m: the number of bits in an action, from 1 to 20.
        horizon: H, the steps in an episode, at least 2.
        gap: what each bit adds to the probability, at most 1 / (m H). The default is a third of
            that.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        m: int = 3,
        horizon: int = 8,
        gap: float | None = None,
        instance_seed: int = 0,
        **options: Any,
    ) -> None:
        m = whole_number("m", m)
        horizon = whole_number("horizon", horizon, least=2)
        number_between("m", m, 1, MAX_M)
        check_sizes(2, 2**m, m + 2, horizon, "m or horizon")
        widest = 1 / (m * horizon)
        gap = widest / 3 if gap is None else number_between("gap", gap, 0, widest * (1 + 1e-12))
        alpha = (1 + m * gap) ** -0.5
        actions = (np.arange(2**m)[:, None] >> np.arange(m) & 1) * 2.0 - 1
        signs = instance_rng(instance_seed).choice([-1.0, 1.0], (horizon, m))

        features = np.zeros((2, 2**m, m + 2))
        features[WAITING, :, 0] = alpha
        features[WAITING, :, 1:-1] = alpha * math.sqrt(gap) * actions
        features[ABSORBED, :, -1] = 1
        transitions = np.zeros((horizon, m + 2, 2))
        transitions[:, 0] = (1 - 1 / horizon) / alpha, 1 / horizon / alpha
        transitions[:, 1:-1, ABSORBED] = signs * math.sqrt(gap) / alpha
        transitions[:, 1:-1, WAITING] = -transitions[:, 1:-1, ABSORBED]
        transitions[:, -1, ABSORBED] = 1
        with error_context(f"gap={gap:g} is too wide for m={m}"):
            mdp = LinearMDP(features, transitions, np.eye(1, m + 2)[0] / alpha)
        super().__init__(mdp, instance_seed=instance_seed, **options)
