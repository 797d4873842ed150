"""Checkpoints: an .npz of arrays with a JSON header, and no pickle."""

import dataclasses
import hashlib
import json
from typing import TYPE_CHECKING, Any

from cfpo_gym import files

if TYPE_CHECKING:
    from cfpo_gym.agents.base import Agent

FORMAT_VERSION = 1


def write(path: files.PathLike, agent: "Agent[Any]", run: dict[str, Any] | None = None) -> None:
    """Save an agent, and with it any plain data that its `run` needs in order to go on."""
    header = {
        "agent": type(agent).__name__,
        "declared": dataclasses.asdict(agent.declared),
        "episodes": agent.episodes,
        "config": agent.config.model_dump(),
        "rng": agent._rng.bit_generator.state,
        "run": run,
    }
    arrays = agent._state()
    header["digest"] = _digest(header, arrays)
    files.write_archive(path, "checkpoint", FORMAT_VERSION, header, arrays)


def read(path: files.PathLike) -> tuple[dict[str, Any], files.Arrays]:
    header, arrays = files.read_archive(path, "checkpoint", FORMAT_VERSION)
    # Compiled loops trust the arrays' shapes and indices, so an edited file must not load.
    if header.pop("digest", None) != _digest(header, arrays):
        raise ValueError("the checkpoint was edited or damaged after it was saved")
    return header, arrays


def _digest(header: dict[str, Any], arrays: files.Arrays) -> str:
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.shape}{array.dtype}".encode() + array.tobytes())
    return digest.hexdigest()
