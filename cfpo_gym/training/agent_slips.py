"""Slips that leave an agent sound but not as its author meant it. `check_agent` warns of them."""

from typing import Any, NamedTuple

from cfpo_gym._common.spec import Env
from cfpo_gym.toolkit import Agent, LinearAgent
from cfpo_gym.toolkit.agent.settings import fixed_settings_of, schema_of
from cfpo_gym.training.players import StepByStep

_EPISODES = 30
_LEARNS = 0.9
"""An agent has learnt if its regret is below this share of the uniform policy's."""
_WORSE = 1.1


class Usage(NamedTuple):
    """What an agent's own code did in a short run."""

    read: set[str]
    forgot_to_add: bool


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
    is_empty = isinstance(agent, LinearAgent) and not vars(agent)["data"].episodes
    return Usage(read, forgot_to_add=is_empty and "data" in read)


def slips(cls: Any, usages: list[Usage], shares: dict[str, float]) -> list[str]:
    """A message for each slip.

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


def _watched(cls: Any, read: set[str]) -> Any:
    """A subclass that adds to `read` each name that is read from it or from its settings."""

    class Noting:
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
            return Noting(value) if name == "config" else value

        @classmethod
        def defaults(cls, given: Any, *problem: Any) -> Any:
            return super().defaults(Noting(given), *problem)

    Watched.__name__ = cls.__name__
    return Watched
