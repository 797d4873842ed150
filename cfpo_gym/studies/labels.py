"""Which of an entry's settings its label shows."""

from collections.abc import Iterable, Sequence
from typing import Any

from cfpo_gym.studies.given import as_names
from cfpo_gym.studies.study import Entry


def shown_settings(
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
