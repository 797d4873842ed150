"""The clipping-free tabular method of Cassel and Rosenberg (2024), section 3."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from cfpo_gym.agents.least_squares import LeastSquaresAgent
from cfpo_gym.agents.parts.dataset import Dataset
from cfpo_gym.agents.parts.greedy import GreedyPolicy
from cfpo_gym.agents.parts.ridge import solve_each_step
from cfpo_gym.agents.parts.states import States
from cfpo_gym.agents.parts.trajectory import Trajectory
from cfpo_gym.agents.settings import SearchSpace, SharingSettings
from cfpo_gym.arrays import Floats
from cfpo_gym.checks import finite_array
from cfpo_gym.schema import NonNegative


class OptimisticVISettings(SharingSettings):
    beta: NonNegative = 0.005
    """Both error bounds, on a loss and on a row of transitions, are beta / sqrt(visits)."""


class OptimisticVI(LeastSquaresAgent[OptimisticVISettings]):
    """Optimal in the empirical MDP whose losses are lowered by beta (1 + H) / sqrt(visits).

    Nothing is clipped. A pair that was never tried counts as one visit that cost nothing and led
    nowhere. The features must be one-hot, since only then is the estimate a true MDP.
    """

    settings = OptimisticVISettings
    search_space: ClassVar[SearchSpace] = {"beta": (0.0001, 0.3), "share_steps": [True, False]}

    def _set_up(self) -> None:
        self._keep(Dataset(self.declared, 1.0, bool(self.config.share_steps)))
        self._pi = GreedyPolicy(self._data, self.config.beta * (1 + self.declared.horizon))

    def _record(self, step: int, info: Mapping[str, Any]) -> None:
        if step < self.declared.horizon and info.get("features") is not None:
            features = finite_array("features", info["features"])
            ones = np.count_nonzero(features == 1)
            if features.shape == self._shape and not (
                ones == np.count_nonzero(features) == np.count_nonzero(features.any(axis=1))
            ):
                raise ValueError(
                    "OptimisticVI is tabular and needs one-hot features, which these are not; "
                    "use LSVIUCB for general features"
                )
        super()._record(step, info)

    def _update(self, episode: Trajectory) -> None:
        data = self._data
        data.add(episode)
        per_visit = 1 / np.maximum(data.ridge.gram - 1, 1)  # least squares without the ridge
        if self.declared.feedback == "full":
            losses = data.mean_losses()
        else:
            losses = solve_each_step(per_visit, data.ridge.loss_sums, data.groups)
        self._pi.plan(data, losses, per_visit)

    def _tabulate(self, states: States, cache: Any) -> Floats:
        return self._pi.table(states)
