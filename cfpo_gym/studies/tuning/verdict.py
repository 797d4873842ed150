"""The end of a search: whether its leading settings beat the defaults on fresh seeds."""

from collections.abc import Sequence
from math import nan
from typing import Any, NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.reports.analysis import statistics
from cfpo_gym.reports.analysis.statistics import Estimate
from cfpo_gym.studies.tuned import IMPROVED, NO_BETTER, UNCHECKED, UNDECIDED

_NOTHING = Estimate(nan, nan, nan)


class Verdict(NamedTuple):
    """How the best of the leading settings compares with the defaults.

    Attributes:
        outcome: `IMPROVED`, `NO_BETTER`, `UNDECIDED` or `UNCHECKED`.
        leader: the index of the best of the leading settings.
        default_mean, leader_mean: their mean losses.
        difference: the leader's loss less the defaults', paired by seed.
    """

    outcome: str
    leader: int = 0
    default_mean: float = nan
    leader_mean: float = nan
    difference: Estimate = _NOTHING

    def as_row(self, objective: str | None, maximize: bool) -> dict[str, Any]:
        """The figures with the objective's own sign."""
        sign = -1 if maximize else 1
        value, low, high = (sign * float(x) for x in self.difference)
        return {
            "objective": objective,
            "default": sign * self.default_mean,
            "leader": sign * self.leader_mean,
            "difference": value,
            "difference_low": high if maximize else low,
            "difference_high": low if maximize else high,
            "outcome": self.outcome,
        }


def judge(defaults: Floats, leaders: Sequence[Floats]) -> Verdict:
    """Compare losses, each (seeds,), on the same seeds. A run that failed has an infinite loss."""
    means = [float(each.mean()) if np.isfinite(each).all() else np.inf for each in leaders]
    if min(means, default=np.inf) == np.inf:
        return Verdict(UNCHECKED)
    best = int(np.argmin(means))
    if not np.isfinite(defaults).all():
        return Verdict(IMPROVED, best, leader_mean=means[best])

    # Any of the leaders might be the best by luck, so they share the 5% of error (Bonferroni).
    quantile = 1 - (1 - statistics.QUANTILE) / len(leaders)
    differences = leaders[best] - defaults
    differences[np.isclose(leaders[best], defaults, rtol=1e-9, atol=0)] = 0  # rounding is no gain
    difference = statistics.weighted_sum([differences], [1], quantile=quantile)
    if difference.high < 0:
        outcome = IMPROVED
    elif difference.low >= 0:
        outcome = NO_BETTER
    else:
        outcome = UNDECIDED
    return Verdict(outcome, best, float(defaults.mean()), means[best], difference)
