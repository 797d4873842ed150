"""What every registered environment promises."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from cfpo_gym import FeatureObservation
from cfpo_gym.envs import ENVIRONMENTS
from tests.models import random_policy

pytestmark = pytest.mark.parametrize("name", ENVIRONMENTS)


def rollout(env, steps):
    seen = []
    for i in range(steps):
        seen.append(env.step(i % 2))
        if seen[-1][2]:
            seen.append(env.reset())
    return seen


def test_gymnasiums_checker_passes_without_warnings(name):
    with warnings.catch_warnings(action="error"):
        check_env(gym.make(name).unwrapped)


def test_stable_baselines3_accepts_it(name):
    pytest.importorskip("stable_baselines3")
    from stable_baselines3.common import env_checker, env_util

    with warnings.catch_warnings(action="error"):
        env_checker.check_env(gym.make(name))
        env_checker.check_env(FeatureObservation(gym.make(name)))
        envs = env_util.make_vec_env(name, n_envs=2, seed=0)
    envs.reset()
    for _ in range(envs.get_attr("horizon")[0]):
        *_, ended, infos = envs.step(np.zeros(2, int))
    assert ended.all()
    assert infos[0]["episode"]["l"] == envs.get_attr("horizon")[0]


def test_an_episode_keeps_the_contract(name):
    env = gym.wrappers.RecordEpisodeStatistics(gym.make(name))
    mdp, total = env.unwrapped.mdp, 0
    obs, info = env.reset(seed=0)
    kinds = {key: (type(value), np.shape(value)) for key, value in info.items()}
    for step in range(mdp.horizon):
        assert obs[0] == info["step"] == step
        assert np.array_equal(info["features"], mdp.features[obs[1]])
        info["features"][:] = 9  # the caller's own copy
        obs, reward, terminated, truncated, info = env.step(1)
        total += reward
        assert type(reward) is float
        assert 0 <= reward <= 1
        assert (terminated, truncated) == (step == mdp.horizon - 1, False)
        assert {key: (type(info[key]), np.shape(info[key])) for key in kinds} == kinds
        assert ("loss_weights" in info) == (terminated and env.unwrapped.feedback == "full")
    assert not info["features"].any()
    assert info["episode"]["r"] == pytest.approx(total)


def test_misuse_is_refused_and_changes_nothing(name):
    env, twin = gym.make(name), gym.make(name)
    env.reset(seed=0), twin.reset(seed=0)
    for action in (-1, env.action_space.n, 0.5, "0", None, np.array([0, 1])):
        with pytest.raises(ValueError, match="is invalid"):
            env.step(action)
    for _ in range(env.unwrapped.horizon):
        assert data_equivalence(env.step(np.int64(1)), twin.step(1), exact=True)
    with pytest.raises(gym.error.ResetNeeded, match="episode ended"):
        env.step(0)


@pytest.mark.parametrize("adversary", [{}, {"adversary": "adaptive"}])
def test_copies_continue_identically_and_a_seed_restarts(name, adversary):
    env = gym.make(name, **adversary)
    env.reset(seed=3)
    first = rollout(env, 45)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    later = rollout(env, 45)
    for other in copies:
        assert data_equivalence(rollout(other, 45), later, exact=True)
    env.reset(seed=3)
    assert data_equivalence(rollout(env, 45), first, exact=True)


@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.parametrize("autoreset", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_vector_environments_work_in_every_autoreset_mode(name, mode, autoreset):
    has_modes = hasattr(gym.vector, "AutoresetMode")
    if not has_modes and autoreset != "NextStep":
        pytest.skip("Gymnasium 1.0 has one autoreset mode")
    options = {"autoreset_mode": autoreset} if has_modes else {}
    envs = gym.make_vec(name, 2, vectorization_mode=mode, vector_kwargs=options)
    shape, episodes = envs.reset(seed=0)[1]["features"].shape, 0
    # Two episodes of each environment. NextStep spends a step on the reset between them.
    for _ in range(2 * envs.get_attr("horizon")[0] + (autoreset == "NextStep")):
        *_, ended, _, info = envs.step(np.array([0, 1]))
        assert (info["features"].shape, info["features"].dtype) == (shape, np.float64)
        episodes += ended.sum()
        if autoreset == "Disabled" and ended.any():
            envs.reset(options={"reset_mask": ended})
    envs.close()
    assert episodes == 4


def test_rendering_shows_the_state_the_action_and_the_reward(name):
    text, image = (gym.make(name, render_mode=mode) for mode in ("ansi", "rgb_array"))
    text.reset(seed=0), image.reset(seed=0)
    before, ((_, state), reward, *_) = image.render(), text.step(1)
    image.step(1)
    paid = round(text.unwrapped.mdp.reward_range.to_original(reward, 1), 12)
    assert f"state {state}: action " in text.render()
    assert f" paid {paid:.3g}," in text.render()
    assert text.render().count("@") == 1
    frame = image.render()
    assert (frame.shape, frame.dtype) == (before.shape, np.uint8) == ((400, 480, 3), np.uint8)
    assert (frame != before).any()


def test_monte_carlo_returns_agree_with_the_exact_value(name):
    env = gym.make(name, adversary=None, noise=True)
    mdp, rng = env.unwrapped.mdp, np.random.default_rng(0)
    policy = 0.9 * mdp.optimal_policy() + 0.1 * random_policy(mdp)
    cumulative, losses = policy.cumsum(axis=2), np.zeros(1500)
    env.reset(seed=0)
    for episode in range(len(losses)):
        obs, _ = env.reset()
        for step in range(mdp.horizon):
            obs, reward, *_ = env.step(cumulative[step, obs[1]].searchsorted(rng.random()))
            losses[episode] += 1 - reward
    assert abs(losses.mean() - mdp.value(policy)) < 4 * losses.std() / len(losses) ** 0.5
