"""A model as named arrays, which an instance file holds and a hash covers."""

import hashlib
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.mdp.arrays import ModelArrays
from cfpo_gym.mdp.constraint import Constraint
from cfpo_gym.mdp.features import Dense
from cfpo_gym.mdp.matrix import Matrix

SMALL = 16_000_000
"""A model with no more numbers than this, zeros included, is saved and hashed as plain arrays."""


def fields_of(
    mdp: ModelArrays,
    constraint: Constraint | None,
    undiscounted: tuple[float, Floats],
    most_plain_numbers: int,
) -> dict[str, Any]:
    """What an instance file holds, with nothing repeated per step.

    Args:
        mdp: the model.
        constraint: its constraint, if it has one.
        undiscounted: its discount, and its loss weights without that.
        most_plain_numbers: a larger model is given without its zeros.
    """
    fields = {"horizon": mdp.horizon, "reward_range": mdp.reward_range, "start": mdp.start}
    plain = np.prod(mdp.phi.shape) + np.prod(mdp.psi.shape) <= most_plain_numbers
    if plain or isinstance(mdp.phi, Dense):
        fields["features"] = mdp.phi.array()
    else:
        fields["coordinates"] = mdp.phi.coordinates
    if plain or mdp.psi.is_dense:
        fields["transitions"] = _without_single_step_axis(
            mdp.psi.array().reshape(-1, mdp.dim, mdp.n_states)
        )
    else:
        fields |= {f"transition_{key}": getattr(mdp.psi, key) for key in Matrix._fields[1:]}
    discount, theta = undiscounted
    fields["losses"] = _without_single_step_axis(theta)
    if discount < 1:
        fields["discount"] = discount
    if constraint is not None:
        fields["costs"] = _without_single_step_axis(constraint.given)
        fields["cost_limit"] = constraint.limit
    if not mdp.available.all():
        fields["available"] = mdp.available
    return fields if mdp.check_norms else fields | {"check_norms": False}


def hash_of(fields: dict[str, Any]) -> str:
    content = hashlib.sha256()
    for value in fields.values():
        content.update(repr(np.shape(value)).encode())
        content.update(np.ascontiguousarray(value, np.float64).data)
    return content.hexdigest()[:32]


def _without_single_step_axis(steps: Floats) -> Floats:
    return steps[0] if len(steps) == 1 else steps
