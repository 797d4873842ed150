"""What a stored result came from."""

import hashlib
import importlib.metadata
import json
import platform
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parents[1]

_PACKAGES = ("cfpo-gym", "gymnasium", "numba", "numpy", "scipy", "stable-baselines3", "torch")


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]


def file_hash(file: str | Path) -> str | None:
    """A hash of a file's content, or None if it cannot be read."""
    try:
        with Path(file).open("rb") as content:
            return hashlib.file_digest(content, "sha256").hexdigest()[:32]
    except OSError:
        return None


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found


def source_digest() -> str:
    """A hash of all of this package's code that a run's result can depend on."""
    # The command line and the reports only present results. `records.py` decides what is stored.
    files = [
        file
        for file in sorted(PACKAGE.rglob("*.py"))
        if file.relative_to(PACKAGE).parts[0] not in ("cli", "reports")
    ]
    files.append(PACKAGE / "reports" / "runs" / "records.py")
    return digest([file.read_text("utf-8") for file in files])
