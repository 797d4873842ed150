"""From a table of transitions and rewards to the arguments of a linear MDP."""

import warnings
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Flags, Floats, Ints, sums_by
from cfpo_gym._common.checks import check_size, number_between
from cfpo_gym.mdp import shapes
from cfpo_gym.mdp.assumptions import TOLERANCE, invalid
from cfpo_gym.mdp.features import OneHot
from cfpo_gym.mdp.matrix import Matrix
from cfpo_gym.mdp.units import RewardRange

_SQUEEZED = 0.004
"""Real rewards below this share of a penalty are too close together to learn from."""
_ERASED = 1e-10
"""Below this share, they are lost in rounding."""


class Table(NamedTuple):
    """A tabular MDP, in one layout.

    Attributes:
        probabilities: a row for each step, state and action, in that order: (steps S A, S).
        rewards: the means, (steps, S, A), with -inf for an unavailable action. Each of the two has
            one step if all are alike.
        horizon: the number of steps, if the arrays gave one.
        costs: the means of a constraint's cost, laid out like the rewards, or None.
    """

    probabilities: Matrix
    rewards: Floats
    horizon: int | None = None
    costs: Floats | None = None

    @classmethod
    def of_list(
        cls,
        pairs: Ints,
        targets: Ints,
        probabilities: Floats,
        rewards: Floats,
        shape: tuple[int, int],
    ) -> Self:
        """From transitions, whose pair is state A + action. Repeats add up."""
        check_size("the table", shape)
        count = shape[0] * shape[1]
        totals = sums_by(pairs, probabilities, count)
        paid = sums_by(pairs, probabilities * np.where(probabilities == 0, 0, rewards), count)
        means = paid / shapes.rounding_divisors(totals)
        matrix = Matrix.of_entries(pairs, targets, probabilities, (count, shape[0]))
        return cls(matrix, means.reshape(1, *shape))


def one_hot_model(
    table: Table,
    horizon: Any,
    start: ArrayLike = 0,
    available: ArrayLike | None = None,
    discount: float = 1.0,
) -> dict[str, Any]:
    """The arguments of `LinearMDP`. Where an episode can end, one more state is added for that."""
    _, n_states, n_actions = table.rewards.shape
    horizon = shapes.agreed_horizon(horizon, {"the table": table.horizon})
    # An action is unavailable if it is masked, pays -inf, or has no transitions.
    totals = table.probabilities.row_sums().reshape(-1, n_states, n_actions)
    allowed = shapes.availability(available, n_states, n_actions)
    allowed = allowed & _at_every_step(table.rewards > -np.inf, "a reward of -inf or a mask")
    allowed &= ~_forbidden_by_penalty(table.rewards, allowed & (totals != 0).any(axis=0))
    moves = (totals != 0) & allowed
    # A state is terminal if no available action leaves it.
    terminal = ~moves.any(axis=2)
    if terminal.all():
        raise ValueError("every row of the transitions is zero or unavailable")
    unused = ~moves & ~terminal[..., None]
    allowed &= _at_every_step(~unused | terminal[..., None], "a zero row", terminal)
    rewards = np.where(allowed, table.rewards, 0.0)
    playable = allowed.copy()
    allowed[~allowed.any(axis=1)] = True  # a state with nothing to play is terminal, and pays 0
    if (discount := number_between("discount", discount, 0, 1)) < 1:
        check_size("the discounted rewards", (horizon, n_states, n_actions))
    _check_probabilities(table.probabilities, moves, totals)

    # A terminal state that pays nothing can simply stay where it is.
    resting = terminal.all(axis=0) & ~rewards.any(axis=(0, 2))
    costs = None if table.costs is None else _checked_costs(table.costs, playable)
    if costs is not None:
        resting &= ~costs.any(axis=(0, 2))
    # Any other terminal state pays once, and then moves to one extra absorbing state.
    size = n_states + bool((terminal & ~resting).any())
    step, state, action = np.indices((len(moves), size, n_actions))
    rows = (step * size + state) * n_actions + action
    still = np.pad(~moves, ((0, 0), (0, size - n_states), (0, 0)), constant_values=True)
    targets = np.where(np.append(resting, True)[state], state, size - 1)
    places = np.where(moves, rows[:, :n_states], -1).ravel()
    divisors = shapes.rounding_divisors(totals).ravel()
    ones = (rows[still], targets[still])

    rewards = np.pad(rewards, ((0, 0), (0, size - n_states), (0, 0)))
    allowed = np.pad(allowed, ((0, size - n_states), (0, 0)), constant_values=True)
    # The reward range must cover the discounted rewards too.
    paid = rewards[:, allowed]
    if discount < 1:
        paid = paid * discount ** np.arange(horizon)[:, None]
    reward_range = RewardRange.covering(paid)
    losses = np.where(allowed, 1 - reward_range.to_unit(rewards), 1.0).reshape(len(rewards), -1)
    arguments = {
        "features": OneHot(rows[0], size * n_actions),
        "transitions": table.probabilities.rearranged(places, divisors, ones, (rows.size, size)),
        "losses": losses[0] if len(losses) == 1 else losses,
        "start": np.pad(shapes.start_distribution(start, n_states), (0, size - n_states)),
        "horizon": horizon,
        "reward_range": reward_range,
        "available": allowed,
        "discount": discount,
    }
    if costs is not None:
        costs = np.pad(costs, ((0, 0), (0, size - n_states), (0, 0))).reshape(len(costs), -1)
        arguments["costs"] = costs[0] if len(costs) == 1 else costs
    return arguments


def _checked_costs(costs: Floats, playable: Flags) -> Floats:
    """The costs, with 0 for each action that cannot be played."""
    costs = np.where(playable, costs, 0.0)
    if not np.isfinite(costs).all():
        _, state, action = np.argwhere(~np.isfinite(costs))[0]
        raise ValueError(
            f"the cost of action {action} in state {state} is masked or not finite; to forbid an "
            "action, give available="
        )
    return costs


def _at_every_step(playable: Flags, cause: str, terminal: Flags | None = None) -> Flags:
    always = np.asarray(playable.all(axis=0))
    varies = playable & ~always & (True if terminal is None else ~terminal[..., None])
    if varies.any():
        _, state, action = np.argwhere(varies)[0]
        raise ValueError(
            f"{cause} makes action {action} unavailable in state {state} at some steps only, but "
            "an action must be available at every step or at none"
        )
    return always


def _check_probabilities(probabilities: Matrix, moves: Flags, totals: Floats) -> None:
    _, n_states, n_actions = moves.shape
    least, row, target = probabilities.least()
    if least < -TOLERANCE and (moves.flat[row] or totals.flat[row] == 0):
        fault = f"next state {target} has negative probability {least:.7g}"
        step, pair = divmod(row, n_states * n_actions)
        raise invalid(step, pair, n_actions, fault)


def _forbidden_by_penalty(rewards: Floats, allowed: Flags) -> Flags:
    """Warn of a penalty that dwarfs the real rewards. One that would erase them counts as -inf."""
    values = np.unique(rewards[:, allowed])
    forbidden = np.zeros_like(allowed)
    if len(values) <= 2:
        return forbidden
    # The widest gap between distinct rewards separates the penalties from the real rewards.
    widest_gap = np.diff(values).argmax()
    penalty = values[widest_gap]
    real = values[widest_gap + 1 :]
    largest_real = np.abs(real).max()
    if len(real) < 2 or not largest_real < -_SQUEEZED * penalty:
        return forbidden

    if largest_real < -_ERASED * penalty:
        forbidden = (rewards <= penalty).all(axis=0) & allowed
        has_another_action = (allowed & ~forbidden).any(axis=1)
        forbidden &= has_another_action[:, None]
    outcome = "too close to tell apart"
    if forbidden.any():
        outcome = "out of existence, so it is read as -inf"
    warnings.warn(
        f"a reward of {penalty:g} squeezes the others, from {real[0]:g} to {real[-1]:g}, "
        f"{outcome}. To forbid an action, give available= or a reward of -inf",
        stacklevel=4,
    )
    return forbidden
