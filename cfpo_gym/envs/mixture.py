"""Linear mixture MDPs: a user's own, LinearMixture-v0 and LinearMixtureChain-v0."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import check_size, finite_array, flag, number_between, whole_number
from cfpo_gym._common.memory import check_memory
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.sizes import check_table
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.mdp.assumptions import TOLERANCE


class LinearMixtureEnv(LinearMDPEnv):
    """An MDP with P_h(s' | s, a) = sum_i weights_i basis_i(s, a, s'), whose basis agents are told.

    The true model is a table. So the features in `info` are one-hot, and every agent can play.

    Spaces:
        The observation is (step, state), and the actions are 0 to A - 1.

    Rewards:
        Those given, mapped into [0, 1]. By default, each episode reveals all of them.

    Arguments:
        basis: (d, S, A, S). Its entries may have any sign.
        weights: (d,), or (H, d) if they differ by step. Agents are never told them.
        rewards: (S, A), in any units.
        horizon: H, needed unless `weights` is given per step.
        start: the first state, or a distribution (S,) over it.
        feedback: "full" reveals all the rewards after an episode, and "bandit" only those paid.
        **options: the other arguments of `LinearMDPEnv`.

    Examples:
        >>> stay = np.eye(2)[[[0, 0], [1, 1]]]
        >>> switch = np.eye(2)[[[0, 1], [1, 0]]]
        >>> env = LinearMixtureEnv([stay, switch], [0.75, 0.25], [[0, 0], [1, 1]], horizon=2)
        >>> env.mdp.optimal_return()
        0.25
    """

    def __init__(
        self,
        basis: ArrayLike,
        weights: ArrayLike,
        rewards: ArrayLike,
        horizon: int | None = None,
        start: ArrayLike = 0,
        *,
        feedback: str | None = "full",
        **options: Any,
    ) -> None:
        basis = _checked_basis(basis)
        transitions = _mixed(basis, finite_array("weights", weights))
        rewards = finite_array("rewards", rewards)
        if rewards.shape != basis.shape[1:3]:
            raise ValueError(
                f"rewards has shape {rewards.shape}, but the basis needs (S, A) = "
                f"{basis.shape[1:3]}"
            )
        is_stationary = transitions.ndim == 3
        axes = "state,action,next" if is_stationary else "step,state,action,next"
        mdp = LinearMDP.from_tabular(
            transitions, rewards, horizon, start, axes=axes, reward_axes="state,action"
        )
        super().__init__(mdp, feedback=feedback, **options)
        # An agent reads its state from the one-hot features, so other features hide the basis.
        self.mixture_basis = None if self.shows_other_features else basis
        self.stationary_dynamics = is_stationary and self.model_schedule is None


class RandomMixtureEnv(LinearMixtureEnv):
    """A random mixture of `dim` random tables, each with few next states for each pair.

    Spaces:
        The observation is (step, state), and the actions are 0 to `n_actions` - 1.

    Rewards:
        Each pair's is the cube of a uniform draw from [0, 1], so that few pairs pay well.

    Arguments:
        n_states, n_actions: the numbers of states and of actions.
        dim: d, the number of tables. Their weights are uniform on the simplex.
        horizon: H, the steps in an episode.
        branching: the next states of each pair in each table.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        n_states: int = 50,
        n_actions: int = 4,
        dim: int = 5,
        horizon: int = 10,
        branching: int = 2,
        instance_seed: int = 0,
        **options: Any,
    ) -> None:
        n_states = whole_number("n_states", n_states)
        n_actions = whole_number("n_actions", n_actions)
        shape = (whole_number("dim", dim), n_states, n_actions, n_states)
        branching = whole_number("branching", branching)
        number_between("branching", branching, 1, n_states)
        _check_fits(shape, "n_states, n_actions or dim")
        check_table(n_states, n_actions, horizon, "n_states, n_actions or horizon")

        rng = instance_rng(instance_seed)
        basis = np.zeros(shape)
        for row in basis.reshape(-1, n_states):
            row[rng.choice(n_states, branching, replace=False)] = rng.dirichlet([1] * branching)
        weights = rng.dirichlet([1] * len(basis))
        rewards = rng.random((n_states, n_actions)) ** 3
        super().__init__(basis, weights, rewards, horizon, instance_seed=instance_seed, **options)


class MixtureChainEnv(LinearMixtureEnv):
    """The hard instance of He, Zhou and Gu (2022): H states in a row, a dead end, and a goal.

    An action is a vector a of d - 1 signs. From each state of the row it reaches the goal with
    probability `chance` + `gap` sum(a), and otherwise moves on.

    Spaces:
        The observation is (step, state), and the actions are 0 to 2^(d - 1) - 1.

    Rewards:
        The goal is absorbing, and pays 1 at each step. Nothing else pays.

    Arguments:
        dim: d, the number of kernels in the basis.
        horizon: H, the steps in an episode and the states in the row.
        chance: the probability of reaching the goal, for an action whose signs sum to 0.
        gap: what each sign adds to that probability, or takes from it.
        all_actions: whether each vector of signs is one action. The authors' code, which is the
            default, pads an action's bits on the right. That repeats some vectors and omits others.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        dim: int = 5,
        horizon: int = 20,
        chance: float = 0.05,
        gap: float = 0.01,
        all_actions: bool = False,
        **options: Any,
    ) -> None:
        dim = whole_number("dim", dim, least=2)
        number_between("dim", dim, 2, 30)
        horizon = whole_number("horizon", horizon)
        chance = number_between("chance", chance, 0, 1)
        gap = number_between("gap", gap, 0, min(chance, 1 - chance) / (dim - 1))
        shape = (dim, horizon + 2, 2 ** (dim - 1), horizon + 2)
        _check_fits(shape, "dim or horizon")
        signs = _signs(dim - 1, flag("all_actions", all_actions))

        dead_end = horizon
        goal = horizon + 1
        basis = np.zeros(shape)
        for state in range(horizon):
            basis[:-1, state, :, goal] = signs.T
            basis[:-1, state, :, state + 1] = -signs.T
            basis[-1, state, :, goal] = chance
            basis[-1, state, :, state + 1] = 1 - chance
        for state in (dead_end, goal):
            basis[-1, state, :, state] = 1
        rewards = np.zeros(shape[1:3])
        rewards[goal] = 1
        super().__init__(basis, [gap] * (dim - 1) + [1], rewards, horizon, **options)


def _signs(length: int, all_actions: bool) -> Floats:
    """Each action's vector of signs, (2^length, length)."""
    if all_actions:
        return np.array(list(itertools.product([-1.0, 1.0], repeat=length)))
    bits = [f"{action:b}".ljust(length, "0") for action in range(2**length)]
    return np.array([[1.0 if bit == "1" else -1.0 for bit in each] for each in bits])


def _check_fits(shape: tuple[int, ...], lower: str) -> None:
    check_size("the basis", shape, lower)
    check_memory("the basis and its copy", 2 * math.prod(shape), lower)


def _checked_basis(basis: ArrayLike) -> Floats:
    """A read-only copy."""
    lower = "its states, actions or d"
    _check_fits(getattr(basis, "shape", ()), lower)  # a view may be far larger than its memory
    array = np.array(finite_array("basis", basis), order="C")
    if array.ndim != 4 or array.shape[1] != array.shape[3] or 0 in array.shape:
        raise ValueError(f"basis has shape {array.shape}, but must be (d, S, A, S)")
    array.flags.writeable = False
    return array


def _mixed(basis: Floats, weights: Floats) -> Floats:
    """The transitions (S, A, S) or (H, S, A, S), if each of their rows is a distribution."""
    if weights.ndim not in (1, 2) or weights.shape[-1] != len(basis) or not weights.size:
        raise ValueError(
            f"weights has shape {weights.shape}, but the basis needs ({len(basis)},) or "
            f"(H, {len(basis)})"
        )
    check_size("the transitions", (*weights.shape[:-1], *basis.shape[1:]), "the horizon")
    transitions = np.tensordot(weights, basis, axes=1)

    def pair_at(index: Any) -> str:
        *step, state, action = index
        return f"action {action} in state {state}" + (f" at step {step[0]}" if step else "")

    if transitions.min() < -TOLERANCE:
        *pair, target = np.unravel_index(transitions.argmin(), transitions.shape)
        raise ValueError(
            f"the weights give {pair_at(pair)} the probability {transitions.min():.7g} of next "
            f"state {target}, which is negative"
        )
    totals = transitions.sum(axis=-1)
    worst = np.unravel_index(np.abs(totals - 1).argmax(), totals.shape)
    if abs(totals[worst] - 1) > TOLERANCE:
        raise ValueError(
            f"the weights give {pair_at(worst)} probabilities that sum to {totals[worst]:.7g}, "
            "not 1"
        )
    return np.maximum(transitions, 0)
