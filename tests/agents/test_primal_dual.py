import runpy

import gymnasium as gym
import numpy as np
import pytest

from cfpo_gym import (
    Dataset,
    Episode,
    LinearAgent,
    LinearMDP,
    LinearMDPEnv,
    LinearQ,
    PrimalDualCFPO,
    PrimalDualLSVI,
    check_agent,
    evaluate_policy,
    load_agent,
    policy_of,
    train,
)
from cfpo_gym.toolkit import ProblemSpec
from tests.agents import literal_primal_dual as literal
from tests.models import MODELS, ROOT, constrained, dense_mdp, play, policy_table, tabular_mdp

MyPrimalDual = runpy.run_path(str(ROOT / "agents/my_primal_dual.py"))["MyPrimalDual"]


def constrained_env(model="dense", feedback="bandit"):
    mdp = MODELS[model]()
    # Good actions are dear, and the limit is the least that can be had.
    costs = 1 - mdp.losses
    mdp = LinearMDP(
        mdp.features, mdp.transitions, mdp.losses, costs=costs, cost_limit=mdp.optimal_value(costs)
    )
    return LinearMDPEnv(mdp, noise=True, adversary="adaptive" if feedback == "full" else None)


def follow(agent, slow, env, episodes):
    """Hold the agent to the slow version, and return the greatest multiplier."""
    env.reset(seed=0)
    greatest = 0
    for _ in range(episodes):
        steps, info = play(agent, env)
        costs = env.episode_so_far.costs
        samples = [(*step[:3], cost, step[3]) for step, cost in zip(steps, costs, strict=True)]
        slow.end_episode(samples, info.get("loss_weights"))
        np.testing.assert_allclose(policy_table(agent, env.mdp.features), slow.pi, atol=1e-8)
        assert agent.multiplier == pytest.approx(slow.y, abs=1e-9)
        greatest = max(greatest, slow.y)
    return greatest


@pytest.mark.parametrize("feedback", ["bandit", "full"])
@pytest.mark.parametrize("model", MODELS)
def test_primal_dual_lsvi_matches_the_literal_version(model, feedback):
    env = constrained_env(model, feedback)
    settings = {
        "beta": 0.3,
        "cost_beta": 0.01,
        "ridge": 0.02,
        "eta": 5,
        "dual_eta": 0.5,
        "dual_bound": 0.8,
    }
    agent = PrimalDualLSVI.for_env(env, seed=0, share_steps=False, **settings)
    slow = literal.PrimalDualLSVI(env.mdp.features, 3, env.cost_limit, **settings)
    assert follow(agent, slow, env, 50) > 0


@pytest.mark.parametrize("feedback", ["bandit", "full"])
@pytest.mark.parametrize("model", MODELS)
def test_primal_dual_cfpo_matches_the_literal_version(model, feedback):
    env = constrained_env(model, feedback)
    settings = {"beta_b": 0.02, "beta_w": 2, "eta": 0.7, "dual_eta": 0.5, "dual_penalty": 1e-4}
    settings |= {"mixing": 0.2, "mixing_period": 2}
    agent = PrimalDualCFPO.for_env(env, 100, seed=0, **settings)
    slow = literal.PrimalDualCFPO(env.mdp.features, 3, env.cost_limit, 100, **settings)
    assert follow(agent, slow, env, 100) > 0
    assert slow.later_mixings > 5


def test_the_theory_constants_are_the_papers_and_warn():
    with pytest.warns(UserWarning, match="cannot learn"):
        agent = PrimalDualCFPO.for_env(constrained_env(), 10_000, constants="theory")
    assert agent.eta == pytest.approx(1 / 3000)
    assert agent.dual_eta == pytest.approx(1 / 9000)
    assert (agent.mixing, agent.mixing_period, agent.dual_penalty) == (1e-4, 1000, 1)


@pytest.mark.parametrize("cls", [PrimalDualLSVI, PrimalDualCFPO, MyPrimalDual])
def test_an_agent_passes_the_check_and_breaks_the_limit_far_less_than_the_optimum_without_it(cls):
    check_agent(cls)
    env = gym.make("LinearConstrained-v0", n_states=12, dim=4, horizon=3, instance_seed=7)
    mdp = env.unwrapped.mdp
    free = LinearMDP(mdp.features, mdp.transitions, mdp.losses).optimal_policy()
    result = train(cls.for_env(env, 3000, seed=0), env, seed=0)
    assert result.metrics["violation"][-1] < 0.3 * 3000 * (mdp.expected_cost(free) - mdp.cost_limit)
    assert result.regret[-1] < result.uniform_regret / 2


def test_the_units_of_the_cost_do_not_change_what_is_learnt():
    envs = [LinearMDPEnv(constrained(dense_mdp(), scale=scale)) for scale in (1e-3, 1e4)]
    small, large = (train(PrimalDualLSVI.for_env(x, 200, seed=0), x, seed=0) for x in envs)
    np.testing.assert_allclose(small.regret, large.regret, atol=1e-6)
    np.testing.assert_allclose(1e7 * small.constraint.costs, large.constraint.costs, rtol=1e-6)


def test_a_checkpoint_in_mid_episode_keeps_the_costs(tmp_path):
    env = constrained_env()
    agent = PrimalDualLSVI.for_env(env, seed=0)
    train(agent, env, 10, seed=0)
    obs, info = env.reset()
    outcome = env.step(agent.act(obs, info))
    agent.observe(*outcome[:4], outcome[4] | {"cost": 0.77})
    agent.save(tmp_path / "agent.npz")
    twin = load_agent(tmp_path / "agent.npz")
    for _ in range(2):
        actions = [each.act(outcome[0], outcome[4]) for each in (agent, twin)]
        outcome = env.step(actions[0])
        for each in (agent, twin):
            each.observe(*outcome)
    np.testing.assert_array_equal(twin.data.mean_costs(), agent.data.mean_costs())


def test_pooled_costs_lose_their_discount():
    mdp = constrained(tabular_mdp(), allowance=2, discount=0.5)
    env = LinearMDPEnv(mdp)
    agent = PrimalDualLSVI.for_env(env, seed=0, ridge=1e-9, eta=0)
    train(agent, env, 1500, seed=0)
    assert agent.data.pooled
    np.testing.assert_allclose(agent.data[2].mean_cost(), mdp.costs[0], atol=1e-6)
    assert agent.cost_estimate == pytest.approx(mdp.expected_cost(mdp.uniform_policy()), rel=0.03)


def test_an_early_end_has_no_cost_after_it():
    class Idle(LinearAgent):
        def policy(self, step, phi):
            return np.ones(phi.shape[:2])

    declared = ProblemSpec(horizon=4, feature_dim=1, n_actions=1, cost_limit=1.0)
    data = Dataset(declared, ridge=1e-9)
    data.add(Episode([[[1]]], [0], [0.5], costs=[0.25]))
    policy = policy_of(Idle(declared, 1, Idle.configured({}, declared, 1)))
    costs = evaluate_policy(data, policy, LinearQ(data.mean_costs()), after_end=0)
    losses = evaluate_policy(data, policy, LinearQ(data.mean_losses()))
    assert (costs[0, 0], losses[0, 0]) == pytest.approx((0.25, 3.5))
