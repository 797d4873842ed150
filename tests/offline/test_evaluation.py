import numpy as np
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
