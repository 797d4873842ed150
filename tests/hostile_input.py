"""Throws seeded, hostile input at every public call that leads into compiled code.

test_jit.py runs this with numba's bounds checks on, so a read out of bounds is an IndexError.
A call must work, or be refused with one of the errors in `REFUSALS`.
"""

import warnings
from collections import Counter

import gymnasium as gym
import numba
import numpy as np

from cfpo_gym import ContractedMDP, train
from cfpo_gym.agents.registry import agent_class
from tests.agent_names import ON_FEATURES
from tests.models import MODELS, make_env, uniform_policy

# Features of 1e100 are finite, and are refused once they overflow a regression.
REFUSALS = (ValueError, RuntimeError, FloatingPointError)

rng, outcomes = np.random.default_rng(0), Counter()


def spoilt(array):
    """The array as it is, or with another shape, layout, type or content."""
    array, axis = np.array(array), rng.integers(np.ndim(array))
    changes = [
        lambda: array,
        lambda: array,
        lambda: np.asfortranarray(array, np.float32),
        lambda: np.broadcast_to(array, array.shape),
        lambda: np.flip(array, axis),
        lambda: np.delete(array, 0, axis),
        lambda: np.concatenate([array, array], axis),
        lambda: array[:0],
        lambda: array.T,
        lambda: array[None],
        lambda: array[0],
        lambda: rng.random(array.shape) / 4,
        lambda: array * rng.choice([0, -1, 1e100, np.nan, np.inf]),
        lambda: array.astype(int).tolist(),
    ]
    return changes[rng.integers(len(changes))]()


def attempt(call, *arguments, **options):
    try:
        result = call(*arguments, **options)
    except REFUSALS:
        outcomes["refused"] += 1
        return None
    outcomes["accepted"] += 1
    return result


def try_an_agent(agent, env):
    features = env.mdp.features
    step = [0, 1, 2, 3, -1, 1.0, None][rng.integers(7)]
    attempt(agent.policy, step, spoilt(features))
    if table := attempt(agent.policy_on, given := spoilt(features)):
        assert np.isfinite(np.asarray(given)).all()
        assert table().shape == (3, *np.shape(given)[:2])
    attempt(agent.predict, spoilt(rng.random((2, features[0].size + 4))))
    for step in range(rng.integers(5)):
        attempt(agent.act, None, {"features": spoilt(features[step % 3]), "step": step})
        info = {"features": spoilt(features[step % 3]), "loss_weights": spoilt(env.mdp.losses)}
        attempt(agent.observe, None, rng.random(), rng.random() < 0.2, rng.random() < 0.2, info)


def try_a_model(mdp):
    policy = uniform_policy(mdp)
    attempt(mdp.value, spoilt(policy), spoilt(mdp.losses))
    attempt(mdp.optimal_policy, spoilt(mdp.losses))
    contracted = ContractedMDP(mdp, policy)
    attempt(ContractedMDP, mdp, spoilt(policy))
    contracted.contraction = np.array(spoilt(policy), float, order="C")
    attempt(contracted.value, policy)


def try_train(cls, model):
    env = gym.Wrapper(make_env(model))
    env.horizon = int(rng.choice([2, 3, 4]))
    if rng.random() < 0.3:
        env.mdp = MODELS[model](horizon=5, n_states=9) if model != "mixed" else MODELS["dense"]()
    for regret in ("exact", "sampled"):
        attempt(train, cls.for_env(env, 9), env, 2, regret=regret)


if __name__ == "__main__":
    assert numba.config.BOUNDSCHECK
    warnings.simplefilter("ignore")
    for cls in [agent_class(name) for name in ON_FEATURES if name != "ppo"]:
        for model in MODELS:
            env = make_env(model, rng.choice(["bandit", "full"]))
            for _ in range(4):
                agent = cls.for_env(env, 4, seed=0)
                attempt(train, agent, env, 8, seed=0)
                try_train(cls, model)
                for _ in range(8):
                    try_an_agent(agent, env)
                    try_a_model(env.mdp)
    print(outcomes["accepted"], outcomes["refused"])
