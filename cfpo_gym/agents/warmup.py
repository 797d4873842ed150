"""Policy optimisation after a reward-free warm-up, in the style of Sherman et al. (2023)."""

import copy
import dataclasses
import math
from typing import ClassVar

import numpy as np

from cfpo_gym.agents.cfpo import evaluate_policy
from cfpo_gym.agents.constants import practical_constants
from cfpo_gym.agents.least_squares import LeastSquaresAgent
from cfpo_gym.agents.parts.dataset import Dataset
from cfpo_gym.agents.parts.greedy import GreedyPolicy
from cfpo_gym.agents.parts.softmax import SoftmaxPolicy
from cfpo_gym.agents.parts.states import States
from cfpo_gym.agents.parts.trajectory import Trajectory
from cfpo_gym.agents.parts.truncation import SpentTerms, Truncation
from cfpo_gym.agents.settings import SearchSpace, Settings
from cfpo_gym.arrays import Floats
from cfpo_gym.declared import Declared
from cfpo_gym.schema import NonNegative, Positive


class WarmupPOSettings(Settings):
    warmup: Positive = 1.0
    """Each step is explored for warmup sqrt(K) episodes."""
    coverage: Positive = 2.0
    """A state is covered if ||phi|| is at most this for every action when the warm-up ends."""
    beta: NonNegative = 0.2
    """The scale of the exploration bonus after the warm-up."""
    eta: NonNegative | None = None
    """The step size of mirror descent. The default is that of CFPO."""
    ridge: Positive = 0.2
    """Lambda starts as ridge I."""

    def defaults(self, declared: Declared, episodes: int) -> dict[str, float]:
        return {"eta": practical_constants(declared, episodes)["eta"]}


class WarmupPO(LeastSquaresAgent[WarmupPOSettings]):
    """Explores each step in turn, blind to losses, and then optimises on the states it covered.

    The warm-up for step h is a run of its own, of which only the samples of step h are kept. It
    is optimistic value iteration on the reward ||phi_h||, where the original uses FORCE.
    """

    settings = WarmupPOSettings
    search_space: ClassVar[SearchSpace] = {
        "warmup": (0.1, 4.0),
        "coverage": (0.3, 3.0),
        "beta": (0.003, 3.0),
        "eta": (0.1, 1000.0),
        "ridge": (0.001, 1.0),
    }
    _cache_type = SpentTerms

    def _set_up(self) -> None:
        config, horizon = self.config, self.declared.horizon
        self._keep(Dataset(self.declared, config.ridge))
        self._episodes_per_step = math.ceil(config.warmup * math.sqrt(self.episodes))
        self.warmup_episodes = horizon * self._episodes_per_step
        self._start_exploring(0)
        self._truncation = Truncation(self._data, config.beta, config.coverage)
        self._pi = SoftmaxPolicy(horizon, self._data.dim, config.eta or 0.0)
        self._pi.count = 1.0  # the truncation sums the bonuses itself

    def _start_exploring(self, target: int) -> None:
        self._explored = Dataset(dataclasses.replace(self.declared, feedback="bandit"), ridge=0.01)
        # The target step costs 1 - ||phi||, and the steps before it have a small bonus.
        self._explorer = GreedyPolicy(self._explored, beta=0.1 / max(target, 1), low=0, high=1)
        self._explorer.beta[target] = 1

    def _update(self, episode: Trajectory) -> None:
        if self._data.episodes < self.warmup_episodes:
            self._explore(episode)
            return
        data = self._data
        losses = episode.loss_weights if self.declared.feedback == "full" else data.mean_losses()
        terms = self._truncation.terms(data.states, self._cache)
        self._pi.weights += evaluate_policy(data, terms, self._table, losses)
        data.add(episode)
        self._truncation.advance(data)

    def _explore(self, episode: Trajectory) -> None:
        data, explored = self._data, self._explored
        target = data.episodes // self._episodes_per_step
        data.add(episode, only_step=target)
        blind = copy.copy(episode)
        blind.losses = np.eye(1, self.declared.horizon, target)[0]
        explored.add(blind)
        self._explorer.plan(explored, explored.mean_losses(), explored.ridge.inverse)
        if data.episodes == self.warmup_episodes:
            self._truncation = Truncation(data, self.config.beta, self.config.coverage)
        elif data.episodes % self._episodes_per_step == 0:
            self._start_exploring(target + 1)

    def _tabulate(self, states: States, cache: SpentTerms) -> Floats:
        if self._data.episodes < self.warmup_episodes:
            return self._explorer.table(states)
        return self._pi.table(states, self._truncation.summed_terms(states, cache))
