"""One step's states as an agent's own code sees them: an ordinary array of features."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Floats, sums_by
from cfpo_gym._common.checks import MAX_ENTRIES, finite_array
from cfpo_gym.toolkit.features.rows import Rows, written_out
from cfpo_gym.toolkit.features.states import States
from cfpo_gym.toolkit.kernels.rows import fill_dot_table


class Phi(np.ndarray[Any, Any]):
    """A read-only array (n, A, d) that knows its `States`, so that products can skip its zeros.

    Whatever is made from it, a slice included, behaves as a plain array.
    """

    states: States | None = None

    def __matmul__(self, weights: Any) -> Any:
        states = self.states
        if states is not None and isinstance(weights, np.ndarray):
            if weights.shape == (states.dim,):
                return _dot(states, np.asarray(weights))
            if weights.ndim == 2 and weights.size and len(weights) == states.dim:
                return _dot_each(states, np.asarray(weights))
        return np.asarray(self) @ weights

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]


def phi_of(states: States) -> Phi:
    """The features (n, A, d) of one step's states."""
    dense = states.cache.of_features.get("dense")
    if dense is None or len(dense) != states.shape[1]:
        values, columns = states.rows
        dense = written_out(Rows(values[0], columns[0]), states.dim).view()
        dense.flags.writeable = False
        states.cache.of_features["dense"] = dense
    phi = dense.view(Phi)
    phi.states = states
    return phi


def states_of(phi: ArrayLike, dim: int) -> States:
    """The states behind features that the toolkit handed out, or behind any array (..., d)."""
    if type(phi) is Phi and phi.states is not None and phi.states.dim == dim:
        return phi.states
    features = finite_array("features", phi)
    if features.shape[-1:] != (dim,):
        raise ValueError(f"features has shape {features.shape}, but its last axis must be {dim}")
    n_actions = features.shape[-2] if features.ndim > 1 else 1
    return States.of(features.reshape(-1, n_actions, dim))


def one_step(states: States, dim: int) -> States:
    """The states, if they are those of a single step and have d = `dim`."""
    if len(states.sizes) != 1 or states.dim != dim:
        raise ValueError(f"these must be one step's states, `states.at(step)`, with d = {dim}")
    return states.at(states.steps.start)


def apply(function: Callable[..., ArrayLike], states: States, *arguments: Any) -> Floats:
    """`function(*arguments, phi)` for all of one step's states.

    Only features that are past the limit on any array are handed over in pieces, with a warning.
    """
    _, count, n_actions = states.shape
    if count * n_actions * states.dim <= MAX_ENTRIES or count == 1:
        return np.asarray(function(*arguments, phi_of(states)), np.float64)
    warnings.warn(
        f"phi would have more than {MAX_ENTRIES:,} numbers, so your functions get the "
        "states in pieces; each state's result must come from its own features alone",
        stacklevel=1,
    )
    most_states = max(1, MAX_ENTRIES // (n_actions * states.dim))
    step = states.steps.start
    firsts = range(0, count, most_states)
    pieces = (states.part(step, step + 1, first, first + most_states) for first in firsts)
    return np.concatenate([apply(function, piece, *arguments) for piece in pieces])


def least_squares(states: States, targets: Floats) -> Floats:
    """The shortest w, (d,), whose phi^T w best fits `targets` (n, A) on the available actions."""
    layout = states.rows.values.shape  # which changes as the states grow in number or in width
    kept_layout, pseudo_inverse = states.cache.of_features.get("pseudo-inverse", (None, None))
    if kept_layout != layout:
        pseudo_inverse = _pseudo_inverse(states)
        states.cache.of_features["pseudo-inverse"] = layout, pseudo_inverse
    counted = (targets * states.available[0]).ravel()
    if states.rows.width == 1:
        return pseudo_inverse * _sum_by_column(states, states.rows.values.ravel() * counted)
    return pseudo_inverse @ (counted @ np.asarray(phi_of(states)).reshape(-1, states.dim))


def _pseudo_inverse(states: States) -> Floats:
    """That of sum phi phi^T over the available actions. For one-hot features, its diagonal."""
    if states.rows.width == 1:
        squares = _sum_by_column(states, states.rows.values.ravel() ** 2 * states.available.ravel())
        return np.divide(1, squares, np.zeros(states.dim), where=squares > 0)
    rows = np.asarray(phi_of(states))[states.available[0]]
    return np.asarray(np.linalg.pinv(rows.T @ rows, 1e-12, hermitian=True), np.float64)


def _sum_by_column(states: States, by_pair: Floats) -> Floats:
    return sums_by(states.rows.columns.ravel().astype(np.int64), by_pair, states.dim)


def _dot(states: States, weights: Floats) -> Floats:
    """phi @ weights, from (d,) to (n, A)."""
    values, columns, _, _ = states.arrays
    if not columns.shape[2]:
        return values[0].dot(weights).reshape(states.shape[1:])
    products = np.empty(states.shape[1:])
    fill_dot_table(values, columns, np.array(weights, np.float64), products)
    return products


def _dot_each(states: States, weights: Floats) -> Floats:
    """phi @ weights, from (d, m) to (n, A, m), laid out so that a minimum over m is quick."""
    values, columns, _, _ = states.arrays
    if not columns.shape[2]:
        products = weights.T.dot(values[0].T).reshape(weights.shape[1], *states.shape[1:])
    else:
        products = np.array([_dot(states, column) for column in weights.T])
    return products.transpose(1, 2, 0)
