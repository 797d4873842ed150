"""From checkpoint format 2 to format 3."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym._io.files import Arrays
from cfpo_gym.toolkit import Agent, Noise
from cfpo_gym.toolkit.agent import checkpoint, saving
from cfpo_gym.toolkit.agent.settings import schema_of

State = dict[str, Any]

_GREEDY = {"weights": "q_weights", "others": "q_offsets"}
_SOFTMAX = {"weights": "summed_weights", "count": "summed_count"}
_RENAMED = {
    "LSVIUCB": _GREEDY,
    "RLSVI": _GREEDY,
    "OptimisticVI": _GREEDY,
    "CFPO": _SOFTMAX,
    "AdaptiveCFPO": _SOFTMAX,
}
"""These agents listed their entries by hand, under other names than their attributes now have."""

_SAVED_BY_HAND = {*_RENAMED, "PPO", "WarmupPO"}
"""These agents left out whatever a subclass had added."""

_DERIVED = {"episodes_per_step", "warmup_episodes", "q_offsets"}
"""Attributes that format 2 could leave out, since `set_up` gives them their right values."""


def unpacked(tree: State, arrays: Arrays, declared: ProblemSpec) -> State:
    """What a format 2 file holds, with the toolkit's objects already up to date."""
    if tree["episode"] is not None:  # the episode under way was stored as if it were a whole one
        tree = {**tree, "episode": {"dict": tree["episode"]["episode"]}}
    return checkpoint.unpacked(tree, arrays, declared, partial(upgraded_part, declared))


def earlier_settings(cls: type[Agent]) -> State:
    """Values for the settings that formats 1 and 2 lack, which reproduce how agents behaved."""
    return {"adahedge_scale": 1.0} if "adahedge_scale" in schema_of(cls).model_fields else {}


def upgraded_part(declared: ProblemSpec, kind: str, fields: State) -> State:
    """The fields of one of the toolkit's objects, as format 3 has them."""
    if kind == "episode":
        revealed = fields["loss_weights"] if declared.feedback == "full" else None
        return {**fields, "probabilities": _unknown(fields), "loss_weights": revealed}
    if kind != "dataset":
        return fields
    regression = fields["regression"]
    totals = regression["totals"]
    return {
        "episodes": fields["episodes"],
        "states": fields["states"],
        "covariances": {**regression, **totals},
        "losses": {
            "sums": regression["loss_sums"],
            "moments": np.stack([totals["loss"], totals["squared_loss"]], axis=-1),
            "revealed": fields["revealed"] if fields["feedback"] == "full" else None,
        },
        "transitions": fields["successors"],
    }


def resume(agent: Agent, saved: State, built_in: list[type[Agent]]) -> None:
    """Put what format 2 kept into a new agent, which derives from these `built_in` ones."""
    episode = saved["episode"]
    if episode is not None:
        episode = {**episode, "probabilities": _unknown(episode), "acted_at": saved["acted_at"]}
    # The entries are renamed on their way into `Agent.restore_state`, since a subclass's own
    # `restore_state` may have put them anywhere.
    runtime = agent._runtime  # noqa: SLF001
    runtime.upgrade = partial(_upgraded_entries, agent, built_in)
    try:
        saving.resume(agent, {**saved, "episode": episode, "settings": {}})
    finally:
        runtime.upgrade = None


def _upgraded_entries(agent: Agent, built_in: list[type[Agent]], entries: State) -> State:
    cls = type(agent)
    families = {owner.__name__ for owner in built_in}
    for family in families & _RENAMED.keys():
        entries = {_RENAMED[family].get(name, name): value for name, value in entries.items()}
    if "AdaptiveCFPO" in families:
        noise = entries["noise"]
        levels = {**noise["levels"], "residual_dof": noise["levels"]["spare"]}
        entries["noise"] = Noise.restored({**noise, "levels": levels}, agent.declared)
        entries["_randomness"] = levels["randomness"]

    restores_its_own = all(cls.restore_state is not x.restore_state for x in built_in)
    if families & _SAVED_BY_HAND and not restores_its_own:
        missing = sorted(saving.attributes_of(agent).keys() - entries.keys() - _DERIVED)
        if missing:
            warnings.warn(
                f"the release that wrote this checkpoint did not keep {cls.__name__}'s own "
                f"attributes, so these are as set_up makes them: {', '.join(missing)}",
                stacklevel=1,
            )
    return entries


def _unknown(episode: State) -> Any:
    """The probabilities of an episode's actions, which were not kept."""
    return np.full(np.shape(episode["actions"]), np.nan)
