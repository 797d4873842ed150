"""AdaptiveCFPO: CFPO that replans and tunes itself. The paper's theorem does not cover it."""

import math
from typing import ClassVar

import numpy as np

from cfpo_gym.agents.cfpo import evaluate_policy
from cfpo_gym.agents.least_squares import LeastSquaresAgent
from cfpo_gym.agents.parts.dataset import Dataset
from cfpo_gym.agents.parts.epoch import Terms
from cfpo_gym.agents.parts.noise import loss_dispersions
from cfpo_gym.agents.parts.replanning import NoiseEpoch, Scales
from cfpo_gym.agents.parts.softmax import SoftmaxPolicy
from cfpo_gym.agents.parts.states import States
from cfpo_gym.agents.parts.step_size import AdaHedge
from cfpo_gym.agents.parts.trajectory import Trajectory
from cfpo_gym.agents.settings import SearchSpace, SharingSettings
from cfpo_gym.arrays import Floats
from cfpo_gym.schema import NonNegative, Positive, WholeNumber


class AdaptiveCFPOSettings(SharingSettings):
    beta: NonNegative = 0.45
    """The bonus, in standard errors of the regression."""
    beta_w: NonNegative = 1.0
    """How strongly uncertain features are contracted where transitions are deterministic."""
    beta_w_noise: NonNegative = 4.5
    """How much more strongly where they are random."""
    ridge: Positive = 0.003
    """The ridge where losses are deterministic."""
    ridge_noise: NonNegative = 0.3
    """How much is added to it where they are as noisy as coin flips."""
    backup_states: WholeNumber = 512
    """With more distinct states than this at a step, epochs lengthen geometrically."""


class AdaptiveCFPO(LeastSquaresAgent[AdaptiveCFPOSettings]):
    """Contracted features, epochs and mirror descent, with no clipping and no warm-up.

    It departs from Algorithm 1 as follows. docs/agents.md has the effect of each departure.

    - An epoch starts from a fresh plan on the mean loss so far, and not from the uniform policy.
    - The step size tunes itself (`AdaHedge`).
    - The ridge, the bonus and the contraction are sized by the noise seen (`NoiseEpoch`).
    - An episode's own data enter before its update.
    - Steps share their data where the environment is stationary.
    - Under bandit feedback, or among very many states, the backups psi-hat V-hat are refreshed
      only when an epoch starts.
    """

    settings = AdaptiveCFPOSettings
    search_space: ClassVar[SearchSpace] = {
        "beta": (0.1, 2.0),
        "beta_w": (0.3, 5.0),
        "beta_w_noise": (1.0, 20.0),
        "ridge": (0.001, 1.0),
        "ridge_noise": (0.03, 1.0),
        "share_steps": [True, False],
    }

    def _set_up(self) -> None:
        declared = self.declared
        self._keep(Dataset(declared, self.config.ridge, bool(self.config.share_steps)))
        self._step_size = AdaHedge(declared.horizon, declared.n_actions)
        self._pi = SoftmaxPolicy(declared.horizon, declared.feature_dim, self._step_size.first_eta)
        self._start_epoch(0)

    def _scales(self) -> Scales:
        config = self.config
        return Scales(config.beta, config.beta_w, config.beta_w_noise, math.log(self.episodes))

    def _start_epoch(self, number: int) -> None:
        data, pi = self._data, self._pi
        dispersions = loss_dispersions(data.ridge.arrays) * (self.declared.feedback == "bandit")
        data.ridge.move_ridges(self.config.ridge + self.config.ridge_noise * dispersions)
        # As if each of the k episodes so far had been charged the new plan's Q-hat.
        k = float(data.episodes)
        self._epoch = NoiseEpoch(number, data, self._scales(), dispersions, sharpness=k * pi.eta)
        pi.weights, pi.count = k * self._epoch.weights, k

    def _update(self, episode: Trajectory) -> None:
        data, known = self._data, self._data.states.total
        data.add(episode)
        # A plan costs as much as there are states, so an epoch must last long enough to pay.
        paid_for = (data.episodes - self._epoch.first_episode) * self.config.backup_states
        if self._epoch.is_over(data) and paid_for >= data.most_states:
            self._start_epoch(self._epoch.number + 1)
            return

        states: States = data.states
        cache, path = self._cache, data.path
        if self._crowded:
            states = States.of(episode.features[:, None], np.ones_like(path))
            cache, path = Terms(), np.zeros_like(path)
        terms = self._epoch.terms(states, cache)
        losses = episode.loss_weights if self.declared.feedback == "full" else data.mean_losses()
        if self._keeps_backups:
            weights = losses + self._epoch.backups
        else:
            policy = self._table if states.total == known else self._tabulate(states, cache)
            weights = evaluate_policy(data, terms, policy, losses)
        self._step_size.update(self._pi, weights, states, terms, path[: episode.length])
        self._pi.descend(weights)

    def _learn(self, episode: Trajectory) -> None:
        self._update(episode)
        if self._crowded:  # a table would cost more than working out each action as it comes
            self._keep(self._data)
        else:
            self._table = self._tabulate(self._data.states, self._cache)

    @property
    def _crowded(self) -> bool:
        return self._data.most_states > self.config.backup_states

    @property
    def _keeps_backups(self) -> bool:
        # An adversary moves the next state's value in every episode; an estimate hardly does.
        return self.declared.feedback == "bandit" or self._crowded

    def _tabulate(self, states: States, cache: Terms) -> Floats:
        return self._pi.table(states, self._epoch.terms(states, cache))
