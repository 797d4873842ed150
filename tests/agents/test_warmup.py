import numpy as np
import pytest

from cfpo_gym import LinearMDP, LinearMDPEnv, States, WarmupPO, train
from tests.agents import literal
from tests.models import MODELS, dense_mdp, make_env, play, policy_table


@pytest.mark.parametrize("feedback", ["bandit", "full"])
@pytest.mark.parametrize("model", MODELS)
def test_optimisation_after_the_warm_up_matches_the_literal_version(model, feedback):
    env, settings = (
        make_env(model, feedback),
        {"beta": 0.3, "eta": 0.5, "ridge": 1, "coverage": 0.72},
    )
    agent = WarmupPO.for_env(env, episodes=36, seed=0, warmup=1, **settings)
    env.reset(seed=0)
    samples = [[play(agent, env)[0][step] for _ in range(6)] for step in range(env.horizon)]
    slow = literal.TruncatedPO(env.mdp.features, samples, **settings)
    quick_table = agent.policy_on(env.mdp.features)
    for _ in range(60):
        trajectory, info = play(agent, env)
        slow.end_episode(trajectory, info.get("loss_weights"))
        np.testing.assert_allclose(policy_table(agent, env.mdp.features), slow.pi, atol=1e-8)
        np.testing.assert_allclose(quick_table(), slow.pi, atol=1e-8)
    assert np.any(slow.covered)
    assert model != "one-hot" or not np.all(slow.covered)


def test_the_warm_up_is_blind_to_losses_and_lasts_root_k_per_step():
    mdp, actions = dense_mdp(), []
    for losses in (mdp.losses, 1 - mdp.losses):
        env = LinearMDPEnv(LinearMDP(mdp.features, mdp.transitions, losses))
        agent = WarmupPO.for_env(env, episodes=400, seed=0, warmup=1, coverage=10)
        actions.append([[s[1] for s in play(agent, env, seed)[0]] for seed in range(80)])
    assert agent.warmup_episodes == 3 * 20
    assert actions[0][:60] == actions[1][:60]
    assert actions[0][60:] != actions[1][60:]


def test_the_warm_up_reaches_the_end_of_a_chain_that_chance_rarely_would():
    transitions = np.zeros((7, 2, 7))
    transitions[:, 0, 0] = transitions[np.arange(7), 1, np.minimum(np.arange(7) + 1, 6)] = 1
    env = LinearMDPEnv(LinearMDP.from_tabular(transitions, np.zeros((7, 2)), horizon=7))
    agent = WarmupPO.for_env(env, episodes=10_000, seed=0, warmup=2)
    last_states = [play(agent, env)[0][-1][0] for _ in range(agent.warmup_episodes)][-200:]
    assert last_states.count(6) >= 10  # the uniform policy expects 3


def test_at_its_defaults_it_truncates_a_state_that_the_warm_up_never_met():
    env = make_env("one-hot")
    agent = WarmupPO.for_env(env, episodes=100, seed=0)
    train(agent, env, agent.warmup_episodes, seed=0)
    # Step 0 only ever meets the first state.
    states = States.of(env.mdp.features, steps=range(env.horizon))
    is_covered, _ = agent.terms(states)
    assert is_covered[0, :, 0].tolist() == [1, 0, 0, 0]
    assert agent.coverage * agent.beta == pytest.approx(1)
