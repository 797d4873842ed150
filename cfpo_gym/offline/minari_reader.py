"""A log from a Minari dataset, through Farama's own library."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from cfpo_gym._common.checks import require_extra, whole_number
from cfpo_gym._io.files import blaming
from cfpo_gym._io.schema import spelled
from cfpo_gym.offline.arrays import gather_arrays
from cfpo_gym.offline.contents import Contents
from cfpo_gym.offline.replay import Observed, with_feature_map

require_extra("minari", "minari", "reading a Minari dataset")

import minari  # noqa: E402


def read(dataset: Any, feature_fn: Any, options: dict[str, Any]) -> Contents:
    """The arguments are those of `Log.from_minari`."""
    if isinstance(dataset, str):
        dataset = minari.load_dataset(dataset)
    if not isinstance(dataset, minari.MinariDataset):
        raise ValueError(f"expected a MinariDataset or its id, not {dataset!r:.60}")
    with blaming(dataset.id):
        space = dataset.action_space
        if not isinstance(space, gym.spaces.Discrete):
            raise ValueError(f"the action space must be Discrete, not {space}")
        episodes = [episode for episode in dataset.iterate_episodes() if len(episode)]
        if not episodes:
            raise ValueError("the dataset has no steps")
        if feature_fn is None:
            return _from_infos(episodes, int(space.start), options)
        if not callable(feature_fn):
            raise ValueError(
                f"features must be a function of an observation, not {feature_fn!r:.60}"
            )
        observed = [_observed(episode, int(space.start)) for episode in episodes]
        return with_feature_map(observed, feature_fn, int(space.n), options)


def _from_infos(episodes: list[Any], first_action: int, options: dict[str, Any]) -> Contents:
    options = spelled("option", options, ["horizon", "stationary"])
    horizon = options.get("horizon")
    horizon = max(map(len, episodes)) if horizon is None else whole_number("horizon", horizon)
    arrays: dict[str, list[Any]] = {"features": [], "actions": [], "rewards": []}
    for episode in episodes:
        infos = episode.infos or {}
        if "features" not in infos:
            raise ValueError(
                'its infos have no "features"; give features=, a function from an observation to '
                "(A, d), or record the dataset with record_infos=True"
            )
        length = min(len(episode), horizon)
        shown = {"features": _for_each_state(episode, "features")}
        if "action_mask" in infos:
            shown["action_mask"] = _for_each_state(episode, "action_mask")
        states = length + (not episode.terminations[length - 1])
        for name, array in shown.items():
            arrays.setdefault(name, []).append(array[:states])
        arrays["actions"].append(episode.actions[:length] - first_action)
        arrays["rewards"].append(episode.rewards[:length])
    return gather_arrays(arrays, horizon, options.get("stationary", False))


def _observed(episode: Any, first_action: int) -> Observed:
    length = len(episode)
    has_masks = "action_mask" in (episode.infos or {})
    return Observed(
        observations=[_at(episode.observations, step) for step in range(length + 1)],
        actions=np.asarray(episode.actions) - first_action,
        rewards=np.asarray(episode.rewards, np.float64),
        probabilities=np.full(length, np.nan),
        terminated=bool(episode.terminations[-1]),
        masks=_for_each_state(episode, "action_mask") if has_masks else None,
    )


def _for_each_state(episode: Any, key: str) -> Any:
    """An entry of the infos, if it has that of `reset` too. Otherwise it would be a step late."""
    values = episode.infos[key]
    if len(values) != len(episode) + 1:
        raise ValueError(
            f"episode {episode.id} has {len(episode)} steps and {len(values)} infos[{key!r}], but "
            "needs one more than its steps: that of reset comes first"
        )
    return values


def _at(observations: Any, step: int) -> Any:
    """Minari keeps a Dict or a Tuple space as a dict or a tuple of arrays."""
    if isinstance(observations, Mapping):
        return {key: _at(part, step) for key, part in observations.items()}
    if isinstance(observations, tuple):
        return tuple(_at(part, step) for part in observations)
    return observations[step]
