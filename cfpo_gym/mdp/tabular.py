"""From the tables that people have to the arrays of a linear MDP."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym.arrays import Floats
from cfpo_gym.checks import check_size, finite_array
from cfpo_gym.declared import Env
from cfpo_gym.mdp.shapes import per_step, start_distribution, without_rounding
from cfpo_gym.mdp.units import RewardRange


def one_hot_features(n_states: int, n_actions: int) -> Floats:
    """(S, A, S A), with a 1 at coordinate x A + a."""
    check_size("one-hot features", (n_states, n_actions, n_states * n_actions))
    return np.eye(n_states * n_actions).reshape(n_states, n_actions, -1)


def one_hot_model(transitions: ArrayLike, rewards: ArrayLike, horizon: Any) -> dict[str, Any]:
    """The arguments of `LinearMDP` for a table of transitions and a table of rewards."""
    if not isinstance(transitions, np.ndarray):
        transitions = finite_array("transitions", transitions)
    shape = transitions.shape
    if len(shape) not in (3, 4) or shape[-1] != shape[-3] or 0 in shape:
        raise ValueError(f"transitions has shape {shape}, but must be (S, A, S) or (H, S, A, S)")
    n_states, n_actions = shape[-3:-1]
    features = one_hot_features(n_states, n_actions)
    horizon, (chances, pay) = per_step(
        horizon, transitions=(transitions, shape[-3:]), rewards=(rewards, (n_states, n_actions))
    )
    reward_range = RewardRange.covering(pay)
    psi = without_rounding(chances).reshape(len(chances), -1, n_states)
    theta = 1 - reward_range.to_unit(pay).reshape(len(pay), -1)
    return {
        "features": features,
        "transitions": psi[0] if len(psi) == 1 else psi,
        "losses": theta[0] if len(theta) == 1 else theta,
        "horizon": horizon,
        "reward_range": reward_range,
    }


def read_p_table(env: Env) -> tuple[Floats, Floats, Floats]:
    """Transitions (S, A, S), mean rewards (S, A) and the start (S,) of a toy-text environment.

    `P[state][action]` lists (probability, next state, reward, terminated).
    """
    table = getattr(env.unwrapped, "P", None)
    if table is None:
        raise ValueError(f"{env.unwrapped} has no P table; wrap it in cfpo_gym.LinearFeatures")
    n_states, n_actions = len(table), len(table[0])
    check_size("one-hot features", (n_states + 1, n_actions, (n_states + 1) * n_actions))
    ended = n_states
    transitions = np.zeros((n_states + 1, n_actions, n_states + 1))
    rewards = np.zeros((n_states + 1, n_actions))
    transitions[ended, :, ended] = 1
    for state in range(n_states):
        for action in range(n_actions):
            for chance, target, reward, terminated in table[state][action]:
                if not 0 <= target < n_states:
                    raise ValueError(f"P[{state}][{action}] leads to unknown state {target}")
                transitions[state, action, ended if terminated else target] += chance
                rewards[state, action] += chance * reward

    start = getattr(env.unwrapped, "initial_state_distrib", None)
    if start is None:
        start = env.unwrapped.reset(seed=0)[0]
        if any(env.unwrapped.reset()[0] != start for _ in range(100)):
            raise ValueError("the start is random: give the environment an initial_state_distrib")
    start = np.append(start_distribution(start, n_states), 0.0)
    kept = n_states + 1 if transitions[:ended, :, ended].any() else n_states
    return transitions[:kept, :, :kept], rewards[:kept], start[:kept]
