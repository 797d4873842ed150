import dataclasses

import gymnasium as gym
import numpy as np
import pytest

from cfpo_gym import (
    CFPO,
    LSVIUCB,
    LinearFeatures,
    LinearMDP,
    LinearMDPEnv,
    Metric,
    OneHotFeatures,
    Uniform,
    train,
)
from tests.models import make_env, play, policy_table

EXACT = ["suboptimality", "dynamic_regret", "switches"]


def plain_value(mdp, losses, policy=None):
    """Dynamic programming on the full tables. With no policy, the best one's value."""
    values = np.zeros(mdp.n_states)
    for step in reversed(range(mdp.horizon)):
        q = mdp.features @ losses[step] + mdp.features @ mdp.transitions[step] @ values
        values = q.min(axis=1) if policy is None else (policy[step] * q).sum(axis=1)
    return mdp.start @ values


def run(cls, env, metrics, episodes=20, **options):
    return train(cls.for_env(env, episodes, seed=0), env, seed=0, metrics=metrics, **options)


@pytest.mark.parametrize("regret", ["exact", "sampled", "none"])
@pytest.mark.parametrize("feedback", ["bandit", "full"])
@pytest.mark.parametrize("cls", [CFPO, LSVIUCB])
def test_the_exact_metrics_are_those_of_plain_dynamic_programming(cls, feedback, regret):
    found = run(cls, make_env("dense", feedback), EXACT, 40, regret=regret).metrics

    env = make_env("dense", feedback)
    agent = cls.for_env(env, 40, seed=0)
    tables = []
    gaps = []
    for episode in range(40):
        tables.append(policy_table(agent, env.mdp.features))
        play(agent, env, seed=None if episode else 0)
        value = plain_value(env.mdp, env.loss_weights, tables[-1])
        gaps.append(value - plain_value(env.mdp, env.loss_weights))
    changes = [False, *np.diff(tables, axis=0).any(axis=(1, 2, 3))]
    np.testing.assert_allclose(found["suboptimality"], gaps, atol=1e-12)
    np.testing.assert_allclose(found["dynamic_regret"], np.cumsum(gaps), atol=1e-11)
    assert found["switches"].tolist() == np.cumsum(changes).tolist()


def test_metrics_change_nothing_and_cost_nothing_unless_asked_for(monkeypatch):
    measured = run(CFPO, make_env(), [*EXACT, "regret", "info.step", "agent.epochs"])
    monkeypatch.setattr("cfpo_gym.training.players.StepByStep.play", None)
    plain = run(CFPO, make_env(), ())
    assert plain.metrics == {}
    assert np.array_equal(plain.regret, measured.metrics["regret"])
    monkeypatch.setattr("cfpo_gym.training.meters.StatedPolicy", None)
    assert run(CFPO, make_env(), "agent.epochs", regret="none").metrics["agent.epochs"][-1] > 0


def test_an_attribute_is_read_after_learning_and_a_key_is_summed_over_the_steps():
    found = run(LSVIUCB, make_env(), ["agent.data.episodes", "info.step"], 3).metrics
    assert found["agent.data.episodes"].tolist() == [1, 2, 3]
    assert found["info.step"].tolist() == [1 + 2 + 3] * 3


def test_a_function_and_a_class_of_ones_own_see_each_episode():
    @dataclasses.dataclass
    class Visited(Metric):
        seen: set = dataclasses.field(default_factory=set)
        needs_model = True

        def measure(self, trace):
            self.seen.update(trace.states)
            return len(self.seen)

    env = LinearMDPEnv(LinearMDP.from_tabular(np.eye(3)[[1, 2, 2], None], np.ones((3, 1)), 2))
    visited = Visited()
    metrics = {"seen": visited, "paid": lambda trace: trace.total_reward + trace.number}
    found = run(Uniform, env, metrics, 2).metrics
    assert (found["seen"].tolist(), found["paid"].tolist()) == ([3, 3], [2, 3])
    assert visited.seen == set()


def test_metrics_in_the_rewards_units_can_be_had_in_the_users():
    env = LinearMDPEnv(LinearMDP.from_tabular(np.ones((1, 2, 1)), [[-10, 30]], 1))
    result = run(Uniform, env, ["suboptimality", "agent.horizon"], 1)
    assert result.metrics["suboptimality"].tolist() == [0.5]
    assert result.original_metrics == {"suboptimality": [20], "agent.horizon": [1]}


def test_the_uniform_policys_curve_is_its_regret_at_every_episode():
    result = run(Uniform, make_env("dense", "full"), ())
    np.testing.assert_allclose(result.uniform_curve, result.regret, atol=1e-12)


def test_a_regret_of_zero_is_exactly_zero():
    env = gym.make("LinearMDP-v0", n_actions=1, adversary="drifting")
    result = run(Uniform, env, EXACT, 300)
    assert not np.any([result.regret, result.uniform_curve, *result.metrics.values()])


def test_metrics_on_the_model_end_with_the_regret():
    env = gym.wrappers.TransformReward(make_env(), lambda reward: reward / 2)
    with pytest.warns(UserWarning, match="no regret, nor switches"):
        assert list(run(CFPO, env, ["switches", "agent.epochs"]).metrics) == ["agent.epochs"]


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ("suboptimal", "did you mean 'suboptimality'"),
        ("switches", "needs an environment with a true model"),
        ("regret", "needs a true model"),
        ("agent.bta", "did you mean 'beta'"),
        ("info.probs", "did you mean 'prob'"),
        ("agent.q_weights", "must be one number"),
        ("info.features", "must be one number"),
        ([lambda trace: 1, lambda trace: 2], "two metrics are called 'lambda'"),
        (3, "a name, a function or a Metric"),
    ],
)
def test_a_mistake_is_named(metrics, message):
    lake = gym.make("FrozenLake-v1")
    with pytest.raises(ValueError, match=message):
        run(LSVIUCB, LinearFeatures(lake, OneHotFeatures(lake), 3), metrics)


def test_steps_after_an_early_termination_add_nothing_to_a_sum():
    lake = gym.make("FrozenLake-v1", desc=["HHH", "HSH", "HHH"], is_slippery=False)
    env = LinearFeatures(lake, OneHotFeatures(lake), horizon=10)
    assert run(Uniform, env, "info.prob", 3).metrics["info.prob"].tolist() == [1, 1, 1]
