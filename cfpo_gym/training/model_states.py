"""A model's states as an agent may see them, and an agent's policy on them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.mdp.features import Features, OneHot
from cfpo_gym.toolkit import Agent, States, policy_of
from cfpo_gym.toolkit.features.rows import Rows
from cfpo_gym.toolkit.features.table import StateTable


def model_table(mdp: LinearMDP, shown: Features) -> StateTable:
    """The model's states under their own numbers. They have the `shown` features and masks."""
    if not isinstance(shown, OneHot):
        return StateTable.of(shown.values, mdp.available.copy())
    columns = shown.coordinates[..., None].astype(np.int32)
    return StateTable(Rows(np.ones(columns.shape), columns), mdp.available.copy(), shown.dim)


def model_states(mdp: LinearMDP, shown: Features) -> States:
    """All the model's states, at every step."""
    return States.all_in(model_table(mdp, shown), range(mdp.horizon))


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
