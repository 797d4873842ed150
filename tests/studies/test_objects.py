"""Python objects work wherever names do."""

import gymnasium as gym
import numpy as np
import pytest

from cfpo_gym import LSVIUCB, LinearFeatures, LinearMDP, Uniform, compare, train, tune
from cfpo_gym.studies.comparison import prepare

pytestmark = pytest.mark.real_workers


def bandit(prize=1.0):
    return LinearMDP.from_tabular(np.ones((1, 2, 1)), [[0, prize]], horizon=1)


def test_models_environments_functions_and_adversaries_need_no_name_and_no_folder(
    tmp_path, monkeypatch
):
    class Own(Uniform):
        pass

    monkeypatch.chdir(tmp_path)
    adversaries = [lambda mdp, past, x=x: [[x, 0]] for x in (0.6, 0.8)]
    envs = [
        bandit(0.1),
        bandit(0.2),
        gym.make("LinearMDP-v0", mdp=bandit(0.3)),
        {"name": bandit, "prize": 0.4},
        lambda: bandit(0.5),
        {"name": "LinearMDP-v0", "mdp": bandit(), "adversary": adversaries},
    ]
    found = compare(envs=envs, agents=[Uniform, Own], episodes=20, seeds=1, jobs=1)
    regrets = {(row["env"], row["agent"]): row["regret_mean"] for row in found.table()}
    labels = ["LinearMDP 1", "LinearMDP 2", "LinearMDP-v0", "bandit", "lambda"]
    labels += [f"LinearMDP-v0 (adversary=lambda {i})" for i in (1, 2)]
    for agent in ("uniform", "Own"):
        assert [regrets[env, agent] for env in labels] == pytest.approx([1, 2, 3, 4, 5, 6, 8])
    assert (found.folder, list(tmp_path.iterdir())) == (None, [])


def test_what_tune_returns_is_a_study(capsys):
    class Own(LSVIUCB):
        pass

    options = {"episodes": 20, "seeds": 2, "jobs": 1}
    tuned = tune(envs=bandit(), agents=Own, trials=2, tuning_seeds=1, progress=True, **options)
    assert "trials: 2/2" in capsys.readouterr().err
    (group,) = compare(tuned, jobs=1).groups
    (used,) = group.first.facts["identity"]["agent"].values()
    assert (group.agent, used["beta"]) == ("Own", tuned.best[0]["settings"]["beta"])


def test_an_agent_that_is_already_built_is_refused():
    with pytest.raises(ValueError, match="give the class Uniform"):
        compare(envs=bandit(), agents=Uniform.for_env(gym.make("LinearLock-v0")))


def test_an_environment_has_the_same_key_whatever_was_done_with_it():
    def key(played):
        pole = gym.make("CartPole-v1")
        env = LinearFeatures(pole, lambda obs: np.eye(2) / 2, horizon=3)
        train(Uniform.for_env(env), env, played)
        study, (cell,), _ = prepare(None, {"envs": env, "agents": "uniform"})
        return cell.jobs(study)[0].run.key

    assert key(1) == key(2)
