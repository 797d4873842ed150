"""How inner loops are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}

# numba's cache notices a change to a function's own file, but not to the files that it calls.
# Naming each cache entry after the shared loops' source keeps stale code from being loaded.
_SHARED = sorted((Path(__file__).parent / "agents" / "parts").glob("*.py"))
_STAMP = zlib.crc32(b"".join(path.read_bytes() for path in _SHARED))


def compiled(function: Function) -> Function:
    """Compile with numba, caching on disk wherever a cache can be written."""
    function.__qualname__ += f"_{_STAMP:08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(**_OPTIONS)(function)
