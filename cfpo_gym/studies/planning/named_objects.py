"""Python objects in a study, where a file would have a name."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym


@dataclass(frozen=True, repr=False)
class NamedObject:
    """A Python object that was given in place of a name, with the name that tables show."""

    value: Any
    name: str

    def __repr__(self) -> str:
        return self.name

    @property
    def path(self) -> str:
        """Its import path, if it is a class or a function. Otherwise its name."""
        if hasattr(self.value, "__qualname__"):
            return f"{self.value.__module__}:{self.value.__qualname__}"
        return self.name


def named_object(value: Any) -> NamedObject:
    if isinstance(value, NamedObject):
        return value
    named = getattr(value, "func", value)  # a partial is named after its function
    if isinstance(value, gym.Env):
        spec = value.unwrapped.spec
        named = type(value.unwrapped)
        return NamedObject(value, spec.id if spec else named.__name__)
    return NamedObject(value, getattr(named, "__name__", type(named).__name__).strip("<>"))


def numbered(values: Iterable[Any]) -> list[Any]:
    """The values, with a number after the name of each `NamedObject` that shares its name."""
    values = list(values)
    names = Counter(x.name for x in values if isinstance(x, NamedObject))
    seen: Counter[str] = Counter()
    for at, value in enumerate(values):
        if isinstance(value, NamedObject) and names[value.name] > 1:
            seen[value.name] += 1
            values[at] = NamedObject(value.value, f"{value.name} {seen[value.name]}")
    return values


def as_objects(data: Any) -> Any:
    """Settings with each `NamedObject` replaced by its object."""
    return _mapped(data, lambda each: each.value)


def as_names(data: Any) -> Any:
    """Settings as plain data, with each `NamedObject` replaced by its name."""
    return _mapped(data, lambda each: each.name)


def _mapped(data: Any, function: Any) -> Any:
    if isinstance(data, dict):
        return {key: _mapped(item, function) for key, item in data.items()}
    if isinstance(data, list):
        return [_mapped(item, function) for item in data]
    return function(data) if isinstance(data, NamedObject) else data
