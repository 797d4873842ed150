"""Each step's data, against sums over the whole history, however the features are stored."""

import numpy as np
import pytest

from cfpo_gym import (
    Dataset,
    Episode,
    LinearMDPEnv,
    States,
    train,
)
from cfpo_gym.agents.registry import agent_class
from cfpo_gym.toolkit import ProblemSpec
from cfpo_gym.toolkit.features.rows import blank
from cfpo_gym.toolkit.features.table import StateTable
from tests.agents import literal
from tests.models import (
    MODELS,
    make_env,
    play,
    policy_table,
    sparse_mdp,
    stored_arrays,
    tabular_mdp,
)
from tests.own_agents import Gatherer


@pytest.mark.parametrize("make", [*MODELS.values(), sparse_mdp])
def test_weighted_regressions_norms_and_determinants_are_those_of_the_history(make):
    env = LinearMDPEnv(make(), noise=True)
    agent, phi = Gatherer.for_env(env, seed=0), env.mdp.features
    history = [play(agent, env, seed)[0] for seed in range(50)]

    def value(features):
        return np.sin(features @ np.arange(phi.shape[2])).max(axis=1)

    for step in range(3):
        states, actions, losses, reached = map(
            np.array, zip(*(x[step] for x in history), strict=True)
        )
        rows, data = phi[states, actions], agent.data[step]
        weighted = rows.T * (0.5 + actions)
        gram = 0.3 * np.eye(phi.shape[2]) + weighted @ rows
        targets = value(phi[reached]) * (step < 2)
        np.testing.assert_allclose(data.gram, gram, atol=1e-10)
        np.testing.assert_allclose(
            data.mean_loss(), np.linalg.solve(gram, weighted @ losses), atol=1e-10
        )
        np.testing.assert_allclose(data.backup(value), data.solve(weighted @ targets), atol=1e-10)
        np.testing.assert_allclose(data.norms(phi), literal.norms(phi, gram))
        assert data.log_det == pytest.approx(np.linalg.slogdet(gram)[1])
        if step < 2:
            by_state = value(agent.data[step + 1].phi) @ data.next_states()[:-1]
            np.testing.assert_allclose(by_state, weighted @ targets, atol=1e-10)


@pytest.mark.parametrize("make", [lambda: tabular_mdp(n_states=6, horizon=4), sparse_mdp])
@pytest.mark.parametrize("name", ["cfpo", "cfpo-adaptive", "lsvi-ucb"])
def test_compact_features_give_the_results_of_dense_ones(name, make, monkeypatch):
    def run():
        env = LinearMDPEnv(make(), noise=True)
        agent = agent_class(name).for_env(env, 200, seed=0)
        for seed in range(200):
            play(agent, env, seed)
        return policy_table(agent, env.mdp.features), agent.data.table.rows.width

    compact, width = run()
    assert width <= 3
    monkeypatch.setattr(StateTable, "empty", dense_table)
    dense, width = run()
    assert width >= 12
    np.testing.assert_allclose(compact, dense, atol=1e-6)


def dense_table(n_actions, dim):
    return StateTable(blank("", (0, n_actions), dim, dim), np.ones((0, n_actions), bool), dim)


@pytest.mark.parametrize("name", ["cfpo", "cfpo-adaptive", "lsvi-ucb"])
def test_the_state_does_not_grow_with_the_episodes(name, tmp_path):
    env = make_env("dense")
    agent, sizes = agent_class(name).for_env(env, seed=0), []
    for episodes in (300, 3000):
        train(agent, env, episodes, seed=0)
        sizes.append(sum(array.nbytes for array in stored_arrays(agent, tmp_path).values()))
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize("make", [*MODELS.values(), sparse_mdp])
def test_several_backups_at_once_visits_and_fits_are_those_of_plain_numpy(make):
    env = LinearMDPEnv(make(), noise=True)
    agent, rng = Gatherer.for_env(env, seed=0), np.random.default_rng(0)
    train(agent, env, 12, seed=0)
    data, weights = agent.data, rng.normal(size=(agent.dim, 3))
    phi = np.array(data[1].phi)
    np.testing.assert_allclose(data[1].phi @ weights, phi @ weights, atol=1e-12)
    values = (phi @ weights).max(axis=1)
    each = [data[0].backup(lambda x, w=w: (x @ w).max(axis=1)) for w in weights.T]
    np.testing.assert_allclose(data[0].backup(values, [0, 0, 0]), each, atol=1e-12)
    assert data[agent.horizon - 1].backup(None, [0, 0, 0]).tolist() == [[0] * agent.dim] * 3
    for unreduced in (lambda x: x @ weights[:, 0], values, values[:, :1]):
        with pytest.raises(ValueError, match="one value for each"):
            data[0].backup(unreduced)
    with pytest.raises(ValueError, match="2 values"):
        data[0].backup(values, [0, 0])
    np.testing.assert_allclose(data.visits()[1], data[1].gram.diagonal() - 0.3)
    targets = rng.normal(size=phi.shape[:2])
    shortest = np.linalg.lstsq(phi.reshape(-1, agent.dim), targets.ravel(), rcond=1e-8)[0]
    np.testing.assert_allclose(data[1].fit(targets), shortest, atol=1e-8)
    with pytest.raises(ValueError, match="shape"):
        data[1].fit(targets[1:])


def fresh_norms(data, features):
    inverses = [np.linalg.inv(data[step].gram) for step in range(len(data.groups))]
    return np.sqrt(np.einsum("sai,hij,saj->hsa", features, inverses, features))


@pytest.mark.parametrize("ridge", [1.0, 1e-7])
def test_kept_norms_are_the_fresh_ones_whatever_has_happened_since(ridge):
    rng = np.random.default_rng(0)
    features = rng.dirichlet(np.full(5, 0.3), (30, 2))
    data = Dataset(ProblemSpec(horizon=3, feature_dim=5, n_actions=2), ridge)
    states = States.of(features, steps=range(3))
    for _ in range(600):
        length = rng.integers(1, 4)
        seen = features[rng.integers(30, size=length)]
        episode = Episode(seen, rng.integers(2, size=length), np.zeros(length))
        data.add(episode, weights=rng.choice([0, 1, 2.5], length))
        if rng.random() < 0.01:
            data.set_ridge(ridge * rng.uniform(1, 2))
        if rng.random() < 0.8:
            expected = fresh_norms(data, features)
            np.testing.assert_allclose(data.norms(states), expected, rtol=1e-12 / ridge**0.9)
            data.norms(states)[:] = 0  # a copy
            visited = data.norms(data.states)[0, : data.states.sizes[0]]
            expected = fresh_norms(data, np.asarray(data[0].phi))[0]
            np.testing.assert_allclose(visited, expected, rtol=1e-12 / ridge**0.9)
