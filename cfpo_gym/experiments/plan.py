"""From a study to its runs, with every name and setting checked before any of them starts."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cfpo_gym.agents.cfpo import CFPO
from cfpo_gym.checks import check_size, unknown
from cfpo_gym.declared import Declared
from cfpo_gym.experiments.runs import Run
from cfpo_gym.experiments.sources import (
    AgentSource,
    EnvSource,
    is_instance_file,
    search_for_modules,
)
from cfpo_gym.experiments.study import AgentEntry, Entry, Study, labelled
from cfpo_gym.files import blaming

MAX_RUNS = 100_000


@dataclass(frozen=True)
class Cell:
    """One agent on one environment with one budget: a row of the summary."""

    env_base: str
    env_swept: dict[str, Any]
    env: EnvSource
    declared: Declared
    agent_label: str
    agent: AgentSource
    episodes: int
    seeds: int

    @property
    def env_label(self) -> str:
        return labelled(self.env_base, self.env_swept)

    def runs(self, study: Study, purpose: str = "report") -> list[Run]:
        settings = self.agent.resolved(self.declared, self.episodes)
        return [
            Run(
                title=f"{self.agent_label} on {self.env_label}, {self.episodes} episodes, seed {i}",
                env=self.env,
                agent=self.agent,
                settings=settings,
                episodes=self.episodes,
                stream=(purpose, study.seed, i),
                regret=study.regret,
                track=tuple(study.track),
                diagnostics=study.diagnostics and issubclass(self.agent.cls, CFPO),
            )
            for i in range(self.seeds)
        ]


def plan(study: Study, folder: Path) -> list[Cell]:
    """The cells of a study whose relative paths start at `folder`."""
    _check_size(study)
    search_for_modules([folder, *(folder / path for path in study.path)])
    agents = [_agents(index, entry) for index, entry in enumerate(study.agents)]
    cells: dict[tuple[str, str, int], Cell] = {}
    env_labels = []
    for env_index, env_entry in enumerate(study.envs):
        for base, swept, env, declared in _envs(env_index, env_entry, folder):
            names = [labelled(base, swept), base]
            env_labels += names
            for index, entry in enumerate(study.agents):
                if entry.envs is not None and not set(names) & set(entry.envs):
                    continue
                for episodes in _budgets(study, env_entry, entry):
                    for label, agent in agents[index]:
                        with _at("agents", index, entry):
                            agent.resolved(declared, episodes)
                        seeds = entry.seeds or study.seeds
                        cell = Cell(base, swept, env, declared, label, agent, episodes, seeds)
                        if cells.setdefault((names[0], label, episodes), cell) is not cell:
                            raise ValueError(
                                f"{label!r} on {names[0]!r} appears twice; give one of the "
                                "entries its own label"
                            )
    for index, entry in enumerate(study.agents):
        with _at("agents", index, entry):
            for name in entry.envs or ():
                if name not in env_labels:
                    raise unknown("environment label", name, env_labels)
            if not any(_budgets(study, env_entry, entry) for env_entry in study.envs):
                raise ValueError(f"no environment runs for episodes = {entry.episodes}")
    if not cells:
        raise ValueError("no agent runs on any environment")
    _refuse_above_limit(sum(cell.seeds for cell in cells.values()))
    return list(cells.values())


def _budgets(study: Study, env: Entry, agent: AgentEntry) -> list[int]:
    budgets = env.episodes or study.episodes
    return [k for k in budgets if agent.episodes is None or k in agent.episodes]


def _check_size(study: Study) -> None:
    budgets = [(env.size, len(env.episodes or study.episodes)) for env in study.envs]
    everywhere = sum(variants * count for variants, count in budgets)
    runs = 0
    for agent in study.agents:
        # An agent that names its environments may mean one variant of each, or all of them.
        places = everywhere if agent.envs is None else len(agent.envs)
        runs += places * agent.size * (agent.seeds or study.seeds)
    _refuse_above_limit(max(runs, everywhere))
    for env in study.envs:
        check_size("the returns of one run", [max(env.episodes or study.episodes)])


def _refuse_above_limit(runs: int) -> None:
    if runs > MAX_RUNS:
        size = f"{runs:,}" if runs < 10**30 else f"about 1e{math.log10(runs):.0f}"
        raise ValueError(f"the study has {size} runs; the limit is {MAX_RUNS:,}")


def _envs(
    index: int, entry: Entry, folder: Path
) -> Iterator[tuple[str, dict[str, Any], EnvSource, Declared]]:
    for settings, swept in entry.variants():
        with _at("envs", index, entry):
            source = EnvSource.find(entry.name, settings, folder)
            env = source.make()
            declared = Declared.by(env)
            env.close()
        name = Path(entry.name).name if is_instance_file(entry.name) else source.name
        yield entry.label or name, _respelled(swept, settings, source.arguments), source, declared


def _agents(index: int, entry: AgentEntry) -> list[tuple[str, AgentSource]]:
    agents = []
    for settings, swept in entry.variants():
        with _at("agents", index, entry):
            source = AgentSource.find(entry.name, settings)
        swept = _respelled(swept, settings, source.settings)
        agents.append((labelled(entry.label or source.name, swept), source))
    return agents


def _respelled(swept: dict[str, Any], typed: Iterable[str], known: Iterable[str]) -> dict[str, Any]:
    """The swept settings under their proper names, which come in the order they were typed."""
    return {name: swept[key] for key, name in zip(typed, known, strict=False) if key in swept}


@contextmanager
def _at(kind: str, index: int, entry: Entry) -> Iterator[None]:
    with blaming(f"{kind}[{index}]"):
        try:
            yield
        except TypeError as error:  # from a user's own environment or agent
            raise ValueError(f"{entry.name}: {error}") from None
        except OSError as error:
            raise ValueError(f"cannot read {error.filename}: {error.strerror}") from None
