"""An agent's settings: the annotated attributes of its class that have a plain default."""

import copy
import inspect
import math
import sys
from collections.abc import Mapping, MutableMapping, MutableSequence, MutableSet
from contextlib import suppress
from typing import Any, ClassVar, Optional, get_origin
from weakref import WeakKeyDictionary

import numpy as np
import pydantic
from pydantic.fields import FieldInfo

from cfpo_gym._common.checks import is_number
from cfpo_gym._io.schema import Number, Schema
from cfpo_gym.toolkit.policies.running_sum import RunningSum

SearchSpace = Mapping[str, tuple[float, float] | list[Any]]
"""For each setting worth tuning, a (low, high) range on a log scale, or a list of choices."""

BY_DEFAULTS: Any = None
"""The default of a setting that the agent's `defaults` fills in."""

_PLAIN = (type(None), bool, int, float, str, tuple)
_MUTABLE = (
    MutableSequence,
    MutableMapping,
    MutableSet,
    np.ndarray,
    np.random.Generator,
    RunningSum,
)
_RESERVED = ("data", "declared", "dim", "episodes", "horizon", "n_actions", "rng", "seed")
_DECLARATIONS = ("search_space", "fixed_settings", "unsaved_attributes")
"""These are class-level declarations and never settings, even if a subclass annotates them."""
_OF_THE_DATA = {"ridge": float, "share_steps": bool}
"""The base class reads these, so they are settings even without an annotation."""

_SCHEMAS: WeakKeyDictionary[type, type["Settings"]] = WeakKeyDictionary()


class Settings(Schema):
    """The checked values of an agent's settings."""

    key_word: ClassVar[str] = "setting"

    def __reduce__(self) -> tuple[Any, ...]:
        # Its class was made at run time, so pickle cannot import it.
        return _settings_from_values, (dict(self),)


def schema_of(cls: type) -> type[Settings]:
    """The pydantic model of a class's settings."""
    fields: dict[str, Any] = {}
    for name, annotation in _annotations(cls).items():
        default = getattr(cls, name)
        is_private = name.startswith("_")
        if isinstance(default, _PLAIN) and not is_private and not _is_class_variable(annotation):
            fields[name] = (_field_type(annotation, default), default)
    if taken := fields.keys() & set(_RESERVED):
        raise ValueError(
            f"{cls.__name__} has a setting {taken.pop()!r}, but every agent has that name"
        )

    # In a notebook, a default may be changed on the class after it has been used.
    known = _SCHEMAS.get(cls)
    defaults = {name: default for name, (_, default) in fields.items()}
    if known is None or _defaults_in(known) != defaults:
        _SCHEMAS[cls] = pydantic.create_model("Settings", __base__=Settings, **fields)
    return _SCHEMAS[cls]


def search_space_of(cls: Any) -> SearchSpace:
    """The `search_space` that the class declares or inherits, and its default ranges."""
    return {**(getattr(cls, "search_space", None) or {}), **default_ranges(cls)}


def range_around(default: float, most: float = math.inf) -> tuple[float, float]:
    """What `tune` searches by default: a thirtieth to thirty times a setting's default."""
    return default / 30, float(min(default * 30, most))


def default_ranges(cls: Any) -> dict[str, tuple[float, float]]:
    """A range for each positive float setting that is newer than any `search_space`."""
    ranges = {}
    for name, field in _newer_settings(cls).items():
        is_float = float in (field.annotation, type(field.default))
        if is_float and is_number(field.default) and field.default > 0:
            limits = [rule.le for rule in field.metadata if hasattr(rule, "le")]
            ranges[name] = range_around(field.default, min(limits, default=math.inf))
    return ranges


def unsearched_settings(cls: Any) -> list[str]:
    """The settings that are newer than any `search_space`, and that get no range by default."""
    space = search_space_of(cls)
    return [x for x in _newer_settings(cls) if x not in space and x not in _OF_THE_DATA]


def _newer_settings(cls: Any) -> dict[str, FieldInfo]:
    """The settings that subclasses have added since a class last declared a `search_space`."""
    if not hasattr(cls, "search_space"):  # it is not built on `Agent`
        return {}
    owner = next(base for base in cls.__mro__ if "search_space" in vars(base))
    if owner is cls and cls.search_space is not None:
        return {}
    older = {} if cls.search_space is None else _annotations(owner)
    return {name: x for name, x in schema_of(cls).model_fields.items() if name not in older}


def fixed_settings_of(cls: type) -> set[str]:
    """Those that the class or any of its bases lists in `fixed_settings`."""
    return {name for owner in cls.__mro__ for name in vars(owner).get("fixed_settings", ())}


def copied_defaults(cls: type) -> dict[str, Any]:
    """A copy of each mutable class attribute, such as a dict, unless it is a `ClassVar`."""
    annotations = _annotations(cls)
    attributes = {name: x for owner in reversed(cls.__mro__) for name, x in vars(owner).items()}
    copies = {}
    for name, value in attributes.items():
        is_shared = name.startswith("__") or _is_class_variable(annotations.get(name))
        if isinstance(value, _MUTABLE) and not is_shared:
            with suppress(TypeError):  # it holds what cannot be copied, such as an open file
                copies[name] = copy.deepcopy(value)
    return copies


def _annotations(cls: type) -> dict[str, Any]:
    """Those of the class's attributes that have a value, with the bases' first."""
    annotations: dict[str, Any] = {}
    for owner in reversed(cls.__mro__):
        for name, annotation in inspect.get_annotations(owner).items():
            if name in vars(owner):
                annotations[name] = _evaluated(annotation, owner)
    for name, annotation in _OF_THE_DATA.items():
        if name not in annotations and isinstance(getattr(cls, name, None), int | float):
            annotations[name] = annotation
    for name in annotations.keys() & _DECLARATIONS:
        annotations[name] = ClassVar
    return annotations


def _is_class_variable(annotation: Any) -> bool:
    return annotation is ClassVar or get_origin(annotation) is ClassVar


def _defaults_in(schema: type[Settings]) -> dict[str, Any]:
    return {name: field.default for name, field in schema.model_fields.items()}


def _field_type(annotation: Any, default: Any) -> Any:
    annotation = Number if annotation is float else annotation
    return Optional[annotation] if default is None else annotation  # noqa: UP045


def _evaluated(annotation: Any, owner: type) -> Any:
    """An annotation that `from __future__ import annotations` has left as text."""
    if not isinstance(annotation, str):
        return annotation
    with suppress(Exception):
        return eval(annotation, dict(getattr(sys.modules.get(owner.__module__), "__dict__", {})))
    return ClassVar if "ClassVar" in annotation else Any


def _settings_from_values(values: dict[str, Any]) -> Settings:
    fields: dict[str, Any] = {name: (Any, value) for name, value in values.items()}
    return pydantic.create_model("Settings", __base__=Settings, **fields)()
