import pickle

import gymnasium as gym
import numpy as np
import pytest

from cfpo_gym import (
    CFPO,
    LSVIUCB,
    LinearFeatures,
    LinearMDP,
    LinearMDPEnv,
    RadialFeatures,
    Uniform,
    train,
)
from cfpo_gym.toolkit.features.rows import to_dense
from cfpo_gym.toolkit.features.table import StateTable
from tests.models import dense_mdp, play, stored_arrays


def random_states(rng, count):
    """Few distinct states, whose rows get wider as the list goes on: one-hot, sparse, dense."""
    for at in range(count):
        own = np.random.default_rng(rng.integers(1 + at // 4))
        features = np.zeros((2, 40))
        nonzeros = [1, 3, 40][int(own.integers(1 + 3 * at // count))]
        for row in features:
            row[own.choice(40, nonzeros, replace=False)] = 1 + own.integers(2, size=nonzeros)
        yield features, np.array([True, rng.random() < 0.7]), nonzeros


@pytest.mark.parametrize("hashes", [hash, lambda _: 0], ids=["hashed", "all colliding"])
def test_equal_states_and_only_those_share_a_number(hashes, monkeypatch):
    monkeypatch.setattr("cfpo_gym.toolkit.features.table.hash", hashes, raising=False)
    table, expected = StateTable.empty(2, 40), {}
    for at, (features, mask, nonzeros) in enumerate(random_states(np.random.default_rng(0), 240)):
        number = expected.setdefault((features.tobytes(), mask.tobytes()), len(expected))
        if at % 50 == 0:
            table = pickle.loads(pickle.dumps(table))
        signed = np.where(features == 0, -0.0, features) if at % 2 else features
        assert table.number_of(signed, mask, nonzeros) == number
        rows, available = table.chosen(number)
        np.testing.assert_equal([to_dense(rows, 40), available], [features, mask])
    assert 50 < table.count == len(expected) < 200


def test_another_tables_states_get_numbers_in_the_order_of_first_use():
    narrow = StateTable.of(np.eye(4)[[[0, 1], [2, 3], [0, 1]]], np.ones((3, 2), bool))
    table = StateTable.of(np.full((1, 2, 4), 0.5), np.ones((1, 2), bool))
    assert table.numbers_from(narrow, np.array([1, 2, 1, 0])).tolist() == [1, 2, 1, 2]
    assert table.number_of(np.eye(4)[2:], None, 1) == 1


def test_memory_follows_the_states_that_exist():
    moves = np.full((2, 2, 2), 0.5)
    mdp = LinearMDP.from_tabular(moves, [[0, 0], [1, 1]], 20_000, axes="state,action,next")
    env = LinearMDPEnv(mdp)
    agent = LSVIUCB.for_env(env)
    assert train(agent, env, 1, seed=0).regret[0] == pytest.approx(0, abs=1e-6)
    assert agent.data.states.shape == (20_000, 2, 2)


@pytest.mark.parametrize("cls", [LSVIUCB, CFPO])
def test_an_agent_holds_only_what_it_visited_whatever_regret_is_measured(cls, tmp_path):
    stored = []
    for regret in ("exact", "sampled", "none"):
        env, visited = LinearMDPEnv(dense_mdp(n_states=900), noise=True), set()
        agent = cls.for_env(env, seed=0)

        def note(_, env=env, visited=visited):
            visited.update(env.episode_so_far.states[:-1])

        train(agent, env, 20, seed=0, regret=regret, on_episode=note)
        assert agent.data.table.count == len(visited)
        stored.append(stored_arrays(agent, tmp_path))
    for other in stored[1:]:
        assert other.keys() == stored[0].keys()
        for name, array in other.items():
            if array.dtype.kind == "f":
                np.testing.assert_allclose(array, stored[0][name], atol=1e-10)


@pytest.mark.parametrize("cls", [Uniform, LSVIUCB])
def test_states_that_no_data_use_do_not_pile_up(cls, monkeypatch):
    monkeypatch.setattr("cfpo_gym.toolkit.agent.recorder._MOST_IDLE_NUMBERS", 200)
    car = gym.make("MountainCar-v0")
    env = LinearFeatures(car, RadialFeatures(car, centres=2), horizon=4, reward_range=(-1, 0))
    agent = cls.for_env(env, seed=0)
    for seed in range(3):
        play(agent, env, seed)
    sizes = []
    for seed in range(3, 400):
        agent.act(*env.reset(seed=seed))
        sizes.append(len(pickle.dumps(agent)))
    assert max(sizes[200:]) < 1.1 * max(sizes[:100])
    play(agent, env, 100)
    if cls is LSVIUCB:  # its data have the four states of each of the four episodes
        assert agent.data.most_states == 16
