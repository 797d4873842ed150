"""`explain`: its parts add up, and its words name faults that we know."""

import shlex

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

from cfpo_gym import (
    CFPO,
    LSVIUCB,
    LinearMDP,
    LinearMDPEnv,
    Uniform,
    compare,
    explain,
    own_loop,
    scorecard,
    train,
)
from cfpo_gym.cli.commands import app
from cfpo_gym.reports.explain_command import explain_command
from cfpo_gym.reports.runs import stored_runs


@own_loop
def random_play(env, episodes, seed):
    env.action_space.seed(seed)
    for _ in range(episodes):
        env.reset()
        while not any(env.step(env.action_space.sample())[2:4]):
            pass


class SometimesRandom(LSVIUCB):
    def policy(self, step, phi):
        return 0.8 * super().policy(step, phi) + 0.2 / self.n_actions


def explained(cls, env, episodes=1000, seed=0, **settings):
    return explain(cls.for_env(env, episodes, seed, **settings), env, seed=seed)


def test_the_parts_of_a_small_table_are_those_worked_out_by_hand():
    # Action 1 leads to state 1, which pays 40 at the second step. Action 0 pays 10 and stays.
    moves = [[[1, 0], [0, 1]], [[0, 1], [0, 1]]]
    mdp = LinearMDP.from_tabular(moves, [[10, 0], [40, 40]], 2, axes="state,action,next")
    found = explained(Uniform, LinearMDPEnv(mdp), 8)
    np.testing.assert_allclose(found.gaps[:, 0], [[20, 0], [0, 10]])
    np.testing.assert_allclose(found.visits, [[[4, 4], [0, 0]], [[2, 2], [2, 2]]])
    np.testing.assert_allclose(found.regret[:, 0], [[80, 0], [0, 20]])
    assert "- 80%: action 0 in state 0" in str(found)


@pytest.mark.parametrize("cls", [CFPO, random_play])
@pytest.mark.parametrize("episodes", [1, 3, 101])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("LinearMDP-v0", {}),
        ("LinearLottery-v0", {}),
        ("LinearChanging-v0", {}),
        ("LinearRiverSwim-v0", {"continuing": True}),
    ],
)
def test_the_parts_add_up_to_the_regret_of_trains_run(cls, episodes, name, settings):
    env = gym.make(name, **settings)
    found = explained(cls, env, episodes)
    result = train(cls.for_env(env, episodes, 0), env, seed=0)
    assert found.result.returns.tolist() == result.returns.tolist()
    assert found.regret.sum() == pytest.approx(result.original_regret[-1], rel=1e-8)
    np.testing.assert_allclose(found.visits * found.gaps, found.regret, atol=1e-10)
    np.testing.assert_allclose(found.visits.sum(axis=(1, 2)), episodes)
    assert ("sampled" in str(found)) == (cls is random_play)


def test_an_adversary_gets_the_dynamic_regret():
    env = gym.make("LinearAdversarial-v0")
    found = explained(CFPO, env, 50)
    result = train(CFPO.for_env(env, 50, 0), env, seed=0, metrics="dynamic_regret")
    assert found.regret.sum() == pytest.approx(result.original_metrics["dynamic_regret"][-1])
    assert "has a dynamic regret" in str(found)


def test_a_constraint_and_a_withheld_regret_are_refused():
    with pytest.raises(ValueError, match="under a constraint"):
        explained(Uniform, gym.make("LinearConstrained-v0"))
    halved = gym.wrappers.TransformReward(gym.make("LinearMDP-v0"), lambda x: x / 2)
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="changes the rewards"):
        explained(Uniform, halved, 5)


@pytest.mark.parametrize(
    ("cls", "name", "env_settings", "settings", "cause"),
    [
        (LSVIUCB, "LinearRiverSwim-v0", {}, {"beta": 0, "ridge": 1e-4}, "too little exploration"),
        (LSVIUCB, "LinearRiverSwim-v0", {}, {"beta": 300}, "too much exploration"),
        (LSVIUCB, "suite/eight-coins", {}, {"beta": 50}, "too much exploration"),
        (SometimesRandom, "suite/garnet", {}, {}, "too much exploration"),
        (LSVIUCB, "LinearGarnet-v0", {"misspecification": 0.6}, {}, "wrong estimate"),
        (LSVIUCB, "LinearMDP-v0", {"misspecification": 0.6}, {}, "wrong estimate"),
    ],
)
def test_the_words_name_a_known_fault_and_no_other(cls, name, env_settings, settings, cause):
    words = str(explained(cls, gym.make(name, **env_settings), **settings))
    causes = ["too little exploration", "too much exploration", "wrong estimate"]
    assert [each for each in causes if each in words] == [cause]


def test_an_agent_that_has_learnt_is_blamed_for_nothing():
    words = str(explained(LSVIUCB, gym.make("LinearDeepSea-v0", size=4), beta=0.1))
    assert "was paid early and has stopped" in words
    assert "points to" not in words


def test_many_states_are_reported_and_drawn_by_step():
    found = explained(Uniform, gym.make("LinearRooms-v0", n_states=3000, horizon=4), 20)
    assert "No single decision matters" in str(found)
    where, when = found.plot(Figure().subplots(1, 2))
    heights = [bar.get_height() for bar in where.patches]
    np.testing.assert_allclose(heights, found.regret.sum(axis=(1, 2)))
    assert when.dataLim.ymax == pytest.approx(found.regret.sum())


def test_a_files_names_are_used(tmp_path):
    rows = [
        "state,action,next_state,probability,reward",
        "home,rest,home,1,0",
        "home,work,home,1,1",
    ]
    (tmp_path / "day.csv").write_text("\n".join([*rows, "away,rest,home,1,0"]))
    mdp = LinearMDP.load(tmp_path / "day.csv", horizon=2, start="home")
    assert "action rest in state home" in str(explained(Uniform, LinearMDPEnv(mdp), 10))


def test_a_scorecards_command_explains_its_worst_run(tmp_path):
    agent = {"name": "rlsvi", "sigma": 3.0, "envs": ["eight coins"]}
    card = scorecard(agent, seeds=2, jobs=1)
    (command,) = (x for x in card.findings.splitlines() if "cfpo-gym explain" in x)
    said = CliRunner().invoke(app, [*shlex.split(command)[1:], "--out", str(tmp_path)]).stdout
    worst = card.groups[0].finals("regret").max()
    assert f"on suite/eight-coins has a regret of {worst:.0f} in" in said
    assert (tmp_path / "explanation.pdf").is_file()


def test_a_run_that_does_not_record_its_seeds_gets_no_command():
    stored, *_ = stored_runs.groups_on("suite")
    assert "cfpo-gym explain" not in explain_command(stored, "suite")


def test_a_suites_instance_is_named_like_any_environment():
    study = {"agents": "rlsvi", "episodes": 20, "seeds": 1, "jobs": 1}
    whole = compare(envs="suite-linear-dev", **study).table()
    (alone,) = compare(envs="Suite-Linear-Dev/Badly scaled", **study).table()
    assert alone["env"] == "suite-linear-dev/badly-scaled"
    assert [alone["regret_mean"]] == [x["regret_mean"] for x in whole if x["env"] == "badly scaled"]
    listed = CliRunner().invoke(app, ["list", "suite-linear"]).stdout
    assert "suite-linear/many-states" in listed
    assert "LinearRooms-v0 with n_states=10000" in listed
    with pytest.raises(ValueError, match="did you mean 'lock'"):
        compare(envs="suite/locks", **study)


def test_the_contraction_is_the_papers_formula():
    env = gym.make("LinearMDP-v0")
    agent = CFPO.for_env(env, 100, seed=0, beta_w=10)
    train(agent, env, seed=0)
    features = env.unwrapped.mdp.features
    expected = 1 / (1 + np.exp(10 * agent.epoch[3].norms(features)) / 100)
    np.testing.assert_allclose(agent.contraction(3, features), expected)
    np.testing.assert_allclose(agent.contraction(3, features[7]), expected[7])
