import re

import gymnasium as gym
import numpy as np
import pandas
import pytest

from cfpo_gym import (
    LSVIUCB,
    LinearMDP,
    LinearMDPEnv,
    Log,
    Uniform,
    collect,
    estimate_return,
    train,
)
from tests.models import MODELS, make_env, policy_table


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", MODELS)
def test_the_estimate_is_near_the_exact_value_of_another_policy_than_the_logs(model):
    env = make_env(model)
    agent = LSVIUCB.for_env(env, seed=0)
    train(agent, env, 200, seed=0)
    log = collect(env, env.mdp.uniform_policy(), 10_000, seed=0)
    exact = 3 - env.mdp.value(policy_table(agent, env.mdp.features))
    assert estimate_return(agent, log) == pytest.approx(exact, abs=0.04)
    assert exact - log.returns.mean() > 0.15


@pytest.mark.parametrize("discount", [1, 0.5])
def test_without_noise_it_is_exact_and_in_the_users_units(discount):
    swap = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]]])
    table = {"axes": "state,action,next", "discount": discount}
    mdp = LinearMDP.from_tabular(swap, [[-10, 5], [30, 0]], 3, **table)
    env = LinearMDPEnv(mdp)
    log = collect(env, mdp.uniform_policy(), 200, seed=0)
    expected = -2.5 + 6.25 * (discount + discount**2)
    assert estimate_return(Uniform.for_env(env), log) == pytest.approx(expected, abs=1e-3)


def test_it_averages_over_the_logs_first_states_and_counts_nothing_after_an_end():
    first, second = [[[1, 0]]], [[[0, 1]]]
    log = Log([first] * 30 + [second] * 10, [[0]] * 40, [[1]] * 30 + [[0.2]] * 10, horizon=3)
    assert estimate_return(Uniform.for_env(log), log) == pytest.approx(0.8, abs=1e-4)


def test_it_warns_where_the_log_does_not_cover_the_policy():
    env = make_env("one-hot")
    log = collect(env, env.mdp.optimal_policy(), 1000, seed=0)
    with pytest.warns(UserWarning, match="does not cover this policy"):
        estimate_return(Uniform.for_env(env), log)


def test_any_object_with_a_policy_can_be_evaluated():
    class Second:
        def policy(self, step, features):
            return np.tile([0.0, 1.0], (len(features), 1))

    log = Log([[np.eye(2)]] * 20, [[0], [1]] * 10, [[0.1], [0.7]] * 10)
    assert estimate_return(Second(), log) == pytest.approx(0.7, abs=1e-4)


@pytest.mark.parametrize(("name", "horizon"), [("CliffWalking-v1", 60), ("FrozenLake-v1", 100)])
def test_a_gap_does_not_sink_the_estimate_and_its_range_holds_the_truth(name, horizon):
    mdp = LinearMDP.from_gymnasium(gym.make(name), horizon)
    behaviour = 0.9 * mdp.optimal_policy() + 0.1 * mdp.uniform_policy()
    exact = mdp.reward_range.to_original(horizon - mdp.value(behaviour), horizon)
    with pytest.warns(UserWarning, match="could move it") as caught:
        estimate = estimate_return(behaviour, collect(LinearMDPEnv(mdp), behaviour, 300, seed=0))
    low, high = map(float, re.search(r"from (\S+) to (\S+)", str(caught[0].message)).groups())
    assert estimate == pytest.approx(exact, rel=0.1)
    assert low < exact < high


def test_an_unseen_pair_counts_as_its_states_mean_with_the_range_in_the_users_units():
    rows = [("a", "left", -10)] * 6 + [("a", "right", -40)] * 4 + [("b", "up", 100)] * 10
    frame = pandas.DataFrame(rows, columns=["state", "action", "reward"]).assign(done=True)
    up = np.tile([0.0, 0.0, 1.0], (3, 2, 1))
    # In a, up is unseen: it counts as -22, and could be 3 steps of -40 or of 100.
    with pytest.warns(UserWarning, match=r"estimate is 39, .* from -10 to 200"):
        estimate = estimate_return(up, Log.load(frame, horizon=3))
    assert estimate == pytest.approx(39, abs=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrap", [lambda env: env, gym.Wrapper], ids=["whole", "step by step"])
def test_a_table_is_worth_what_the_same_agent_is(wrap, tmp_path):
    env = make_env("one-hot")
    agent = LSVIUCB.for_env(env, seed=0)
    train(agent, env, 30, seed=0)
    parts = [collect(wrap(env), env.mdp.uniform_policy(), 300, seed) for seed in (0, 1)]
    (parts[0] + parts[1]).save(tmp_path / "log.npz")
    log = Log.load(tmp_path / "log.npz")
    table = policy_table(agent, env.mdp.features)
    assert estimate_return(table, log) == pytest.approx(estimate_return(agent, log))


def test_a_table_needs_the_numbers_of_the_states():
    log = Log([[np.eye(2)]], [[0]], [[0.1]])
    with pytest.raises(ValueError, match="knows its states' numbers"):
        estimate_return(np.ones((1, 1, 2)) / 2, log)
