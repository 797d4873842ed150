"""The doubling rule, by which covariances are frozen for an epoch."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from cfpo_gym._common.arrays import Flags, Floats
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym.toolkit.features.rows import full_matrices
from cfpo_gym.toolkit.features.states import States
from cfpo_gym.toolkit.features.stored import checked, checked_matrices
from cfpo_gym.toolkit.kernels.regression import largest_growth
from cfpo_gym.toolkit.regression.dataset import Dataset
from cfpo_gym.toolkit.regression.norms import Covariance, norms_at_each_step

# With one-hot features determinants double exactly, and a tie must count despite rounding.
_DOUBLING = math.log(2) - 1e-10


class Epoch:
    """Every step's covariance, frozen until some determinant has doubled.

    `epoch[step].norms(phi)` is ||phi|| under the frozen covariance of that step.

    Args:
        data: the `Dataset` whose covariances are copied.

    Attributes:
        first_episode: how many episodes the data held then.
    """

    def __init__(self, data: Dataset) -> None:
        self.first_episode = data.episodes
        self.groups = data.groups
        self.inverse = data.covariances.inverse.copy()
        self._log_dets = data.covariances.log_dets.copy()

    def __getitem__(self, step: int) -> Covariance:
        return self._covariances[step]

    def norms(self, states: States) -> Floats:
        """The table (steps, n, A) of ||phi|| over `states`, under the frozen covariances."""
        return norms_at_each_step(states, self.inverse, self.groups, self.__getitem__)

    def is_over(self, data: Dataset) -> bool:
        """Whether det(Lambda_h) of the `data` has doubled at any step h."""
        return largest_growth(data.covariances.log_dets, self._log_dets) >= _DOUBLING

    def doubled(self, data: Dataset) -> Flags:
        """Whether det(Lambda_h) of the `data` has doubled at each step h, (H,)."""
        growth = data.covariances.log_dets - self._log_dets
        return (growth >= _DOUBLING)[self.groups]

    def renewed(self, data: Dataset, steps: Flags) -> "Epoch":
        """An epoch with the covariances of the `data` at some `steps` (H,), and these elsewhere."""
        epoch = Epoch(data)
        kept = self.groups[~steps]
        has_widened = self.inverse.shape != epoch.inverse.shape
        epoch.inverse[kept] = (
            full_matrices(self.inverse[kept]) if has_widened else self.inverse[kept]
        )
        epoch._log_dets[kept] = self._log_dets[kept]
        return epoch

    def state(self) -> dict[str, Any]:
        """The data that a checkpoint stores."""
        return {
            "first_episode": self.first_episode,
            "groups": self.groups,
            "inverse": self.inverse,
            "log_det": self._log_dets,
        }

    @classmethod
    def restored(cls, state: dict[str, Any], declared: ProblemSpec) -> Self:
        """The epoch that `state` came from, for what was `declared`."""
        epoch = cls.__new__(cls)
        epoch.first_episode = int(state["first_episode"])
        epoch.inverse = checked_matrices(state, "inverse", (None,), declared.feature_dim)
        count = len(epoch.inverse)
        epoch.groups = checked(state, "groups", (declared.horizon,), np.int64, below=count)
        epoch._log_dets = checked(state, "log_det", (count,))
        return epoch

    @cached_property
    def _covariances(self) -> list[Covariance]:
        by_group = [Covariance(inverse) for inverse in self.inverse]
        return [by_group[group] for group in self.groups.tolist()]
