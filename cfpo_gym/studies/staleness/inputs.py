"""The files that the user's code reads while it runs. A stored run is stale once one changes."""

import importlib.util
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from cfpo_gym._common.provenance import file_hash
from cfpo_gym.studies.staleness.user_code import is_users_file

Inputs = dict[str, str | None]

_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/usr/lib/")
_COMPILED = (".nbi", ".nbc")
_current = threading.local()


@contextmanager
def recording_reads(inputs: Inputs) -> Iterator[None]:
    """Add to `inputs` the hash of each file that this thread reads, unless it writes it too."""
    _listen()
    _current.inputs = inputs
    _current.written = set()
    try:
        yield
    finally:
        _current.inputs = None
        for name in _current.written:
            inputs.pop(name, None)


def changed(inputs: Mapping[str, str | None]) -> list[str]:
    return [name for name, content in inputs.items() if _content(name) != content]


@cache
def _listen() -> None:
    # Python reports every open() to an audit hook. A hook cannot be removed, so it is added once.
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or (inputs := getattr(_current, "inputs", None)) is None:
        return
    _current.inputs = None  # hashing opens the file too
    with suppress(TypeError, ValueError, OSError):  # a descriptor, or no usable name
        file = os.fsdecode(arguments[0])
        file = importlib.util.source_from_cache(file) if file.endswith(".pyc") else file
        if is_users_file(file) and not file.startswith(_SYSTEM) and not file.endswith(_COMPILED):
            path = Path(file).absolute()
            name = str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
            # The third argument of the event has the flags of os.open.
            if arguments[2] & (os.O_WRONLY | os.O_TRUNC):
                _current.written.add(name)
            else:
                inputs[name] = _content(name)
    _current.inputs = inputs


def _content(name: str) -> str | None:
    try:
        status = Path(name).stat()
    except OSError:
        return None
    if not Path(name).is_file():  # reading a pipe would consume its data
        return None
    large = status.st_size > 1_000_000
    # On Windows ctime is when the file was made. Elsewhere it shows an edit that keeps the mtime.
    version = (status.st_mtime_ns, status.st_ctime_ns, status.st_size)
    return _remembered(Path(name).absolute(), version) if large else file_hash(name)


@lru_cache(maxsize=256)
def _remembered(file: Path, version: tuple[int, ...]) -> str | None:
    return file_hash(file)
