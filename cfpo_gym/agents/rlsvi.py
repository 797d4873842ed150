"""Randomised least-squares value iteration (Osband, Van Roy and Wen, 2016), in loss form."""

from typing import Any, ClassVar

import numpy as np

from cfpo_gym.agents.least_squares import LeastSquaresAgent
from cfpo_gym.agents.parts.dataset import Dataset
from cfpo_gym.agents.parts.greedy import GreedyPolicy
from cfpo_gym.agents.parts.states import States
from cfpo_gym.agents.parts.trajectory import Trajectory
from cfpo_gym.agents.settings import SearchSpace, SharingSettings
from cfpo_gym.arrays import Floats
from cfpo_gym.schema import NonNegative, Positive


class RLSVISettings(SharingSettings):
    sigma: NonNegative = 0.03
    """The standard deviation that the regression's noise is assumed to have."""
    ridge: Positive = 0.03
    """Lambda starts as ridge I."""


class RLSVI(LeastSquaresAgent[RLSVISettings]):
    """Greedy for Q = phi^T (w + xi), with xi_h drawn from N(0, sigma^2 Lambda_h^-1).

    The draw is made between episodes, so `policy` is the policy that was drawn.
    """

    settings = RLSVISettings
    search_space: ClassVar[SearchSpace] = {
        "sigma": (0.003, 3.0),
        "ridge": (0.001, 1.0),
        "share_steps": [True, False],
    }

    def _set_up(self) -> None:
        self._keep(Dataset(self.declared, self.config.ridge, bool(self.config.share_steps)))
        self._pi = GreedyPolicy(self._data, beta=0.0)
        self._draw_policy()

    def _update(self, episode: Trajectory) -> None:
        self._data.add(episode)
        self._draw_policy()

    def _draw_policy(self) -> None:
        data, inverse = self._data, self._data.ridge.inverse
        noise = self._rng.standard_normal((self.declared.horizon, data.dim, 1))
        if inverse.shape[2] == 1:
            noise *= np.sqrt(inverse)[data.groups]
        else:
            # Lambda^-1 L z has covariance Lambda^-1 when L L^T = Lambda. Unlike a maintained
            # inverse, Lambda is sure to be positive definite.
            noise = (inverse @ np.linalg.cholesky(data.ridge.gram))[data.groups] @ noise
        self._pi.plan(data, data.mean_losses() + self.config.sigma * noise[..., 0], inverse)

    def _tabulate(self, states: States, cache: Any) -> Floats:
        return self._pi.table(states)
