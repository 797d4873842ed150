"""Intervals on real regret, one scale for an instance, and what a summary shows."""

import gymnasium as gym
import numpy as np
import pytest

from benchmarks.findings import cell_coverages, suite_coverages
from cfpo_gym import LSVIUCB, Uniform, collect, compare, plot_scaling, train
from cfpo_gym.reports.runs import stored_runs
from cfpo_gym.reports.runs.results import groups_of
from cfpo_gym.studies import scoring
from cfpo_gym.studies.planning.study import Study


def test_the_default_seeds_cover_on_the_stored_runs():
    assert cell_coverages(Study.model_fields["seeds"].default, draws=500).mean() >= 0.94
    assert suite_coverages(scoring.SEEDS, draws=300).mean() >= 0.93


@pytest.mark.parametrize("log_sizes", [30, [10, 20]])
def test_seeds_that_share_a_log_have_no_interval(log_sizes):
    env = gym.make("LinearGarnet-v0")
    log = collect(env, env.unwrapped.mdp.uniform_policy(), 30, seed=0)
    study = {"envs": "LinearGarnet-v0", "agents": "pevi", "seeds": 3, "jobs": 1}
    report = compare(**study, behaviour=log, log_sizes=log_sizes)
    for table in report.rows:
        for row in report.table(table):
            assert {x for name, x in row.items() if name.endswith(("_low", "_high"))} == {None}
    if log_sizes != 30:
        assert not plot_scaling(report).collections
    fresh_logs = compare(**study, behaviour="uniform", log_sizes=log_sizes)
    assert fresh_logs.table()[0]["suboptimality_low"] is not None


def test_an_adaptive_adversary_has_the_scale_of_the_uniform_policys_own_run():
    settings = {"adversary": "adaptive", "noise": False}
    env = gym.make("LinearDenseRiver-v0", **settings)
    own = train(Uniform.for_env(env, 60, seed=0), env, seed=0).original_regret[-1]
    envs = {"name": "LinearDenseRiver-v0", **settings}
    for agent in ("lsvi-ucb", "cfpo"):
        (row,) = compare(envs=envs, agents=agent, episodes=60, seeds=2, jobs=1).table()
        assert row["normalised_regret"] == pytest.approx(row["regret_mean"] / own)


def test_results_against_an_adaptive_adversary_share_a_scale():
    env = gym.make("LinearDenseRiver-v0", adversary="adaptive")
    results = [train(cls.for_env(env, 60, seed=0), env, seed=0) for cls in (Uniform, LSVIUCB)]
    assert results[0].uniform_regret != results[1].uniform_regret
    first, second = groups_of(results)
    assert first.scales() == second.scales()


def test_the_stored_runs_have_one_scale_for_each_instance():
    scales = {}
    for _, _, group in stored_runs.load():
        scales.setdefault(group.env, []).extend(group.scales())
    assert all(np.ptp(each) <= 1e-6 * each[0] for each in scales.values())


def test_a_summary_shows_one_column_for_each_metric():
    study = {"envs": "LinearMDP-v0", "agents": "uniform", "episodes": 5, "seeds": 1, "jobs": 1}
    report = compare(**study, metrics=["suboptimality", "switches"])
    assert repr(report).count("suboptimality") == 1
    assert "suboptimality_per_episode_mean" in report.table()[0]
    assert "suboptimality per episode" in report.markdown(columns="suboptimality_per_episode")
