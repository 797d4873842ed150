"""Does tuning do harm? Many small searches, each judged against the defaults on other seeds."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from cfpo_gym import LSVIUCB, RLSVI, compare, tune
from cfpo_gym.reports.analysis.summary import Row

EPISODES = 500
SEARCHES = 5
"""For each agent and family."""
TRIALS = 10
TUNING_SEEDS = 2
JUDGING_SEEDS = 60
HARM = 1.1
FAMILIES = ["LinearMDP-v0", "LinearGarnet-v0", "LinearBandit-v0", "LinearSlipperyLock-v0"]


class TooOptimistic(LSVIUCB):
    beta: float = 20.0


class TooNoisy(RLSVI):
    sigma: float = 10.0


AGENTS: list[Any] = ["lsvi-ucb", "rlsvi", "cfpo", "cfpo-adaptive", TooOptimistic, TooNoisy]


def scores(out: Path) -> list[Row]:
    """A row for each agent, with its tuned regret over its defaults' in all its searches."""
    study = {"envs": FAMILIES, "agents": AGENTS, "episodes": EPISODES, "new_instances": True}
    by_default = _regrets(compare(**study, seeds=JUDGING_SEEDS, out=out / "judged"))
    ratios: dict[str, list[float]] = {agent: [] for agent, _ in by_default}
    changed = dict.fromkeys(ratios, 0)
    for seed in range(1, SEARCHES + 1):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*too small to tell")
            file = out / f"search-{seed}.toml"
            tuned = tune(**study, seed=seed, trials=TRIALS, tuning_seeds=TUNING_SEEDS, out=file)
        # The same seeds as the defaults had, so a search that kept them needs no new run.
        found = _regrets(compare(tuned, seed=0, seeds=JUDGING_SEEDS, out=out / "judged"))
        for check in tuned.checks:
            place = check["agent"], check["env"]
            ratios[check["agent"]].append(found[place] / by_default[place])
            changed[check["agent"]] += check["outcome"] == "improved"
    return [
        {
            "agent": agent,
            "searches": len(own),
            "changed": changed[agent],
            "harmed": sum(ratio > HARM for ratio in own),
            "median_ratio": float(np.median(own)),
            "worst_ratio": max(own),
        }
        for agent, own in ratios.items()
    ]


def _regrets(report: Any) -> dict[tuple[str, str], float]:
    return {(x.agent, x.env): float(x.finals("regret").mean()) for x in report.groups}
