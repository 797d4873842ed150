import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cfpo_gym import ContractedMDP, LinearMDP
from tests.models import dense_mdp, random_policy

seeds = st.integers(0, 10**6)


def test_values_and_occupancy_match_a_hand_calculation():
    mdp = LinearMDP([[[1]]], [[1]], [0.8], horizon=2)
    contracted, policy = ContractedMDP(mdp, [[[0.5]], [[0.25]]]), np.ones((2, 1, 1))
    assert contracted.value(policy) == pytest.approx(0.5 * (0.8 + 0.25 * 0.8))
    assert contracted.occupancy(policy).ravel().tolist() == [1, 0.5]


def test_coefficients_must_lie_between_0_and_1():
    with pytest.raises(ValueError, match="step 0, state 0, action 0 it is 2"):
        ContractedMDP(dense_mdp(), np.full((3, 6, 3), 2))


@given(seeds)
def test_contracted_values_never_exceed_true_ones(seed):
    mdp = dense_mdp(seed)
    policy = random_policy(mdp, seed)
    rho = np.random.default_rng(seed).beta(2, 0.3, policy.shape)
    whole = ContractedMDP(mdp, np.ones_like(rho))
    assert (ContractedMDP(mdp, rho).state_values(policy) <= whole.state_values(policy)).all()
    assert whole.value(policy) == pytest.approx(mdp.value(policy))


@given(seeds)
def test_the_extended_value_difference_holds_in_a_sub_mdp(seed):
    mdp, rng = dense_mdp(seed), np.random.default_rng(seed)
    policy, other = random_policy(mdp, seed), random_policy(mdp, seed + 1)
    rho, q_hat = rng.random(policy.shape), rng.normal(size=policy.shape)
    contracted = ContractedMDP(mdp, rho)
    v_hat = np.vstack([(other * q_hat).sum(axis=2), np.zeros(mdp.n_states)])
    total = 0.0
    for h, visits in enumerate(contracted.occupancy(policy)):
        backed_up = rho[h] * (mdp.features @ (mdp.losses[h] + mdp.transitions[h] @ v_hat[h + 1]))
        total += visits.sum(axis=1) @ (q_hat[h] * (policy[h] - other[h])).sum(axis=1)
        total += (visits * (backed_up - q_hat[h])).sum()
    assert contracted.value(policy) - v_hat[0, 0] == pytest.approx(total, abs=1e-12)
