"""Tables that answer a question directly, from the groups of one or more studies."""

from collections.abc import Sequence

import numpy as np

from cfpo_gym.reports.analysis import statistics
from cfpo_gym.reports.analysis.summary import Row
from cfpo_gym.reports.runs.records import Group
from cfpo_gym.studies.tuned import Tuned

Groups = Sequence[Group]


def coverage(groups: Groups) -> list[Row]:
    """How often a 95% interval holds the mean, with each row's own runs as the population."""
    rng = np.random.default_rng(0)
    rows = []
    populations = [group.finals("regret") for group in groups if len(group.records) >= 30]
    for seeds in (2, 5, 10, 30):
        covered = []
        for runs in (x for x in populations if x.std() > 1e-6):
            _, low, high = statistics.mean(rng.choice(runs, (seeds, 4000)))
            covered.append(np.mean((low <= runs.mean()) & (runs.mean() <= high)))
        rows.append({"seeds": seeds, "median_row": np.median(covered), "worst_row": min(covered)})
    return rows


def settings(tuned: Tuned) -> list[Row]:
    rows = []
    for row, check in zip(tuned.best, tuned.checks, strict=True):
        shown = ", ".join(_shown(*pair) for pair in row["settings"].items())
        rows.append(row | {"settings": shown, "outcome": check["outcome"]})
    return rows


def _shown(name: str, value: object) -> str:
    return f"{name}={value:.3g}" if isinstance(value, float) else f"{name}={value}"


def deep_sea(groups: Groups) -> list[Row]:
    """By bsuite's rule: under 90% of the episodes so far left the path, before 2^N + 100."""
    rows = []
    for group in groups:
        size = group.env_swept["size"]
        episodes = group.first.curves["episode"]
        below = group.curves("total_off_path") / episodes < 0.9
        firsts = np.where(below.any(axis=1), episodes[below.argmax(axis=1)], np.inf)
        solved = int((firsts < 2**size + 100).sum())
        rows.append({"size": size, "seeds": len(below), "solved": solved, "latest": firsts.max()})
    return rows
