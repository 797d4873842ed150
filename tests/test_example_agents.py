"""The agents in agents/, which stand on the public toolkit alone."""

import ast
import runpy
import sys

import numpy as np
import pytest
from scipy import special

import cfpo_gym
from cfpo_gym import CFPO, LSVIUCB, Episode, check_agent, load_agent, train
from docs.tools.code_blocks import blocks
from tests.models import MODELS, ROOT, make_env, play, policy_table
from tests.own_agents import FILES, MyCFPO, MyLSVI


@pytest.mark.parametrize("name", FILES)
def test_the_examples_use_public_names_only(name):
    source = FILES[name].read_text()
    imports = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom)]
    imports = [node for node in imports if node.module not in sys.stdlib_module_names]
    assert {node.module for node in imports} == {"cfpo_gym"}
    assert {alias.name for node in imports for alias in node.names} <= set(cfpo_gym.__all__)


@pytest.mark.parametrize("feedback", ["bandit", "full"])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("own", "built_in", "settings", "fixed"),
    [
        (MyLSVI, LSVIUCB, {"beta": 0.3, "ridge": 0.5}, {}),
        (MyCFPO, CFPO, {"beta_b": 0.2, "beta_w": 5.0, "eta": 2.0}, {"ridge": 1}),
    ],
)
def test_the_examples_have_the_built_in_agents_policy(
    own, built_in, settings, fixed, model, feedback
):
    envs = [make_env(model, feedback) for _ in range(2)]
    ours = own.for_env(envs[0], 60, seed=0, **settings)
    theirs = built_in.for_env(envs[1], 60, seed=0, **settings, **fixed)
    for episode in range(60):
        for agent, env in zip((ours, theirs), envs, strict=True):
            play(agent, env, seed=None if episode else 0)
        tables = [policy_table(agent, env.mdp.features) for agent in (ours, theirs)]
        np.testing.assert_allclose(*tables, rtol=0, atol=1e-8)
    assert tables[0].max() > 0.55


def test_the_variant_plays_a_softmax_of_lsvi_ucbs_q():
    env = make_env()
    agent = runpy.run_path(str(ROOT / "agents/my_variant.py"))["SoftLSVI"].for_env(env, seed=0)
    train(agent, env, 20, seed=0)
    phi = env.mdp.features
    q = (phi @ agent.q_weights[1] - 0.7 * agent.data[1].norms(phi)).clip(0, 3)
    np.testing.assert_allclose(agent.policy(1, phi), special.softmax(-30 * q, axis=1), atol=1e-10)


@pytest.mark.parametrize(("file", "cls"), [("lsvi_ucb.py", LSVIUCB), ("cfpo.py", CFPO)])
def test_a_copy_of_a_built_in_agents_file_runs_the_same_way(file, cls, monkeypatch):
    own = runpy.run_path(str(ROOT / "cfpo_gym/agents" / file))[cls.__name__]
    monkeypatch.setattr("cfpo_gym.training.players.StepByStep.play", None)
    monkeypatch.setattr(cfpo_gym.FunctionPolicy, "table", None)
    env = make_env()
    copied, original = (train(x.for_env(env, 40, seed=0), env, seed=0) for x in (own, cls))
    assert np.array_equal(copied.regret, original.regret)


def test_a_restarted_agent_is_a_new_one_that_saw_only_the_later_episodes():
    restarting = runpy.run_path(str(ROOT / "agents/restarting_lsvi_ucb.py"))["RestartingLSVI"]
    check_agent(restarting)
    env = make_env()
    agent = restarting.for_env(env, seed=0, window=10)
    episodes = played_episodes(agent, env, 27)
    assert_has_learnt_from(agent, episodes[20:], env)


def test_the_manuals_delayed_agent_knows_all_but_the_latest_episodes(tmp_path):
    (recipe,) = (x for x in blocks(ROOT / "docs/how-to/assumptions.md", "python") if "deque" in x)
    names = {"LSVIUCB": LSVIUCB, "__name__": "example"}
    exec(recipe.partition("\ndelayed = ")[0], names)
    env = make_env()
    agent = names["DelayedLSVI"].for_env(env, seed=0, delay=7)
    episodes = played_episodes(agent, env, 20)
    agent.save(tmp_path / "agent.npz")
    agent = load_agent(tmp_path / "agent.npz", type(agent))
    episodes += played_episodes(agent, env, 10)
    assert_has_learnt_from(agent, episodes[:23], env)


def played_episodes(agent, env, count):
    episodes = []
    for _ in range(count):
        trajectory, _ = play(agent, env)
        states, actions, losses, *_ = map(list, zip(*trajectory, strict=True))
        episodes.append(Episode(env.mdp.features[states], actions, losses))
    return episodes


def assert_has_learnt_from(agent, episodes, env):
    plain = LSVIUCB.for_env(env)
    for episode in episodes:
        plain.learn(episode)
    np.testing.assert_allclose(agent.q_weights, plain.q_weights, atol=1e-9)
    assert plain.q_weights.any()
