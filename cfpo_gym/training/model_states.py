"""A model's states as an agent may see them, and an agent's policy on them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.mdp.features import Features, OneHot
from cfpo_gym.toolkit import Agent, States, policy_of
from cfpo_gym.toolkit.features.rows import Rows


def model_states(mdp: LinearMDP, shown: Features) -> States:
    """All the model's states, at every step. They have the `shown` features and masks, no more."""
    if not isinstance(shown, OneHot):
        return States.of(shown.values, mdp.available, range(mdp.horizon))
    columns = shown.coordinates[None, ..., None].astype(np.int32)
    rows = Rows(np.ones(columns.shape), columns)
    sizes = np.full(mdp.horizon, mdp.n_states, np.int64)
    return States(rows, mdp.available[None].copy(), sizes, shown.dim)


def policy_reader(agent: Any, mdp: LinearMDP, shown: Features) -> Callable[[], Floats]:
    """A function that gives the agent's current policy (H, S, A), on the `shown` features."""
    if isinstance(agent, Agent):
        states = model_states(mdp, shown)
        return lambda: policy_of(agent).table(states)
    if not hasattr(agent, "policy"):
        raise ValueError(
            f"exact regret needs {type(agent).__name__}.policy(step, features); add that method, "
            'or ask for regret="sampled"'
        )
    steps = range(mdp.horizon)
    features = shown.array()
    features.flags.writeable = False
    return lambda: mdp.checked_policy([agent.policy(step, features) for step in steps])
