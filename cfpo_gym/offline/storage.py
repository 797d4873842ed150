"""A log's file: an .npz of its arrays, with no pickle."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym._io import files
from cfpo_gym._io.schema import Number, Positive, Schema, WholeNumber
from cfpo_gym.mdp.units import RewardRange
from cfpo_gym.offline.contents import About, Contents
from cfpo_gym.offline.steps import Steps, action_type
from cfpo_gym.toolkit.features.stored import checked, checked_rows
from cfpo_gym.toolkit.features.table import StateTable

FORMAT_VERSION = 1


class _Declared(Schema):
    horizon: WholeNumber
    feature_dim: WholeNumber
    n_actions: WholeNumber
    first_action: int
    feedback: Literal["bandit"]
    stationary: bool
    discount: Annotated[Number, Field(ge=0, le=1)]
    zero_reward: Number
    cost_limit: Number | None
    cost_scale: Positive


class _Header(Schema):
    declared: _Declared
    reward_range: Any
    state_names: tuple[str, ...] | None
    action_names: tuple[str, ...] | None


def is_archive(path: Any) -> bool:
    return Path(path).suffix.lower() == ".npz"


def write(path: files.PathLike, contents: Contents) -> None:
    if not is_archive(path):
        raise ValueError("a log is saved as .npz")
    about, table, steps = contents
    header = about._asdict() | {"declared": dataclasses.asdict(about.declared)}
    arrays = table.rows._asdict() | {"available": table.available} | steps._asdict()
    files.write_archive(path, "log", FORMAT_VERSION, header, arrays)


def read(path: Any) -> Contents:
    """The compiled loops trust a log's shapes and indices, so all of them are checked."""
    fields, arrays = files.read_archive(path, "log", FORMAT_VERSION)
    header = _Header.parse(fields)
    declared = ProblemSpec(**dict(header.declared))
    reward_range = RewardRange.checked(header.reward_range)
    about = About(declared, reward_range, header.state_names, header.action_names)
    try:
        table = _table_in(arrays, declared)
        return Contents(about, table, _steps_in(arrays, declared, len(table.available)))
    except KeyError as error:
        raise ValueError(f"the log has no array {error}") from None


def _table_in(arrays: files.Arrays, declared: ProblemSpec) -> StateTable:
    rows = checked_rows(arrays, (None, declared.n_actions), declared.feature_dim)
    available = checked(arrays, "available", rows.values.shape[:2], bool)
    if not np.isfinite(rows.values).all() or not available.any(axis=1).all():
        raise ValueError("some state has features that are not finite, or no available action")
    return StateTable(rows, available, declared.feature_dim)


def _steps_in(arrays: files.Arrays, declared: ProblemSpec, n_states: int) -> Steps:
    horizon = declared.horizon
    lengths = checked(arrays, "lengths", (None,), np.int64, least=1, below=horizon + 1)
    shape = (len(lengths), horizon)
    steps = Steps(
        lengths=lengths,
        truncated=checked(arrays, "truncated", lengths.shape, bool),
        states=checked(arrays, "states", shape, np.int32, below=n_states),
        actions=checked(arrays, "actions", shape, action_type(declared), below=declared.n_actions),
        rewards=checked(arrays, "rewards", shape),
        probabilities=checked(arrays, "probabilities", shape),
        costs=checked(arrays, "costs", (len(lengths), 0) if declared.cost_limit is None else shape),
    )
    if (lengths + steps.truncated > horizon).any():
        raise ValueError("an episode is marked as truncated, though it reached the horizon")
    if not np.isfinite(steps.rewards).all():
        raise ValueError("rewards must be finite")
    if ((steps.probabilities < 0) | (steps.probabilities > 1)).any():
        raise ValueError("probabilities must lie in [0, 1]")
    return steps
