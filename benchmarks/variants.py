"""Agents with one thing changed, for ablations. None is Algorithm 1, and no theorem covers them."""

import math
from typing import Any, Self

from cfpo_gym import CFPO, AdaptiveCFPO
from cfpo_gym.agents.constants import practical_constants, theory_constants
from cfpo_gym.agents.parts.replanning import Scales
from cfpo_gym.agents.parts.step_size import AdaHedge
from cfpo_gym.declared import Declared, Env


class NoContraction(CFPO):
    """rho = 1 exactly."""

    def _start_epoch(self, number: int) -> None:
        super()._start_epoch(number)
        self._epoch.log_k = math.inf


class NoReset(CFPO):
    """Keeps its summed weights across epochs, and reads them under the new rho and bonus."""

    def _start_epoch(self, number: int) -> None:
        kept = self._pi if number else None
        super()._start_epoch(number)
        self._pi = kept or self._pi


class ShrunkTheory(CFPO):
    """The theorem's beta_b and beta_w divided by `shrink`, with its eta or the default one."""

    @classmethod
    def for_env(
        cls, env: Env, episodes: int, seed: int, shrink: float = 1, theory_eta: bool = True
    ) -> Self:
        sizes = Declared.by(env)
        theory = theory_constants(sizes.feature_dim, sizes.horizon, sizes.n_actions, episodes, 0.05)
        betas = {"beta_b": theory.beta_b / shrink, "beta_w": theory.beta_w / shrink}
        return super().for_env(env, episodes, seed, eta=theory.eta if theory_eta else None, **betas)


class FreshBackups(AdaptiveCFPO):
    _keeps_backups = False


class UniformReset(FreshBackups):  # the plan's backups would bring the plan back in
    def _start_epoch(self, number: int) -> None:
        super()._start_epoch(number)
        self._pi.weights[:], self._pi.count = 0, 0.0


class _Fixed(AdaHedge):
    def update(self, *_: Any) -> None:
        pass


class FixedStep(AdaptiveCFPO):
    def _set_up(self) -> None:
        super()._set_up()
        self._step_size = _Fixed(self.declared.horizon, self.declared.n_actions)
        self._pi.eta[:] = practical_constants(self.declared, self.episodes)["eta"]


class FixedBonus(AdaptiveCFPO):
    def _scales(self) -> Scales:
        beta_b = practical_constants(self.declared, self.episodes)["beta_b"]
        return super()._scales()._replace(fixed_bonus=beta_b)


class StepNoise(AdaptiveCFPO):
    def _scales(self) -> Scales:
        return super()._scales()._replace(prior_samples=1e12)


class NoWidening(AdaptiveCFPO):
    def _scales(self) -> Scales:
        return super()._scales()._replace(widening=False)
