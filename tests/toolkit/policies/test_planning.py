"""The policy objects and the compiled passes, against plain numpy."""

import numpy as np
import pytest
from scipy import special

from cfpo_gym import (
    FunctionPolicy,
    GreedyPolicy,
    LinearQ,
    SoftmaxPolicy,
    States,
    evaluate_policy,
    train,
    value_iteration,
)
from tests.models import MODELS, make_env
from tests.own_agents import Gatherer


def gathered(model):
    env = make_env(model)
    agent = Gatherer.for_env(env, seed=0)
    train(agent, env, 25, seed=0)
    return agent.data, env.mdp.features, np.random.default_rng(1).random((3, agent.dim))


def plain_q(data, step, phi, weights):
    return (np.array(phi) @ weights[step] - 0.3 * data[step].norms(phi) ** 2).clip(0.1, 3 - step)


def linear_q(data, weights):
    return LinearQ(weights, lambda x: data.norms(x) ** 2, beta=0.3, low=0.1, high=[3, 2, 1])


@pytest.mark.parametrize("model", MODELS)
def test_a_softmax_policy_has_a_step_size_for_each_step(model):
    data, features, weights = gathered(model)
    table = SoftmaxPolicy(linear_q(data, weights), [1, 2, 3]).table(
        States.of(features, None, range(1, 3))
    )
    for step in (1, 2):
        expected = special.softmax(-(step + 1) * plain_q(data, step, features, weights), axis=1)
        np.testing.assert_allclose(table[step - 1], expected, atol=1e-12)


@pytest.mark.parametrize("at_once", [10**6, 0], ids=["at once", "step by step"])
@pytest.mark.parametrize("greedy", [True, False])
@pytest.mark.parametrize("model", MODELS)
def test_backward_induction_is_that_of_one_backup_after_another(
    model, greedy, at_once, monkeypatch
):
    monkeypatch.setattr("cfpo_gym.toolkit.policies.planning._MOST_STATES_AT_ONCE", at_once)
    data, _, losses = gathered(model)
    expected = losses.copy()
    for step in (1, 0):
        q = plain_q(data, step + 1, data[step + 1].phi, expected)
        expected[step] += data[step].backup(q.min(axis=1) if greedy else q[:, 0])
    first_action = FunctionPolicy(lambda step, phi: np.eye(phi.shape[1])[[0] * len(phi)])
    q = linear_q(data, losses)
    found = value_iteration(data, q) if greedy else evaluate_policy(data, first_action, q)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"weights": np.zeros((3, 5))}, ValueError, "d = 4"),
        ({"weights": np.zeros((2, 4))}, ValueError, "weights has shape"),
        ({"weights": np.full((3, 4), np.nan)}, FloatingPointError, "NaN"),
        ({"bonus": lambda states: np.zeros(7)}, ValueError, "must be a table"),
        ({"high": [1, 2]}, ValueError, "each of the 3 steps"),
        ({"offsets": np.zeros((3, 4))}, ValueError, "offsets"),
    ],
)
def test_a_q_that_does_not_fit_is_named(changes, error, message):
    _, features, weights = gathered("dense")
    with pytest.raises(error, match=message):
        GreedyPolicy(LinearQ(weights)._replace(**changes)).table(
            States.of(features, None, range(3))
        )
