import json

import numpy as np
import pytest

from cfpo_gym import LinearMDP
from tests.models import SAMPLES, constrained, dense_mdp

# One state. Working pays 10 and uses 40, and resting pays 2 and uses 8.
STAY = np.ones((1, 2, 1))
REWARDS = [[10, 2]]
COSTS = [[40, 8]]
TABLE = {"transitions": STAY, "rewards": REWARDS, "horizon": 3, "axes": "state,action,next"}
LIST = "state,action,next,probability,{}\ns,work,s,1,{}\ns,rest,s,1,{}\n"
# A limit of 72 allows work in half of the three steps.
BEST_RETURN = 1.5 * 10 + 1.5 * 2


def test_a_table_takes_costs_in_the_users_units():
    mdp = LinearMDP.from_tabular(**TABLE, costs=COSTS, cost_limit=72)
    assert mdp.optimal_return() == pytest.approx(BEST_RETURN)
    assert mdp.expected_cost(mdp.uniform_policy()) == pytest.approx(72)
    assert mdp.stationary


def test_a_utility_is_a_negative_cost():
    mdp = LinearMDP.from_tabular(**TABLE, costs=[[0, -1]], cost_limit=-1.5)
    assert mdp.optimal_return() == pytest.approx(BEST_RETURN)


def test_costs_for_each_pair_follow_the_rows():
    rows = {"s_indices": [0, 0], "a_indices": [1, 0], "costs": [8, 40], "cost_limit": 72}
    mdp = LinearMDP.from_tabular(np.ones((2, 1)), [2, 10], 3, **rows)
    assert mdp.optimal_return() == pytest.approx(BEST_RETURN)


def test_costs_may_have_another_layout_than_the_rewards():
    moves = np.array([[[0.25, 0.75], [1, 0], [1, 0]], [[0, 1], [0, 1], [0, 1]]])
    on_arrival = np.broadcast_to([0.0, 8.0], moves.shape)
    mdp = LinearMDP.from_tabular(moves, np.zeros((2, 3)), 1, costs=on_arrival, cost_limit=9)
    np.testing.assert_allclose(mdp.costs[0], [6, 0, 0, 8, 8, 8])


def test_costs_that_differ_by_step_end_stationarity():
    costs = np.multiply.outer([1, 2, 3], COSTS)
    mdp = LinearMDP.from_tabular(**TABLE, costs=costs, cost_limit=100)
    assert not mdp.stationary
    assert (
        LinearMDP.from_tabular(
            **TABLE, costs=costs, cost_limit=100, discount=0.5
        ).stationary_discount
        is None
    )


def test_a_terminal_state_charges_its_cost_once():
    moves = np.array([[[0, 1.0]], [[0, 0]]])
    mdp = LinearMDP.from_tabular(
        moves, [[1], [0]], 5, axes="state,action,next", costs=[[1], [7]], cost_limit=50
    )
    assert mdp.expected_cost(mdp.uniform_policy()) == pytest.approx(8)


def test_a_discount_weighs_the_costs_too():
    mdp = LinearMDP.from_tabular(**TABLE, costs=COSTS, cost_limit=72, discount=0.5)
    assert mdp.expected_cost(mdp.uniform_policy()) == pytest.approx(24 * 1.75)
    assert mdp.stationary_discount == 0.5


def test_an_infeasible_limit_is_refused_with_the_least_cost():
    with pytest.raises(ValueError, match="the least expected cost that can be had is 24"):
        LinearMDP.from_tabular(**TABLE, costs=COSTS, cost_limit=23.9)


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ({"costs": COSTS}, "need a cost_limit"),
        ({"cost_limit": 3}, "there are no costs"),
        ({"costs": COSTS, "cost_limit": np.nan}, "cost_limit must be a number"),
        ({"costs": [[1, 2, 3]], "cost_limit": 3}, "the costs.*shape"),
        ({"costs": [[1, -np.inf]], "cost_limit": 3}, "cost of action 1 in state 0"),
    ],
)
def test_a_bad_constraint_is_named(constraint, message):
    with pytest.raises(ValueError, match=message):
        LinearMDP.from_tabular(**TABLE, **constraint)


@pytest.mark.parametrize("suffix", [".npz", ".json"])
def test_a_file_keeps_the_constraint(suffix, tmp_path):
    mdp = constrained(dense_mdp(), scale=7, discount=0.9)
    mdp.save(tmp_path / f"model{suffix}")
    again = LinearMDP.load(tmp_path / f"model{suffix}")
    assert again.cost_limit == mdp.cost_limit
    np.testing.assert_allclose(again.costs, mdp.costs)
    assert LinearMDP.load(tmp_path / f"model{suffix}", cost_limit=99).cost_limit == 99


def test_the_hash_covers_the_constraint():
    models = [dense_mdp(), constrained(dense_mdp()), constrained(dense_mdp(), allowance=0.6)]
    assert len({mdp.content_hash() for mdp in models}) == 3


def test_the_sample_of_a_typed_table_with_costs_opens():
    mdp = LinearMDP.load(SAMPLES / "tabular-3.json")
    assert json.loads((SAMPLES / "tabular-3.json").read_text())["format_version"] == 3
    assert mdp.optimal_return() == pytest.approx(BEST_RETURN)


@pytest.mark.parametrize(
    "columns",
    [
        ("reward,constraint_cost", "10,40", "2,8"),
        ("reward,Cost", "10,40", "2,8"),
        ("Constraint Cost,reward", "40,10", "8,2"),
    ],
)
def test_a_list_of_transitions_takes_a_constraint(columns, tmp_path):
    (tmp_path / "list.csv").write_text(LIST.format(*columns))
    mdp = LinearMDP.load(tmp_path / "list.csv", 3, cost_limit=72)
    assert mdp.optimal_return() == pytest.approx(BEST_RETURN)


def test_without_a_reward_a_lists_cost_is_a_negative_reward(tmp_path):
    (tmp_path / "list.csv").write_text(LIST.format("cost,constraint_cost", "-10,40", "-2,8"))
    assert LinearMDP.load(
        tmp_path / "list.csv", 3, cost_limit=72
    ).optimal_return() == pytest.approx(BEST_RETURN)
    with pytest.warns(UserWarning, match="ignored: 'constraint_cost'.*needs a cost_limit"):
        assert LinearMDP.load(tmp_path / "list.csv", 3).optimal_return() == pytest.approx(30)


@pytest.mark.parametrize(
    ("columns", "limit", "message"),
    [
        (("cost", "1", "2"), 5, "no column 'constraint_cost'"),
        (("reward,cost", "1,2", "2,3"), None, "a constraint needs a cost_limit"),
        (("reward,cost", "1,inf", "2,3"), 9, "line 2 has no finite cost"),
    ],
)
def test_a_lists_bad_constraint_is_named(columns, limit, message, tmp_path):
    (tmp_path / "list.csv").write_text(LIST.format(*columns))
    with pytest.raises(ValueError, match=message):
        LinearMDP.load(tmp_path / "list.csv", 3, cost_limit=limit)


def test_a_subclass_may_have_its_own_costs():
    class Priced(LinearMDP):
        def __init__(self, mdp):
            self.costs = "its own"
            self.cost_limit = 0
            super().__init__(mdp.features, mdp.transitions, mdp.losses)

    assert Priced(dense_mdp()).costs == "its own"
    assert Priced(dense_mdp()).optimal_value() == dense_mdp().optimal_value()
