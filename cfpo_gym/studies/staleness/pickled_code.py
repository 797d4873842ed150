"""An environment or an agent class, pickled for a worker.

The hash and the pickle are made from the same object, so a run's key describes the code that ran.
"""

import dataclasses
import pickle
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import cloudpickle
import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator

from cfpo_gym._common.provenance import file_hash
from cfpo_gym.studies.staleness import user_code
from cfpo_gym.studies.staleness.fingerprint import Fingerprint

_IMPORT_MATCHES: dict[str, bool] = {}


@dataclass(frozen=True)
class PickledCode:
    """A snapshot, pickled in up to two ways. Snapshots go to workers, and never into files.

    Attributes:
        digest: its fingerprint.
        code: a hash of each thing that decides its behaviour, under a name fit for a message.
        change_risk: why it may have changed even if none of those has.
        by_name: a pickle that imports the user's modules.
        by_value: a pickle that carries them. It is None if there are none, or they cannot travel.
        from_user: whether it holds any code but ours.
        pickling_error: why the user's modules cannot be pickled by value.
    """

    digest: str
    code: dict[str, str | None]
    change_risk: str | None
    by_name: bytes
    by_value: bytes | None
    from_user: bool
    pickling_error: str | None = None

    @classmethod
    def of(cls, thing: object, name: str, home: str | None = None) -> Self:
        """`home` is the module that an import path names, if one does."""
        found = Fingerprint(thing)
        modules = {x for x in (*found.modules, *found.late_imports) if user_code.is_users(x)}
        files = user_code.sources([*modules, *filter(None, [home])])
        user_code.warn_of_edits(files)
        if home and home != "__main__" and (file := getattr(sys.modules[home], "__file__", None)):
            files[home] = Path(file)  # even if it is installed
        code = {f"the module {x}": file_hash(file) for x, file in sorted(files.items())}
        code[f"the code or data of {name}"] = found.digest
        change_risk = (
            f"{name} holds a {min(found.unreadable)}, which cannot be compared"
            if found.unreadable
            else None
        )

        specs = {key: resolved(spec) for key, spec in found.specs.items()}
        try:
            by_name = cloudpickle.dumps((thing, specs, {}))
        except Exception as error:
            raise ValueError(f"{name} cannot be sent to a worker: {error}") from None
        by_value = pickling_error = None
        loaded = {*modules, *files} & sys.modules.keys() - {"__main__"}
        carried = [module for module in loaded if user_code.is_users(module)]
        if carried:
            late = {x: sys.modules[x] for x in found.late_imports - {"__main__"}}
            try:
                by_value = _pickled_with((thing, specs, late), carried)
            except Exception as error:
                pickling_error = f"{name} cannot be sent as it is in memory ({error})"
        return cls(
            found.digest,
            code,
            change_risk,
            by_name,
            by_value,
            bool(modules or home),
            pickling_error,
        )

    def for_remote_worker(self) -> Self:
        return dataclasses.replace(self, by_name=b"") if self.by_value else self

    @contextmanager
    def opened(self, local: bool) -> Iterator[Any]:
        """A fresh copy, with the registrations and the modules that it needs in place.

        A local worker imports the user's modules, which keeps their side effects, but uses them
        only if their hash matches the caller's. A remote worker may lack them, or have stale
        copies.
        """
        imports = self.by_value is None or (local and self._import_matches())
        if self.pickling_error and not self._import_matches():
            if not local:
                raise ValueError(self.pickling_error)
            warnings.warn(f"{self.pickling_error}, so its files were run instead", stacklevel=1)
        thing, specs, late = pickle.loads(self.by_name if imports else self.by_value)  # type: ignore[arg-type]
        with _replaced(gym.registry, specs), _replaced(sys.modules, late):
            yield thing

    def _import_matches(self) -> bool:
        if self.digest not in _IMPORT_MATCHES:
            _IMPORT_MATCHES[self.digest] = False
            with suppress(Exception):  # the module is not to be found here, or fails
                thing, specs, _ = pickle.loads(self.by_name)
                with _replaced(gym.registry, specs):
                    _IMPORT_MATCHES[self.digest] = Fingerprint(thing).digest == self.digest
        return _IMPORT_MATCHES[self.digest]


def resolved(spec: EnvSpec) -> EnvSpec:
    """The registration with its "module:Class" string imported, since a worker may lack it."""
    entry_point = spec.entry_point
    if isinstance(entry_point, str) and not entry_point.startswith(("cfpo_gym.", "gymnasium.")):
        creator: Any = load_env_creator(entry_point)
        return dataclasses.replace(spec, entry_point=creator)
    return spec


def _pickled_with(thing: object, modules: Iterable[str]) -> bytes:
    new = set(modules) - cloudpickle.list_registry_pickle_by_value()
    for name in new:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        return cloudpickle.dumps(thing)
    finally:
        for name in new:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


@contextmanager
def _replaced(table: dict[str, Any], entries: dict[str, Any]) -> Iterator[None]:
    before = {key: table[key] for key in entries if key in table}
    table.update(entries)
    try:
        yield
    finally:
        for key in entries:
            table.pop(key, None)
        table.update(before)
