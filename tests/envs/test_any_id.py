"""Gymnasium's own ids, with no wrapper module."""

import types
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from cfpo_gym import AdaptiveCFPO, LinearFeatures, OneHotFeatures, TileFeatures, Uniform, train
from cfpo_gym.studies.comparison import prepare
from cfpo_gym.studies.planning.sources import EnvSource

CLIFF = max(key for key in gym.registry if key.startswith("CliffWalking-v"))


def make(name, **settings):
    return EnvSource.find(name, settings, Path()).make()


def test_a_p_table_is_modelled_exactly_and_its_own_settings_reach_it():
    assert make(CLIFF.lower(), horizon=20).mdp.optimal_return() == pytest.approx(-13)
    assert make(
        "FrozenLake-v1", horizon=6, is_slippery=False
    ).mdp.optimal_return() == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "settings", "chosen"),
    [
        ("Blackjack-v1", {"horizon": 5}, "features=one-hot; d = 1409"),
        ("MountainCar-v0", {}, "features=tiles, tiles=16; d = 769, with horizon 200"),
        ("MountainCar-v0", {"centres": 3}, "features=radial, centres=3; d = 28"),
        ("CartPole-v1", {}, "as random play suggests"),
    ],
)
def test_anything_else_gets_features_and_says_which(name, settings, chosen, capsys):
    prepare(
        None, {"envs": {"name": name, "reward_range": [-1, 1], **settings}, "agents": "uniform"}
    )
    assert chosen in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        (CLIFF, {}, "horizon=H"),
        ("Blackjack-v1", {}, "horizon=H.*reward_range=LOW,HIGH"),
        ("Pendulum-v1", {}, "must be Discrete"),
        (CLIFF, {"horizon": 5, "tiles": 3}, "'tiles' has no meaning for an exact model"),
    ],
)
def test_what_cannot_be_known_is_asked_for_by_name(name, settings, message):
    with pytest.raises(ValueError, match=message):
        make(name, **settings)


def test_adaptive_cfpo_beats_the_uniform_policy_on_blackjack():
    env = make("Blackjack-v1", horizon=4, reward_range=(-1, 1))
    ours, uniform = (
        train(cls.for_env(env, 1000, seed=0), env, seed=0) for cls in (AdaptiveCFPO, Uniform)
    )
    assert ours.original_returns.mean() > uniform.original_returns.mean() + 0.1


def with_space(space):
    return types.SimpleNamespace(observation_space=space, action_space=gym.spaces.Discrete(2))


def test_one_hot_features_give_each_nested_observation_its_own_coordinates():
    spaces = gym.spaces
    space = spaces.Dict(
        a=spaces.Tuple([spaces.Discrete(2, start=3), spaces.MultiBinary(1)]),
        b=spaces.Box(-1, 1, (1,), int),
    )
    features = OneHotFeatures(with_space(space))
    seen = [
        features({"b": [z], "a": (x, [y])}).argmax(axis=1)
        for x in (3, 4)
        for y in (0, 1)
        for z in (-1, 0, 1)
    ]
    assert np.ravel(seen).tolist() == list(range(24))


def test_tiles_are_shared_by_near_observations():
    features = TileFeatures(with_space(gym.spaces.Box(0, 1, (1,))), tiles=2, tilings=2)
    # The first grid changes tile at 1/2, and the second at 1/4 and 3/4.
    active = [np.flatnonzero(features([x])[0]).tolist() for x in (0, 0.3, 0.6, 1, 7)]
    assert active == [[0, 3], [0, 4], [1, 4], [1, 5], [1, 5]]
    assert np.array_equal(features([0.3])[1], np.roll(features([0.3])[0], 6))
    assert features([0.3]).sum(axis=1).tolist() == [1, 1]


def test_the_lake_takes_a_map_of_ones_own():
    for desc in (["SF", "HG"], "sf/hg"):
        env = gym.make("LinearFrozenLake-v0", desc=desc, is_slippery=False, horizon=2)
        assert env.unwrapped.mdp.optimal_return() == pytest.approx(1)
    entry = {"name": "LinearFrozenLake-v0", "desc": ["SF", "HG"]}
    assert len(prepare(None, {"envs": entry, "agents": "uniform"})[1]) == 1


@pytest.mark.parametrize("reset", [lambda self: 0, lambda self, **options: (0, {})])
def test_the_old_gym_interface_gets_one_line_with_the_fix(reset):
    members = {"reset": reset, "step": lambda self, action: (0, 1.0, False, {})}
    old = type("Old", (gym.Env,), members | vars(with_space(gym.spaces.Discrete(2))))()
    with pytest.raises(ValueError, match="Old has the old Gym interface: make reset"):
        env = LinearFeatures(old, OneHotFeatures(old), 3)
        env.reset(), env.step(0)
