"""What a checkpoint keeps of an agent, and putting it back."""

import copy
import dataclasses
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from cfpo_gym._common.spec import Mixture, ProblemSpec
from cfpo_gym._io.files import Arrays, PathLike
from cfpo_gym.toolkit.agent import checkpoint
from cfpo_gym.toolkit.agent.settings import schema_of

if TYPE_CHECKING:
    from cfpo_gym.toolkit.agent.base import Agent

State = dict[str, Any]

_BASE_ATTRIBUTES = frozenset(
    [
        "_runtime",
        "config",
        "declared",
        "dim",
        "episodes",
        "episodes_played",
        "horizon",
        "n_actions",
        "rng",
    ]
)


def save(agent: "Agent", path: PathLike, run: dict[str, Any] | None) -> None:
    """Write a checkpoint."""
    cls = type(agent)
    header = {
        "agent": cls.__name__,
        "module": cls.__module__,
        "declared": agent.declared.as_plain_data(),
        "meaning": agent._runtime.meaning.model_dump(mode="json"),
        "episodes": agent.episodes,
        "config": _given_settings(agent),
        "run": run,
    }
    own = agent.checkpoint_state()
    state = {
        "episodes_played": agent.episodes_played,
        "rng": copy.deepcopy(agent.rng),
        "settings": current_settings(agent),
        "episode": agent._runtime.recorder.state(),
        "agent": own,
    }
    if agent._runtime.keeps_basis and (mixture := agent.declared.mixture):
        state["mixture"] = (mixture.basis, mixture.stationary)
    checkpoint.write(path, header, state)
    for name, value in _left_out(agent).items():
        if name not in own and not _is_class_default(agent, name, value):
            warnings.warn(
                f"{cls.__name__}.{name} is a {type(value).__name__}, which a checkpoint cannot "
                "hold, so it was left out; if set_up makes it again, list it in unsaved_attributes",
                stacklevel=3,
            )


def declared_in(header: dict[str, Any], arrays: Arrays) -> ProblemSpec:
    """What the environment of a checkpoint's agent declared."""
    declared = ProblemSpec(**header["declared"])
    if "mixture" not in header.get("state", {}):
        return declared
    saved = checkpoint.unpacked({"mixture": header["state"]["mixture"]}, arrays, declared, None)
    return dataclasses.replace(declared, mixture=Mixture(*saved["mixture"]))


def _given_settings(agent: "Agent") -> State:
    """The settings with which the agent began, as JSON holds them.

    Loading checks each one, though a default such as `math.inf` was never checked. So one that
    would not pass is left to its default, and then set with the current settings.
    """
    schema = schema_of(type(agent))
    given = {}
    for name, value in agent.config.model_dump(mode="json", warnings=False).items():
        with suppress(ValueError):
            schema.parse({name: value})
            given[name] = value
    return given


def resume(agent: "Agent", saved: State) -> None:
    """Put all that `save` wrote into an agent that has just been made."""
    agent.episodes_played = int(saved["episodes_played"])
    if saved["episode"] is not None:
        agent._runtime.recorder.restore(saved["episode"])
    names = agent._runtime.setting_names
    vars(agent).update({name: x for name, x in saved["settings"].items() if name in names})
    agent._runtime.run_own_code(agent.restore_state, saved["agent"])
    agent.rng.bit_generator.state = saved["rng"].bit_generator.state


def current_settings(agent: "Agent") -> State:
    """The values that an agent's settings have now."""
    return {name: getattr(agent, name) for name, _ in agent.config}


def own_attributes(agent: "Agent") -> State:
    """Every attribute that a subclass has set, other than its settings."""
    left_out = _left_out(agent)
    return {name: value for name, value in attributes_of(agent).items() if name not in left_out}


def restore_attributes(agent: "Agent", state: State) -> None:
    """Set the attributes that `own_attributes` gave."""
    if agent._runtime.upgrade is not None:
        state = agent._runtime.upgrade(state)
    for name in state:
        # A file may not hide a method, unless the agent's own set_up has hidden it too.
        hides_a_method = callable(getattr(type(agent), name, None)) and name not in vars(agent)
        if name in _BASE_ATTRIBUTES or (hides_a_method and name != "policy_object"):
            raise ValueError(f"the checkpoint would replace {type(agent).__name__}.{name}")
    vars(agent).update(state)


def attributes_of(agent: "Agent") -> State:
    """The attributes that a checkpoint should keep, whether or not it can."""
    unsaved = [vars(owner).get("unsaved_attributes", ()) for owner in type(agent).__mro__]
    skipped = _BASE_ATTRIBUTES.union(agent._runtime.setting_names, *unsaved)
    return {name: value for name, value in vars(agent).items() if name not in skipped}


def _left_out(agent: "Agent") -> State:
    """The optional attributes that a checkpoint cannot hold."""
    all_optional = type(agent).saves_what_it_can
    optional = agent._runtime.optional_attributes
    return {
        name: value
        for name, value in attributes_of(agent).items()
        if (all_optional or name in optional) and not checkpoint.can_hold(value)
    }


def _is_class_default(agent: "Agent", name: str, value: Any) -> bool:
    """Whether the attribute is an unchanged copy of the class's, so that nothing is lost."""
    try:
        return bool(value == getattr(type(agent), name))
    except (AttributeError, ValueError):  # there is none, or it holds arrays
        return False
