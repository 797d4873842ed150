import gymnasium as gym
import numpy as np
import pytest

from cfpo_gym import LSVIUCB, LinearFeatures, LinearMDP, LinearMDPEnv, Uniform, collect, train
from tests.models import (
    MODELS,
    TableEnv,
    constrained,
    dense_mdp,
    make_env,
    policy_table,
    random_policy,
    same_episodes,
)


def lake():
    one_hot = np.eye(64).reshape(16, 4, 64)
    return LinearFeatures(gym.make("FrozenLake-v1"), lambda cell: one_hot[cell], horizon=8)


@pytest.mark.parametrize("model", MODELS)
def test_a_tables_log_has_its_probabilities_and_its_mean_return(model):
    env = make_env(model)
    table = random_policy(env.mdp)
    log = collect(env, table, 3000, seed=0)
    error = log.returns.mean() - (3 - env.mdp.value(table))
    assert abs(error) < 4 * log.returns.std() / np.sqrt(3000)
    first = log[0]
    np.testing.assert_array_equal(first.features[0], env.mdp.features[0])
    assert first.probabilities[0] == table[0, 0, first.actions[0]]


@pytest.mark.parametrize("model", MODELS)
def test_whole_episodes_and_single_steps_give_the_same_log(model):
    env = LinearMDPEnv(constrained(MODELS[model](), scale=4), noise=True)
    agent = LSVIUCB.for_env(env, seed=0)
    train(agent, env, 5, seed=0)
    for policy in (agent, random_policy(env.mdp)):
        whole, single = (collect(x, policy, 30, seed=3) for x in (env, gym.Wrapper(env)))
        assert same_episodes(whole, single)
        np.testing.assert_allclose([x.costs for x in whole], [x.costs for x in single])


def test_an_agent_is_left_as_it_was():
    env = make_env()
    agent = LSVIUCB.for_env(env, seed=0)
    before = policy_table(agent, env.mdp.features), agent.rng.bit_generator.state
    collect(gym.Wrapper(env), agent, 20, seed=0)
    np.testing.assert_array_equal(policy_table(agent, env.mdp.features), before[0])
    assert (agent.episodes_played, agent.rng.bit_generator.state) == (0, before[1])


def test_an_act_of_the_agents_own_is_played_and_has_no_probabilities():
    class Last(Uniform):
        def act(self, obs, info):
            super().act(obs, info)
            return 2

    episode = collect(make_env(), Last.for_env(make_env()), 1, seed=0)[0]
    assert episode.actions.tolist() == [2, 2, 2]
    with pytest.warns(UserWarning, match="not known"):
        assert np.isnan(episode.probabilities).all()


def test_a_table_plays_an_environment_whose_observation_is_its_state():
    down = np.broadcast_to(np.eye(4)[1], (8, 16, 4))
    assert {action for x in collect(lake(), down, 5, seed=0) for action in x.actions} == {1}


def test_an_episode_that_was_cut_short_keeps_its_last_state():
    log = collect(gym.wrappers.TimeLimit(lake(), 3), Uniform.for_env(lake()), 4, seed=0)
    assert log.lengths.tolist() == [3] * 4
    assert log[0].truncated
    assert log[0].features.shape == (4, 4, 65)


def test_actions_count_from_zero_whatever_the_environment_calls_them():
    env = TableEnv([np.eye(2)], [[0, 1]], first_action=5)
    log = collect(env, Uniform.for_env(env), 20, seed=0)
    assert [x.actions[0] for x in log] == log.returns.tolist()


@pytest.mark.parametrize(("change", "paid"), [(lambda x: x, 20), (lambda x: x / 2, 1)])
def test_rewards_that_a_wrapper_changed_are_not_given_the_models_units(change, paid):
    mdp = LinearMDP.from_tabular([[[1], [1]]], [[0, 10]], horizon=2)
    env = gym.wrappers.TransformReward(LinearMDPEnv(mdp), change)
    assert collect(env, mdp.optimal_policy(), 3, seed=0).returns.tolist() == [paid] * 3


def test_a_log_holds_no_state_that_was_not_visited():
    env = LinearMDPEnv(dense_mdp(n_states=200))
    assert len(collect(env, env.mdp.uniform_policy(), 2, seed=0).distinct_features()) <= 5


def test_one_hot_features_stay_narrow():
    table = collect(lake(), Uniform.for_env(lake()), 50, seed=0)._contents.table
    assert table.rows.values.shape[1:] == (4, 1)
    assert len(table.available) <= 17


@pytest.mark.parametrize(
    ("env", "policy", "message"),
    [
        (make_env(), np.ones((3, 6, 3)), "not a distribution"),
        (make_env(), np.ones((3, 5, 3)) / 3, "shape"),
        (make_env(), Uniform, "not its class"),
        (TableEnv([np.eye(2)], [[0, 1]]), np.ones((1, 2, 2)) / 2, "give collect an agent"),
    ],
)
def test_a_bad_policy_is_named(env, policy, message):
    with pytest.raises(ValueError, match=message):
        collect(env, policy, 1)
