"""`compare` and `tune` once took a study's keys as `**keys`, in any letter case."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from cfpo_gym._io.schema import with_canonical_keys

Function = TypeVar("Function", bound=Callable[..., Any])


def in_any_spelling(function: Function) -> Function:
    """Let keywords be spelt as in a study file. An unknown one gets the nearest as a hint."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def respelt(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **with_canonical_keys("key", keywords, names))

    return cast(Function, respelt)
