"""From the tables that people have to the arrays of a linear MDP."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym.arrays import Floats
from cfpo_gym.checks import check_size, finite_array, whole_number
from cfpo_gym.declared import Env
from cfpo_gym.mdp.units import RewardRange

MAX_HORIZON = 100_000

ROUNDING = 0.005
"""How far from 1 a typed distribution may sum: 0.333 three times passes, 0.33 does not."""


def checked_horizon(horizon: Any) -> int:
    if whole_number("horizon", horizon) > MAX_HORIZON:
        raise ValueError(f"horizon is {horizon:,}; the limit is {MAX_HORIZON:,}")
    return int(horizon)


def per_step(
    horizon: int | None, **arrays: tuple[ArrayLike, tuple[int, ...]]
) -> tuple[int, list[Floats]]:
    """The horizon, and each array with a first axis of H, or of 1 if its steps are all alike.

    Each keyword is an array, with or without a step axis, and the shape of one step of it.
    """
    horizon = None if horizon is None else checked_horizon(horizon)
    results = []
    for name, (value, shape) in arrays.items():
        steps = None
        if isinstance(value, np.ndarray) and value.ndim > len(shape) and value.strides[0] == 0:
            steps, value = len(value), value[:1]  # a broadcast view must not be written out
        array = finite_array(name, value)
        if array.shape == shape:
            array = array[None]
        elif array.shape[1:] == shape and len(array):
            steps = steps or len(array)
            if horizon not in (None, steps):
                raise ValueError(f"{name} has {steps} steps, but the horizon is {horizon}")
            horizon = checked_horizon(steps)
        else:
            raise ValueError(
                f"{name} has shape {array.shape}, but must be {shape}, or one of those per step"
            )
        alike = all(np.array_equal(array[0], other) for other in array[1:])
        results.append(array[:1] if alike else array)
    if horizon is None:
        raise ValueError("horizon is needed, since no array is given per step")
    return horizon, results


def start_distribution(start: ArrayLike, n_states: int) -> Floats:
    chances = finite_array("start", start)
    if chances.ndim == 0:
        if chances % 1 or not 0 <= chances < n_states:
            raise ValueError(f"start is {chances:g}, but the states are 0 to {n_states - 1}")
        return (np.arange(n_states) == chances).astype(np.float64)
    if chances.shape != (n_states,):
        raise ValueError(f"start has shape {chances.shape}, but there are {n_states} states")
    if chances.min() < 0 or abs(chances.sum() - 1) > ROUNDING:
        raise ValueError(
            f"start must be a distribution, but it sums to {chances.sum():.7g} and its least "
            f"entry is {chances.min():.7g}"
        )
    return without_rounding(chances)


def without_rounding(rows: Floats) -> Floats:
    """Rescale the rows that miss a sum of 1 by rounding only. The others are left to be refused."""
    totals = rows.sum(axis=-1, keepdims=True)
    miss = np.abs(totals - 1)
    return rows / np.where((miss > 1e-12) & (miss <= ROUNDING), totals, 1.0)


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
