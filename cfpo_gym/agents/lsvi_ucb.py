"""LSVI-UCB (Jin, Yang, Wang and Jordan, 2020), in loss form."""

from typing import Any, ClassVar

from cfpo_gym.agents.least_squares import LeastSquaresAgent
from cfpo_gym.agents.parts.dataset import Dataset
from cfpo_gym.agents.parts.greedy import GreedyPolicy
from cfpo_gym.agents.parts.states import States
from cfpo_gym.agents.parts.trajectory import Trajectory
from cfpo_gym.agents.settings import SearchSpace, SharingSettings
from cfpo_gym.arrays import Floats
from cfpo_gym.schema import NonNegative, Positive


class LSVIUCBSettings(SharingSettings):
    beta: NonNegative = 0.1
    """The scale of the exploration bonus."""
    ridge: Positive = 0.01
    """Lambda starts as ridge I. In loss form, shrinking towards 0 is itself optimistic."""


class LSVIUCB(LeastSquaresAgent[LSVIUCBSettings]):
    """Greedy for Q = clip(phi^T w - beta ||phi||, 0, H), replanned after every episode.

    Every regression target is recomputed under the current value function. Under full
    information the loss is the mean of those revealed so far. Ties are broken uniformly.
    """

    settings = LSVIUCBSettings
    search_space: ClassVar[SearchSpace] = {
        "beta": (0.003, 3.0),
        "ridge": (0.001, 1.0),
        "share_steps": [True, False],
    }

    def _set_up(self) -> None:
        self._keep(Dataset(self.declared, self.config.ridge, bool(self.config.share_steps)))
        self._pi = GreedyPolicy(self._data, self.config.beta, 0, self.declared.horizon)

    def _update(self, episode: Trajectory) -> None:
        self._data.add(episode)
        self._pi.plan(self._data, self._data.mean_losses(), self._data.ridge.inverse)

    def _tabulate(self, states: States, cache: Any) -> Floats:
        return self._pi.table(states)
