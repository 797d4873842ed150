"""The user's own modules: finding them, telling them from installed ones, and reloading them."""

import ast
import importlib
import importlib.util
import sys
import sysconfig
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from cfpo_gym._common.checks import choose
from cfpo_gym._common.progress import say, warn_caller
from cfpo_gym._common.provenance import PACKAGE, digest
from cfpo_gym.studies.staleness.edits import edited, note_fresh_import

_INSTALLED_FOLDERS = (PACKAGE, Path(sysconfig.get_path("stdlib")).resolve())
_ADDED_TO_PATH: list[str] = []


@lru_cache(maxsize=4096)
def is_users_file(file: str) -> bool:
    path = Path(file).resolve()
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not installed and not any(map(path.is_relative_to, _INSTALLED_FOLDERS))


def is_users(module: str | None) -> bool:
    """Whether a module may change with no new version number. An unknown one may."""
    found = sys.modules.get(module or "")
    if found is None or module == "__main__":
        return True
    place = getattr(found, "__file__", None) or next(iter(getattr(found, "__path__", ())), None)
    top = str(module).partition(".")[0]
    if place is None:  # built in, part of a compiled package, or made in memory
        return top not in sys.stdlib_module_names and (top == module or is_users(top))
    return is_users_file(place)


def search_for_modules(folders: Iterable[Path]) -> None:
    """Let import paths find modules in these folders and the current one, as a script would."""
    importlib.invalidate_caches()
    for folder in (*folders, Path()):
        if str(folder.resolve()) not in sys.path:
            sys.path.append(str(folder.resolve()))
            _ADDED_TO_PATH.append(sys.path[-1])


@contextmanager
def temporary_import_path() -> Iterator[None]:
    """Afterwards, take from `sys.path` what `search_for_modules` has added within."""
    count = len(_ADDED_TO_PATH)
    try:
        yield
    finally:
        while len(_ADDED_TO_PATH) > count:
            with suppress(ValueError):
                sys.path.remove(_ADDED_TO_PATH.pop())


def imported(path: str, folder: Path) -> Any:
    """What `package.module:Name` or `file.py:Name` names, as its files now stand."""
    place, _, attribute = path.rpartition(":")
    module = imported_module(place, folder)
    if not hasattr(module, attribute):
        public = [name for name in vars(module) if not name.startswith("_")]
        attribute = choose(f"name in {place}", attribute, public)
    return getattr(module, attribute)


def imported_module(place: str, folder: Path) -> ModuleType:
    try:
        is_file = place.endswith(".py") and (folder / place).is_file()
        module = _from_file(folder / place) if is_file else importlib.import_module(place)
        used = sources([module.__name__])
        if changed := edited(used):
            say(f"{changed[0].name} differs from the module in memory, so it is imported again")
            _reload(used)
    except Exception as error:  # whatever the user's module raises as it loads
        missing = place.endswith(".py") and not (folder / place).is_file()
        cause = "there is no such file" if missing else f"{type(error).__name__}: {error}"
        raise ValueError(f"cannot import {place!r}: {cause}") from None
    return module


def sources(modules: Iterable[str]) -> dict[str, Path]:
    """The files of these modules and of all that they import, as far as they are the user's.

    `__main__` is left out, since a script changes for many reasons that do not affect its runs.
    """
    found: dict[str, Path] = {}
    waiting = [name for module in modules for name in with_parents(module)]
    while waiting:
        name = waiting.pop()
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and name not in found and name != "__main__" and is_users(name):
            found[name] = Path(file)
            waiting += _imports(Path(file), sys.modules[name].__package__)
    return found


def warn_of_edits(files: dict[str, Path]) -> None:
    for file in edited(files):
        warn_caller(
            f"{file.name} was edited after it was imported, and the code in memory is what runs; "
            "reload it, or name it as 'module:Name'"
        )


def with_parents(module: str) -> list[str]:
    parts = module.split(".")
    return [".".join(parts[: count + 1]) for count in range(len(parts))]


def _from_file(file: Path) -> ModuleType:
    search_for_modules([file.parent])
    with suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(file.stem) if "." not in file.stem else None
        if spec and spec.origin and Path(spec.origin).resolve() == file.resolve():
            return importlib.import_module(file.stem)
    name = f"file_{digest(str(file.resolve()))[:8]}"  # another module has the file's own name
    module: Any = ModuleType(name)
    exec(compile(file.read_bytes(), str(file), "exec"), vars(sys.modules.setdefault(name, module)))
    return sys.modules[name]


def _reload(files: dict[str, Path]) -> None:
    # sys.modules lists a module after those that it imports.
    for name in [name for name in sys.modules if name in files]:
        module = sys.modules[name]
        with suppress(OSError):  # a cached .pyc would hide an edit within the same second
            Path(importlib.util.cache_from_source(str(files[name]))).unlink()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Overriding environment")
            importlib.reload(module)
        note_fresh_import(name, files[name])


def _imports(file: Path, package: str | None) -> list[str]:
    names: list[str] = []
    with suppress(OSError, SyntaxError, ValueError, ImportError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names += [name for alias in node.names for name in with_parents(alias.name)]
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [*with_parents(base), *(f"{base}.{alias.name}" for alias in node.names)]
    return names
