"""A row for each state-action pair, as QuantEcon's `DiscreteDP` holds a model."""

from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Ints, sums_by
from cfpo_gym._common.checks import MAX_ENTRIES, check_size, finite_array, indices_below
from cfpo_gym.mdp.matrix import Matrix
from cfpo_gym.mdp.readers.tabular import Table


def read(
    transitions: Any, rewards: Any, s_indices: Any, a_indices: Any, costs: Any = None
) -> Table:
    """The table for `transitions` (L, S), and for the reward, pair and cost of each of its rows."""
    if s_indices is None or a_indices is None:
        raise ValueError("s_indices and a_indices go together")
    if not hasattr(transitions, "tocoo"):
        transitions = finite_array("transitions", transitions)
    if len(transitions.shape) != 2 or 0 in transitions.shape:
        raise ValueError(
            f"transitions has shape {transitions.shape}, but with s_indices must be (pairs, S)"
        )
    count, n_states = transitions.shape
    rewards = finite_array("rewards", rewards, minus_infinity=True)
    states = indices_below("s_indices", s_indices, 1, n_states)
    actions = indices_below("a_indices", a_indices, 1, MAX_ENTRIES)
    by_row: dict[str, Any] = {"rewards": rewards, "s_indices": states, "a_indices": actions}
    if costs is not None:
        by_row["costs"] = finite_array("costs", costs)
    for name, array in by_row.items():
        if array.shape != (count,):
            raise ValueError(f"{name} has shape {array.shape}, but transitions has {count} rows")

    n_actions = int(actions.max()) + 1
    check_size("the table", (n_states, n_actions))
    pairs = states * n_actions + actions
    _check_distinct(pairs, n_actions)
    means = np.zeros(n_states * n_actions)
    means[pairs] = rewards
    available = np.zeros(means.shape, bool)
    available[pairs] = True
    has_a_row = available.reshape(n_states, n_actions).any(axis=1).repeat(n_actions)
    means[has_a_row & ~available] = -np.inf

    rows, columns, entries = _entries(transitions)
    probabilities = Matrix.of_entries(pairs[rows], columns, entries, (len(means), n_states))
    shape = (1, n_states, n_actions)
    if costs is not None:
        costs = sums_by(pairs, by_row["costs"], len(means)).reshape(shape)
    return Table(probabilities, means.reshape(shape), costs=costs)


def _entries(matrix: Any) -> tuple[Any, Any, Any]:
    """The rows, the columns and the values of the entries that are not 0."""
    if hasattr(matrix, "tocoo"):
        listed = matrix.tocoo()
        return listed.row, listed.col, finite_array("the sparse entries", listed.data)
    rows, columns = np.nonzero(matrix)
    return rows, columns, matrix[rows, columns]


def _check_distinct(pairs: Ints, n_actions: int) -> None:
    counts = np.bincount(pairs)
    if counts.max() > 1:
        state, action = divmod(counts.argmax(), n_actions)
        raise ValueError(f"state {state} and action {action} have more than one row")
