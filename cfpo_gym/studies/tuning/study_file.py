"""A study with its tuned settings, as plain data and as a TOML file."""

import os
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from cfpo_gym._common.checks import is_number
from cfpo_gym.agents.registry import name_of
from cfpo_gym.studies.planning.behaviour import is_log_file
from cfpo_gym.studies.planning.cell import Cell
from cfpo_gym.studies.planning.metrics import each_metric
from cfpo_gym.studies.planning.named_objects import NamedObject, as_names
from cfpo_gym.studies.planning.sources import is_instance_file
from cfpo_gym.studies.planning.study import FORMAT_VERSION, Study


def tuned_study(
    study: Study, cells: list[Cell], best: list[dict[str, Any]], shared: bool
) -> dict[str, Any]:
    fields = study.model_dump(
        exclude={"envs", "agents", "metrics", "behaviour"}, exclude_defaults=True
    )
    if not study.is_offline:
        fields = {"episodes": study.episodes, **fields}
    if study.behaviour:
        fields["behaviour"] = study.behaviour
    if study.metrics:
        fields["metrics"] = study.metrics
    fields["envs"] = [_without_blanks(dict(entry)) for entry in study.envs]
    budgets = len({cell.episodes for cell in cells})
    fields["agents"] = [
        _without_blanks(
            {
                "name": cell.agent_entry
                if isinstance(cell.agent_entry, NamedObject)
                else cell.agent.name,
                "label": None if cell.agent_label == cell.agent.name else cell.agent_label,
                "envs": [cell.env.label],
                "episodes": cell.episodes if budgets > 1 else None,
                "seeds": None if cell.seeds == study.seeds else cell.seeds,
                # A list would be read as a sweep, unless it is the only item of one.
                "settings": {k: [x] if isinstance(x, list) else x for k, x in settings.items()},
            }
        )
        for cell, settings in zip(cells, best, strict=True)
    ]
    if shared:
        fields["agents"] = _merged(fields["agents"], len({cell.env.label for cell in cells}))
    return fields


def _merged(entries: list[dict[str, Any]], envs: int) -> list[dict[str, Any]]:
    """An agent that has the same settings everywhere needs one entry."""
    alike = defaultdict(list)
    for entry in entries:
        alike[str({**entry, "envs": None})].append(entry)
    merged = []
    for entry in entries:
        twins = alike[str({**entry, "envs": None})]
        is_everywhere = len(twins) == envs > 1
        if len(twins) < envs or entry is twins[0]:
            merged.append(_without_blanks({**entry, "envs": None}) if is_everywhere else entry)
    return merged


def as_toml(fields: dict[str, Any], cells: list[Cell], home: Path, new_home: Path) -> str:
    """The study with its paths moved to the new file's folder, and names for its objects."""

    def moved(path: str) -> str:
        place = (home / path).resolve()
        with suppress(ValueError):  # on Windows, no relative path leads to another drive
            place = Path(os.path.relpath(place, new_home.resolve()))
        return place.as_posix()

    def entry(table: dict[str, Any]) -> dict[str, Any]:
        name = table["name"]
        table = as_names(table)
        if isinstance(name, NamedObject):
            table = {"label": name.name, **table, "name": name_of(name.value) or name.path}
        elif is_instance_file(name):
            table["name"] = moved(name)
        elif (file := name.rpartition(":")[0]).endswith(".py"):
            table = {"label": name, **table, "name": moved(file) + name.removeprefix(file)}
        if is_instance_file(table.get("settings", {}).get("mdp")):
            table["settings"]["mdp"] = moved(table["settings"]["mdp"])
        return table

    def reference(name: str | NamedObject) -> str:
        if isinstance(name, NamedObject):
            return name.path
        if is_log_file(name):
            return moved(name)
        file = name.rpartition(":")[0]
        return moved(file) + name.removeprefix(file) if file.endswith(".py") else name

    fields = {"format_version": FORMAT_VERSION, **fields}
    if "metrics" in fields:
        fields["metrics"] = each_metric(reference, fields["metrics"])
    if "behaviour" in fields:
        fields["behaviour"] = [x if is_number(x) else reference(x) for x in fields["behaviour"]]
    snapshots = [x for c in cells for x in (c.env.snapshot, c.snapshot, c.metrics.snapshot)]
    if any(snapshot.from_user for snapshot in snapshots):
        fields["path"] = [moved(path) for path in dict.fromkeys([".", *fields.get("path", ())])]
    return tomli_w.dumps(
        fields | {key: list(map(entry, fields[key])) for key in ("envs", "agents")}
    )


def _without_blanks(table: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null: a key that is absent takes its default."""
    return {
        key: _without_blanks(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None and (key, value) != ("settings", {})
    }
