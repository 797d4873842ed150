import copy

import gymnasium as gym
import numpy as np
import pytest

import cfpo_gym
from cfpo_gym import RLSVI, train
from tests.agents import literal_baselines
from tests.models import MODELS, make_env, play, policy_table

PHE = {"draws": 3, "clip": True}
LINEAR = [
    ("OPPOPlus", {"batch": 1, "eta": 2.0, "beta": 0.4}),
    ("OPPOPlus", {"batch": 3, "eta": 5.0, "beta": 0.4}),
    ("LSVIUCBPlusPlus", {"beta": 0.5, "error_scale": 0.1, "gap_scale": 0.2, "norm_scale": 1.1}),
    ("LSVIPHE", PHE),
    ("LMCLSVI", {"iterations": 5, "step_size": 0.8}),
    ("LMCLSVI", {"mixing": 0.37}),
    ("LMCActorCritic", {"iterations": 6, "chains": 2, "eta": 0.5}),
]
CASES = [(*case, model) for case in LINEAR for model in MODELS]
CASES.append(("UCBVI", {"beta": 0.6, "correction": 0.3}, "one-hot"))
CASES.append(("EQO", {"beta": 0.2}, "one-hot"))


@pytest.mark.parametrize("feedback", ["bandit", "full"])
@pytest.mark.parametrize(("name", "settings", "model"), CASES)
def test_the_policy_is_that_of_a_slow_version_after_every_episode(name, settings, model, feedback):
    env = make_env(model, feedback)
    agent = getattr(cfpo_gym, name, RLSVI).for_env(env, 40, seed=0, **settings)
    slow = getattr(literal_baselines, name)(env, agent.config)
    for episode in range(40):
        rng = copy.deepcopy(agent.rng)
        rng.random(env.horizon)  # its actions
        trajectory, info = play(agent, env, seed=None if episode else 0)
        slow.end_episode(trajectory, info.get("loss_weights"), rng)
        np.testing.assert_allclose(policy_table(agent, env.mdp.features), slow.pi, atol=1e-8)
    assert np.ptp(slow.pi) > 0.5
    assert 2 < getattr(slow, "switches", 3) < 35


BASELINES = ["OPPOPlus", "LSVIUCBPlusPlus", "LSVIPHE", "LMCLSVI", "LMCActorCritic", "PSRL", "UCBVI"]
BASELINES.append("EQO")


@pytest.mark.parametrize(
    ("name", "env_id"),
    [(name, "LinearGarnet-v0") for name in BASELINES]
    + [(x, "LinearMDP-v0") for x in BASELINES[:5]],
)
def test_the_defaults_learn(name, env_id):
    env, settings = gym.make(env_id), PHE if name == "LSVIPHE" else {}
    result = train(getattr(cfpo_gym, name, RLSVI).for_env(env, 3000, 0, **settings), env, 700, 0)
    assert result.regret[-1] < 0.25 * result.uniform_regret
