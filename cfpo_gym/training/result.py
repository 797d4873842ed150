"""What one run measured."""

import html
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.mdp.units import RewardRange
from cfpo_gym.training.metrics.base import MetricKind
from cfpo_gym.training.metrics.costs import excess_of


class ConstraintResult(NamedTuple):
    """What a run under a constraint cost, in the user's units.

    Attributes:
        costs: each episode's total cost, (K,).
        kind: "exact" if those are the expected costs of each episode's policy. "realised" if they
            are the sums of `info["cost"]`, whose noise makes the strong violation too large.
        limit: the most that an episode may cost.
        scale: the size of one step's cost.
        price: the loss that a ranking charges for a unit of violation.
        uniform_violation: the violation of the uniform policy, (K,), or None without a model.
    """

    costs: Floats
    kind: str
    limit: float
    scale: float
    price: float
    uniform_violation: Floats | None

    @property
    def excess(self) -> Floats:
        """Each episode's cost less the limit, (K,)."""
        return excess_of(self.costs, self.limit, self.scale)


@dataclass(frozen=True, repr=False)
class Result:
    """What `train` measured. Rewards are those in [0, 1] that the agent saw.

    Attributes:
        returns: each episode's total reward, (K,).
        regret: cumulative, (K,), or None unless the run was one of a true model.
        regret_kind: "exact", "sampled" or "none". Where the model changes, the first two are
            "dynamic" and "sampled dynamic".
        uniform_regret: the final regret of the uniform policy against the same losses.
        original_returns: the returns in the user's units.
        original_regret: the regret in the user's units.
        reward_range: the user's rewards that 0 and 1 stand for.
        tracked: for each tracked key, its value in each episode's last `info`, (K,).
        diagnostics: the terms of the paper's analysis, each (K,), if they were asked for.
        seconds: how long the episodes took, without any compiling.
        agent: the agent's name, by which plots label it.
        env: the environment's name.
        settings: the agent's settings.
        problem: a string that tells apart problems which have the same name.
        adversarial: whether an adversary chose the losses.
        pooled: whether the agent's `data` pooled the steps, or None if it used no such data.
        metrics: each metric that was asked for, (K,), by its name.
        original_metrics: the same, in the user's units where a metric is in those of the rewards.
        metric_kinds: what reports need to know of each.
        metrics_left_out: in a study, why each metric that this run lacks could not be measured.
        uniform_curve: the uniform policy's cumulative regret, (K,), or None.
        misspecification_error: how far from linear the model is in the features that the agent
            saw, or None if they were the model's own.
        hedge_bound: H sqrt(K log(A) / 2), where the environment has `regret_scale="hedge"`.
        why_no_regret: the cause, if the regret was withheld.
        steps_per_episode: H in a continuing problem, where plots and tables count steps. Else None.
        abandoned: how many episodes the loop reset before their end.
        constraint: the costs, if there is a constraint. Its violations are among the `metrics`.
    """

    returns: Floats
    regret: Floats | None
    regret_kind: str
    uniform_regret: float | None
    original_returns: Floats
    reward_range: RewardRange
    seconds: float
    tracked: dict[str, Floats] = field(default_factory=dict)
    diagnostics: dict[str, Floats] | None = None
    agent: str = "agent"
    env: str = "environment"
    settings: dict[str, Any] = field(default_factory=dict)
    problem: str = ""
    adversarial: bool = False
    pooled: bool | None = None
    metrics: dict[str, Floats] = field(default_factory=dict)
    metric_kinds: dict[str, MetricKind] = field(default_factory=dict)
    metrics_left_out: dict[str, str] = field(default_factory=dict)
    uniform_curve: Floats | None = None
    misspecification_error: float | None = None
    hedge_bound: float | None = None
    constraint: ConstraintResult | None = None
    abandoned: int = 0
    why_no_regret: str | None = None
    steps_per_episode: int | None = None

    @property
    def original_metrics(self) -> dict[str, Floats]:
        """Each metric, (K,), in the user's units."""
        scaled = {name for name, kind in self.metric_kinds.items() if kind.in_reward_units}
        span = self.reward_range.span
        return {name: span * x if name in scaled else x for name, x in self.metrics.items()}

    @property
    def original_regret(self) -> Floats | None:
        """The cumulative regret in the user's units, (K,), or None."""
        return None if self.regret is None else self.reward_range.span * self.regret

    def __repr__(self) -> str:
        facts = ", ".join(f"{name} {value}" for name, value in self._facts().items())
        return f"<{self.agent} on {self.env}: {facts}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(name, quote=False)}</th><td>{value}</td></tr>"
            for name, value in self._facts().items()
        )
        if self.regret is not None:
            rows += f"<tr><th>regret by episode</th><td>{_sparkline(self.regret)}</td></tr>"
        caption = html.escape(f"{self.agent} on {self.env}")
        return f"<table><caption>{caption}</caption>{rows}</table>"

    def _facts(self) -> dict[str, str]:
        """In the user's units, like every table."""
        facts = {"episodes": f"{len(self.returns):,}"}
        if self.steps_per_episode:
            facts = {"steps": f"{self.steps_per_episode * len(self.returns):,}"}
        if (regret := self.original_regret) is not None and self.uniform_regret is not None:
            facts[f"{self.regret_kind} regret"] = f"{regret[-1]:,.1f}"
            facts["the uniform policy's"] = f"{self.reward_range.span * self.uniform_regret:,.1f}"
        if self.misspecification_error is not None:
            facts["misspecification error"] = f"{self.misspecification_error:.3g}"
        mean = self.original_returns.mean() / (self.steps_per_episode or 1)
        facts["mean reward" if self.steps_per_episode else "mean return"] = f"{mean:.4g}"
        facts |= {f"last {name}": f"{x[-1]:.4g}" for name, x in self.original_metrics.items()}
        if self.constraint is not None:
            facts["costs"] = self.constraint.kind
        return facts | {"seconds": f"{self.seconds:.3g}"}


def _sparkline(curve: Floats) -> str:
    heights = np.append(0, curve)[np.linspace(0, len(curve), 81).astype(int)]
    heights = 42 - 40 * (heights - heights.min()) / (np.ptp(heights) or 1)
    points = " ".join(f"{2 * at},{y:.1f}" for at, y in enumerate(heights))
    line = f'<polyline points="{points}" fill="none" stroke="#0072B2" stroke-width="2"/>'
    return f'<svg width="160" height="44">{line}</svg>'
