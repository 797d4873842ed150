"""The warnings of a run, which are stored with it and repeated whenever it is reported."""

import builtins
import re
import warnings
from collections.abc import Iterable
from typing import Any

from cfpo_gym._common.progress import warn_caller
from cfpo_gym.reports.runs.records import Record


def as_facts(caught: Iterable[warnings.WarningMessage]) -> dict[str, Any]:
    """The facts that keep some warnings. Each is kept under its nearest built-in category."""
    categories = {str(each.message): _built_in_name(each.category) for each in caught}
    return {"warnings": sorted(categories), "warning_categories": categories}


def repeat_warnings(title: str, records: Iterable[Record]) -> None:
    """Warn of what the runs warned of: once for messages that differ only in their numbers."""
    distinct: dict[str, tuple[str, str]] = {}
    for record in records:
        categories = record.facts.get("warning_categories", {})
        for message in record.facts.get("warnings", ()):
            without_numbers = re.sub(r"[-\d.]+", "", message)
            distinct.setdefault(without_numbers, (message, categories.get(message, "")))
    for message, name in distinct.values():
        warn_caller(f"{title}: {message}", _category(name))


def _built_in_name(category: type) -> str:
    return next(each.__name__ for each in category.__mro__ if each.__module__ == "builtins")


def _category(name: str) -> type[Warning]:
    found = getattr(builtins, name, None)
    return found if isinstance(found, type) and issubclass(found, Warning) else UserWarning
