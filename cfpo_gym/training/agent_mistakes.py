"""Mistakes that leave an agent valid, but not as its author intended.

`check_agent` warns of them.
"""

import inspect
from itertools import takewhile
from typing import Any, NamedTuple

from cfpo_gym import toolkit
from cfpo_gym._common.spec import Env
from cfpo_gym.agents.registry import name_of
from cfpo_gym.toolkit import Agent, LinearAgent
from cfpo_gym.toolkit.agent.settings import fixed_settings_of, schema_of
from cfpo_gym.training.players import StepByStep

_EPISODES = 30
_LEARNS = 0.9
"""An agent has learnt if its regret is below this share of the uniform policy's."""
_WORSE = 1.1
_CALLED_ELSEWHERE = {*dir(LinearAgent), "learn_without_planning"}
"""Methods that the package may call, though a short run does not."""


class Usage(NamedTuple):
    """What an agent's own code did in a short run."""

    read: set[str]
    forgot_to_add: bool
    added_twice: bool


def usage_of(cls: type[Agent], env: Env, settings: dict[str, Any]) -> Usage:
    """Play a subclass that notes which of its attributes are read."""
    read: set[str] = set()
    agent = _watched(cls, read).for_env(env, episodes=10 * _EPISODES, seed=0, **settings)
    for episode in range(_EPISODES):
        player = StepByStep(agent, env, seed=episode, audit=None)
        player.start()
        player.play(None)
        player.learn()
    _, info = env.reset(seed=_EPISODES - 1)
    agent._runtime.run_own_code(agent.policy, 0, info["features"])  # noqa: SLF001
    added = vars(agent)["data"].episodes if isinstance(agent, LinearAgent) else None
    return Usage(
        read,
        forgot_to_add=added == 0 and "data" in read,
        added_twice=added is not None and added > _EPISODES,
    )


def common_mistakes(cls: Any, usages: list[Usage], shares: dict[str, float]) -> list[str]:
    """A message for each mistake that was found.

    Args:
        cls: the agent's class.
        usages: from each problem, if it derives from `Agent`.
        shares: for each problem with a model, its late regret over the uniform policy's.
    """
    name = cls.__name__
    messages = [
        f"nothing read {name}'s setting {setting!r} in these runs. If it is meant for the "
        "regressions, the names that self.data takes are ridge and share_steps"
        for setting in _unread_settings(cls, usages)
    ]
    if usages and all(usage.forgot_to_add for usage in usages):
        cause = "reads self.data, which is still empty; call self.data.add(episode) in learn"
        return [*messages, f"{name} {cause}"]  # which is why it cannot have learnt

    messages += [
        f"nothing called {name}.{method} in these runs. If it is meant to replace a method, the "
        "base class uses none of that name"
        for method in _uncalled_methods(cls, usages)
    ]
    if any(usage.added_twice for usage in usages):
        messages.append(
            f"{name} adds an episode to self.data more than once, which shrinks its bonus too "
            "fast. If learn calls super().learn(episode), that adds the episode already"
        )

    worst = max(shares, key=shares.__getitem__, default=None)
    if worst is not None and shares[worst] > _WORSE:
        messages.append(
            f"{name} did no better than the uniform policy on {worst}, but worse: it ended with "
            f"{shares[worst]:.2g} times the regret. Values are losses here, so the least is the "
            "best: look for an argmax, or for a sign"
        )
    elif shares and min(shares.values()) >= _LEARNS:
        messages.append(
            f"{name} did no better than the uniform policy. Does learn change what policy reads? "
            "Values are losses here, so a bonus is subtracted"
        )
    return messages


def _unread_settings(cls: Any, usages: list[Usage]) -> list[str]:
    if not usages:
        return []
    read = fixed_settings_of(cls).union(*(usage.read for usage in usages))
    return [name for name in schema_of(cls).model_fields if name not in read]


def _uncalled_methods(cls: Any, usages: list[Usage]) -> list[str]:
    """Those that the user's own classes define, down to the first base class of ours."""
    if not usages:
        return []
    bases = [getattr(toolkit, name) for name in toolkit.__all__]
    own_classes = takewhile(lambda x: x not in bases and not name_of(x), cls.__mro__)
    methods = {name for x in own_classes for name, y in vars(x).items() if inspect.isfunction(y)}
    called = _CALLED_ELSEWHERE.union(*(usage.read for usage in usages))
    return sorted(name for name in methods - called if not name.startswith("__"))


def _watched(cls: Any, read: set[str]) -> Any:
    """A subclass that adds to `read` each name that is read from it or from its settings."""

    class RecordingSettings:
        def __init__(self, settings: Any) -> None:
            self.__settings = settings

        def __getattr__(self, name: str) -> Any:
            read.add(name)
            return getattr(self.__settings, name)

        def __iter__(self) -> Any:
            return iter(self.__settings)

    class Watched(cls):  # type: ignore[misc]
        def __getattribute__(self, name: str) -> Any:
            value = super().__getattribute__(name)
            runtime = super().__getattribute__("_runtime")
            # The base class reads the data too, but never from within the agent's own code.
            if name != "data" or (runtime and runtime.in_own_code):
                read.add(name)
            return RecordingSettings(value) if name == "config" else value

        @classmethod
        def defaults(cls, given: Any, *problem: Any) -> Any:
            return super().defaults(RecordingSettings(given), *problem)

    Watched.__name__ = cls.__name__
    return Watched
