import copy

import gymnasium as gym
import numpy as np
import pytest

from cfpo_gym import train
from cfpo_gym.agents.registry import agent_class
from tests.agents import literal_baselines as literal
from tests.models import MODELS, make_env, play, policy_table

PHE = {"draws": 3, "clip": True}
PLUS_PLUS = {"beta": 0.5, "error_scale": 0.1, "gap_scale": 0.2, "norm_scale": 1.1}
LINEAR = [
    ("oppo-plus", literal.OPPOPlus, {"batch": 1, "eta": 2.0, "beta": 0.4}),
    ("oppo-plus", literal.OPPOPlus, {"batch": 3, "eta": 5.0, "beta": 0.4}),
    ("lsvi-ucb-plus-plus", literal.LSVIUCBPlusPlus, PLUS_PLUS),
    ("rlsvi", literal.LSVIPHE, PHE),
    ("lmc-lsvi", literal.LMCLSVI, {"iterations": 5, "step_size": 0.8}),
    ("lmc-lsvi", literal.LMCLSVI, {"mixing": 0.37}),
    ("lmc-actor-critic", literal.LMCActorCritic, {"iterations": 6, "chains": 2, "eta": 0.5}),
    ("npg", literal.NPG, {"batch": 4, "eta": 3.0, "ridge": 0.2}),
]
TABULAR = [
    ("ucbvi", literal.UCBVI, {"beta": 0.6, "correction": 0.3}),
    ("eqo", literal.EQO, {"beta": 0.2}),
    ("optimistic-q", literal.OptimisticQ, {"beta": 0.3, "correction": 0.4}),
]
CASES = [(*case, model) for case in LINEAR for model in MODELS]
CASES += [(*case, "one-hot") for case in TABULAR]


@pytest.mark.parametrize("feedback", ["bandit", "full"])
@pytest.mark.parametrize(("name", "slow_version", "settings", "model"), CASES)
def test_the_policy_is_that_of_a_slow_version_after_every_episode(
    name, slow_version, settings, model, feedback
):
    env = make_env(model, feedback)
    agent = agent_class(name).for_env(env, 40, seed=0, **settings)
    slow = slow_version(env, agent.config)
    for episode in range(40):
        rng = copy.deepcopy(agent.rng)
        rng.random(env.horizon)  # its actions
        trajectory, info = play(agent, env, seed=None if episode else 0)
        slow.end_episode(trajectory, info.get("loss_weights"), rng)
        np.testing.assert_allclose(policy_table(agent, env.mdp.features), slow.pi, atol=1e-8)
    assert np.ptp(slow.pi) > 0.5
    if slow_version is literal.LSVIUCBPlusPlus:  # both of its branches were compared
        assert 2 < slow.switches < 35


ON_ANY_FEATURES = [
    ("oppo-plus", {}),
    ("lsvi-ucb-plus-plus", {}),
    ("rlsvi", PHE),
    ("lmc-lsvi", {}),
    ("lmc-actor-critic", {}),
]


@pytest.mark.parametrize(
    ("name", "settings", "env_id"),
    [(*case, env_id) for case in ON_ANY_FEATURES for env_id in ("LinearGarnet-v0", "LinearMDP-v0")]
    + [(name, {}, "LinearGarnet-v0") for name in ("psrl", "ucbvi", "eqo")],
)
def test_the_defaults_learn(name, settings, env_id):
    env = gym.make(env_id)
    result = train(agent_class(name).for_env(env, 3000, 0, **settings), env, 700, 0)
    assert result.regret[-1] < 0.25 * result.uniform_regret


@pytest.mark.parametrize("name", ["optimistic-q", "npg"])
def test_the_model_free_defaults_learn_more_slowly(name):
    env = gym.make("LinearGarnet-v0")
    result = train(agent_class(name).for_env(env, 3000, 0), env, seed=0)
    assert result.regret[-1] < 0.5 * result.uniform_regret
