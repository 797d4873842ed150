"""What `tune` optimises."""

from typing import NamedTuple, Self

import numpy as np

from cfpo_gym._common.checks import choose, flag, normalised_name
from cfpo_gym.reports.runs.records import PENALISED, PER_EPISODE, TOTALS, Record
from cfpo_gym.studies.planning.metrics import StudyMetrics


class Objective(NamedTuple):
    """A curve's final value. With no `curve` it is regret or, where there is none, return.

    Under a constraint, those two have a price on the violation.
    """

    curve: str | None
    maximize: bool

    @classmethod
    def of(cls, name: str | None, maximize: bool | None, metrics: StudyMetrics) -> Self:
        if name is None:
            if maximize is not None:
                raise ValueError("maximize needs an objective")
            return cls(None, False)
        bests = {name: kind.best for name, kind in TOTALS.items()}
        for metric in metrics.by_name.values():
            bests[metric.name] = metric.best or "lowest"
            if not metric.cumulative:
                bests[metric.name + PER_EPISODE] = bests[metric.name]
        curve = name if name in bests else choose("objective", name, bests)
        is_high_best = bests[curve] == "highest"
        return cls(curve, is_high_best if maximize is None else flag("maximize", maximize))

    def on(self, records: list[Record]) -> "Objective":
        """The objective with its curve chosen, for all the runs on one environment."""
        if self.curve is not None:
            return self
        # Regrets and returns cannot be ranked together, so one run without regret decides for all.
        has_regret = all("regret" in record.curves for record in records)
        prefix = PENALISED if any(record.is_constrained for record in records) else ""
        return Objective(prefix + ("regret" if has_regret else "return"), not has_regret)

    @property
    def is_regret(self) -> bool:
        return self.curve in ("regret", PENALISED + "regret")

    def ignores_a_constraint(self, records: list[Record]) -> bool:
        """Whether it measures reward alone, so that breaking a constraint improves it."""
        if self.curve is None or self.curve.startswith(PENALISED):
            return False
        kinds = [record.kind(self.curve) for record in records if record.is_constrained]
        return any(kind is not None and kind.in_reward_units for kind in kinds)

    def loss(self, records: list[Record]) -> float:
        """The mean over one trial's runs, with the sign that makes less better."""
        curve = str(self.curve)
        if not all(curve in record.curves for record in records):
            return np.inf
        mean = float(np.mean([record.final(curve) for record in records]))
        return -mean if self.maximize else mean

    def scale(self, first_trial: list[Record]) -> float:
        """What makes environments comparable: a regret's scale, or else the first value."""
        if not first_trial or not np.isfinite(size := self.loss(first_trial)):
            return 1.0
        if self.is_regret:
            size = float(np.mean([record.scale for record in first_trial]))
        return abs(size) if abs(size) > 1e-9 else 1.0


def metric_to_add(objective: str, metrics: StudyMetrics) -> str | None:
    """The metric that an objective needs, if the study does not list it."""
    if not isinstance(objective, str):
        raise ValueError(f"objective must be the name of a metric, not {objective!r:.60}")
    name = objective.removesuffix(PER_EPISODE)
    known = [normalised_name(each) for each in (*TOTALS, *metrics.by_name)]
    return None if normalised_name(name) in known else name
