"""Instance files: .npz for any model, and .json for small ones, which may be typed by hand."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from cfpo_gym import files
from cfpo_gym.checks import finite_array
from cfpo_gym.mdp import shapes, tabular
from cfpo_gym.schema import Schema, WholeNumber

FORMAT_VERSION = 1
MAX_JSON_BYTES = 20_000_000


class _Instance(Schema):
    """The keys of a file. Arrays are checked when the model is built, where places have names."""

    description: str = ""
    horizon: WholeNumber | None = None
    start: Any = 0
    transitions: Any


class _Tabular(_Instance):
    rewards: Any


class _Linear(_Instance):
    features: Any
    losses: Any
    reward_range: Any = (0.0, 1.0)


def write(path: files.PathLike, arguments: dict[str, Any]) -> None:
    if not _is_json(path):
        arrays = {name: np.asarray(value) for name, value in arguments.items()}
        files.write_archive(path, "instance", FORMAT_VERSION, {}, arrays)
        return
    too_large = ValueError(f"the model needs over {MAX_JSON_BYTES:,} bytes as JSON; use .npz")
    if 4 * sum(np.size(value) for value in arguments.values()) > MAX_JSON_BYTES:
        raise too_large
    lines = [
        f'  "{name}": {json.dumps(np.asarray(value).tolist())}'
        for name, value in {"format_version": FORMAT_VERSION, **arguments}.items()
    ]
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if len(text) > MAX_JSON_BYTES:
        raise too_large
    files.write_text(path, text)


def read(path: files.PathLike) -> dict[str, Any]:
    """The arguments of `LinearMDP` that a file holds."""
    if not _is_json(path):
        _, arrays = files.read_archive(path, "instance", FORMAT_VERSION)
        fields = {name: x.item() if x.ndim == 0 else x for name, x in arrays.items()}
        return _linear_arguments(_Linear.parse(fields))
    fields = _read_json(path)
    if not {"features", "losses"} & fields.keys():
        table = _Tabular.parse(fields)
        model = tabular.one_hot_model(table.transitions, table.rewards, table.horizon)
        return {**model, "start": table.start}
    return _without_rounding(_linear_arguments(_Linear.parse(fields)))


def _linear_arguments(instance: _Linear) -> dict[str, Any]:
    return {name: value for name, value in instance if name != "description"}


def _without_rounding(arguments: dict[str, Any]) -> dict[str, Any]:
    """Mend typed thirds and the like, in a model whose factors are all distributions."""
    arrays = {name: finite_array(name, arguments[name]) for name in ("features", "transitions")}
    for array in arrays.values():
        if array.ndim < 2 or (np.abs(array.sum(axis=-1) - 1) > shapes.ROUNDING).any():
            return arguments
    return arguments | {name: shapes.without_rounding(array) for name, array in arrays.items()}


def _is_json(path: files.PathLike) -> bool:
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".npz"):
        raise ValueError("an instance file's name must end in .npz or .json")
    return suffix == ".json"


def _read_json(path: files.PathLike) -> dict[str, Any]:
    try:
        fields = json.loads(files.read_text(path, MAX_JSON_BYTES), object_pairs_hook=_lower_keys)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {error.lineno}, column {error.colno} is not valid JSON, or the file is "
            f"truncated: {error.msg}"
        ) from None
    except RecursionError:
        raise ValueError("the lists are nested too deeply") from None
    if not isinstance(fields, dict) or "format_version" not in fields:
        raise ValueError(f'the file must be a JSON object with "format_version": {FORMAT_VERSION}')
    files.check_version(fields.pop("format_version"), FORMAT_VERSION)
    return fields


def _lower_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key.strip().lower() in fields:
            raise ValueError(f"the key {key!r} appears twice")
        fields[key.strip().lower()] = value
    return fields
