import gymnasium as gym
import numpy as np
import pytest

from cfpo_gym import LinearMixtureEnv
from cfpo_gym.toolkit import ProblemSpec

# With the first kernel each action stays, and with the second action 1 changes the state.
BASIS = np.eye(2)[[[[0, 0], [1, 1]], [[0, 1], [1, 0]]]]
REWARDS = [[0, 0], [10, 10]]


def test_the_model_is_the_weighted_sum_in_the_users_units():
    env = LinearMixtureEnv(BASIS, [0.7, 0.3], REWARDS, horizon=3)
    assert env.mdp.optimal_return() == pytest.approx(10 * (0.3 + (1 - 0.7**2)))
    declared = ProblemSpec.of(env)
    assert (declared.feedback, declared.mixture.stationary) == ("full", True)
    np.testing.assert_equal(declared.mixture.basis, BASIS)


def test_weights_for_each_step_give_the_horizon():
    env = LinearMixtureEnv(BASIS, [[1, 0], [0.5, 0.5], [0, 1]], REWARDS)
    assert env.mdp.optimal_return() == pytest.approx(5)
    assert not ProblemSpec.of(env).mixture.stationary


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"weights": [1.2, -0.2]}, "action 1 in state 0 the probability -0.2 of next state 1"),
        ({"weights": [[1, 0], [0.5, 0.4]]}, "in state 0 at step 1 probabilities that sum to 0.9"),
        ({"weights": [1, 0, 0]}, r"the basis needs \(2,\)"),
        ({"basis": BASIS[0]}, r"must be \(d, S, A, S\)"),
        ({"rewards": [0, 1]}, r"needs \(S, A\)"),
        ({"horizon": None}, "horizon"),
        ({"basis": np.broadcast_to(0.0, (50, 10**4, 9, 10**4))}, "the basis"),
    ],
)
def test_a_mistake_is_named(change, cause):
    given = {"basis": BASIS, "weights": [1, 0], "rewards": REWARDS, "horizon": 2}
    with pytest.raises(ValueError, match=cause):
        LinearMixtureEnv(**given | change)


def test_a_family_that_is_too_large_is_refused_before_it_is_built():
    with pytest.raises(ValueError, match=r"the basis.*n_states"):
        gym.make("LinearMixture-v0", n_states=100_000)


@pytest.mark.parametrize(("all_actions", "distinct"), [(False, 9), (True, 16)])
def test_the_chain_reaches_its_goal_with_the_papers_chances(all_actions, distinct):
    env = gym.make("LinearMixtureChain-v0", all_actions=all_actions).unwrapped
    assert len(np.unique(env.mixture_basis[:, 0, :, -1].T, axis=0)) == distinct
    assert env.mdp.optimal_return() == pytest.approx(sum(1 - 0.91**h for h in range(20)))
