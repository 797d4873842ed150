"""Adversaries: callables that choose the loss weights theta^k before each episode."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import choose, finite_array
from cfpo_gym._io.files import error_context
from cfpo_gym.mdp import LinearMDP, assumptions
from cfpo_gym.mdp.features import Dense


@dataclass
class History:
    """What an adversary may know before an episode. It restarts with `reset(seed=...)`.

    Attributes:
        episode: the episode about to begin, from 0.
        states: the states of the previous episode, H + 1 of them if it was finished.
        actions: the actions of the previous episode.
        feature_sums: the sum of phi(x_h, a_h) over all earlier episodes, (H, d).
    """

    episode: int
    states: list[int]
    actions: list[int]
    feature_sums: Floats


Adversary = Callable[[LinearMDP, History], ArrayLike]


class _Swinging:
    """theta^k is half the model's own losses and half a loss of 1/2 + phi^T v^k / 2.

    A subclass chooses the swing v^k, (H, d), with entries in [-1, 1]. The result meets the
    paper's assumptions on any model, because phi^T sum_x psi(x) = 1 gives a constant loss.
    """

    def __init__(self, mdp: LinearMDP, instance_seed: int) -> None:
        self.instance_seed = instance_seed
        rng = np.random.default_rng(np.random.SeedSequence(instance_seed, spawn_key=(1,)))
        # These weights give every pair a loss of 1, since each row of P sums to 1.
        constant_one = mdp.psi.row_sums().reshape(-1, mdp.dim)
        self._centre = mdp.losses / 2 + constant_one / 4
        # The swing is scaled by the largest l1 norm of a feature, so that losses stay in [0, 1].
        widest = np.abs(mdp.features).sum(axis=2).max() if isinstance(mdp.phi, Dense) else 1.0
        self._reach = 0.25 / max(1.0, widest)
        # Half of the signs are +1 and half are -1, in a random order at each step.
        balanced = np.tile(np.arange(mdp.dim) % 2 * 2.0 - 1, (2, mdp.horizon, 1))
        self._signs, self._other_signs = rng.permuted(balanced, axis=2)

    def __call__(self, mdp: LinearMDP, history: History) -> Floats:
        return self._centre + self._reach * self._swing(mdp, history)

    def _swing(self, mdp: LinearMDP, history: History) -> Floats:
        raise NotImplementedError


class Alternating(_Swinging):
    """Flips every episode. The first swing is half size, so the leader so far is always wrong."""

    def _swing(self, mdp: LinearMDP, history: History) -> Floats:
        return self._signs * (-1) ** history.episode if history.episode else self._signs / 2


class Switching(_Swinging):
    """Flips every 100 episodes, after a first block of 50."""

    def _swing(self, mdp: LinearMDP, history: History) -> Floats:
        return self._signs * (-1) ** ((history.episode + 50) // 100)


class Drifting(_Swinging):
    """Turns smoothly through a full circle every 500 episodes."""

    def _swing(self, mdp: LinearMDP, history: History) -> Floats:
        angle = 2 * math.pi * history.episode / 500
        return (math.cos(angle) * self._signs + math.sin(angle) * self._other_signs) / math.sqrt(2)


class Adaptive(_Swinging):
    """Charges most for the features of the last trajectory and of the learner's habits."""

    def _swing(self, mdp: LinearMDP, history: History) -> Floats:
        habit = history.feature_sums / max(1, history.episode)
        steps = len(history.actions)
        habit[:steps] += mdp.phi.at((history.states[:steps], history.actions))
        habit -= habit.mean(axis=1, keepdims=True)
        return habit / np.maximum(np.abs(habit).max(axis=1, keepdims=True), 1e-12)


ADVERSARIES = {
    "alternating": Alternating,
    "switching": Switching,
    "drifting": Drifting,
    "adaptive": Adaptive,
}


@dataclass
class _Checked:
    """A user's adversary, whose losses are checked against the paper's assumptions."""

    adversary: Adversary

    def __call__(self, mdp: LinearMDP, history: History) -> Floats:
        chosen = self.adversary(mdp, history)
        with error_context(f"the adversary, in episode {history.episode}"):
            losses = finite_array("loss weights", chosen).copy()
            if losses.shape != mdp.losses.shape:
                raise ValueError(f"loss weights have shape {losses.shape}, not {mdp.losses.shape}")
            assumptions.check_losses(mdp.phi, losses, mdp.check_norms)
        return losses


def make_adversary(
    adversary: str | Adversary, mdp: LinearMDP, instance_seed: int
) -> Callable[[LinearMDP, History], Floats]:
    if callable(adversary):
        return _Checked(adversary)
    return ADVERSARIES[choose("adversary", adversary, ADVERSARIES)](mdp, instance_seed)


def for_another_model(
    adversary: Callable[[LinearMDP, History], Floats], mdp: LinearMDP
) -> Callable[[LinearMDP, History], Floats]:
    """A named adversary is built around its model's losses. Any other is shown the model anyway."""
    if isinstance(adversary, _Swinging):
        return type(adversary)(mdp, adversary.instance_seed)
    return adversary
