"""The best single settings of LSVI-UCB and RLSVI for suite-linear, from a grid on its twin."""

import itertools
from pathlib import Path

from benchmarks.defaults import LINEAR, label_of, outcomes
from cfpo_gym.reports.summary import Row

RIDGES = (0.0001, 0.001, 0.01, 0.1, 0.5)
GRIDS = {
    "lsvi-ucb": {"beta": (0.2, 0.35, 0.5, 0.7, 1.0), "ridge": RIDGES},
    "rlsvi": {"sigma": (0.1, 0.17, 0.25, 0.35, 0.5), "ridge": RIDGES},
}
SEEDS = 2


def scores(out: Path) -> list[Row]:
    """A row for each setting, from the lowest mean to the highest."""
    agents = []
    for name, grid in GRIDS.items():
        for values in itertools.product(*grid.values()):
            settings = dict(zip(grid, values, strict=True))
            label = label_of(name, settings)
            agents.append({"name": name, "label": label, "settings": settings, "seeds": SEEDS})
    found = outcomes(LINEAR, agents, out)
    rows = [{"settings": label, **outcome._asdict()} for label, outcome in found.items()]
    return sorted(rows, key=lambda row: row["mean"])
