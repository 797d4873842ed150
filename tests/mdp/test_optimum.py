import gymnasium as gym
import numpy as np
import pytest

from cfpo_gym import LinearMDP
from cfpo_gym.mdp.optimum import optimiser_of
from tests.models import MODELS, best_feasible_loss, constrained, dense_mdp


@pytest.mark.parametrize("allowance", [0, 0.03, 0.5, 1, 1.5])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_the_best_feasible_policy_attains_the_linear_programmes_value(seed, model, allowance):
    mdp = constrained(MODELS[model](seed), seed, allowance)
    policy = mdp.optimal_policy()
    assert mdp.optimal_value() == pytest.approx(best_feasible_loss(mdp), abs=1e-6)
    assert mdp.value(policy) == pytest.approx(mdp.optimal_value(), abs=1e-10)
    assert mdp.expected_cost(policy) <= mdp.cost_limit + 1e-10


def test_a_limit_between_two_actions_needs_a_random_policy():
    mdp = LinearMDP(np.eye(2)[None], np.ones((2, 1)), [0.2, 0.8], horizon=1, **_limit([1, 0], 0.25))
    np.testing.assert_allclose(mdp.optimal_policy(), [[[0.25, 0.75]]])
    assert mdp.optimal_return() == pytest.approx(0.25 * 0.8 + 0.75 * 0.2)
    assert mdp.state_values()[0, 0] == pytest.approx(0.25 * 0.2 + 0.75 * 0.8)
    assert optimiser_of(mdp, mdp.cost_constraint).multiplier(mdp.losses) == pytest.approx(0.6)


def test_one_optimiser_follows_losses_that_keep_changing():
    mdp = constrained(dense_mdp())
    optimiser = optimiser_of(mdp, mdp.cost_constraint)
    rng = np.random.default_rng(0)
    for scale in (1, 1, 1000, 0, 1, 0.001, 1, 1):
        losses = scale * rng.random(mdp.losses.shape)
        expected = best_feasible_loss(mdp, losses / (scale or 1)) * scale
        assert optimiser.value(losses) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_units_of_the_cost_do_not_change_the_optimum(scale):
    expected = best_feasible_loss(constrained(dense_mdp()))
    assert constrained(dense_mdp(), scale=scale).optimal_value() == pytest.approx(expected)


def test_an_unavailable_action_is_never_played():
    available = np.ones((6, 3), bool)
    available[:, 0] = False
    mdp = constrained(dense_mdp(), allowance=3, available=available)
    assert not mdp.optimal_policy()[..., 0].any()


def test_with_many_states_the_optimum_meets_its_lagrangian_bound():
    mdp = gym.make("LinearConstrained-v0", n_states=10_000, horizon=4).unwrapped.mdp
    policy = mdp.optimal_policy()
    multiplier = optimiser_of(mdp, mdp.cost_constraint).multiplier(mdp.losses)
    bound = mdp.plan(mdp.losses + multiplier * mdp.costs).value - multiplier * mdp.cost_limit
    assert mdp.value(policy) == pytest.approx(bound, abs=1e-9)
    assert mdp.expected_cost(policy) == pytest.approx(mdp.cost_limit, abs=1e-9)


def _limit(costs, limit):
    return {"costs": costs, "cost_limit": limit}
