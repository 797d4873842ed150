"""A million episodes on degenerate features: do the agent and its kept norms stay accurate?"""

from typing import Any

import numpy as np

from cfpo_gym import AdaptiveCFPO, Dataset, Episode, LinearMDP, LinearMDPEnv, States, train
from cfpo_gym.toolkit import ProblemSpec

EPISODES = 10**6


def _model(case: str) -> LinearMDP:
    rng = np.random.default_rng(0)
    n_actions = 1 if case == "one action" else 3
    horizon = 1 if case == "H = 1" else 2
    features = rng.dirichlet([0.3] * 3, (5, n_actions))
    psi = rng.dirichlet([1] * 5, 3)
    theta = rng.random(3)
    # Each coordinate is split in two equal or unequal halves, and one more is always zero.
    split = 0.5 if case == "duplicated and zero" else 0.3
    features = np.concatenate([split * features, (1 - split) * features, 0 * features[..., :1]], 2)
    psi = np.vstack([psi, psi, 0 * psi[0]])
    theta = np.hstack([theta, theta, 0])
    return LinearMDP(features, psi, theta, horizon=horizon)


def check(case: str) -> dict[str, Any]:
    env = LinearMDPEnv(_model(case), noise=True)
    agent = AdaptiveCFPO.for_env(env, EPISODES, seed=0)
    result = train(agent, env, seed=0, regret="sampled")
    covariances = agent.data.covariances
    arrays = (covariances.gram, covariances.inverse, agent.summed_weights, agent.gaps)
    assert result.regret is not None
    return {
        "features": case,
        "all_finite": all(np.isfinite(x).all() for x in arrays),
        "sampled_regret": float(result.regret[-1]),
        "in_the_last_tenth": float(result.regret[-1] - result.regret[-EPISODES // 10]),
        "uniform_regret": result.uniform_regret,
        "largest_error_in_inverse_times_Lambda": float(
            np.abs(covariances.inverse @ covariances.gram - np.eye(env.feature_dim)).max()
        ),
    }


def norm_drift(ridge: float) -> dict[str, Any]:
    """The largest relative error of the kept norms, beside that of norms worked out afresh."""
    mdp = _model("collinear")
    data = Dataset(ProblemSpec(mdp.horizon, mdp.dim, mdp.n_actions), ridge)
    states = States.of(mdp.features, steps=range(mdp.horizon))
    rng = np.random.default_rng(0)
    pool = [
        Episode(
            mdp.features[rng.integers(mdp.n_states, size=mdp.horizon)],
            rng.integers(mdp.n_actions, size=mdp.horizon),
            np.zeros(mdp.horizon),
        )
        for _ in range(1000)
    ]
    # The features span 3 of their 7 directions. Within those, Lambda is well conditioned.
    basis = np.linalg.svd(mdp.features.reshape(-1, mdp.dim))[2][:3].T
    reduced = mdp.features @ basis
    grams = np.tile(ridge * np.eye(3), (mdp.horizon, 1, 1))
    terms = [np.einsum("hi,hj->hij", x.played @ basis, x.played @ basis) for x in pool]
    errors = []
    for number, index in enumerate(rng.integers(len(pool), size=EPISODES), 1):
        data.add(pool[index])
        grams += terms[index]
        kept = data.norms(states)
        if number % 1024 == 1023:  # which is also just before each fresh inversion
            exact = np.sqrt(np.einsum("sai,hij,saj->hsa", reduced, np.linalg.inv(grams), reduced))
            fresh = [data[step].frozen().norms(mdp.features) for step in range(mdp.horizon)]
            errors.append([np.abs(norms / exact - 1).max() for norms in (kept, np.array(fresh))])
    kept_error, fresh_error = np.max(errors, axis=0)
    return {"ridge": f"{ridge:g}", "kept": f"{kept_error:.1e}", "afresh": f"{fresh_error:.1e}"}


CASES = ["duplicated and zero", "collinear", "one action", "H = 1"]
