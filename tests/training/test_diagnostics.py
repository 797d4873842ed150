"""The paper's analysis, on real runs over random instances."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cfpo_gym import CFPO, LSVIUCB, train
from cfpo_gym.training.model_states import model_states
from tests.agents import literal
from tests.models import MODELS, make_env, play

TERMS = ["bias", "mirror_descent", "optimism", "contraction_slack"]
runs = given(
    st.sampled_from(list(MODELS)), st.sampled_from(["bandit", "full"]), st.integers(0, 999)
)


def diagnosed(model, feedback, seed, **settings):
    env = make_env(model, feedback, seed)
    agent = CFPO.for_env(env, 80, seed=seed, ridge=1, eta=2, **settings)
    return env.mdp, train(agent, env, seed=seed, diagnostics=True)


@runs
def test_the_four_terms_sum_to_the_regret_and_the_epochs_are_few(model, feedback, seed):
    mdp, result = diagnosed(model, feedback, seed, beta_w=5)
    d = result.diagnostics
    assert sum(d[term].sum() for term in TERMS) == pytest.approx(result.regret[-1], abs=1e-8)
    assert (d["contraction_slack"] <= 1e-12).all()
    assert 3 < d["epoch"][-1] + 1 <= 1.5 * mdp.dim * mdp.horizon * math.log(2 * 80)


@runs
def test_optimism_holds_whenever_the_bonus_covers_the_actual_errors(model, feedback, seed):
    d = diagnosed(model, feedback, seed, beta_b=3, beta_w=12)[1].diagnostics
    covered = d["loss_error"] + d["dynamics_error"] <= 3
    assert covered.any()
    assert (d["optimism"][covered] <= 1e-12).all()


def test_without_a_bonus_optimism_can_fail():
    runs = [diagnosed("dense", "bandit", seed, beta_b=0)[1] for seed in range(10)]
    assert max(result.diagnostics["optimism"].max() for result in runs) > 0.01


@runs
def test_the_cost_of_contraction_and_the_elliptical_potential(model, feedback, seed):
    env, episodes, beta_w = make_env(model, feedback, seed), 60, 0.3 + seed % 4
    agent = CFPO.for_env(env, episodes, seed=seed, beta_w=beta_w, ridge=1)
    features, samples, potential = env.mdp.features, [], 0
    states = model_states(env.mdp, env.mdp.phi)
    for episode in range(episodes):
        norm = literal.norms(features, literal.covariance(features, samples, 1))
        rho = agent.terms(agent.epoch, states)[0][1]
        assert (1 - rho <= 4 * beta_w**2 * norm**2 + 2 / episodes).all()
        samples.append(play(agent, env, seed=None if episode else seed)[0][1])
        potential += norm[samples[-1][:2]] ** 2
    grown = agent.data[1].log_det
    assert grown <= potential <= 2 * grown <= 2 * env.feature_dim * math.log(episodes + 1)


@pytest.mark.parametrize("model", ["dense", "one-hot"])
def test_each_diagnostic_matches_the_literal_algorithm(model):
    constants = {"beta_b": 0.3, "beta_w": 4.0, "eta": 2.0, "ridge": 1.0}
    env, twin_env = make_env(model), make_env(model)
    agent, twin = (CFPO.for_env(env, 30, seed=0, **constants) for _ in range(2))
    d, mdp = train(agent, env, seed=0, diagnostics=True).diagnostics, env.mdp
    phi, slow = mdp.features, literal.Algorithm1(mdp.features, 3, 30, **constants)
    for k in range(30):
        pi, phi_bar, epoch = slow.pi.copy(), slow.phi_bar, slow.epochs - 1
        past = [slow.samples(h) for h in range(3)]
        steps = play(twin, twin_env, seed=None if k else 0)[0]
        slow.end_episode(steps)
        v = np.vstack([(pi * slow.q_hat).sum(axis=2), np.zeros(len(phi))])

        def worst(truths, targets, past=past):
            errors = [truths[h] - literal.regress(phi, past[h], targets[h], 1) for h in range(3)]
            grams = [literal.covariance(phi, samples, 1) for samples in past]
            return max(e @ gram @ e for e, gram in zip(errors, grams, strict=True)) ** 0.5

        optimism, descent, reach, best = 0, 0, mdp.start, mdp.optimal_policy()
        for h in range(3):
            true_q = phi_bar[h] @ (mdp.losses[h] + mdp.transitions[h] @ v[h + 1])
            optimism += reach @ (best[h] * (slow.q_hat[h] - true_q)).sum(axis=1)
            descent += reach @ ((pi[h] - best[h]) * slow.q_hat[h]).sum(axis=1)
            reach = np.einsum("s,sa,sad->d", reach, best[h], phi_bar[h]) @ mdp.transitions[h]
        expected = {
            "epoch": epoch,
            "bias": mdp.value(pi) - v[0, 0],
            "optimism": optimism,
            "mirror_descent": descent,
            "max_abs_q": np.abs(slow.q_hat).max(),
            "mean_contraction": np.mean([phi_bar[h][s[:2]].sum() for h, s in enumerate(steps)]),
            "loss_error": worst(mdp.losses, [[s[2] for s in past[h]] for h in range(3)]),
            "dynamics_error": worst(
                [mdp.transitions[h] @ v[h + 1] for h in range(3)],
                [[v[h + 1, s[3]] for s in past[h]] for h in range(3)],
            ),
        }
        assert {name: d[name][k] for name in expected} == pytest.approx(expected, abs=1e-9)


def test_diagnostics_are_for_cfpo_alone():
    env = make_env()
    with pytest.raises(ValueError, match="analysis of CFPO, not LSVIUCB"):
        train(LSVIUCB.for_env(env), env, 1, diagnostics=True)
