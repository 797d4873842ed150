"""A hash of an object in memory, and of all the user's code and data that it can reach.

It is the same in every process that holds the same code, wherever in a script that code stands.
Installed code counts by its name and its package's version.
"""

import copyreg
import dis
import hashlib
import importlib
import importlib.util
import io
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec, WrapperSpec, load_env_creator

from cfpo_gym.studies.staleness.user_code import is_users, is_users_file, with_parents

_ATOMS = (type(None), bool, int, float, complex, bytes, range, type(...))
_HEAP_TYPE = 1 << 9
_METHODS = (FunctionType, classmethod, staticmethod, property)
# From Python 3.14 a function computes a class's annotations, and it holds the whole namespace.
_BOOKKEEPING = ("_abc_impl", "__annotate__", "__annotate_func__")
_CODE = ("co_code", "co_consts", "co_names", "co_varnames", "co_freevars", "co_exceptiontable")


class Fingerprint:
    """Walks `thing` once.

    Attributes:
        digest: the hash.
        modules: the user's modules that define what was reached.
        late_imports: those that it imports only once it runs.
        specs: the registered environments that it names.
        unreadable: the types of what it holds that cannot be read, and so may have changed.
    """

    def __init__(self, thing: object) -> None:
        self.modules: set[str] = set()
        self.late_imports: set[str] = set()
        self.specs: dict[str, EnvSpec] = {}
        self.unreadable: set[str] = set()
        self._known: dict[int, tuple[object, bytes]] = {}
        self.digest = hashlib.sha256(self._hash(thing)).hexdigest()[:32]

    def _hash(self, thing: Any) -> bytes:
        # A Gymnasium id stands for its registration, which the user may have changed.
        if type(thing) is str and thing in gym.registry and thing not in self.specs:
            self.specs[thing] = gym.registry[thing]
            return self._hash((thing, self.specs[thing]))
        if type(thing) is str or type(thing) in _ATOMS:
            return repr(thing).encode(errors="backslashreplace")
        if id(thing) not in self._known:
            self._known[id(thing)] = thing, b"a cycle"  # holding it keeps its id from being reused
            # The placeholder above ends the recursion if an object refers back to itself.
            content = hashlib.sha256()
            try:
                for part in self._parts(thing):
                    content.update(self._hash(part) + b",")
            except Exception:  # whatever a foreign object raises when it is taken apart
                self.unreadable.add(type(thing).__name__)
            self._known[id(thing)] = thing, content.digest()
        return self._known[id(thing)][1]

    def _parts(self, thing: Any) -> Iterator[Any]:
        kind = type(thing)
        yield kind.__name__
        if kind in (tuple, list):
            yield from thing
        elif kind in (dict, MappingProxyType):
            yield from list(thing.items())
        elif kind in (set, frozenset):
            yield from sorted(map(self._hash, thing))
        elif kind is np.ndarray and not thing.dtype.hasobject:
            yield str(thing.dtype), thing.shape, hashlib.sha256(thing.ravel().view("B")).digest()
        elif kind is CodeType:
            yield [getattr(thing, name) for name in _CODE], thing.co_argcount
        elif isinstance(thing, ModuleType):
            yield from self._module(thing)
        elif isinstance(thing, type | FunctionType) and _is_installed(thing):
            yield thing.__module__, thing.__qualname__, _version(thing.__module__)
        elif isinstance(thing, type):
            yield from self._class(thing)
        elif isinstance(thing, FunctionType):
            yield from self._function(thing)
        else:
            yield from self._instance(thing)

    def _module(self, module: ModuleType) -> Iterator[Any]:
        yield module.__name__
        if is_users(module.__name__):
            self.modules.add(module.__name__)
            yield sorted((name, x) for name, x in vars(module).items() if name[:2] != "__")
        else:
            yield _version(module.__name__)

    def _class(self, cls: type) -> Iterator[Any]:
        self.modules.add(cls.__module__)
        yield cls.__qualname__, cls.__bases__
        for name, member in sorted(vars(cls).items()):
            # Other dunder attributes do not affect behaviour, and some contain memory addresses.
            if name not in _BOOKKEEPING and (name[:2] != "__" or isinstance(member, _METHODS)):
                yield name, member
        if fields := vars(cls).get("__pydantic_fields__"):
            yield [(name, field.default) for name, field in fields.items()]

    def _function(self, function: FunctionType) -> Iterator[Any]:
        yield function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                yield cell.cell_contents
        scope = function.__globals__
        if not is_users(scope.get("__name__")):
            return
        self.modules.add(scope.get("__name__", ""))
        # Follow each global that the function reads, and each module that it imports when it runs.
        instructions = list(_instructions(function.__code__))
        values = [each.argval for each in instructions]
        for at, each in enumerate(instructions):
            if each.opname in ("LOAD_GLOBAL", "LOAD_NAME") and each.argval in scope:
                yield each.argval, scope[each.argval]
            elif each.opname == "IMPORT_NAME":
                # The two instructions before an import load its level and the names after `import`.
                level = values[at - 2]
                members = values[at - 1] or ()
                with suppress(ImportError):
                    name = "." * level + each.argval
                    name = importlib.util.resolve_name(name, scope.get("__package__"))
                    yield [self._import(x) for x in (name, *(f"{name}.{m}" for m in members))]
        # Any string in such a function may be the name of an environment variable.
        if "environ" in values or "getenv" in values:
            yield [os.environ.get(name) for name in values if isinstance(name, str)]

    def _import(self, name: str) -> ModuleType | None:
        """The module, if it is the user's."""
        with suppress(Exception):  # the run will meet the same error, or never get there
            top = name.partition(".")[0]
            spec = None if top in sys.modules else importlib.util.find_spec(top)
            installed = spec and spec.origin and not is_users_file(spec.origin)
            if not installed and is_users(top):
                module = importlib.import_module(name)
                self.late_imports.update(with_parents(name))
                return module
        return None

    def _instance(self, thing: Any) -> Iterator[Any]:
        kind = type(thing)
        if isinstance(thing, EnvSpec | WrapperSpec) and isinstance(thing.entry_point, str):
            if isinstance(thing, WrapperSpec):
                yield self._import(thing.entry_point.partition(":")[0])
            yield {**vars(thing), "entry_point": load_env_creator(thing.entry_point)}
        elif isinstance(thing, EnvSpec):
            yield dict(vars(thing))
        elif isinstance(thing, property):
            yield thing.fget, thing.fset
        elif isinstance(thing, cached_property):
            yield thing.func
        elif callable(thing) and hasattr(thing, "__wrapped__") and not is_users(kind.__module__):
            yield thing.__wrapped__, getattr(thing, "__self__", None)
        elif isinstance(thing, classmethod):
            yield thing.__func__
        elif kind.__module__.startswith("torch") and hasattr(thing, "detach"):
            yield thing.detach().cpu().numpy()  # its pickle holds an address
        elif not _holds_no_data(thing):
            # For any other object, hash what pickle would store.
            reducer = copyreg.dispatch_table.get(kind)
            recipe = reducer(thing) if reducer else thing.__reduce_ex__(4)
            if isinstance(recipe, str):  # it is pickled by name, like a compiled function
                module = getattr(thing, "__module__", None) or kind.__module__
                self.modules.add(module)
                yield module, recipe, _version(module)
                yield kind if is_users(module) else None
            else:
                yield kind
                yield [list(x) if isinstance(x, Iterator) else x for x in recipe]


def _holds_no_data(thing: Any) -> bool:
    return type(thing).__module__ == "_thread" or (
        isinstance(thing, io.IOBase) and thing.writable()
    )


def _is_installed(thing: Any) -> bool:
    # A static type is defined in C, and cannot be edited.
    if isinstance(thing, type) and not thing.__flags__ & _HEAP_TYPE:
        return True
    if is_users(thing.__module__):
        return False
    if isinstance(thing, type) and thing.__module__ != "builtins":
        return "<locals>" not in thing.__qualname__
    # It counts as installed only if its qualified name really leads to this very object.
    found: Any = sys.modules[thing.__module__]
    for name in thing.__qualname__.split("."):
        found = getattr(found, name, None)
    return getattr(found, "__func__", found) is thing


def _version(module: str) -> str:
    return str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
