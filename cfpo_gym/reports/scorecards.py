"""A scorecard: where a user's agent stands among the stored runs of ours."""

import dataclasses
import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cfpo_gym._common.checks import choose
from cfpo_gym._io.files import write_text
from cfpo_gym.reports.analysis import summary
from cfpo_gym.reports.analysis.ranking import differ, possible_ranks
from cfpo_gym.reports.analysis.statistics import interval_name
from cfpo_gym.reports.analysis.summary import Row
from cfpo_gym.reports.explain_command import explain_command
from cfpo_gym.reports.figures import heat_map
from cfpo_gym.reports.runs import stored_runs
from cfpo_gym.reports.runs.records import Group
from cfpo_gym.reports.study_report import Report, report_on
from cfpo_gym.reports.tables import formats
from cfpo_gym.reports.tables.grid import number, with_interval

FINDINGS_FILE = "scorecard.txt"

_LOSSES_NAMED = 3
_SAME_PROBLEM = 1e-4
"""The relative error that single precision and another machine's rounding can explain."""


@dataclass(frozen=True, repr=False)
class Scorecard(Report):
    """A `Report` on an agent's new runs and the stored runs of ours, with a table "ranks".

    Printed, it is that table and its `findings`.

    Attributes:
        findings: in words, the agent's rank on each suite, where it loses most, and to whom.
        scored: the labels of the new runs.
        by_suite: the `groups` of each suite.
    """

    findings: str = ""
    scored: tuple[str, ...] = ()
    by_suite: dict[str, list[Group]] = field(default_factory=dict)

    def heat_map(self, suite: str | None = None, ax: Any = None) -> Any:
        """Draw each agent's normalised regret on each instance, and return the axes.

        Args:
            suite: the only suite to draw. The default is all that were played.
            ax: the axes to draw on. The default is a new figure.
        """
        groups = self.by_suite[choose("suite", suite, self.by_suite)] if suite else self.groups
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(figsize=heat_map.size_of(groups), layout="constrained")
        heat_map.draw_heat_map(ax, groups, self.scored)
        return ax

    def __repr__(self) -> str:
        return f"{formats.as_markdown(self.rows['ranks'])}\n{self.findings}"

    def _repr_html_(self) -> str:
        findings = f'<pre style="white-space:pre-wrap">{html.escape(self.findings)}</pre>'
        return formats.as_html(self.rows["ranks"]) + findings


def scorecard_of(new: Sequence[Group], out: Path | None) -> Scorecard:
    """Set new runs beside the stored runs on the same instances.

    Args:
        new: the runs of the user's agent.
        out: where to write the tables and the heat maps, or None.
    """
    cells = stored_runs.load()
    suite_of = {cell.group.env: cell.suite for cell in cells}
    stored = [cell.group for cell in cells]
    new = _with_free_labels(new, {group.agent for group in stored})
    for group in new:
        _check_can_be_ranked(group, next(x for x in stored if x.env == group.env))
    scored = tuple(dict.fromkeys(group.agent for group in new))
    by_suite: dict[str, list[Group]] = {}
    for env in dict.fromkeys(group.env for group in new):
        by_suite.setdefault(suite_of[env], []).extend(x for x in [*new, *stored] if x.env == env)

    ranks = []
    findings = []
    for suite, groups in by_suite.items():
        rows = _rank_rows(suite, groups)
        ranks += rows
        findings += [_findings(agent, rows, groups, scored) for agent in scored]
    everything = [group for groups in by_suite.values() for group in groups]
    rows_by_table = {"ranks": ranks} | report_on(everything, 0, None, math=False).rows
    text = "\n\n".join(findings)
    if out is not None:
        write_text(out / FINDINGS_FILE, text + "\n")
        for name, rows in rows_by_table.items():
            if rows:
                formats.write_tables(rows, out / name)
        for suite, groups in by_suite.items():
            heat_map.write_heat_map(groups, out / f"scorecard-{suite}", scored)
    return Scorecard(out, 0, rows_by_table, everything, False, text, scored, by_suite)


def _with_free_labels(new: Sequence[Group], taken: set[str]) -> list[Group]:
    """The stored runs keep their names, so new runs under one of those get another."""
    return [
        dataclasses.replace(group, agent=f"{group.agent}, new runs")
        if group.agent in taken
        else group
        for group in new
    ]


def _check_can_be_ranked(group: Group, stored: Group) -> None:
    """Refuse runs that have no regret, or that were not of the `stored` runs' problem."""
    records = group.records.values()
    if not group.has("regret"):
        reasons = [x for record in records for x in record.facts["warnings"]]
        raise ValueError(
            f"{group.agent} has no regret on {group.env}, so it cannot be ranked: {reasons[-1]}"
        )
    refusal = f"{group.agent} cannot be ranked on {group.env}"
    if abandoned := sum(record.facts.get("abandoned", 0) for record in records):
        raise ValueError(
            f"{refusal}: it reset {abandoned:,} episodes before their end, and the stored runs "
            "played all of theirs; step each episode until it terminates"
        )
    expected = stored.first.uniform_score
    for record in records:
        if abs(record.uniform_score - expected) > _SAME_PROBLEM * stored.first.scale:
            raise ValueError(
                f"{refusal}: its runs were of another problem, where the uniform policy's regret "
                f"is {number(record.uniform_score)} and not {number(expected)}"
            )


def _rank_rows(suite: str, groups: Sequence[Group]) -> list[Row]:
    """The agents that played all of these instances, the best first."""
    instances = len({group.env for group in groups})
    rows = [row for row in summary.aggregate_rows(groups) if row["envs"] == instances]
    rows.sort(key=lambda row: row["normalised_regret"].value)
    seeds = {group.agent: len(group.records) for group in groups}
    intervals = possible_ranks([row["normalised_regret"] for row in rows])
    return [
        {
            "suite": suite,
            "agent": row["agent"],
            "rank": rank,
            "rank_low": low,
            "rank_high": high,
            "normalised_regret": row["normalised_regret"],
            "stuck_share": row["stuck_share"].value,
            "seeds": seeds[row["agent"]],
            "regret_kind": row["regret_kind"],
        }
        for rank, (row, (low, high)) in enumerate(zip(rows, intervals, strict=True), 1)
    ]


def _findings(agent: str, ranks: list[Row], groups: Sequence[Group], scored: Sequence[str]) -> str:
    (row,) = (each for each in ranks if each["agent"] == agent)
    own = [group for group in groups if group.agent == agent]
    mean = row["normalised_regret"]
    named = f" ({interval_name(mean.method, mean.seeds)})" if mean.seeds else ""
    instances = "instance" if len(own) == 1 else "instances"
    lines = [
        f"On {len(own)} {instances} of {row['suite']}, {agent} ranks {row['rank']} of {len(ranks)} "
        f"(Welch's test allows {row['rank_low']} to {row['rank_high']}). Its "
        f"{summary.with_caveat('normalised regret', row['regret_kind'])} is "
        f"{with_interval(mean)}{named}."
    ]
    losses = []
    for group in own:
        baselines = [x for x in groups if x.env == group.env and x.agent not in scored]
        best = min(baselines, key=lambda baseline: baseline.normalised().mean())
        ours, theirs = (summary.mean_over([x], Group.normalised, "lowest") for x in (group, best))
        if ours.value > theirs.value:
            # The best of many baselines may be the best by luck, so they share the 5% of error.
            doubt = (
                ""
                if differ(ours, theirs, len(baselines))
                else "; with these seeds, that may be noise"
            )
            figures = f"{number(ours.value)} against {number(theirs.value)}"
            command = explain_command(group, row["suite"])
            text = f"- {group.env}, to {best.agent}: {figures}{doubt}"
            losses.append((ours.value - theirs.value, f"{text}\n    {command}"))
    losses.sort(reverse=True)
    lines.append(f"It has the lowest mean on {len(own) - len(losses)} of them.")
    if losses:
        lines.append("It loses most on these. Each command explains its worst run there:")
    lines += [text for _, text in losses[:_LOSSES_NAMED]]
    return "\n".join(lines)
