"""The limit on a study's size."""

import math

from cfpo_gym.studies.study import Study
from cfpo_gym.training.checks import check_episodes

MAX_RUNS = 100_000


def check_study_size(study: Study) -> None:
    """Refuse a study that is too large, before any of its environments is built."""
    logs = max(len(study.behaviour), 1) * max(len(study.log_sizes), 1)
    budgets = [(logs * env.size, len(study.budgets_of(env))) for _, env in study.instances()]
    everywhere = sum(variants * count for variants, count in budgets)
    runs = 0
    for agent in study.agents:
        # An agent that names its environments may mean one variant of each, or all of them.
        variants = everywhere if agent.envs is None else len(agent.envs)
        runs += variants * agent.size * (agent.seeds or study.seeds)
    refuse_above_limit(max(runs, everywhere))
    for env in study.envs:
        check_episodes(max(env.episodes or study.episodes), len(study.track) + len(study.metrics))


def refuse_above_limit(runs: int) -> None:
    """Raise an error if a study may not have so many `runs`."""
    if runs > MAX_RUNS:
        size = f"{runs:,}" if runs < 10**30 else f"about 1e{math.log10(runs):.0f}"
        raise ValueError(f"the study has {size} runs; the limit is {MAX_RUNS:,}")
