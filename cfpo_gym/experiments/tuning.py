"""Tuning with Optuna: the same number of trials for every agent, on seeds kept for tuning."""

import dataclasses
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from cfpo_gym import files
from cfpo_gym.checks import require_extra, whole_number
from cfpo_gym.experiments.comparison import Progress, RunsFailedError, finish, prepare
from cfpo_gym.experiments.folder import RunFolder
from cfpo_gym.experiments.plan import Cell
from cfpo_gym.experiments.runs import Run
from cfpo_gym.experiments.sources import digest, is_instance_file
from cfpo_gym.experiments.study import FORMAT_VERSION, Study
from cfpo_gym.experiments.workers import open_workers

require_extra("tune", "optuna", "tuning")

import optuna  # noqa: E402


class _Search:
    """The search for one agent on one environment. Its first trial is the agent's defaults."""

    def __init__(self, study: Study, cell: Cell, trials: int, seeds: int) -> None:
        self.cell = dataclasses.replace(cell, seeds=seeds)
        self._study = study.model_copy(update={"track": [], "diagnostics": False})
        self.space = self._open_settings()
        self.scores: list[tuple[float, dict[str, Any]]] = []
        seed = int(digest([study.seed, cell.env.source.identity, cell.agent.name])[:8], 16)
        with warnings.catch_warnings(action="ignore"):  # older Optunas call this experimental
            sampler = optuna.samplers.TPESampler(
                seed=seed, multivariate=True, n_startup_trials=min(10, max(3, trials // 3))
            )
        self._optuna = optuna.create_study(sampler=sampler)
        defaults = cell.settings()
        self._defaults = {name: defaults[name] for name in self.space if name in defaults}

    def propose(self) -> list[Run]:
        self._trial = self._optuna.ask(self.space) if self.scores else None
        found = self._defaults if self._trial is None else self._trial.params
        self._settings = {
            k: float(f"{x:.3g}") if isinstance(x, float) else x for k, x in found.items()
        }
        if self._trial is None:
            self._settings = self._defaults
        self._runs = self._with(self._settings).runs(self._study, "tune")
        return self._runs

    def score(self, folder: RunFolder) -> None:
        """Mean regret or, with no model, minus the mean return. A failed run scores worst."""
        records = [folder.load(run.key) for run in self._runs]
        finals = [r.curves.get("regret", -r.curves["return"])[-1] if r else np.inf for r in records]
        score = float(np.nan_to_num(np.mean(finals), nan=np.inf, posinf=np.inf))
        self.scores.append((score, self._settings))
        if self._trial is not None:
            self._optuna.tell(self._trial, score)
        elif all(_contains(self.space[name], x) for name, x in self._settings.items()):
            known = {name: self.space[name] for name in self._settings}
            trial = optuna.trial.create_trial(
                params=self._settings, distributions=known, value=score
            )
            self._optuna.add_trial(trial)

    @property
    def best(self) -> tuple[float, dict[str, Any]]:
        return min(self.scores, key=lambda pair: pair[0], default=(np.nan, {}))

    def _with(self, settings: dict[str, Any]) -> Cell:
        agent = dataclasses.replace(self.cell.agent, settings=self.cell.agent.settings | settings)
        return dataclasses.replace(self.cell, agent=agent)

    def _open_settings(self) -> dict[str, optuna.distributions.BaseDistribution]:
        """The agent's search space, less what the study fixes or the environment rules out."""
        space: dict[str, optuna.distributions.BaseDistribution] = {}
        for name, span in getattr(self.cell.agent.cls, "search_space", {}).items():
            if name in self.cell.agent.settings:
                continue
            if isinstance(span, tuple):
                low, high = span
                space[name] = optuna.distributions.FloatDistribution(low, high, log=low > 0)
            elif len(choices := [x for x in span if self._allows({name: x})]) > 1:
                space[name] = optuna.distributions.CategoricalDistribution(choices)
        return space

    def _allows(self, settings: dict[str, Any]) -> bool:
        try:
            self._with(settings).settings()
        except ValueError:
            return False
        return True


def _contains(distribution: Any, value: Any) -> bool:
    if isinstance(distribution, optuna.distributions.CategoricalDistribution):
        return value in distribution.choices
    return distribution.low <= value <= distribution.high


def tune(
    study: files.PathLike | None = None,
    *,
    out: files.PathLike,
    trials: int = 30,
    tuning_seeds: int = 3,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: Progress | None = None,
    **keys: Any,
) -> Path:
    """Tune each agent on each environment, and write the study with the best settings.

    `out` is a .toml file, or a folder that gets tuned.toml. The trials' runs are kept beside it,
    so the same call resumes. The other arguments are those of `compare`.
    """
    trials, seeds = whole_number("trials", trials), whole_number("tuning_seeds", tuning_seeds)
    checked, cells = prepare(study, keys)
    target = Path(out) if Path(out).suffix.lower() == ".toml" else Path(out) / "tuned.toml"
    if study is not None and target.resolve() == Path(study).resolve():
        raise ValueError(f"the tuned study would replace {study}; choose another place for it")
    folder = RunFolder(target.with_name(f"{target.stem}-trials"))
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    searches = [_Search(checked, cell, trials, seeds) for cell in cells]
    active, failures = [search for search in searches if search.space], []

    # All searches advance together, so they fill the workers, yet each sees its trials in order.
    with open_workers(jobs, scheduler) as execute:
        for trial in range(trials):
            if on_progress:
                on_progress(trial, trials)
            failures += finish([run for s in active for run in s.propose()], folder, execute)
            for search in active:
                search.score(folder)
    if on_progress:
        on_progress(trials, trials)

    usable = [search for search in searches if search.best[0] != np.inf]
    if usable:
        home = Path() if study is None else Path(study).parent
        fields = _tuned_study(checked, cells, searches, home, target.parent)
        comment = (
            f"# Tuned with {trials} trials per agent and environment, of {seeds} seeds each.\n"
        )
        files.write_text(target, comment + tomli_w.dumps(fields))
    if failures:
        raise RunsFailedError(list({run.title: (run, why) for run, why in failures}.values()), None)
    return target


def _tuned_study(
    study: Study, cells: list[Cell], searches: list[_Search], home: Path, new_home: Path
) -> dict[str, Any]:
    def moved(path: str) -> str:
        return Path(os.path.relpath((home / path).resolve(), new_home.resolve())).as_posix()

    fields = study.model_dump(exclude={"envs", "agents"}, exclude_defaults=True)
    fields = {"format_version": FORMAT_VERSION, "episodes": study.episodes, **fields}
    if any(cell.env.source.module or cell.agent.module for cell in cells):
        fields["path"] = [moved(path) for path in dict.fromkeys([".", *study.path])]
    fields["envs"] = [_without_none(e.model_dump(exclude_defaults=True)) for e in study.envs]
    for env in fields["envs"]:
        if is_instance_file(env["name"]):
            env["name"] = moved(env["name"])
        if is_instance_file(str(env.get("settings", {}).get("mdp"))):
            env["settings"]["mdp"] = moved(env["settings"]["mdp"])

    budgets = len({cell.episodes for cell in cells})
    fields["agents"] = []
    for cell, search in zip(cells, searches, strict=True):
        settings = cell.agent.settings | search.best[1]
        entry = {
            "name": cell.agent.name,
            "label": None if cell.agent_label == cell.agent.name else cell.agent_label,
            "envs": [cell.env.label],
            "episodes": cell.episodes if budgets > 1 else None,
            "seeds": None if cell.seeds == study.seeds else cell.seeds,
            # A list would be read as a sweep, unless it is the only item of one.
            "settings": {k: [x] if isinstance(x, list) else x for k, x in settings.items()} or None,
        }
        fields["agents"].append(_without_none(entry))
    return fields


def _without_none(table: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null: a key that is absent takes its default."""
    return {
        key: _without_none(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None
    }
