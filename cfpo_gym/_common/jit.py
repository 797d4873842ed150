"""How inner loops are compiled. With NUMBA_DISABLE_JIT=1 they run as plain Python."""

import functools
import gc
import inspect
import os
import re
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from filelock import FileLock
from numba.extending import register_jitable

from cfpo_gym._common.progress import say
from cfpo_gym._common.provenance import PACKAGE

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy"}
# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract"}
# numba's reference counting takes half the time of a small loop.
# Only code that allocates arrays needs it, so kernels turn it off.
_NO_ALLOCATION = {"_nrt": False}
# The environment variables that change the machine code.
_VARIABLES = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DISABLE_INTEL_SVML")
_NOTICE_AFTER = 3.0
"""After this many CPU seconds of compiling, tell the user. Loading from the cache is far faster."""


def compiled(function: Function) -> Function:
    """Compile a loop with numba on its first call, and cache it on disk.

    Args:
        function: a function of numbers, arrays and tuples, which Python code calls.
    """
    return _entry_point(function, fastmath=_REORDER)


def kernel(function: Function) -> Function:
    """As `compiled`, for a loop that only fills the arrays that it is handed.

    It may slice them. It may not make an array, nor call `ravel` or `reshape`.
    """
    return _entry_point(function, fastmath=_REORDER, **_NO_ALLOCATION)


def compiled_in_order(function: Function) -> Function:
    """As `compiled`, for arithmetic that must round exactly as Python's does."""
    return _entry_point(function, fastmath=False)


def inner(function: Function) -> Function:
    """For a function that only compiled code calls. It has the limits of a `kernel`."""
    return register_jitable(fastmath=_REORDER, **_OPTIONS, **_NO_ALLOCATION)(function)


def inner_in_order(function: Function) -> Function:
    """As `inner`, for arithmetic that must round exactly as Python's does."""
    return register_jitable(fastmath=False, **_OPTIONS, **_NO_ALLOCATION)(function)


def inlined(function: Function) -> Function:
    """As `inner`, but inlined. For a tiny function, that compiles faster than a separate call."""
    return numba.njit(inline="always")(function)


def running_time() -> float:
    """A clock, in seconds, that stands still while code is compiled or loaded from the cache."""
    return time.perf_counter() - _FirstCalls.seconds


class _FirstCalls:
    """The time that this process has spent compiling functions, or loading them from the cache."""

    seconds = 0.0
    processor_seconds = 0.0


def _entry_point(function: Any, **options: Any) -> Any:
    name = function.__qualname__
    # numba names its cache entry after this name. It only notices edits to the function's own file,
    # so the name gets a checksum of the imported modules too.
    function.__qualname__ = f"{name}_{_source_checksum(Path(inspect.getfile(function))):08x}"
    try:
        dispatcher = numba.njit(cache=True, **options, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        dispatcher = numba.njit(**options, **_OPTIONS)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT
        return function
    compile_for = dispatcher.compile

    def compile_safely(argument_types: Any) -> Any:
        with _first_call():
            try:
                return compile_for(argument_types)
            except Exception:
                dispatcher.recompile()  # which empties its cache, in case that is damaged
                return compile_for(argument_types)

    # numba calls this once for each new set of argument types. Later calls have no Python overhead.
    dispatcher.compile = compile_safely
    dispatcher.__qualname__ = name
    return dispatcher


@contextmanager
def _first_call() -> Iterator[None]:
    """While a function is compiled or loaded, pause `running_time` and lock the cache."""
    started = running_time()
    processor_started = time.process_time()
    with ExitStack() as stack:
        for lock in _locks(os.getpid()):
            with suppress(OSError, NotImplementedError):  # not writable, or with no locks
                stack.enter_context(lock)
                break
        if gc.isenabled():  # garbage collection takes a tenth of the compile time
            gc.disable()
            stack.callback(gc.enable)
        try:
            yield
        finally:
            _FirstCalls.seconds += running_time() - started
    before = _FirstCalls.processor_seconds
    _FirstCalls.processor_seconds += time.process_time() - processor_started
    if before < _NOTICE_AFTER <= _FirstCalls.processor_seconds:
        say("cfpo-gym: compiling its inner loops, which takes a while on first use only")


@functools.cache
def _locks(process: int) -> list[Any]:
    """Candidate locks for the cache. The first that can be acquired is used.

    Two processes that add to numba's index at once can leave it naming each other's code. A forked
    process must not use its parent's locks, hence the argument.
    """
    folder = os.environ.get("NUMBA_CACHE_DIR") or PACKAGE / "__pycache__"
    home = zlib.crc32(os.path.expanduser("~").encode())  # noqa: PTH111 - Path.home() can raise
    files = [Path(folder, "cfpo-gym.lock"), Path(tempfile.gettempdir(), f"cfpo-gym-{home:x}.lock")]
    return [FileLock(file) for file in files]


@functools.cache
def _source_checksum(file: Path) -> int:
    """A checksum of a file, of the modules of this package that it imports, and of the options."""
    source = file.read_text("utf-8") if file.is_file() else ""
    modules = re.findall(r"^from cfpo_gym\.(\S+) import", source, re.MULTILINE)
    imported = [PACKAGE.joinpath(*module.split(".")).with_suffix(".py") for module in modules]
    variables = [os.environ.get(f"NUMBA_{name}") for name in _VARIABLES]
    facts = [
        source,
        variables,
        _OPTIONS,
        _NO_ALLOCATION,
        sorted(_REORDER),
        *map(_source_checksum, imported),
    ]
    return zlib.crc32(repr(facts).encode())
