"""Finished runs, as they are stored and as reports read them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from cfpo_gym._common.arrays import Flags, Floats, Ints
from cfpo_gym._io.files import Arrays
from cfpo_gym.training.metrics.base import MetricKind
from cfpo_gym.training.metrics.costs import Violation
from cfpo_gym.training.result import ConstraintResult, Result

PER_EPISODE = "_per_episode"
UNIFORM = "uniform_regret"
"""The curve of the uniform policy's regret."""

OWN_UNIFORM_SCORE = "own_uniform_score"

SUBOPTIMALITY = "suboptimality"
PENALISED = "penalised_"
"""The prefix for a "regret" or "return" curve that includes a price on the violation."""

_UNPENALISED = {
    "regret": MetricKind(cumulative=True, in_reward_units=True, best="lowest"),
    "return": MetricKind(cumulative=True, in_reward_units=True, best="highest"),
}
TOTALS = _UNPENALISED | {PENALISED + name: kind for name, kind in _UNPENALISED.items()}
"""The curves that need no metric to be asked for."""
_DIAGNOSTICS = ("epoch", "max_abs_q", "loss_error", "dynamics_error")
_TAKEN = (
    "agent allow_pickle env episode episodes file format_version header kind normalised_regret "
    "pools_steps regret_kind return seconds_per_run seed seeds stuck_runs"
)
_LEAST_GAP = 1e-5
"""A regret per episode below this share of one step's range of rewards is almost none."""


class Unit(NamedTuple):
    """What a run's length is counted in, and how many of those an episode has."""

    name: str = "episode"
    per_episode: int = 1

    @classmethod
    def of(cls, result: Result) -> Self:
        """Steps on a continuing problem, and episodes on any other."""
        return cls("step", result.steps_per_episode) if result.steps_per_episode else cls()


@dataclass(frozen=True)
class Record:
    """A finished run, in the user's units.

    Attributes:
        facts: plain data. Under "metrics" it has the fields of each metric's `MetricKind`.
        curves: values at the episode counts `curves["episode"]`. Regret, return and totals are
            cumulative. A metric that is not has a second curve, NAME_per_episode: its mean since
            the count before, so that no episode is lost between two counts.
    """

    facts: dict[str, Any]
    curves: Arrays

    def kind(self, curve: str) -> MetricKind | None:
        """What kind of quantity a curve holds, or None for a tracked total or a diagnostic."""
        kinds = {name: MetricKind(*x) for name, x in self.facts.get("metrics", {}).items()}
        kinds |= TOTALS
        return kinds.get(curve) or kinds.get(curve.removesuffix(PER_EPISODE))

    @property
    def is_constrained(self) -> bool:
        return "violation_kind" in self.facts

    @property
    def uniform_score(self) -> float:
        """The uniform policy's regret, with the price of any violation.

        An adversary may answer each agent differently. Then it is that of the policy's own run.
        """
        if OWN_UNIFORM_SCORE in self.facts:
            return self.facts[OWN_UNIFORM_SCORE]
        return self.facts["uniform_regret"] + self.facts.get("uniform_penalty", 0.0)

    @property
    def scale(self) -> float:
        """What its regret is divided by: the uniform policy's, or Hedge's bound if that is more."""
        return max(self.uniform_score, self.facts.get("hedge_bound", -math.inf))

    def final(self, curve: str) -> float:
        """A curve's last value or, for NAME_per_episode, the mean over all the episodes."""
        if curve.endswith(PER_EPISODE) and self.kind(curve):
            lengths = np.diff(self.curves["episode"], prepend=0)
            return float(np.average(self.curves[curve], weights=lengths))
        return self.curves[curve][-1]

    def per_episode(self, name: str) -> Floats:
        """A quantity's mean in each episode since the count before. A total is differenced."""
        if name + PER_EPISODE in self.curves:
            return self.curves[name + PER_EPISODE]
        return np.diff(self.curves[name], prepend=0) / np.diff(self.curves["episode"], prepend=0)


@dataclass(frozen=True)
class Group:
    """The finished runs of one agent on one environment with one budget, by seed index.

    Attributes:
        env_base, agent_base: the labels without the swept settings.
        env_swept, agent_swept: those settings.
        agent: the agent's whole label.
        agent_name: what the agent is, whatever its label.
        new_instances: whether each seed had an instance of its own, the same for every agent.
    """

    env_base: str
    env_swept: dict[str, Any]
    agent: str
    agent_name: str
    episodes: int
    records: dict[int, Record]
    agent_base: str = ""
    agent_swept: dict[str, Any] = field(default_factory=dict)
    new_instances: bool = False

    @property
    def env(self) -> str:
        return labelled(self.env_base, self.env_swept)

    @property
    def first(self) -> Record:
        return next(iter(self.records.values()))

    @property
    def unit(self) -> Unit:
        return Unit(*self.first.facts.get("unit", ()))

    @property
    def length(self) -> int:
        """Its budget, in its `unit`."""
        return self.episodes * self.unit.per_episode

    @property
    def regret_kind(self) -> str:
        """The kind of regret, or "none" unless every run has one.

        A partial mean would be biased.
        """
        return self.first.facts["regret_kind"] if self.has("regret") else "none"

    def has(self, curve: str) -> bool:
        return all(curve in record.curves for record in self.records.values())

    def curves(self, name: str) -> Floats:
        """(seeds, kept episodes)."""
        return np.array([record.curves[name] for record in self.records.values()])

    def finals(self, name: str) -> Floats:
        """Each run's `Record.final`, (seeds,)."""
        return np.array([record.final(name) for record in self.records.values()])

    @property
    def is_scaled(self) -> bool:
        """Whether it has a regret, and the uniform policy has enough to measure it by."""
        if not self.has("regret"):
            return False
        records = list(self.records.values())
        if self.new_instances:
            return all(can_be_scaled([record]) for record in records)
        return can_be_scaled(records)

    @property
    def pooled(self) -> bool | None:
        """Whether the agent pooled the steps' data, or None if that does not apply."""
        return self.first.facts.get("pooled")

    @property
    def is_scaled_by_hedge(self) -> bool:
        """Whether Hedge's bound stands in for the uniform policy's regret in any run."""
        return self.has("regret") and any(x.scale > x.uniform_score for x in self.records.values())

    @property
    def is_constrained(self) -> bool:
        return all(record.is_constrained for record in self.records.values())

    @property
    def is_offline(self) -> bool:
        """Whether agents only learnt from logs, so that "regret" is the policy's suboptimality."""
        return self.first.facts.get("is_offline", False)

    @property
    def shares_one_log(self) -> bool:
        """Whether all its seeds learnt from one log of the user's."""
        return self.first.facts.get("has_own_log", False)

    @property
    def quantity(self) -> str:
        """What tables and figures call the curve "regret"."""
        return SUBOPTIMALITY if self.is_offline else "regret"

    def title_of(self, curve: str) -> str:
        """What they call any curve. A user's metric always keeps its name."""
        titles = {"regret": self.quantity, PENALISED + "regret": PENALISED + self.quantity}
        return titles.get(curve, curve)

    @property
    def score(self) -> str:
        """The curve by which agents are ranked: regret, with the price of any violation."""
        return PENALISED + "regret" if self.is_constrained else "regret"

    def scales(self) -> Floats:
        """Each run's `Record.scale`, (seeds,)."""
        return np.array([record.scale for record in self.records.values()])

    def normalised(self) -> Floats:
        """Each run's score, as a share of its instance's scale."""
        scales = self.scales()
        return self.finals(self.score) / (scales if self.new_instances else scales.mean())

    def stuck(self) -> Flags:
        """Whether a run's regret per episode, in its last quarter, is over half of its scale's."""
        episodes = np.append(0, self.first.curves["episode"])
        regrets = self.curves(self.score)
        before = [np.interp(0.75 * self.episodes, episodes, np.append(0, run)) for run in regrets]
        return 4 * (regrets[:, -1] - before) > self.scales() / 2

    def facts(self, name: str) -> Floats:
        return np.array([record.facts[name] for record in self.records.values()])


def instances_of(groups: Sequence[Group]) -> list[list[int]] | None:
    """The instance of each run of each group, or None if they do not have instances of their own.

    Seed i has the same `instance_seed` at every budget, setting and environment.
    """
    return [list(group.records) for group in groups] if groups[0].new_instances else None


def by_env(groups: Iterable[Group]) -> dict[str, list[Group]]:
    """Each environment's agents, each at its largest budget."""
    longest: dict[str, dict[str, Group]] = {}
    for group in groups:
        own = longest.setdefault(group.env, {})
        own[group.agent] = max(own.get(group.agent, group), group, key=lambda x: x.episodes)
    return {env: list(own.values()) for env, own in longest.items()}


def record_of(result: Result) -> Record:
    kept = kept_episodes(len(result.returns))
    curves = {"episode": kept, "return": result.original_returns.cumsum()[kept - 1]}
    facts: dict[str, Any] = {"regret_kind": result.regret_kind, "seconds": result.seconds}
    facts["pooled"] = result.pooled
    facts["unit"] = Unit.of(result)
    facts["abandoned"] = result.abandoned
    if result.original_regret is not None and result.uniform_regret is not None:
        curves["regret"] = result.original_regret[kept - 1]
        facts["uniform_regret"] = result.reward_range.span * result.uniform_regret
        facts["least_scale"] = _least_scale(result)
    if result.misspecification_error is not None:
        facts["misspecification_error"] = result.misspecification_error
    if result.hedge_bound is not None:
        facts["hedge_bound"] = result.reward_range.span * result.hedge_bound
    if result.uniform_curve is not None:
        curves[UNIFORM] = result.reward_range.span * result.uniform_curve[kept - 1]
    if result.constraint is not None:
        _add_penalties(result.constraint, result.reward_range.span, facts, curves)
    for key, values in result.tracked.items():
        curves[f"total_{key}"] = values.cumsum()[kept - 1]
    if result.diagnostics is not None:
        for name in _DIAGNOSTICS:
            curves[name] = np.maximum.accumulate(result.diagnostics[name])[kept - 1]

    metrics = {name: x for name, x in result.original_metrics.items() if name != "regret"}
    check_metric_names(metrics, result.tracked)
    facts["metrics"] = {name: list(result.metric_kinds.get(name, MetricKind())) for name in metrics}
    facts["metrics_left_out"] = result.metrics_left_out
    for name, values in metrics.items():
        curves[name] = values[kept - 1]
        if not MetricKind(*facts["metrics"][name]).cumulative:
            starts = np.append(0, kept[:-1])
            curves[name + PER_EPISODE] = np.add.reduceat(values, starts) / (kept - starts)
    return Record(facts, curves)


def as_offline(record: Record) -> Record:
    """A run of one episode after a log, whose exact regret is the learnt policy's suboptimality."""
    curves = dict(record.curves)
    metrics = dict(record.facts["metrics"])
    if "regret" in curves:
        curves[SUBOPTIMALITY] = curves["regret"]
        curves.pop(SUBOPTIMALITY + PER_EPISODE, None)
        metrics[SUBOPTIMALITY] = list(_UNPENALISED["regret"])
    return Record(record.facts | {"metrics": metrics, "is_offline": True}, curves)


def _add_penalties(
    constraint: ConstraintResult, span: float, facts: dict[str, Any], curves: Arrays
) -> None:
    """Add the penalised forms of regret and return. `span` is that of the rewards."""
    price = span * constraint.price
    penalty = price * Violation.of(constraint.excess)[curves["episode"] - 1]
    facts["violation_kind"] = constraint.kind
    facts["cost_scale"] = constraint.scale
    if constraint.uniform_violation is not None:
        facts["uniform_penalty"] = price * float(constraint.uniform_violation[-1])
    if "regret" in curves:
        curves[PENALISED + "regret"] = curves["regret"] + penalty
    curves[PENALISED + "return"] = curves["return"] - penalty


def check_metric_names(names: Iterable[str], tracked: Iterable[str]) -> None:
    """Refuse a metric whose name a run's file or a table uses for something else."""
    taken = {*_TAKEN.split(), UNIFORM, *_DIAGNOSTICS, *(f"total_{key}" for key in tracked)}
    for name in names:
        if name in taken or name.endswith(PER_EPISODE):
            raise ValueError(
                f"tables have another use for the name {name!r}; give metrics as a dict from "
                "other names"
            )


def kept_episodes(episodes: int) -> Ints:
    """At most 1,200 episode counts, from 1 to the last, dense on linear and on log axes."""
    spread = [np.linspace(0, episodes, 1001)[1:], np.geomspace(1, episodes, 200)]
    return np.unique(np.concatenate(spread).round().clip(1).astype(np.int64))


def labelled(base: str, swept: Mapping[str, Any]) -> str:
    """Such as "cfpo (eta=10, ridge=0.1)"."""
    values = ", ".join(f"{name}={value}" for name, value in swept.items())
    return f"{base} ({values})" if swept else base


def can_be_scaled(records: Sequence[Record]) -> bool:
    """Whether the scale of these runs is large enough to divide by."""
    scale = np.mean([record.scale for record in records])
    return bool(scale > np.mean([record.facts.get("least_scale", 0) for record in records]))


def _least_scale(result: Result) -> float:
    """The least regret of the uniform policy that can serve as a scale, in the user's units."""
    episodes = len(result.returns)
    least = _LEAST_GAP * episodes
    if result.adversarial:
        # Against an adversary, even the best learner's regret may be of order sqrt(K).
        least = max(least, math.sqrt(episodes) / 4)
    return result.reward_range.span * least
