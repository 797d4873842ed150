"""From a study to its runs, with every name and setting checked before any of them starts."""

import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cfpo_gym
from cfpo_gym._common.checks import choose, whole_number
from cfpo_gym._common.memory import building_for
from cfpo_gym._common.progress import warn_caller
from cfpo_gym._common.provenance import source_digest, versions
from cfpo_gym._common.spec import Env, ProblemSpec, attribute
from cfpo_gym._io.files import blaming
from cfpo_gym.agents.cfpo import CFPO
from cfpo_gym.agents.registry import AGENTS
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.offline.learning import check_can_learn_offline
from cfpo_gym.reports.records import labelled
from cfpo_gym.studies.behaviour import LogSource
from cfpo_gym.studies.given import Given, as_names
from cfpo_gym.studies.metrics import StudyMetrics
from cfpo_gym.studies.patches import patched_names
from cfpo_gym.studies.pickled_code import PickledCode
from cfpo_gym.studies.runs import OUR_CODE, Job, Run
from cfpo_gym.studies.signatures import vectors_in
from cfpo_gym.studies.sources import (
    AgentSource,
    EnvSource,
    is_instance_file,
    is_least_squares,
    say_what_was_chosen,
)
from cfpo_gym.studies.study import AgentEntry, Entry, Study
from cfpo_gym.studies.suite import is_suite
from cfpo_gym.studies.user_code import search_for_modules
from cfpo_gym.training.checks import check_episodes

MAX_RUNS = 100_000
_TUNING_INSTANCES = 1_000_000


@dataclass(frozen=True)
class EnvVariant:
    """One variant of an environment entry."""

    base: str
    swept: dict[str, Any]
    source: EnvSource
    declared: ProblemSpec
    budgets: list[int]
    snapshot: PickledCode
    first_instance: int | None
    """With new instances, the `instance_seed` of the first run."""

    @property
    def label(self) -> str:
        return labelled(self.base, self.swept)

    def instance_for(self, index: int, purpose: str) -> int | None:
        """With new instances, the `instance_seed` of a run. Tuning meets none that is reported."""
        if self.first_instance is None:
            return None
        return self.first_instance + index + (_TUNING_INSTANCES if purpose == "tune" else 0)

    def identity_with(self, instance: int | None) -> dict[str, Any]:
        """The name and the settings of one instance."""
        if instance is None:
            return self.source.identity
        return {name: x | {"instance_seed": instance} for name, x in self.source.identity.items()}


@dataclass(frozen=True)
class Cell:
    """One agent on one environment with one budget: a row of the summary."""

    env: EnvVariant
    agent_base: str
    agent_swept: dict[str, Any]
    agent_entry: str | Given
    agent: AgentSource
    episodes: int
    seeds: int
    snapshot: PickledCode
    metrics: StudyMetrics
    code: dict[str, str | None]

    @property
    def agent_label(self) -> str:
        return labelled(self.agent_base, self.agent_swept)

    def settings(self) -> dict[str, Any]:
        """The agent's settings, checked and with their defaults filled in."""
        return self.agent.resolved(self.env.declared, self.budget)

    @property
    def budget(self) -> int:
        """The K that the agent is made for: all the episodes that it will learn from."""
        log = self.env.source.log
        return self.episodes + (log.size if log else 0)

    def jobs(self, study: Study, purpose: str = "report") -> list[Job]:
        run = partial(
            Run,
            declared=self.env.declared,
            agent=self.agent.name,
            given={key: x for key, x in self.agent.settings.items() if as_names(x) == x},
            settings=self.settings(),
            defaults=self.agent.defaults_for(self.env.declared, self.budget),
            code=self.code,
            episodes=self.episodes,
            regret=study.regret,
            track=tuple(study.track),
            diagnostics=study.diagnostics and issubclass(self.agent.cls, CFPO),
            log=self.env.source.log.identity if self.env.source.log else None,
            is_offline=study.is_offline,
        )
        title = f"{self.agent_label} on {self.env.label}, {self.episodes} episodes"
        jobs = []
        for index in range(self.seeds):
            instance = self.env.instance_for(index, purpose)
            own = run(
                f"{title}, seed {index}",
                env=self.env.identity_with(instance),
                instance_seed=instance,
                stream=(purpose, study.seed, index),
            )
            jobs.append(Job(own, self.env.snapshot, self.snapshot, self.metrics.snapshot))
        return jobs


def plan(study: Study, folder: Path, for_tuning: bool = False) -> list[Cell]:
    """The cells of a study whose relative paths start at `folder`."""
    search_for_modules([folder, *(folder / path for path in study.path)])
    study = _with_vectors(study, folder)
    _check_size(study)
    variants: list[EnvVariant] = []
    least_squares = any(x.envs is None and is_least_squares(x.name) for x in study.agents)
    for index, entry in study.instances(for_tuning):
        with _at("envs", index, entry), building_for(least_squares):
            for variant in _variants(study, entry, folder):
                variants += _with_logs(study, variant, folder) if study.log_sizes else [variant]
    metrics = StudyMetrics.of(study, folder)
    cells: list[Cell] = []
    ours = {OUR_CODE: source_digest(), "cfpo-gym's version": cfpo_gym.__version__}
    if patched := patched_names():
        # A worker may meet the same patch in a module that it imports, so such runs stay apart.
        ours["what is patched in cfpo-gym"] = ", ".join(patched)
    for index, agent_entry in enumerate(study.agents):
        with _at("agents", index, agent_entry):
            cells += _cells(study, agent_entry, variants, folder, ours, metrics)
    _refuse_above_limit(sum(cell.seeds for cell in cells))

    rows = Counter((cell.agent_label, cell.env.label, cell.episodes) for cell in cells)
    (agent, env, _), count = rows.most_common(1)[0]
    if count > 1:
        entries = [*study.envs, *study.agents]
        hint = next(filter(None, map(_sweep_hint, filter(_repeats_a_value, entries))), "")
        raise ValueError(
            f"{agent!r} on {env!r} appears twice; give one of them its own label{hint}"
        )
    order = {id(variant): position for position, variant in enumerate(variants)}
    return sorted(cells, key=lambda c: (order[id(c.env)], c.env.budgets.index(c.episodes)))


def _with_vectors(study: Study, folder: Path) -> Study:
    """The study with each list taken whole whose setting has a vector as its default."""
    changes: dict[str, list[Any]] = {"envs": [], "agents": []}
    for kind, source in (("envs", EnvSource), ("agents", AgentSource)):
        for index, entry in enumerate(getattr(study, kind)):
            is_a_model = is_instance_file(entry.name) or is_suite(entry.name)
            if entry.flat_lists and not is_a_model:
                with blaming(f"{kind}[{index}]"):
                    found = source.find(entry.name, {}, folder)
                    entry = entry.with_vectors(vectors_in(found.defaults))
            changes[kind].append(entry)
    return study.model_copy(update=changes)


def _variants(study: Study, entry: Entry, folder: Path) -> Iterator[EnvVariant]:
    for settings in entry.variants():
        source = EnvSource.find(entry.name, settings, folder)
        name = Path(entry.name).name if is_instance_file(entry.name) else source.name
        name = entry.name.name if isinstance(entry.name, Given) else name
        snapshot = _snapshot_of(source)
        with closing(source.make()) as env:
            declared = ProblemSpec.of(env)
            mdp = attribute(env, "mdp")
            say_what_was_chosen(env)
        if snapshot.from_user and isinstance(mdp, LinearMDP):
            snapshot.code[f"the model of {source.name}"] = mdp.content_hash()
        shown = _shown(entry, study.envs, settings, *source.identity.values())
        budgets = study.budgets_of(entry)
        first = _first_instance(source) if study.new_instances else None
        variant = EnvVariant(entry.label or name, shown, source, declared, budgets, snapshot, first)
        if first is not None and _is_same_instance(env, source.with_instance(first + 1)):
            warn_caller(
                f"{variant.label} has the same model for each instance_seed, so its intervals "
                "cover only the noise"
            )
        yield variant


def _snapshot_of(source: EnvSource) -> PickledCode:
    in_order = dict(sorted(source.arguments.items()))
    bare = dataclasses.replace(source, arguments=in_order, identity={}, defaults={})
    return PickledCode.of(bare, source.name, source.module)


def _with_logs(study: Study, variant: EnvVariant, folder: Path) -> Iterator[EnvVariant]:
    """A variant for each behaviour and size of log."""
    with closing(variant.source.make()) as env:
        has_model = isinstance(attribute(env, "mdp"), LinearMDP)
        if study.is_offline and not (has_model and study.regret == "exact"):
            raise ValueError(
                'suboptimality needs a true model and regret="exact"; or give episodes, which '
                "agents then play after the log"
            )
        for behaviour in study.behaviour:
            LogSource.find(behaviour, 0, folder).make(env, seed=0)  # so that a mistake shows now
    for behaviour, size in itertools.product(study.behaviour, study.log_sizes):
        log = LogSource.find(behaviour, size, folder)
        source = dataclasses.replace(variant.source, log=log)
        snapshot = _snapshot_of(source)
        for name, value in variant.snapshot.code.items():
            snapshot.code.setdefault(name, value)
        swept = variant.swept | log.identity
        yield dataclasses.replace(variant, swept=swept, source=source, snapshot=snapshot)


def _is_same_instance(env: Env, other_source: EnvSource) -> bool:
    mdp = attribute(env, "mdp")
    if not isinstance(mdp, LinearMDP) or attribute(env, "adversary") is not None:
        return False
    with closing(other_source.make()) as other:
        return attribute(other, "mdp").content_hash() == mdp.content_hash()


def _first_instance(source: EnvSource) -> int:
    """The `instance_seed` that new instances count from."""
    if "instance_seed" not in source.defaults | source.arguments:
        raise ValueError(f"new_instances needs a setting instance_seed, which {source.name} lacks")
    given = (source.defaults | source.arguments)["instance_seed"]
    return whole_number("instance_seed", given or 0, least=0)


def _cells(
    study: Study,
    entry: AgentEntry,
    variants: list[EnvVariant],
    folder: Path,
    ours: dict[str, str],
    metrics: StudyMetrics,
) -> Iterator[Cell]:
    if entry.envs is not None:
        variants = [variant for name in entry.envs for variant in _named(name, variants)]
    tasks = [(p, k) for p in variants for k in p.budgets if k in (entry.episodes or p.budgets)]
    if not tasks:
        raise ValueError("its envs and episodes leave nothing to run")
    for settings in entry.variants():
        agent = AgentSource.find(entry.name, settings, folder)
        if study.log_sizes:
            check_can_learn_offline(agent.cls)
        objects = {key: x for key, x in agent.settings.items() if as_names(x) != x}
        snapshot = PickledCode.of(
            dataclasses.replace(agent, settings=objects), agent.name, agent.module
        )
        name = agent.name if agent.name in AGENTS else str(entry.name)
        shown = _shown(entry, study.agents, settings, agent.settings)
        base = entry.label or name
        for variant, episodes in tasks:
            code = ours | _libraries(agent) | variant.snapshot.code | snapshot.code
            code |= metrics.snapshot.code if metrics.by_name else {}
            seeds = entry.seeds or study.seeds
            cell = Cell(
                variant, base, shown, entry.name, agent, episodes, seeds, snapshot, metrics, code
            )
            cell.settings()
            yield cell


def _libraries(agent: AgentSource) -> dict[str, str | None]:
    """The versions of the packages whose random numbers or updates a result depends on."""
    with_torch = any(
        cls.__module__ == "cfpo_gym.agents.ppo" for cls in getattr(agent.cls, "__mro__", ())
    )
    names = ["gymnasium", "numpy", *(["stable-baselines3", "torch"] if with_torch else [])]
    return {f"the version of {name}": versions().get(name) for name in names}


def _named(name: str, variants: list[EnvVariant]) -> list[EnvVariant]:
    """The environments with this label or, failing that, all the variants of a sweep."""
    labels = [variant.label for variant in variants]
    name = (
        name
        if name in labels
        else choose("environment label", name, [*labels, *(p.base for p in variants)])
    )
    return [p for p in variants if p.label == name] or [p for p in variants if p.base == name]


def _shown(
    entry: Entry, entries: Sequence[Entry], typed: dict[str, Any], proper_names: Iterable[str]
) -> dict[str, Any]:
    """The settings that go into a label: those swept, or all if another entry looks the same."""
    twinned = entry.is_plain and any(
        other is not entry and other.is_plain and _spelling(other) == _spelling(entry)
        for other in entries
    )
    pairs = zip(typed, proper_names, strict=False)
    return {name: as_names(typed[key]) for key, name in pairs if twinned or entry.sweeps(key)}


def _spelling(entry: Entry) -> object:
    return entry.name.lower() if isinstance(entry.name, str) else id(entry.name.value)


def _check_size(study: Study) -> None:
    logs = len(study.behaviour) * len(study.log_sizes) or 1
    budgets = [(logs * env.size, len(study.budgets_of(env))) for _, env in study.instances()]
    everywhere = sum(variants * count for variants, count in budgets)
    runs = 0
    for agent in study.agents:
        # An agent that names its environments may mean one variant of each, or all of them.
        variants = everywhere if agent.envs is None else len(agent.envs)
        runs += variants * agent.size * (agent.seeds or study.seeds)
    _refuse_above_limit(max(runs, everywhere))
    for env in study.envs:
        check_episodes(max(env.episodes or study.episodes), len(study.track) + len(study.metrics))


def _refuse_above_limit(runs: int) -> None:
    if runs > MAX_RUNS:
        size = f"{runs:,}" if runs < 10**30 else f"about 1e{math.log10(runs):.0f}"
        raise ValueError(f"the study has {size} runs; the limit is {MAX_RUNS:,}")


@contextmanager
def _at(kind: str, index: int, entry: Entry) -> Iterator[None]:
    """Name the entry in any error, and the sweep that may be its cause."""
    hint = _sweep_hint(entry)
    with blaming(f"{kind}[{index}]"):
        try:
            yield
        except OSError as error:
            raise ValueError(f"cannot read {error.filename}: {error.strerror}") from None
        except TypeError as error:  # from a user's own environment or agent
            raise ValueError(f"{entry.name}: {error}{hint}") from None
        except (ValueError, LookupError, AttributeError, AssertionError) as error:
            if hint:
                raise ValueError(f"{error}{hint}") from None
            raise


def _sweep_hint(entry: Entry) -> str:
    if not entry.flat_lists:
        return ""
    return (
        f"; a list is a sweep, so {' and '.join(entry.flat_lists)} got one item at a time; to "
        "give a list whole, write it as [[...]]"
    )


def _repeats_a_value(entry: Entry) -> bool:
    lists = (entry.settings[key] for key in entry.flat_lists)
    return any(len(set(map(repr, values))) < len(values) for values in lists)
