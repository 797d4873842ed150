"""Atomic writes, text as people save it, and versioned archives of arrays without pickles."""

import codecs
import io
import json
import math
import os
import re
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cfpo_gym._common.checks import MAX_ENTRIES, check_limit, check_size
from cfpo_gym._common.memory import check_memory
from cfpo_gym._io.typed_numbers import unquoted

PathLike = str | os.PathLike[str]
Arrays = dict[str, NDArray[Any]]

INSTANCE_SUFFIXES = (".npz", ".json", ".csv", ".tsv")

_MOST_BYTES = 4 * 8 * MAX_ENTRIES
_MOST_HEADER_BYTES = 4096

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_1252 = {x: bytes([x]).decode("cp1252", "ignore") or chr(x) for x in range(128, 160)}


class NewerFormatError(ValueError):
    """The file is valid, but was written by a later release."""


@contextmanager
def error_context(place: object) -> Iterator[None]:
    """Prefix the message of any ValueError in the block with a file's name, or a place in it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` only once it is whole and on disk.

    A file that is there already keeps its mode, and a link is followed.
    """
    target = _resolved_target(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            with suppress(OSError):  # there is no such file yet, or the drive has no modes
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def check_writable(path: PathLike) -> None:
    """Fail early if `atomic_write` would fail, so that a long run is not lost at its end."""
    target = _resolved_target(path)
    if target.is_dir():
        raise ValueError(f"{path} is a folder; name a file")
    probe = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        probe.write_bytes(bytes(4096))
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            probe.unlink()


def _resolved_target(path: PathLike) -> Path:
    target = Path(os.path.realpath(path))
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise ValueError(f"{path} is a device or a pipe, which a save would replace; name a file")
    return target


def write_text(path: PathLike, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode())


def read_text(path: PathLike, max_bytes: int) -> str:
    """Read UTF-8, UTF-16 or UTF-32, marked or not, or a legacy code page, with any line ends."""
    with Path(path).open("rb") as file:
        raw = file.read(max_bytes + 1)
    if len(raw) > max_bytes:
        raise ValueError(f"the file is larger than the limit of {max_bytes:,} bytes")
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or raw.startswith(codecs.BOM_UTF8) or 0 in raw:
            line = raw.count(b"\n", 0, error.start) + 1
            raise ValueError(f"line {line} is not {encoding} text; save it as UTF-8") from None
        text = _decode_legacy(raw)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _decode_legacy(raw: bytes) -> str:
    """Decode Windows-1252 or Shift JIS.

    In any other code page, some letters come out wrong, but different names stay different.
    """
    # In Shift JIS, a character's second byte can be a backslash.
    # These byte patterns are very rare in Western text.
    if re.search(rb"[\x81-\x83]|[\x84-\x9f]\\", raw):
        with suppress(UnicodeDecodeError):
            return raw.decode("cp932")
    return raw.decode("latin-1").translate(_WINDOWS_1252)


def check_version(found: object, supported: int) -> None:
    found = unquoted(found)
    if isinstance(found, bool) or not isinstance(found, int | float) or found < 1 or found % 1:
        raise ValueError(f"format_version must be {supported}, not {found!r}")
    if found > supported:
        raise NewerFormatError(
            f"format version {found} is newer than this cfpo-gym reads ({supported}); "
            "upgrade cfpo-gym"
        )


def write_archive(
    path: PathLike, kind: str, version: int, header: Mapping[str, Any], arrays: Arrays
) -> None:
    """Write an .npz file of `arrays`, its `kind`, its `format_version` and a JSON `header`."""
    members: dict[str, Any] = {"kind": kind, "format_version": version, **arrays}
    members["header"] = json.dumps(header)
    _check_can_be_read({name: np.asarray(member) for name, member in members.items()})
    with atomic_write(path) as file:
        np.savez_compressed(file, **members)


def read_archive(path: PathLike, kind: str, version: int) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays that `write_archive` wrote."""
    return _without_labels(_read_arrays(path), kind, version)


def read_versioned_archive(
    path: PathLike, kind: str, version: int
) -> tuple[int, dict[str, Any], Arrays]:
    """The same, after the file's own format version."""
    arrays = _read_arrays(path)
    found = arrays.get("format_version")
    header, arrays = _without_labels(arrays, kind, version)
    return int(unquoted(np.asarray(found).tolist())), header, arrays


def read_plain_or_archive(path: PathLike, kind: str, version: int) -> Arrays:
    """The arrays that `write_archive` or `numpy.savez` wrote."""
    arrays = _read_arrays(path)
    labelled = arrays.keys() & {"format_version", "kind"}
    return (
        _without_labels({"kind": np.array(kind)} | arrays, kind, version)[1] if labelled else arrays
    )


def _read_arrays(path: PathLike) -> Arrays:
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read_members(archive)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
            raise ValueError(f"the file is truncated, damaged or not an .npz ({error})") from None


def _without_labels(arrays: Arrays, kind: str, version: int) -> tuple[dict[str, Any], Arrays]:
    if "format_version" not in arrays:
        raise ValueError(f"there is no format_version, so this is not a cfpo-gym {kind}")
    found = str(arrays.pop("kind", "file of no kind"))
    if found != kind:
        raise ValueError(f"this is a cfpo-gym {found}, where a cfpo-gym {kind} was expected")
    check_version(arrays.pop("format_version").tolist(), version)
    return json.loads(str(arrays.pop("header", "{}"))), arrays


def _read_members(archive: zipfile.ZipFile) -> Arrays:
    starts = {}
    for member in archive.namelist():
        with archive.open(member) as file:
            starts[member] = file.read(_MOST_HEADER_BYTES)
    _check_unpacked_size(sum(member.file_size for member in archive.infolist()))
    numbers = sum(_numbers_in(member.removesuffix(".npy"), x) for member, x in starts.items())
    check_memory("the file's arrays", numbers)

    arrays = {}
    for member in starts:
        name = member.removesuffix(".npy")
        with archive.open(member) as file, error_context(name):
            arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
    return arrays


def _check_unpacked_size(size: int) -> None:
    if size > _MOST_BYTES:
        raise ValueError(f"the file unpacks to more than the limit of {_MOST_BYTES:,} bytes")


def _numbers_in(name: str, start: bytes) -> float:
    """The size of an array, in numbers of 8 bytes, from the start of its .npy file."""
    file = io.BytesIO(start)
    with error_context(name):
        if np.lib.format.read_magic(file) != (1, 0):
            raise ValueError("not a plain numeric array")
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        check_size("the array", shape if dtype.itemsize <= 8 else (*shape, dtype.itemsize))
        if dtype.hasobject:
            raise ValueError("the array holds pickled objects, which are never loaded")
    return math.prod(map(abs, shape)) * dtype.itemsize / 8


def _check_can_be_read(arrays: Arrays) -> None:
    """Refuse to write arrays that are too large to be read back."""
    _check_unpacked_size(sum(array.nbytes for array in arrays.values()))
    for name, array in arrays.items():
        header = io.BytesIO()
        with error_context(name):
            fields = np.lib.format.header_data_from_array_1_0(array)
            np.lib.format.write_array_header_1_0(header, fields)
            if header.tell() > _MOST_HEADER_BYTES or array.dtype.hasobject:
                raise ValueError("not a plain numeric array")
            wide = (array.itemsize,) if array.itemsize > 8 else ()
            check_limit("the array", (*array.shape, *wide))
