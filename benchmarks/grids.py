"""The best single settings of LSVI-UCB and RLSVI for each suite, from a grid on its twin."""

import itertools
from pathlib import Path

from benchmarks.defaults import ADVERSARIAL, LINEAR, SMALL, TREACHEROUS, label_of, outcomes
from cfpo_gym.reports.analysis.summary import Row
from cfpo_gym.studies.planning.suite import suite_entries

EXPLORATION = {
    "lsvi-ucb": ("beta", (0.2, 0.35, 0.5, 0.7, 1.0)),
    "rlsvi": ("sigma", (0.1, 0.17, 0.25, 0.35, 0.5)),
}
# Tables want a larger ridge than dense features do.
RIDGES = {
    SMALL: (0.01, 0.07, 0.2, 0.5, 1.0),
    LINEAR: (0.0001, 0.001, 0.01, 0.1, 0.5),
    ADVERSARIAL: (0.0001, 0.001, 0.01, 0.1, 0.5),
}
SEEDS = 2
MORE_SEEDS = 16
"""On the cheap instances where a rare stuck run decides the mean."""


def scores(twin: str, out: Path) -> list[Row]:
    """A row for each setting, from the lowest mean to the highest."""
    labels = [entry["label"] for entry in suite_entries(twin)]
    seeds_on = {label: MORE_SEEDS if label in TREACHEROUS else SEEDS for label in labels}
    agents = []
    for name, (setting, values) in EXPLORATION.items():
        for value, ridge in itertools.product(values, RIDGES[twin]):
            settings = {setting: value, "ridge": ridge}
            entry = {"name": name, "label": label_of(name, settings), "settings": settings}
            agents += [entry | {"envs": [env], "seeds": seeds} for env, seeds in seeds_on.items()]
    found = outcomes(twin, agents, out)
    rows = [{"settings": label, **outcome._asdict()} for label, outcome in found.items()]
    return sorted(rows, key=lambda row: row["mean"])
