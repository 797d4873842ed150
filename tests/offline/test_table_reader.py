import io

import numpy as np
import pandas
import pytest

from cfpo_gym import PEVI, LinearMDP, Log, learn_offline
from tests.models import same_episodes

STEPS = """episode,step,state,action,reward,terminated
1,0,home,walk,0,false
1,1,park,sit,1,false
1,2,park,walk,0.5,false
2,0,home,sit,0.25,true
"""


@pytest.fixture
def load(tmp_path):
    def loaded(text, *arguments, encoding="utf-8", **options):
        (tmp_path / "steps.csv").write_bytes(text.encode(encoding))
        return Log.load(tmp_path / "steps.csv", *arguments, **options)

    return loaded


def frame():
    return pandas.read_csv(io.StringIO(STEPS))


def test_a_table_gets_one_hot_features_and_an_absorbing_state(load):
    log = load(STEPS)
    assert (log.state_names, log.action_names) == (("home", "park"), ("walk", "sit"))
    assert log.returns.tolist() == [1.5, 0.25]
    assert [x.played.argmax(axis=1).tolist() for x in log] == [[0, 3, 2], [1, 4, 4]]
    agent = PEVI.for_env(log, beta=0)
    learn_offline(agent, log)
    assert agent.policy(0, log.distinct_features()[:2]).tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    "saved",
    [
        lambda: frame().to_csv(),
        lambda: frame().to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n"),
        lambda: frame().iloc[[0, 2, 3, 1]].to_csv(index=False),
        lambda: frame().drop(columns="episode").to_csv(index=False),
        lambda: frame().drop(columns="step").to_csv(index=False),
        lambda: frame().assign(step=[1, 2, 3, 1]).to_csv(index=False),
        lambda: frame().assign(next_state=["park", "park", "home", None]).to_csv(index=False),
        lambda: "Obs,A,R,Done\nhome,walk,0,0\npark,sit,1,0\npark,walk,.5,1\nhome,sit,25%,1\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_as_people_save_it_gives_the_same_log(saved, encoding, load):
    assert same_episodes(load(saved(), encoding=encoding), load(STEPS))


def test_a_data_frame_loads_like_the_file(load):
    assert same_episodes(Log.load(frame().set_index(["episode", "step"])), load(STEPS))


def test_after_an_early_end_the_reward_is_the_users_zero(load):
    log = load(STEPS.replace("0.5", "-4"))
    assert log.reward_range == (-4, 1)
    assert log.returns == pytest.approx([-3, 0.25])


def test_an_episode_that_was_cut_short_stops_in_its_last_known_state(load):
    text = "state,action,reward,truncated{}\n0,0,1,0{}\n1,1,1,1{}\n"
    without = load(text.format("", "", ""), horizon=5)[0]
    assert (without.length, without.truncated) == (1, True)
    with_next = load(text.format(",next_state", ",1", ",0"), horizon=5)[0]
    assert (with_next.length, with_next.truncated) == (2, True)


@pytest.mark.parametrize(
    "text",
    [
        "step,obs_1,obs_0,action,reward,probability\n0,0.5,-0.25,1,1,0.4\n",
        "step,obs,action,reward,propensity\n0,[-0.25  0.5 ],1,1,0.4\n",
        'step,obs,action,reward,prob\n0,"array([-0.25, 0.5], dtype=float32)",1,1,0.4\n',
    ],
)
def test_a_feature_map_gets_a_vector(text, load):
    episode = load(text, lambda obs: np.array([-obs, obs]))[0]
    assert episode.played[0] * 2**0.5 == pytest.approx([-0.25, 0.5, 1])
    assert episode.probabilities.tolist() == [0.4]


def test_a_model_gives_its_features_units_and_discount(load, tmp_path):
    (tmp_path / "model.csv").write_text(
        "state,action,next,probability,reward\npark,sit,park,1,10\nhome,walk,park,1,-2\n"
    )
    mdp = LinearMDP.load(tmp_path / "model.csv", 2, "home", discount=0.5)
    log = load("step,state,action,reward\n0,home,walk,-2\n1,park,sit,10\n", mdp)
    np.testing.assert_array_equal(log[0].features, mdp.features[[1, 0]])
    assert log[0].action_mask.tolist() == [[False, True], [True, False]]
    assert log.returns == pytest.approx([mdp.optimal_return()])
    assert log.declared.discount == 0.5
    with pytest.raises(ValueError, match="line 2 plays an action that the model does not allow"):
        load("step,state,action,reward\n0,home,sit,-2\n1,park,sit,10\n", mdp)
    with pytest.raises(ValueError, match="line 3: unknown state 'prak'"):
        load("step,state,action,reward\n0,home,walk,-2\n1,prak,sit,10\n", mdp)


def test_rewards_outside_a_models_range_are_noise_only_if_their_mean_is_the_models(load):
    coin = LinearMDP.from_tabular([[[1], [1]]], [[0, 1]], horizon=1, axes="state,action,next")

    def paying(*rewards):
        rows = (f"0,0,1,{reward}" for reward in rewards * 20)
        return "\n".join(["step,state,action,reward", *rows])

    with pytest.warns(UserWarning, match="unless that is noise"):
        assert load(paying(0, 2), coin).returns.mean() == pytest.approx(1)
    with pytest.raises(ValueError, match="put both in one unit"):
        load(paying(0, 200), coin)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("state,action,reward\n0,0,1\n", "nothing shows where an episode ends"),
        ("step,state,reward\n0,0,1\n", "no column 'action'"),
        ("step,state,action,reward\n0,0,0,1\n2,0,0,1\n", "line 3 cannot follow line 2.*step 0"),
        ("step,state,action,reward\n3,0,0,1\n", "starts an episode at step 3"),
        ("ep,state,action,reward,done\n1,0,0,1,1\n1,0,0,1,1\n", "ends its episode"),
        ("ep,s,a,r,next\n1,0,0,1,5\n1,4,0,1,4\n", "leads to the state '5'"),
        ("ep,s,a,r\n1,0,0,1\n1,0,0,1\n2,0,0,1\n", "add a column terminated"),
        ("ep,s,a,r\n1,0,0,inf\n", "line 2: 'inf' cannot be a step's reward"),
        ("ep,s,a,r,prob\n1,0,0,1,0\n", "cannot be a step's probability"),
        ("ep,s,a,r\n1,[1 2],0,1\n", "give features="),
        ("ep,s,a,r\n1,0,,1\n", "line 2 has no action"),
        ("ep,s,a,r\n1,0,0,1\n1,0,,\n1,0,0,0\n", "line 3 has no action"),
        ("ep,s,a,r\n1,0,0,\n", "line 2 has no reward"),
        ("ep,s,a,r\n", "no steps below the header"),
    ],
)
def test_a_bad_table_is_named(text, message, load):
    with pytest.raises(ValueError, match=f"steps.csv: .*{message}"):
        load(text)


@pytest.mark.parametrize(
    ("text", "horizon", "returns", "cut_short"),
    [
        ("s,a,r,done,terminated,truncated\n0,0,1,1,1,0\n0,0,2,1,0,1\n", 1, [1, 2], []),
        ("s,a,r,next,done,terminated\n0,0,1,1,1,1\n0,0,2,1,1,0\n", 2, [1, 2], [1]),
        ("ep,s,a,r,done\n0,0,1,1,1\n0,1,,,\n", 2, [1], []),
        ("ep,s,a,r,done\n0,0,1,1,\n0,1,,,1\n1,0,1,2,\n1,1,,0,\n", 2, [1, 2], [1]),
        ("s,a,r,timeout\n0,1,1,1\n1,,,\n0,1,2,1\n1,,,\n", 2, [1, 2], [0, 1]),
        ("ep,s,a,r,pscore\n0,0,1,0,0.5\n1,0,0,1,\n", None, [0, 1], []),
        ("s,a,r,done\n0,0,1,\n1,0,2,1\n0,0,4,1\n", None, [3, 4], []),
        ("s,a,r\n0,0,0\n0,1,1\n", 1, [0, 1], []),
        ("ep,s,a,cost\n0,0,0,1\n", None, [-1], []),
        ("s,a,r,sp\n1,2,0,2\n2,2,1,2\n1,1,4,1\n1,2,0,2\n", 3, [1, 4], [0, 1]),
    ],
)
def test_an_ordinary_table_loads(text, horizon, returns, cut_short, load):
    for log in (
        load(text, horizon=horizon),
        Log.load(pandas.read_csv(io.StringIO(text)), horizon=horizon),
    ):
        assert log.returns == pytest.approx(returns)
        assert [at for at, episode in enumerate(log) if episode.truncated] == cut_short


@pytest.mark.parametrize(
    ("text", "horizon", "message", "returns"),
    [
        ("s,a,r,done\n0,0,1,0\n0,0,2,0\n0,0,4,0\n", 2, "leaves out 1 of the 3 rows", [3]),
        ("ep,s,a,r,done\n0,0,1,1,1\n0,-1,-1,0,1\n0,,,,\n", 2, "2 of the 3 rows .* padding", [1]),
        ("s,a,r,done,cost\n0,0,1,1,high\n", 1, "costs are left out: line 2", [1]),
    ],
)
def test_rows_that_are_left_out_are_counted(text, horizon, message, returns, load):
    with pytest.warns(UserWarning, match=message):
        log = load(text, horizon=horizon)
    assert log.returns == pytest.approx(returns)
    assert "-1" not in log.state_names + log.action_names
    agent = PEVI.for_env(log)
    learn_offline(agent, log)
    assert agent.episodes_played == 1


def test_array_cells_are_read_as_values():
    state = np.random.default_rng(0).random((40, 30)) / 100
    rows = {"episode": [0], "state": [state], "action": [np.array([1])], "reward": [np.ones(1) / 3]}
    with np.printoptions(precision=2):
        log = Log.load(pandas.DataFrame(rows), lambda x: x[:2])
    assert log[0].played[0, :-1] * 2**0.5 == pytest.approx(state[1], rel=1e-14)
    assert log.returns == pytest.approx([1 / 3], rel=1e-15)


def test_a_models_constraint_takes_the_tables_costs(load):
    table = {"axes": "state,action,next", "costs": [[0, 8]], "cost_limit": 4, "discount": 0.5}
    mdp = LinearMDP.from_tabular([[[1.0], [1.0]]], [[0, 1]], horizon=2, **table)
    log = load("step,state,action,reward,cost\n0,0,1,1,8\n1,0,1,1,8\n", mdp)
    assert log[0].costs * log.declared.cost_scale == pytest.approx([8, 4])
    assert log.declared.cost_limit * log.declared.cost_scale == 4


def test_padding_takes_no_room_and_the_horizon_has_its_limit(load, tmp_path):
    load("s,a,r,done\n" + "0,0,1,1\n" * 5000, horizon=100_000).save(tmp_path / "log.npz")
    log = Log.load(tmp_path / "log.npz")
    assert (log.lengths.sum(), log[7].length) == (5000, 100_000)
    with pytest.raises(ValueError, match="the limit is 100,000"):
        load(STEPS, horizon=100_001)
