import collections
import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

from cfpo_gym import CFPO, LSVIUCB, load_agent, train
from cfpo_gym._io.files import write_archive
from cfpo_gym.agents.registry import agent_class
from cfpo_gym.toolkit.agent import checkpoint
from tests.agent_names import ON_FEATURES
from tests.models import SAMPLES, make_env, policy_table
from tests.own_agents import Hoarder, MyLSVI

CASES = [
    (name, model, feedback)
    for name in ON_FEATURES
    for model, feedback in [("one-hot", "bandit"), ("dense", "full"), ("mixed", "bandit")]
    if not agent_class(name).one_hot_only or model == "one-hot"
]


@pytest.mark.parametrize(("name", "model", "feedback"), CASES)
@pytest.mark.parametrize("first", [3, 41])
@pytest.mark.filterwarnings("ignore:there are no costs here")
def test_saving_and_loading_midway_changes_nothing(name, model, feedback, first, tmp_path):
    env, other_env = make_env(model, feedback), make_env(model, feedback)
    straight, agent = (agent_class(name).for_env(env, 80, seed=0) for _ in range(2))
    expected = train(straight, other_env, 80, seed=0).returns

    before = train(agent, env, first, seed=0).returns
    agent.save(tmp_path / "agent.npz")
    agent = load_agent(tmp_path / "agent.npz")
    after = train(agent, env, 80 - first).returns
    assert np.array_equal(np.concatenate([before, after]), expected)
    features = env.mdp.features
    # Loading works out the tables over states again, and BLAS can round dense ones differently.
    tolerance = 0 if model == "one-hot" else 1e-10
    difference = policy_table(agent, features) - policy_table(straight, features)
    assert np.abs(difference).max() <= tolerance
    assert agent.config == straight.config


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 5}, "newer than"),
        ({"state/agent/summed_weights": np.zeros(1)}, "edited or damaged"),
        ({"extra": np.array([{}], object)}, "pickled"),
        ({"kind": "instance"}, "instance, where a cfpo-gym checkpoint"),
    ],
)
def test_a_file_that_is_not_a_valid_checkpoint_is_refused_by_name(changes, message, tmp_path):
    path = tmp_path / "agent.npz"
    CFPO.for_env(make_env()).save(path)
    with np.load(path, allow_pickle=False) as archive:
        members = dict(archive)
    np.savez(path, **members | changes)
    with pytest.raises(ValueError, match=rf"agent\.npz: .*{message}"):
        load_agent(path)


@pytest.mark.parametrize("name", ["cfpo-adaptive", "warmup-po"])
def test_no_array_of_the_wrong_shape_or_range_loads_even_with_a_fresh_digest(name, tmp_path):
    env, path = make_env("one-hot"), tmp_path / "agent.npz"
    agent = agent_class(name).for_env(env, 16, seed=0)
    train(agent, env, 14, seed=0)
    agent.save(path)
    _, header, arrays = checkpoint.read(path)
    # The compiled loops trust these. An agent's own arrays are checked each time they are used.
    parts = ("data", "explorer_data", "epoch", "after_warmup", "noise")
    trusted = {key: array for key, array in arrays.items() if key.split("/")[2] in parts}
    assert len(trusted) > 20
    for key, array in trusted.items():
        for spoilt in [array[..., None]] * (array.ndim > 0) + [array + 99] * (
            array.dtype.kind == "i"
        ):
            members = arrays | {key: spoilt}
            signed = header | {"digest": checkpoint._digest(header, members)}
            write_archive(path, "checkpoint", 3, signed, members)
            with pytest.raises(ValueError, match=r"agent\.npz"):
                load_agent(path)


def test_a_checkpoint_holds_whatever_the_agent_keeps_and_needs_its_class(tmp_path):
    env, path = make_env(), tmp_path / "agent.npz"
    agent = Hoarder.for_env(env, 80, seed=0)
    train(agent, env, 40, seed=0)
    agent.save(path)
    with pytest.raises(ValueError, match=r"give the class too, as load_agent\(path, Hoarder\)"):
        load_agent(path)
    with pytest.raises(ValueError, match="holds a Hoarder, not a MyLSVI"):
        load_agent(path, MyLSVI)
    loaded = load_agent(path, Hoarder)
    assert loaded.kept["same"] is loaded.summed_w
    assert loaded.kept["recent"] == agent.kept["recent"]
    assert np.array_equal(loaded.kept[0, 1][0].played, agent.kept[0, 1][0].played)
    assert np.array_equal(*(train(x, env, 40, seed=1).regret for x in (agent, loaded)))


@pytest.mark.parametrize("cls", [CFPO, LSVIUCB])
def test_an_agent_survives_pickling_between_two_steps(cls):
    env = gym.make("LinearMDP-v0")
    agent = cls.for_env(env, seed=0)
    train(agent, env, 30, seed=0)
    agent.act(*env.reset())
    twins = (pickle.loads(pickle.dumps(agent)), copy.deepcopy(agent), agent)
    assert len({train(twin, env, 30, seed=1).regret[-1] for twin in twins}) == 1


@pytest.mark.parametrize("name", ON_FEATURES)
@pytest.mark.filterwarnings("ignore:there are no costs here")
def test_a_subclass_of_a_built_in_agent_keeps_its_own_attributes(name, tmp_path):
    class Counting(agent_class(name)):
        def set_up(self):
            super().set_up()
            self.counts = collections.defaultdict(int)

        def learn(self, episode):
            super().learn(episode)
            self.counts[episode.actions.tobytes()] += 1
            self.latest_losses = collections.Counter(episode.losses.tolist())

    env = make_env("one-hot")
    agent = Counting.for_env(env, seed=0)
    train(agent, env, 7, seed=0)
    agent.save(tmp_path / "agent.npz")
    loaded = load_agent(tmp_path / "agent.npz", Counting)
    assert (loaded.counts, loaded.latest_losses) == (agent.counts, agent.latest_losses)
    assert loaded.counts["new"] == 0


def test_an_attribute_that_cannot_be_kept_fails_unless_it_is_declared_unsaved(tmp_path):
    class Logging(MyLSVI):
        def set_up(self):
            super().set_up()
            self.write = print

    with pytest.raises(ValueError, match="write is a builtin_function_or_method"):
        Logging.for_env(make_env()).save(tmp_path / "agent.npz")
    assert not list(tmp_path.iterdir())
    Logging.unsaved_attributes = ("write",)
    Logging.for_env(make_env()).save(tmp_path / "agent.npz")
    assert load_agent(tmp_path / "agent.npz", Logging).write is print


def test_a_checkpoint_from_between_act_and_observe_continues(tmp_path):
    envs = [make_env() for _ in range(2)]
    agents = [Hoarder.for_env(env, seed=0) for env in envs]
    for resumes, (agent, env) in enumerate(zip(list(agents), envs, strict=True)):
        train(agent, env, 5, seed=0)
        obs, info = env.reset()
        for _ in range(env.horizon):
            action = agent.act(obs, info)
            if resumes:
                agent.save(tmp_path / "agent.npz")
                agent = agents[1] = load_agent(tmp_path / "agent.npz", Hoarder)
            obs, *outcome, info = env.step(action)
            agent.observe(obs, *outcome, info)
    np.testing.assert_allclose(*(agent.kept[0, 1][0].probabilities for agent in agents))
    np.testing.assert_allclose(*(agent.summed_w for agent in agents))


@pytest.mark.parametrize("name", ["cfpo-adaptive", "lsvi-ucb", "oppo-plus", "warmup-po"])
@pytest.mark.parametrize("version", [3, 4])
def test_a_stored_checkpoint_continues_like_a_fresh_agent(version, name):
    env = make_env("one-hot")
    stored = load_agent(SAMPLES / f"checkpoints-{version}" / f"{name}.npz")
    fresh = agent_class(name).for_env(env, 40, seed=0, **dict(stored.config))
    train(fresh, env, 10, seed=0)
    np.testing.assert_allclose(*(train(x, env, 20, seed=1).regret for x in (stored, fresh)))


def test_whatever_saves_also_loads(tmp_path):
    class Odd(LSVIUCB):
        clip: float = np.inf
        count: int = 0.5

    agent = Odd.for_env(make_env())
    agent.masked = np.ma.array([1.0, 2.0], mask=[0, 1], fill_value=7)
    agent.save(tmp_path / "a.npz")
    loaded = load_agent(tmp_path / "a.npz", Odd)
    assert (loaded.clip, loaded.count) == (np.inf, 0.5)
    assert loaded.masked.filled().tolist() == [1, 7]


def holding_itself():
    loop = []
    loop.append(loop)
    return loop


@pytest.mark.parametrize(
    ("value", "cause"), [(holding_itself(), "holds itself"), (np.array([None]), "is a ndarray")]
)
def test_what_could_not_be_loaded_is_not_saved(value, cause, tmp_path):
    agent = MyLSVI.for_env(make_env())
    agent.odd = value
    with pytest.raises(ValueError, match=cause):
        agent.save(tmp_path / "a.npz")
    assert not list(tmp_path.iterdir())


def test_indices_of_32_bits_load_as_numpy_1_wrote_them_on_windows():
    env = make_env()
    agent = CFPO.for_env(env)
    state = agent.epoch.state() | {"groups": agent.epoch.groups.astype(np.int32)}
    groups = type(agent.epoch).restored(state, agent.declared).groups
    assert groups.dtype == np.int64
    assert groups.tolist() == [0, 1, 2]


def test_a_subclass_of_a_built_in_agent_is_not_saved_without_an_attribute(tmp_path):
    agent = CFPO.for_env(make_env())
    agent.schedule = object()
    with pytest.raises(ValueError, match=r"schedule is a object.*unsaved_attributes"):
        agent.save(tmp_path / "agent.npz")
    assert not list(tmp_path.iterdir())
