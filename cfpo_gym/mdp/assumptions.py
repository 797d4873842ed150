"""The assumptions of Cassel and Rosenberg (2024), section 2. Steps count from 0."""

import math

import numpy as np

from cfpo_gym.arrays import Floats

TOLERANCE = 1e-6
"""Slack in every assumption: enough for arrays that were once float32."""

_CHUNK = 1_000_000


def check_features(features: Floats) -> None:
    """||phi(x, a)|| <= 1, for features (S, A, d)."""
    norms = np.sqrt(np.einsum("sad,sad->sa", features, features))
    state, action = np.unravel_index(norms.argmax(), norms.shape)
    if norms[state, action] > 1 + TOLERANCE:
        raise ValueError(
            f"the feature norm bound ||phi|| <= 1 fails at state {state}, action {action}: "
            f"the norm is {norms[state, action]:.7g}"
        )


def check_losses(features: Floats, losses: Floats) -> None:
    """0 <= phi^T theta <= 1 and ||theta|| <= sqrt(d), for loss weights (H, d)."""
    n_states, n_actions, dim = features.shape
    table = losses @ features.reshape(-1, dim).T
    if table.min() < -TOLERANCE or table.max() > 1 + TOLERANCE:
        table = table.reshape(-1, n_states, n_actions)
        step, state, action = np.argwhere(np.abs(table - 0.5) > 0.5 + TOLERANCE)[0]
        raise ValueError(
            f"losses must lie in [0, 1], but the loss at step {step}, state {state}, "
            f"action {action} is {table[step, state, action]:.7g}"
        )
    _check_norms("the loss weight norm bound ||theta|| <= sqrt(d)", losses)


def check_transitions(features: Floats, transitions: Floats) -> None:
    """Every phi^T psi is a distribution and ||sum_x |psi(x)||| <= sqrt(d), for psi (H, d, S)."""
    _, n_actions, dim = features.shape
    rows = features.reshape(-1, dim)
    signed_features = rows.min() < 0
    for step, psi in enumerate(transitions):
        totals = rows @ psi.sum(axis=1)
        row = int(np.abs(totals - 1).argmax())
        if abs(totals[row] - 1) > TOLERANCE:
            raise _invalid(step, row, n_actions, f"they sum to {totals[row]:.7g}, not 1")
        if signed_features or psi.min() < 0:
            _check_nonnegative(step, rows, psi, n_actions)
    masses = np.array([np.abs(psi).sum(axis=1) for psi in transitions])
    _check_norms("the transition norm bound ||sum_x |psi(x)||| <= sqrt(d)", masses)


def _check_nonnegative(step: int, rows: Floats, psi: Floats, n_actions: int) -> None:
    # A few rows at a time, so that no S x S array is ever formed.
    chunk = max(1, _CHUNK // psi.shape[1])
    for first in range(0, len(rows), chunk):
        chances = rows[first : first + chunk] @ psi
        row, target = np.unravel_index(chances.argmin(), chances.shape)
        if chances[row, target] < -TOLERANCE:
            fault = f"next state {target} has negative probability {chances[row, target]:.7g}"
            raise _invalid(step, first + int(row), n_actions, fault)


def _invalid(step: int, row: int, n_actions: int, fault: str) -> ValueError:
    state, action = divmod(row, n_actions)
    return ValueError(
        f"transition probabilities must form a distribution, but at step {step}, "
        f"state {state}, action {action} {fault}"
    )


def _check_norms(assumption: str, vectors: Floats) -> None:
    norms = np.sqrt(np.einsum("hd,hd->h", vectors, vectors))
    step, bound = norms.argmax(), math.sqrt(vectors.shape[1])
    if norms[step] > bound * (1 + TOLERANCE):
        raise ValueError(
            f"{assumption} fails at step {step}: the norm is {norms[step]:.7g}, above {bound:.7g}"
        )
