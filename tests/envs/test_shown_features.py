import gymnasium as gym
import numpy as np
import pytest

from cfpo_gym import LSVIUCB, LinearMDP, LinearMDPEnv, compare, train
from tests.models import dense_mdp, make_env, play, policy_table, tabular_mdp


def two_coins():
    return LinearMDP.from_tabular(np.ones((1, 2, 1)), [[0.2, 0.8]], horizon=1)


def projected(mdp):
    """Two features in place of the model's, with norms under 1."""
    return mdp.features @ np.random.default_rng(0).dirichlet([1, 1], mdp.dim)


def test_the_agent_sees_the_shown_features_alone():
    mdp = dense_mdp()
    env = LinearMDPEnv(mdp, shown_features=projected(mdp))
    obs, info = env.reset(seed=0)
    assert env.feature_dim == 2
    np.testing.assert_array_equal(info["features"], projected(mdp)[obs[1]])
    obs, *_, info = env.step(1)
    np.testing.assert_array_equal(info["features"], projected(mdp)[obs[1]])


def test_coins_that_look_alike_cost_half_their_gap_and_that_is_the_error():
    env = LinearMDPEnv(two_coins(), shown_features=np.ones((1, 2, 1)))
    result = train(LSVIUCB.for_env(env, 50, seed=0), env, seed=0)
    assert result.regret_kind == "exact"
    assert result.regret[-1] == pytest.approx(50 * 0.3)
    assert result.misspecification_error == pytest.approx(0.3)


@pytest.mark.parametrize("wrapper", [lambda env: env, gym.Wrapper])
def test_regret_is_that_of_the_agents_policy_on_the_true_model(wrapper):
    mdp = dense_mdp()
    shown = projected(mdp)
    env = LinearMDPEnv(mdp, shown_features=shown, noise=True)
    result = train(LSVIUCB.for_env(env, 30, seed=0), wrapper(env), seed=0)

    agent = LSVIUCB.for_env(env, 30, seed=0)
    gaps = []
    for episode in range(30):
        gaps.append(mdp.value(policy_table(agent, shown)) - mdp.optimal_value())
        play(agent, env, seed=None if episode else 0)
    np.testing.assert_allclose(result.regret, np.cumsum(gaps), atol=1e-9)


@pytest.mark.parametrize("model", [dense_mdp, tabular_mdp])
def test_the_error_is_that_of_a_literal_least_squares_fit(model):
    mdp = model()
    env = LinearMDPEnv(mdp, misspecification=0.4)
    shown = env.shown_phi.array().reshape(-1, env.feature_dim)
    true = mdp.features.reshape(len(shown), -1)
    errors = []
    for losses, transitions in zip(mdp.losses, mdp.transitions, strict=True):
        for target, share in ((true @ losses[:, None], 1), (true @ transitions, 0.5)):
            residuals = target - shown @ np.linalg.lstsq(shown, target, rcond=None)[0]
            errors.append(share * np.abs(residuals).sum(axis=1).max())
    assert max(errors) > 0.05
    assert env.misspecification_error() == pytest.approx(max(errors))


def test_rotated_features_have_no_error():
    mdp = dense_mdp()
    rotation, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))
    env = LinearMDPEnv(mdp, shown_features=mdp.features @ rotation)
    assert env.misspecification_error() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("env_id", ["LinearMDP-v0", "LinearRooms-v0", "LinearGarnet-v0"])
def test_the_error_grows_with_the_level_and_the_model_stays(env_id):
    envs = [gym.make(env_id, misspecification=level).unwrapped for level in (0, 0.02, 0.5)]
    none, slight, severe = (env.misspecification_error() for env in envs)
    assert none is None
    assert 0 < slight < severe
    np.testing.assert_array_equal(envs[0].mdp.features, envs[2].mdp.features)


def test_full_information_reveals_the_fit_in_the_shown_features():
    env = LinearMDPEnv(two_coins(), shown_features=np.full((1, 2, 1), 0.5), feedback="full")
    env.reset(seed=0)
    np.testing.assert_allclose(env.step(0)[-1]["loss_weights"], [[1.0]])  # 0.5 w is their mean


def test_an_adversary_plays_on_under_misspecification():
    regrets = []
    for wrapper in (lambda env: env, gym.Wrapper):
        env = LinearMDPEnv(dense_mdp(), adversary="adaptive", misspecification=0.3)
        regrets.append(train(LSVIUCB.for_env(env, 20, seed=0), wrapper(env), seed=0).regret)
    np.testing.assert_allclose(*regrets, atol=1e-9)


def test_a_wrapper_that_changes_the_shown_features_is_still_caught():
    class Halved(gym.Wrapper):
        def step(self, action):
            *rest, info = self.env.step(action)
            return *rest, info | {"features": info["features"] / 2}

    env = Halved(LinearMDPEnv(dense_mdp(), misspecification=0.3))
    with pytest.warns(UserWarning, match="changes the features"):
        assert train(LSVIUCB.for_env(env, 5, seed=0), env, seed=0).regret is None


def test_a_sweep_reports_each_levels_error():
    envs = [{"name": "LinearMDP-v0", "misspecification": [0, 0.3]}]
    rows = compare(envs=envs, agents="uniform", episodes=3, seeds=1).table("summary")
    error = gym.make("LinearMDP-v0", misspecification=0.3).unwrapped.misspecification_error()
    assert [row["misspecification_error"] for row in rows] == pytest.approx([0, error])


def test_a_study_takes_an_array_as_one_setting():
    envs = [{"name": "LinearBandit-v0", "shown_features": np.ones((1, 2, 1))}]
    (row,) = compare(envs=envs, agents="lsvi-ucb", episodes=20, seeds=1).table("summary")
    assert row["normalised_regret"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shown_features": np.ones((6, 2, 4))}, r"must be \(6, 3, d\)"),
        ({"shown_features": np.full((6, 3, 2), np.nan)}, "shown_features"),
        ({"misspecification": 1.5}, "misspecification"),
        ({"misspecification": 0.1, "shown_features": np.ones((6, 3, 1))}, "not both"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        LinearMDPEnv(dense_mdp(), **options)


def test_an_ordinary_run_reports_no_error():
    env = make_env()
    assert train(LSVIUCB.for_env(env, 2, seed=0), env, seed=0).misspecification_error is None
