"""The manual's tables of what is stored in benchmarks/results."""

import csv
from collections.abc import Callable
from pathlib import Path

from cfpo_gym.reports.analysis.statistics import Estimate
from cfpo_gym.reports.tables.grid import number, with_interval
from cfpo_gym.studies.planning.suite import SUITES
from docs.tools.markdown_tables import Row, rows_of, table

RESULTS = Path(__file__).resolve().parents[2] / "benchmarks" / "results"

_MEAN = "normalised regret [95% interval]"
_STUCK = "stuck share [95% interval]"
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
    rows = []
    for suite in SUITES:
        by_agent = _aggregate(suite)
        means = [_value(by_agent[agent][_MEAN]) for agent in _HEADLINE]
        rows.append([f"`{suite}`", *means])
    return table(["suite", *_HEADLINE.values()], rows, text_columns=1)


def suite_means() -> str:
    return _side_by_side(lambda row: row[_MEAN])


def suite_stuck_runs() -> str:
    return _side_by_side(lambda row: _percent(row[_STUCK]))


def aggregate(name: str, *agents: str) -> str:
    """Some agents of a study, or all of them."""
    rows = [
        [agent, row[_MEAN], row["normalised regret worst"], _percent(row[_STUCK])]
        for agent, row in _aggregate(name).items()
        if agent in agents or not agents
    ]
    return table(["agent", "mean", "worst instance", "stuck runs"], rows, text_columns=1)


def tabular_means() -> str:
    """On the instances of `suite` that the tabular agents can play."""
    rows = _csv("suite")
    one_hot = {row["env"] for row in rows if row["agent"] == "eqo"}  # EQO plays no others
    lines = []
    for agent in ("cfpo-adaptive", "eqo", "ucbvi", "psrl", "optimistic-vi"):
        own = [row for row in rows if row["agent"] == agent and row["env"] in one_hot]
        mean = sum(float(row["normalised_regret"]) for row in own) / len(own)
        stuck = sum(int(row["stuck_runs"]) for row in own)
        runs = sum(int(row["seeds"]) for row in own)
        lines.append([agent, number(mean), f"{stuck} of {runs}"])
    return table(["agent", "mean", "stuck runs"], lines, text_columns=1)


def beyond() -> str:
    def cell(row: Row) -> str:
        stuck = int(row["stuck_runs"])
        return _normalised_regret(row) + (f" ({stuck})" if stuck else "")

    return _by_agent(_csv("beyond"), "problem", cell)


def discount() -> str:
    shares: dict[tuple[str, str], dict[str, str]] = {}
    for row in _csv("discount"):
        problem, _, setting = row["env"].removesuffix(")").partition(" (discount=")
        shares.setdefault((problem, row["agent"]), {})[setting] = _normalised_regret(row)
    discounts = next(iter(shares.values()))
    heading = ["problem", "agent", *(rf"$\gamma$ = {x}" for x in discounts)]
    return table(heading, ([*key, *x.values()] for key, x in shares.items()), text_columns=2)


def constraints() -> str:
    """At the one K that every agent played."""
    columns = ("regret", "violation", "strong_violation")
    rows = [
        [row["env"], row["agent"], *(_estimate(row, column) for column in columns)]
        for row in _csv("constraints")
        if row["episodes"] == "10000"
    ]
    heading = ["instance", "agent", "regret", "violation", "strong violation"]
    return table(heading, rows, text_columns=2)


def gymnasium_ids() -> str:
    rows = [
        row | {"env": f"`{row['env']}`, K = {int(row['episodes']):,}"}
        for row in _csv("gymnasium_ids")
    ]
    return _by_agent(rows, "mean return", lambda row: _estimate(row, "return"))


def slopes(*envs: str) -> str:
    """How regret grows with K on some environments of `growth`."""
    rows = [row for row in rows_of(as_stored("growth_exponents")) if row["env"] in envs]
    return _by_agent(rows, "slope", lambda row: row["exponent [95% interval]"])


def clipping() -> str:
    longest = [row for row in _csv("clipping") if row["episodes"] == "16000"]
    return _by_agent(longest, "regret at K = 16,000", lambda row: _estimate(row, "regret"))


def speed(*cases: str) -> str:
    stored = _csv("speed")
    rows = [[x["work"], x["figure"]] for case in cases for x in stored if x["case"] == case]
    return table(["work", "measured"], rows, text_columns=1)


def as_stored(name: str) -> str:
    return (RESULTS / f"{name}.md").read_text("utf-8")


def _side_by_side(cell: Callable[[Row], str]) -> str:
    """The agents that played every suite, the best on average first."""
    aggregates = [_aggregate(suite) for suite in SUITES]
    agents = [x for x in aggregates[0] if all(x in each for each in aggregates)]
    agents.sort(key=lambda x: sum(float(_value(each[x][_MEAN])) for each in aggregates))
    rows = [[agent, *(cell(each[agent]) for each in aggregates)] for agent in agents]
    return table(["agent", *(f"`{suite}`" for suite in SUITES)], rows, text_columns=1)


def _by_agent(rows: list[Row], corner: str, cell: Callable[[Row], str]) -> str:
    """A row for each environment, and a column for each agent."""
    cells = {(row["env"], row["agent"]): cell(row) for row in rows}
    envs = dict.fromkeys(row["env"] for row in rows)
    agents = dict.fromkeys(row["agent"] for row in rows)
    lines = [[env, *(cells[env, agent] for agent in agents)] for env in envs]
    return table([corner, *agents], lines, text_columns=1)


def _aggregate(study: str) -> dict[str, Row]:
    text = as_stored(f"{study.replace('-', '_')}_aggregate")
    return {row["agent"]: row for row in rows_of(text)}


def _csv(name: str) -> list[Row]:
    return list(csv.DictReader((RESULTS / f"{name}.csv").read_text("utf-8").splitlines()))


def _estimate(row: Row, name: str) -> str:
    """A summary's mean, with its interval if it has one."""
    fields = [row[f"{name}_{part}"] for part in ("mean", "low", "high")]
    numbers = [float(field or "nan") for field in fields]  # one seed leaves low and high empty
    return with_interval(Estimate(*numbers))


def _value(estimate: str) -> str:
    """An estimate without its interval."""
    return estimate.partition(" [")[0]


def _percent(share: str) -> str:
    return f"{float(_value(share)):.1%}"


def _normalised_regret(row: Row) -> str:
    return f"{float(row['normalised_regret']):#.2g}"
