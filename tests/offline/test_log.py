import json

import numpy as np
import pytest

from cfpo_gym import LSVIUCB, Log, collect
from tests.models import MODELS, SAMPLES, make_env, random_policy, same_episodes

EYE = np.eye(2)


def log_of(model="dense", episodes=12, seed=0):
    env = make_env(model)
    return collect(env, random_policy(env.mdp), episodes, seed)


def by_hand():
    """A whole episode, one that ended early, and one that was cut short."""
    return Log(
        features=[[EYE, EYE[::-1]], [EYE], [EYE, EYE[::-1]]],
        actions=[[0, 1], [1], [0]],
        rewards=[[0.25, 1], [0.5], [0]],
        probabilities=[[0.5, 1], [0.5], [0.5]],
    )


def test_a_log_of_arrays_keeps_them_and_their_endings():
    log = by_hand()
    assert (log.declared.horizon, log.declared.feature_dim, log.declared.n_actions) == (2, 2, 2)
    assert log.returns.tolist() == [1.25, 0.5, 0]
    assert [episode.truncated for episode in log] == [False, False, True]
    np.testing.assert_array_equal(log[-1].next_features, [EYE[::-1]])
    assert log[0].probabilities.tolist() == [0.5, 1]
    assert LSVIUCB.for_env(log).horizon == 2


@pytest.mark.parametrize("model", MODELS)
def test_slices_join_into_the_log(model):
    log = log_of(model)
    assert same_episodes(log[:5] + log[5:5] + log[5:], log)
    assert same_episodes(log[[3, 1]], log[3:0:-2])
    assert len(log[log.returns > 1]) == np.sum(log.returns > 1)


def test_logs_with_other_states_and_widths_join():
    one_hot = Log([[EYE]], [[0]], [[1]])
    dense = Log([[[[0.5, 0.5], [0, 1]]]], [[1]], [[0]])
    both = one_hot + dense
    assert same_episodes(both[:1], one_hot)
    assert same_episodes(both[1:], dense)


def test_logs_of_different_problems_do_not_join():
    with pytest.raises(ValueError, match="one has feature_dim=4, and the other 8"):
        log_of("dense") + log_of("one-hot")


@pytest.mark.parametrize("model", MODELS)
def test_a_file_keeps_the_log(model, tmp_path):
    log = log_of(model)[::2]
    log.save(tmp_path / "log.npz")
    again = Log.load(tmp_path / "log.npz")
    assert same_episodes(again, log)
    assert again.declared == log.declared


def test_the_sample_of_format_1_opens():
    assert same_episodes(Log.load(SAMPLES / "log-1.npz"), by_hand())


@pytest.mark.parametrize("version", [2, 3])
def test_a_sample_with_names_and_costs_opens(version):
    log = Log.load(SAMPLES / f"log-{version}.npz")
    assert (log.state_names, log.action_names) == (("home", "park"), ("walk", "sit"))
    assert log.returns == pytest.approx([3, -1])
    assert [episode.costs.tolist() for episode in log] == [[0.5, 1], [0, 0]]


def _header_with(**declared):
    def edited(header):
        fields = json.loads(str(header))
        return json.dumps(fields | {"declared": fields["declared"] | declared})

    return edited


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("states", lambda x: x + 9, "states must lie from 0 to 1"),
        ("actions", lambda x: x + 2, "actions must lie from 0 to 1"),
        ("lengths", lambda x: x + 2, "lengths must lie from 1 to 2"),
        ("truncated", lambda x: ~x, "marked as truncated"),
        ("rewards", lambda x: x * np.nan, "rewards must be finite"),
        ("rewards", lambda x: x[1:], "rewards must be an array"),
        ("columns", lambda x: x + 5, "columns must lie"),
        ("available", lambda x: ~x, "no available action"),
        ("values", lambda x: x.astype(object), "pickled"),
        ("format_version", lambda x: 4, "newer"),
        ("header", _header_with(horizon="long"), "horizon"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(name, damage, message, tmp_path):
    with np.load(SAMPLES / "log-1.npz") as archive:
        arrays = dict(archive)
    np.savez(tmp_path / "log.npz", **arrays | {name: damage(arrays[name])})
    with pytest.raises(ValueError, match=f"log.npz: .*{message}"):
        Log.load(tmp_path / "log.npz")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"actions": [[2]]}, "episode 0: actions must be"),
        ({"actions": [0]}, "an array for each episode"),
        ({"rewards": [[1], [1]]}, "same number of episodes"),
        ({"rewards": [[1, 1]]}, "episode 0: rewards has shape"),
        ({"features": [[EYE] * 3]}, "episode 0: features has shape"),
        ({"probabilities": [[0]]}, "above 0"),
    ],
)
def test_bad_arrays_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        Log(**{"features": [[EYE]], "actions": [[0]], "rewards": [[1]]} | changes)


def test_rewards_outside_the_unit_range_need_a_reward_range():
    with pytest.raises(ValueError, match="give reward_range="):
        Log([[EYE]], [[0]], [[5]])
    log = Log([[EYE]], [[0]], [[5]], reward_range=(-10, 10))
    assert (log.returns.tolist(), log[0].losses.tolist()) == ([5], [0.25])
