"""What `tune` returns, and `compare` takes."""

import os
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from cfpo_gym.reports.tables.grid import number

# The outcomes of the check that ends a search.
IMPROVED = "improved"
NO_BETTER = "no better"
UNDECIDED = "too small to tell"
UNCHECKED = "nothing to compare"

_MEANINGS = {
    IMPROVED: "it beats the defaults",
    NO_BETTER: "it is no better, so the defaults are kept",
    UNDECIDED: "the search was too small to tell, so the defaults are kept",
}


@dataclass(frozen=True, repr=False)
class Tuned:
    """What `tune` found: a study with the best settings, which `compare` takes as it is.

    Attributes:
        best: for each agent and environment, a dict of `agent`, `env`, `episodes`, `settings`.
        path: the study file, if one was written.
        checks: for each row of `best`, how the search's leading setting did on fresh seeds. It
            has `agent`, `env`, `episodes`, the `objective`, its means for the `default` and the
            `leader`, their `difference` with `difference_low` and `difference_high`, and the
            `outcome`: "improved", "no better", "too small to tell" or "nothing to compare".
    """

    best: list[dict[str, Any]]
    path: Path | None
    study: dict[str, Any]
    home: Path
    checks: list[dict[str, Any]] = field(default_factory=list)

    def __fspath__(self) -> str:
        if self.path is None:
            raise ValueError("no study file was written; give tune an out=")
        return os.fspath(self.path)

    def __repr__(self) -> str:
        lines = []
        for row, check in zip_longest(self.best, self.checks):
            lines.append(f"{row['agent']} on {row['env']}: {row['settings']}")
            if check is not None:
                lines.append(f"  {_describe(check)}")
        return "\n".join(lines)


def _describe(row: dict[str, Any]) -> str:
    """A row of `Tuned.checks`, as a sentence."""
    if row["outcome"] == UNCHECKED:
        return "no other setting was played to the end, so the defaults are kept"
    found = f"the best setting found has {row['objective']} {number(row['leader'])}"
    if np.isnan(row["default"]):
        return f"{found}, and the defaults failed"
    value, low, high = (number(row[f"difference{end}"]) for end in ("", "_low", "_high"))
    return (
        f"{found}, against {number(row['default'])} by default; "
        f"difference {value} [{low}, {high}]: {_MEANINGS[row['outcome']]}"
    )
