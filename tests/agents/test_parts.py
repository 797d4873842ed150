import numpy as np
import pytest

from cfpo_gym import LinearMDPEnv, train
from cfpo_gym.agents.parts.ridge import Ridge, add_sample
from cfpo_gym.agents.registry import agent_class
from tests.models import make_env, policy_table, tabular_mdp


def test_the_maintained_inverse_and_determinant_are_the_true_ones():
    ridge, rows = Ridge(1, 5, 0.1), np.random.default_rng(0).normal(size=(3000, 5)) / 3
    rows[:, 4] = rows[:, 3]
    ridge.make_dense()
    for row in rows:
        add_sample(ridge.arrays, 0, 0, row, 0.5)
    gram = 0.1 * np.eye(5) + rows.T @ rows
    np.testing.assert_allclose(ridge.inverse[0] @ gram, np.eye(5), atol=1e-9)
    assert ridge.log_det[0] == pytest.approx(np.linalg.slogdet(gram / 0.1)[1], abs=1e-9)


@pytest.mark.parametrize("name", ["cfpo", "cfpo-adaptive", "lsvi-ucb"])
def test_the_diagonal_path_gives_the_results_of_the_dense_one(name, monkeypatch):
    def run():
        env = LinearMDPEnv(tabular_mdp(n_states=6, horizon=4), noise=True)
        agent = agent_class(name).for_env(env, 200, seed=0)
        regret = train(agent, env, seed=0).regret
        return regret, policy_table(agent, env.mdp.features), agent._data.ridge.inverse.shape[2]

    *diagonal, width = run()
    assert width == 1
    monkeypatch.setattr("cfpo_gym.agents.parts.dataset.all_one_hot", lambda features: False)
    *dense, width = run()
    assert width == 12
    for ours, theirs in zip(diagonal, dense, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("name", ["cfpo", "cfpo-adaptive", "lsvi-ucb"])
def test_the_state_does_not_grow_with_the_episodes(name):
    env = make_env("dense")
    agent, sizes = agent_class(name).for_env(env, seed=0), []
    for episodes in (300, 3000):
        train(agent, env, episodes, seed=0)
        sizes.append(sum(array.nbytes for array in agent._state().values()))
    assert sizes[0] == sizes[1]
