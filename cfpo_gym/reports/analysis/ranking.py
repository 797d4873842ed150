"""Which agents are the best in a table's column, and which cannot be told from them."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.reports.analysis import statistics
from cfpo_gym.reports.analysis.statistics import Estimate
from cfpo_gym.training.metrics.base import Best

Runs = dict[int, float]
"""A value for each seed's index."""
Mark = Literal["best", "close"]


class MeanOfRuns(Estimate):
    """A mean over runs and environments that remembers its runs, so that two can be compared.

    Attributes:
        runs: those on each environment.
        best: which end is the best, if either is.
        paired: whether runs with the same index share their instance.
    """

    runs: Mapping[Hashable, Runs]
    best: Best = None
    paired: bool

    @classmethod
    def of(cls, runs: Mapping[Hashable, Runs], best: Best, paired: bool) -> "MeanOfRuns":
        samples = [values_of(each) for each in runs.values()]
        is_one = len(samples) == 1
        instances = list(map(list, runs.values())) if paired else None
        mean = cls(
            *(
                statistics.mean(samples[0])
                if is_one
                else statistics.mean_of_means(samples, instances)
            )
        )
        mean.runs = runs
        mean.best = best
        mean.paired = paired
        return mean


def paired_differences(ours: Runs, theirs: Runs) -> Runs:
    """Ours less theirs, on each instance that both have played."""
    return {seed: value - theirs[seed] for seed, value in ours.items() if seed in theirs}


def difference(
    ours: MeanOfRuns, theirs: MeanOfRuns, quantile: float = statistics.QUANTILE
) -> Estimate:
    """Of two means over the same environments, paired by instance if the runs are."""
    share = 1 / len(ours.runs)
    groups = []
    weights = []
    for task, runs in ours.runs.items():
        if ours.paired and (differences := paired_differences(runs, theirs.runs[task])):
            groups.append(differences)
            weights.append(share)
        else:
            groups += [runs, theirs.runs[task]]
            weights += [share, -share]
    instances = list(map(list, groups)) if ours.paired else None
    return statistics.weighted_sum(list(map(values_of, groups)), weights, instances, quantile)


def marks(cells: Sequence[Any]) -> list[Mark | None]:
    """For a column: the best mean, and each that cannot be told from it.

    The truly best gets a mark 95 times in 100. Any other might beat it by luck. So with more than
    two agents, each comparison needs more than a 95% interval (Bonferroni).

    Only means over the same environments compete, and one that stands alone gets no mark.
    """
    contests = defaultdict(list)
    for at, cell in enumerate(cells):
        if isinstance(cell, MeanOfRuns) and cell.best and not np.isnan(cell.value):
            contests[frozenset(cell.runs)].append(at)
    found: list[Mark | None] = [None] * len(cells)
    for places in contests.values():
        if len(places) == 1:
            continue
        compared: list[MeanOfRuns] = [cells[at] for at in places]
        pick = min if compared[0].best == "lowest" else max
        leader = pick(compared, key=lambda cell: cell.value)
        quantile = max(statistics.QUANTILE, 1 - 0.05 / (len(compared) - 1))
        for at, cell in zip(places, compared, strict=True):
            _, low, high = difference(cell, leader, quantile)
            if np.isclose(cell.value, leader.value, rtol=1e-12, atol=0):
                found[at] = "best"
            elif not (low > 0 or high < 0):  # one seed gives no interval, and so tells nothing
                found[at] = "close"
    return found


def possible_ranks(means: Sequence[MeanOfRuns]) -> list[tuple[int, int]]:
    """For each mean over the same environments, a 95% interval of its rank. The lowest is first.

    Another counts as ahead or behind only if their difference says so, with the 5% of error shared
    among all the others (Bonferroni).
    """
    count = len(means)
    quantile = 1 - 0.025 / max(count - 1, 1)
    ahead = [0] * count
    behind = [0] * count
    for first, second in itertools.combinations(range(count), 2):
        _, low, high = difference(means[first], means[second], quantile)
        if low > 0 or high < 0:
            winner, loser = (first, second) if high < 0 else (second, first)
            ahead[loser] += 1
            behind[winner] += 1
    return [(1 + ahead[at], count - behind[at]) for at in range(count)]


def values_of(runs: Runs) -> Floats:
    return np.array(list(runs.values()))
