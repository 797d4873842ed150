"""One run of a study: its identity, its seeds, and what a worker does with it."""

import importlib.metadata
import platform
import sys
import threading
import traceback
import warnings
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cfpo_gym.arrays import Ints
from cfpo_gym.experiments.sources import AgentSource, EnvSource, digest
from cfpo_gym.experiments.training import Result, train
from cfpo_gym.files import Arrays

_PACKAGES = ("cfpo-gym", "gymnasium", "numba", "numpy", "scipy", "stable-baselines3", "torch")

# Thread limits and torch's generator belong to the process, and a Dask worker may have threads.
_ONE_AT_A_TIME = threading.Lock()
_WARM: set[str] = set()


@dataclass(frozen=True)
class Run:
    """All that a worker needs, with no reference to a file.

    Attributes:
        title: its name in messages. Labels are no part of its identity.
        settings: the agent's, with their defaults filled in.
        stream: the purpose ("report" or "tune"), the study's seed and the seed's index.
    """

    title: str
    env: EnvSource
    agent: AgentSource
    settings: dict[str, Any]
    episodes: int
    stream: tuple[str, int, int]
    regret: str = "exact"
    track: tuple[str, ...] = ()
    diagnostics: bool = False

    @cached_property
    def identity(self) -> dict[str, Any]:
        """Everything that decides the result."""
        return {
            "env": self.env.identity,
            "agent": {self.agent.name: self.settings},
            "code": [self.env.code, self.agent.code],
            "episodes": self.episodes,
            "stream": self.stream,
            "measure": [self.regret, self.track, self.diagnostics],
        }

    @cached_property
    def key(self) -> str:
        return digest(self.identity)

    @property
    def seeds(self) -> tuple[int, int]:
        """For the environment and the agent. All settings of an agent meet the same noise."""
        code = digest([self.stream, self.env.identity, self.agent.name, self.episodes])
        return int(code[:8], 16), int(code[8:16], 16)


@dataclass(frozen=True)
class Record:
    """A finished run, in the user's units. Curves are cumulative, at `curves["episode"]`."""

    facts: dict[str, Any]
    curves: Arrays


@dataclass(frozen=True)
class Failure:
    cause: str
    details: str = ""


def execute(run: Run) -> Record | Failure:
    try:
        with _ONE_AT_A_TIME, threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", UserWarning)
            if "torch" in sys.modules:
                sys.modules["torch"].set_num_threads(1)
            if run.agent.module is None and run.agent.name not in _WARM:
                _play(run, episodes=2)  # so that compiling is not timed
                _WARM.add(run.agent.name)
                caught.clear()
                warnings.simplefilter("default", UserWarning)
            record = record_of(_play(run, run.episodes))
    except (Exception, SystemExit) as error:
        return Failure(f"{type(error).__name__}: {error}", traceback.format_exc())
    record.facts["identity"], record.facts["versions"] = run.identity, versions()
    record.facts["warnings"] = sorted({str(w.message) for w in caught if w.category is UserWarning})
    return record


def _play(run: Run, episodes: int) -> Result:
    env_seed, agent_seed = run.seeds
    with closing(run.env.make()) as env:
        agent = run.agent.make(env, run.episodes, agent_seed)
        options: dict[str, Any] = {"regret": run.regret, "diagnostics": run.diagnostics}
        return train(agent, env, episodes, env_seed, track=run.track, **options)


def record_of(result: Result) -> Record:
    kept = kept_episodes(len(result.returns))
    curves = {"episode": kept, "return": result.original_returns.cumsum()[kept - 1]}
    facts: dict[str, Any] = {"regret_kind": result.regret_kind, "seconds": result.seconds}
    if result.original_regret is not None and result.uniform_regret is not None:
        curves["regret"] = result.original_regret[kept - 1]
        facts["uniform_regret"] = result.reward_range.span * result.uniform_regret
    for key, values in result.tracked.items():
        curves[f"total_{key}"] = values.cumsum()[kept - 1]
    if result.diagnostics is not None:
        for name in ("epoch", "max_abs_q", "loss_error", "dynamics_error"):
            curves[name] = np.maximum.accumulate(result.diagnostics[name])[kept - 1]
    return Record(facts, curves)


def kept_episodes(episodes: int) -> Ints:
    """At most 1,200 episode counts, from 1 to the last, dense on linear and on log axes."""
    spread = [np.linspace(0, episodes, 1001)[1:], np.geomspace(1, episodes, 200)]
    return np.unique(np.concatenate(spread).round().clip(1).astype(np.int64))


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found
