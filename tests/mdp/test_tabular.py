import gymnasium as gym
import numpy as np
import pytest

from cfpo_gym import LinearMDP

STAY = np.ones((1, 2, 1))


def toy_text(name):
    return gym.make(max(key for key in gym.registry if key.startswith(f"{name}-v")))


@pytest.mark.parametrize(
    ("rewards", "best"), [([-5, 10], 30), ([-3, -1], -3), ([7, 7], 21), ([0.2, 0.5], 1.5)]
)
def test_rewards_of_any_range_come_back_in_the_users_units(rewards, best):
    mdp = LinearMDP.from_tabular(STAY, [rewards], horizon=3)
    assert mdp.optimal_return() == pytest.approx(best)
    assert mdp.stationary


def test_rewards_may_differ_by_step():
    mdp = LinearMDP.from_tabular(STAY, [[[1, 4]], [[9, 2]]], horizon=2)
    assert mdp.optimal_return() == pytest.approx(13)
    assert not mdp.stationary


@pytest.mark.parametrize("third", [0.333, np.float32(1 / 3)])
def test_rounding_is_accepted_and_removed(third):
    mdp = LinearMDP.from_tabular(np.full((3, 1, 3), third), np.zeros((3, 1)), horizon=100)
    assert mdp.optimal_value() == pytest.approx(100, abs=1e-9)


def test_a_row_that_is_no_distribution_is_named():
    transitions = np.full((2, 2, 2), 0.5)
    transitions[1, 0, 0] = 0.49
    with pytest.raises(ValueError, match=r"state 1, action 0 they sum to 0\.99"):
        LinearMDP.from_tabular(transitions, np.zeros((2, 2)), 3)


def test_a_table_past_the_limit_is_refused_before_it_is_read():
    with pytest.raises(ValueError, match="the limit is"):
        LinearMDP.from_tabular(np.broadcast_to(1e-5, (10**5, 4, 10**5)), 0, 3)


@pytest.mark.parametrize(("horizon", "best"), [(20, 0.199133), (100, 0.744190)])
def test_frozen_lake_has_its_known_optimal_return(horizon, best):
    mdp = LinearMDP.from_gymnasium(toy_text("FrozenLake"), horizon)
    assert mdp.optimal_return() == pytest.approx(best, abs=1e-6)


def test_cliff_walking_stops_paying_at_the_goal():
    assert LinearMDP.from_gymnasium(toy_text("CliffWalking"), 30).optimal_return() == pytest.approx(
        -13
    )


def test_taxi_uses_its_start_distribution_and_matches_value_iteration_on_the_table():
    env = toy_text("Taxi")
    table, values = env.unwrapped.P, np.zeros(500)
    for _ in range(25):
        values = [
            max(
                sum(p * (r + values[s] * (not end)) for p, s, r, end in moves)
                for moves in row.values()
            )
            for row in table.values()
        ]
    mdp = LinearMDP.from_gymnasium(env, 25)
    assert mdp.optimal_return() == pytest.approx(env.unwrapped.initial_state_distrib @ values)
    assert mdp.transitions.strides[0] == 0


def test_an_environment_without_a_table_is_pointed_to_the_wrapper():
    with pytest.raises(ValueError, match="no P table"):
        LinearMDP.from_gymnasium(gym.make("CartPole-v1"), 5)
