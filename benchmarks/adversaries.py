"""Adversaries that are in no suite, from the easiest to those that punish following the leader.

Each plays on a model whose features are distributions, so any weights in [0, 1] are valid losses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from cfpo_gym import LinearMDP, LinearMDPEnv
from cfpo_gym._common.arrays import Floats
from cfpo_gym.envs.adversaries import History

Rule = Callable[[Floats, History, int], Floats]
"""From the model's own loss weights (H, d), the history and a seed, to this episode's weights."""


def _uniforms(like: Floats, seed: int, draw: int) -> Floats:
    return np.random.default_rng([seed, draw]).random(like.shape)


def constant(means: Floats, history: History, seed: int) -> Floats:
    return means


def coin_flips(means: Floats, history: History, seed: int) -> Floats:
    return (_uniforms(means, seed, history.episode) < means).astype(float)


def jitter(means: Floats, history: History, seed: int) -> Floats:
    """The noise is four times as wide as any gap."""
    return 0.2 * means + 0.8 * _uniforms(means, seed, history.episode)


def rare_signal(means: Floats, history: History, seed: int) -> Floats:
    """Only one episode in ten tells the actions apart."""
    return means if history.episode % 10 == 9 else np.full(means.shape, 0.5)


def false_start(means: Floats, history: History, seed: int) -> Floats:
    """The first 200 episodes are upside down."""
    return coin_flips(1 - means if history.episode < 200 else means, history, seed)


def one_change(means: Floats, history: History, seed: int) -> Floats:
    """Other means, from episode 1,200 on."""
    return means if history.episode < 1200 else _uniforms(means, seed, 0)


def doubling_blocks(means: Floats, history: History, seed: int) -> Floats:
    """Upside down in every other block, and each block is as long as all before it."""
    return 1 - means if history.episode.bit_length() % 2 else means


def weekly(means: Floats, history: History, seed: int) -> Floats:
    return _uniforms(means, seed, history.episode % 7)


def seasons(means: Floats, history: History, seed: int) -> Floats:
    """A wave of 60 episodes around the means, with its own phase for each weight."""
    wave = np.sin(2 * np.pi * (history.episode / 60 + _uniforms(means, seed, 0)))
    return 0.5 * means + 0.25 * (1 + wave)


def congestion(means: Floats, history: History, seed: int) -> Floats:
    """What the learner has used most costs most."""
    use = history.feature_sums / np.maximum(history.feature_sums.max(axis=1, keepdims=True), 1e-9)
    return 0.5 * means + 0.5 * use


def seesaw(means: Floats, history: History, seed: int) -> Floats:
    """Large swings in every episode, which hide small gaps."""
    pattern = _uniforms(means, seed, 0).round()
    swing = pattern if history.episode % 2 else 1 - pattern
    return 0.1 * means + 0.9 * swing


PROBLEMS: dict[str, tuple[Rule, str, dict[str, Any]]] = {
    "constant, lock": (constant, "LinearSlipperyLock-v0", {}),
    "coin flips, dense": (coin_flips, "LinearMDP-v0", {}),
    "coin flips, garnet": (coin_flips, "LinearGarnet-v0", {}),
    "coin flips, experts": (coin_flips, "LinearBandit-v0", {"n_actions": 10, "gap": 0.1}),
    "jitter, rooms": (jitter, "LinearRooms-v0", {"n_states": 40, "dim": 8}),
    "rare signal, garnet": (rare_signal, "LinearGarnet-v0", {}),
    "false start, dense": (false_start, "LinearMDP-v0", {}),
    "one change, rooms": (one_change, "LinearRooms-v0", {"n_states": 40, "dim": 8}),
    "doubling blocks, dense": (doubling_blocks, "LinearMDP-v0", {}),
    "weekly, garnet": (weekly, "LinearGarnet-v0", {}),
    "seasons, lock": (seasons, "LinearSlipperyLock-v0", {}),
    "congestion, garnet": (congestion, "LinearGarnet-v0", {}),
    "seesaw, dense": (seesaw, "LinearMDP-v0", {}),
}


@dataclass
class _Adversary:
    rule: Rule
    seed: int

    def __call__(self, mdp: LinearMDP, history: History) -> Floats:
        return self.rule(mdp.losses, history, self.seed)


def make(problem: str, instance_seed: int) -> LinearMDPEnv:
    rule, family, settings = PROBLEMS[problem]
    mdp = gym.make(family, instance_seed=instance_seed, **settings).get_wrapper_attr("mdp")
    return LinearMDPEnv(mdp, adversary=_Adversary(rule, instance_seed), regret_scale="hedge")


def entries(for_tuning: bool) -> list[dict[str, Any]]:
    """The problems as the environments of a study. Tuning has other instances than reporting."""
    first_seed = 300 if for_tuning else 400
    return [
        {"name": make, "label": problem, "problem": problem, "instance_seed": first_seed + at}
        for at, problem in enumerate(PROBLEMS)
    ]
