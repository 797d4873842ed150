"""Figures that other people have published. docs/results/published.md has the sources."""

import math

import gymnasium as gym
import numpy as np
import pytest

from benchmarks.instances import chain
from cfpo_gym import CFPO, OPPO, POWERS, PSRL, PrimalDualCFPO, Uniform, train


def test_the_chain_has_the_uniform_regret_of_pd_powers():
    env = chain()
    assert train(Uniform.for_env(env, 2000), env).regret[-1] == pytest.approx(1985.59, abs=0.005)


@pytest.mark.parametrize(("beta_b", "theirs"), [(16, 1826), (4, 1189)])
def test_cfpo_agrees_with_theirs_on_the_chain(beta_b, theirs):
    env, settings = chain(), {"beta_b": beta_b, "beta_w": beta_b * math.log(2000), "eta": 0.1}
    runs = [train(CFPO.for_env(env, 2000, seed, **settings), env, seed=seed) for seed in range(2)]
    assert np.mean([run.regret[-1] for run in runs]) == pytest.approx(theirs, rel=0.05)


def test_the_constrained_chain_has_the_uniform_regret_and_violation_of_pd_powers():
    env = chain(constrained=True)
    result = train(Uniform.for_env(env, 2000), env)
    assert result.regret[-1] == pytest.approx(1985.59, abs=0.005)
    assert result.metrics["violation"][-1] == pytest.approx(3974.74, abs=0.005)


def test_primal_dual_cfpo_agrees_with_theirs_on_the_chain():
    env = chain(constrained=True)
    theirs = {"constants": "theory", "beta_b": 16, "beta_w": 16 * math.log(2000), "eta": 0.1}
    result = train(PrimalDualCFPO.for_env(env, 2000, 0, **theirs), env, seed=0)
    assert result.regret[-1] == pytest.approx(1825.71, rel=0.05)
    assert result.metrics["violation"][-1] == pytest.approx(3487.98, rel=0.05)


def test_streaming_has_the_uniform_violation_of_kitamura_et_al():
    env = gym.make("LinearStreaming-v0")
    result = train(Uniform.for_env(env, 10_000), env)
    assert result.metrics["strong_violation"][-1] == pytest.approx(4000)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("LinearMixtureChain-v0", {}), ("LinearLowerBound-v0", {"m": 4, "horizon": 20, "gap": 0.01})],
)
def test_an_instance_has_the_totals_of_powers(name, settings):
    mdp = gym.make(name, **settings).unwrapped.mdp
    totals = [1000 * mdp.optimal_return(), 1000 * (20 - mdp.value(mdp.uniform_policy()))]
    by_hand = [1000 * sum(1 - (1 - chance) ** h for h in range(20)) for chance in (0.09, 0.05)]
    assert totals == pytest.approx(by_hand)
    assert abs(totals[0] - 10_555) < 67
    assert abs(totals[1] - 7162) < 56


@pytest.mark.parametrize(("cls", "beta", "theirs"), [(OPPO, 2.75, 2017), (POWERS, 0.35, 1855)])
def test_the_mixture_agents_have_about_the_regret_of_the_powers_paper(cls, beta, theirs):
    env = gym.make("LinearMixtureChain-v0")
    agent = cls.for_env(env, 1000, seed=0, beta=beta, eta=1, share_steps=False)
    assert train(agent, env, seed=0).regret[-1] == pytest.approx(theirs, rel=0.1)  # one seed


def test_psrl_has_about_the_regret_of_its_paper_on_river_swim():
    env = gym.make("LinearRiverSwim-v0")
    runs = [train(PSRL.for_env(env, 500, seed), env, seed=seed) for seed in range(8)]
    assert 68.8 / 2 < np.mean([run.regret[-1] for run in runs]) < 68.8 * 1.5
