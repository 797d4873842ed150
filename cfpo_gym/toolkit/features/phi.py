"""One step's states as an agent's own code sees them: an ordinary array of features."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Floats, sums_by
from cfpo_gym._common.checks import MAX_ENTRIES, finite_array
from cfpo_gym.toolkit.features.rows import to_dense
from cfpo_gym.toolkit.features.states import States
from cfpo_gym.toolkit.kernels.products import fill_dots


class Phi(np.ndarray[Any, Any]):
    """A read-only array (n, A, d) that knows its `States`, so that products can skip its zeros.

    Whatever is made from it, a slice included, behaves as a plain array.
    """

    states: States | None = None

    def __matmul__(self, weights: Any) -> Any:
        states = self.states
        if states is not None and isinstance(weights, np.ndarray):
            if weights.shape == (states.dim,):
                values, columns, _, _ = states.arrays
                if columns is None and type(weights) is np.ndarray:
                    return weights.dot(values[0]).reshape(states.shape[1:])
                return dot_at_one_step(states, weights)
            if weights.ndim == 2 and weights.size and len(weights) == states.dim:
                return _dot_each(states, np.asarray(weights))
        return np.asarray(self) @ weights

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]


def phi_of(states: States) -> Phi:
    """The features (n, A, d) of one step's states."""
    dense = states.cache.of_features.get("dense")
    if dense is None or len(dense) != states.shape[1]:
        dense = to_dense(states.rows(), states.dim)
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
    kept_shape, fit = states.cache.of_features.get("fit", (None, None))
    if kept_shape != states.shape:
        fit = _fitting(states)
        states.cache.of_features["fit"] = states.shape, fit
    return fit((targets * states.available[0]).ravel())


def _fitting(states: States) -> Callable[[Floats], Floats]:
    """The map from the pairs' targets to w, by the pseudo-inverse of sum phi phi^T."""
    available = states.available.ravel()
    rows = states.rows().flat()
    if rows.width > 1:
        phi = np.asarray(phi_of(states)).reshape(-1, states.dim)
        counted = phi[available]
        # Eigenvalues below 1e-12 times the largest count as 0.
        # If one is just above that cutoff, w has only about four correct digits.
        pseudo_inverse = np.linalg.pinv(counted.T @ counted, 1e-12, hermitian=True)
        return lambda targets: pseudo_inverse @ (targets @ phi)
    dim = states.dim
    values = rows.values.ravel()
    columns = rows.columns.ravel().astype(np.int64)
    squares = sums_by(columns, values**2 * available, dim)
    diagonal = np.divide(1, squares, np.zeros(dim), where=squares > 0)
    return lambda targets: diagonal * sums_by(columns, values * targets, dim)


def dot_at_one_step(states: States, weights: Floats) -> Floats:
    """phi @ weights, from (d,) to (n, A)."""
    products = np.empty(states.shape)
    fill_dots(*states.arrays, np.array(weights, np.float64, ndmin=2), products)
    return products[0]


def _dot_each(states: States, weights: Floats) -> Floats:
    """phi @ weights, from (d, m) to (n, A, m), laid out so that a minimum over m is quick."""
    values, columns, _, _ = states.arrays
    if columns is None:
        products = weights.T.dot(values[0]).reshape(weights.shape[1], *states.shape[1:])
    else:
        products = np.array([dot_at_one_step(states, column) for column in weights.T])
    return products.transpose(1, 2, 0)
