"""What it costs to act in a state that was never seen, as the episodes grow."""

import statistics
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.speed.timing import seconds
from cfpo_gym import CFPO, LMCActorCritic, OPPOPlus, train
from cfpo_gym._common.arrays import Floats
from cfpo_gym.reports.analysis.summary import Row

BUDGETS = (1000, 4000, 16000)
AGENTS = {"cfpo": CFPO, "oppo-plus": OPPOPlus, "lmc-actor-critic": LMCActorCritic}


def costs() -> list[Row]:
    """With default settings on LinearMDP-v0. Times are over CFPO's first, taken in turns."""
    env = gym.make("LinearMDP-v0")
    agents = {}
    for name, cls in AGENTS.items():
        for episodes in BUDGETS:
            agents[name, episodes] = cls.for_env(env, episodes, seed=0)
            train(agents[name, episodes], env, seed=0, regret="none")
    states = np.random.default_rng(0).dirichlet(np.ones(8), (15, 10, 4))
    rounds = [{key: _best_time(agent, few) for key, agent in agents.items()} for few in states]
    return [
        {
            "agent": key[0],
            "episodes": key[1],
            "time_over_cfpo": statistics.median(x[key] / x["cfpo", BUDGETS[0]] for x in rounds),
            "checkpoint_kB": _kilobytes(agent),
        }
        for key, agent in agents.items()
    ]


def _best_time(agent: Any, states: Floats) -> float:
    """The first calls pay for the caches that the previous agent emptied."""
    return min(seconds(partial(agent.policy, 3, phi)) for phi in states)


def _kilobytes(agent: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        agent.save(path := Path(folder, "agent.npz"))
        with np.load(path) as archive:
            return sum(archive[x].nbytes for x in archive if x.startswith("state/")) / 1000
