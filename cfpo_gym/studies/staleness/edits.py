"""Whether a module's file has been edited since the module was imported.

Once a study has seen a module, the hash of its file tells. Python does not note when a module was
imported, so at first sight a recently saved file is compared with the module in memory.
"""

import ast
import inspect
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from cfpo_gym import envs
from cfpo_gym._common.provenance import file_hash


class _SeenModule(NamedTuple):
    """A module as a study first saw it.

    Attributes:
        spec: its `__spec__`, which a reload replaces.
        content: the hash of its file, or None if that had been edited already.
    """

    spec: object
    content: str | None


_SEEN_MODULES: dict[str, _SeenModule] = {}


def edited(files: dict[str, Path]) -> list[Path]:
    """Those of these modules' files that have changed since their modules were imported."""
    changed = []
    for name, file in files.items():
        module = sys.modules[name]
        content = file_hash(file)
        if content is None:
            continue
        # The first time that a module is seen, or after a reload, there is no hash to compare with.
        if name not in _SEEN_MODULES or _SEEN_MODULES[name].spec is not module.__spec__:
            stale = _was_saved_recently(file) and _differs_from_memory(module, file)
            _SEEN_MODULES[name] = _SeenModule(module.__spec__, None if stale else content)
        if _SEEN_MODULES[name].content != content:
            changed.append(file)
    return changed


def note_fresh_import(name: str, file: Path) -> None:
    """Record that a module has just been run from its file."""
    _SEEN_MODULES[name] = _SeenModule(sys.modules[name].__spec__, file_hash(file))


def _was_saved_recently(file: Path) -> bool:
    # A time in the future comes from another machine's clock, and is ignored.
    return envs.REGISTERED_AT < file.stat().st_mtime < time.time() + 1


def _differs_from_memory(module: ModuleType, file: Path) -> bool:
    """Whether a function or a literal constant in memory differs from the file's."""
    try:
        tree = ast.parse(file.read_bytes())
        in_file = set(_nested_code(compile(tree, str(file), "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return True
    return _scope_differs(module, tree.body, in_file, str(file))


def _scope_differs(scope: Any, body: list[ast.stmt], in_file: set[CodeType], file: str) -> bool:
    """The same for the body of a module or of a class."""
    members = vars(scope)
    for member in members.values():
        function = inspect.unwrap(member) if isinstance(member, FunctionType) else None
        code = getattr(function, "__code__", None)
        if code is not None and code.co_filename == file and code not in in_file:
            return True
    for name, value in _constants(body).items():
        found = members.get(name, value)
        # An enumeration, say, turns its constants into objects.
        if isinstance(found, int | float | str) and found != value:
            return True
    for node in body:
        if not isinstance(node, ast.ClassDef) or not isinstance(members.get(node.name), type):
            continue
        if _scope_differs(members[node.name], node.body, in_file, file):
            return True
    return False


def _constants(body: list[ast.stmt]) -> dict[str, Any]:
    """The names that are assigned just once, and to a number or a string."""
    nodes = [node for statement in body for node in ast.walk(statement)]
    stores = Counter(x.id for x in nodes if isinstance(x, ast.Name) and type(x.ctx) is ast.Store)
    constants = {}
    for statement in body:
        if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
            continue
        target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
        with suppress(ValueError):
            value = ast.literal_eval(statement.value)
            is_plain = isinstance(value, int | float | str)
            if is_plain and isinstance(target, ast.Name) and stores[target.id] == 1:
                constants[target.id] = value
    return constants


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_code(constant)
