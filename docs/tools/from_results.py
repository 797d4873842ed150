"""The manual's tables of the stored runs, and of what is in benchmarks/results."""

import csv
import re
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

from cfpo_gym.envs.suites import SUITES
from cfpo_gym.reports.analysis.statistics import Estimate
from cfpo_gym.reports.analysis.summary import aggregate_rows, pairwise_rows
from cfpo_gym.reports.runs import stored_runs
from cfpo_gym.reports.tables.formats import as_csv
from cfpo_gym.reports.tables.grid import number, with_interval
from docs.tools.markdown_tables import table

Row = dict[str, str]

RESULTS = Path(__file__).resolve().parents[2] / "benchmarks" / "results"

_HEADLINE = {
    "cfpo-adaptive": "AdaptiveCFPO",
    "lmc-lsvi": "LMC-LSVI",
    "oppo-plus": "OPPO+",
    "rlsvi": "RLSVI",
    "lsvi-ucb": "LSVI-UCB",
    "cfpo": "CFPO",
    "ppo, shared": "PPO",
}


def headline() -> str:
    """The mean of a few agents on each suite."""
    rows = [
        [f"`{suite}`", *(number(_mean(_on_suite(suite)[agent])) for agent in _HEADLINE)]
        for suite in SUITES
    ]
    return table(["suite", *_HEADLINE.values()], rows, text_columns=1)


def suite_means() -> str:
    return _side_by_side(_mean_with_interval)


def suite_stuck_runs() -> str:
    return _side_by_side(_stuck_share)


def head_to_head(*rivals: str) -> str:
    """The chance that a run of AdaptiveCFPO has less regret than a run of each rival."""
    suites = [stored_runs.groups_on(suite) for suite in SUITES]
    rows = []
    for rival in rivals:
        chances = []
        for groups in suites:
            pair = [x for agent in ("cfpo-adaptive", rival) for x in groups if x.agent == agent]
            (row,) = pairwise_rows(pair)
            chances.append(with_interval(row["probability_of_lower_regret"]))
        rows.append([rival, *chances])
    return table(["against", *(f"`{suite}`" for suite in SUITES)], rows, text_columns=1)


def aggregate(study: str) -> str:
    """All the agents of a study."""
    return _aggregate_table(_csv(f"{study}_aggregate"))


def tabular_means(*agents: str) -> str:
    """On the instances of `suite` that the tabular agents can play."""
    groups = stored_runs.groups_on("suite")
    one_hot = {group.env for group in groups if group.agent == "eqo"}  # EQO plays no others
    rows = _parsed(as_csv(aggregate_rows([x for x in groups if x.env in one_hot])))
    return _aggregate_table(sorted((row for row in rows if row["agent"] in agents), key=_mean))


def beyond() -> str:
    def cell(row: Row) -> str:
        stuck = int(row["stuck_runs"])
        return _normalised_regret(row) + (f" ({stuck})" if stuck else "")

    return _by_agent(_csv("beyond"), "problem", cell)


def regrets(study: str, corner: str) -> str:
    return _by_env(_csv(study), corner, "regret")


def classic_control() -> str:
    return _by_env(_csv("classic_control"), "mean return", "return")


def slopes(*envs: str) -> str:
    """How regret grows with K on some environments of `growth`."""
    rows = [row for row in _csv("growth_exponents") if row["env"] in envs]
    columns = ("exponent", "exponent_low", "exponent_high")
    return _by_agent(rows, "slope", lambda row: with_interval(Estimate(*_numbers(row, columns))))


def clipping() -> str:
    longest = [row for row in _csv("clipping") if row["episodes"] == "16000"]
    return _by_agent(longest, "regret at K = 16,000", lambda row: _estimate(row, "regret"))


def speed(*cases: str, without: str | None = None) -> str:
    """The rows of these cases, but for those that the pattern `without` is found in."""
    stored = [x for x in _csv("speed") if not (without and re.search(without, x["work"]))]
    rows = [[x["work"], x["figure"]] for case in cases for x in stored if x["case"] == case]
    return table(["work", "measured"], rows, text_columns=1)


def _side_by_side(cell: Callable[[Row], str]) -> str:
    """The agents that played every suite, the best on average first."""
    aggregates = [_on_suite(suite) for suite in SUITES]
    agents = [x for x in aggregates[0] if all(x in each for each in aggregates)]
    agents.sort(key=lambda x: sum(_mean(each[x]) for each in aggregates))
    rows = [[agent, *(cell(each[agent]) for each in aggregates)] for agent in agents]
    return table(["agent", *(f"`{suite}`" for suite in SUITES)], rows, text_columns=1)


def _by_agent(rows: list[Row], corner: str, cell: Callable[[Row], str]) -> str:
    """A row for each environment, and a column for each agent."""
    cells = {(row["env"], row["agent"]): cell(row) for row in rows}
    envs = dict.fromkeys(row["env"] for row in rows)
    agents = dict.fromkeys(row["agent"] for row in rows)
    lines = [[env, *(cells[env, agent] for agent in agents)] for env in envs]
    return table([corner, *agents], lines, text_columns=1)


def _by_env(rows: list[Row], corner: str, column: str) -> str:
    """A row for each agent, and a column for each environment."""
    swapped = [row | {"env": row["agent"], "agent": row["env"]} for row in rows]
    return _by_agent(swapped, corner, lambda row: _estimate(row, column))


def _aggregate_table(rows: Iterable[Row]) -> str:
    lines = []
    for row in rows:
        worst = number(float(row["normalised_regret_worst"]))
        lines.append([row["agent"], _mean_with_interval(row), worst, _stuck_share(row)])
    return table(["agent", "mean", "worst instance", "stuck runs"], lines, text_columns=1)


@cache
def _on_suite(suite: str) -> dict[str, Row]:
    """Each agent's stored runs, as its row of a study's aggregate.csv."""
    rows = _parsed(as_csv(aggregate_rows(stored_runs.groups_on(suite))))
    return {row["agent"]: row for row in rows}


def _csv(name: str) -> list[Row]:
    return _parsed((RESULTS / f"{name}.csv").read_text("utf-8"))


def _parsed(text: str) -> list[Row]:
    return list(csv.DictReader(text.splitlines()))


def _numbers(row: Row, columns: Iterable[str]) -> list[float]:
    return [float(row[column] or "nan") for column in columns]  # a missing number is empty


def _estimate(row: Row, name: str) -> str:
    """A mean, with its interval if it has one."""
    columns = [f"{name}_{part}" for part in ("mean", "low", "high")]
    return with_interval(Estimate(*_numbers(row, columns)))


def _mean(row: Row) -> float:
    return float(row["normalised_regret_mean"])


def _mean_with_interval(row: Row) -> str:
    return _estimate(row, "normalised_regret")


def _stuck_share(row: Row) -> str:
    return f"{float(row['stuck_share']):.1%}"


def _normalised_regret(row: Row) -> str:
    return f"{float(row['normalised_regret']):#.2g}"
