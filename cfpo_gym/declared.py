"""What an environment declares about itself: all that an agent knows in advance."""

from dataclasses import dataclass
from typing import Any, Self

import gymnasium as gym

from cfpo_gym.checks import choose, whole_number

Env = gym.Env[Any, Any]

FEEDBACKS = ("bandit", "full")


def attribute(env: Env, name: str, default: Any = None) -> Any:
    """An attribute of the outermost wrapper that has it, or `default`."""
    try:
        return env.get_wrapper_attr(name)
    except AttributeError:
        return default


@dataclass(frozen=True)
class Declared:
    """The sizes and promises of an environment."""

    horizon: int
    feature_dim: int
    n_actions: int
    first_action: int = 0
    feedback: str = "bandit"
    stationary: bool = False

    @classmethod
    def by(cls, env: Env) -> Self:
        if not isinstance(env.action_space, gym.spaces.Discrete):
            raise ValueError(f"the action space must be Discrete, not {env.action_space}")
        for name in ("horizon", "feature_dim"):
            if attribute(env, name) is None:
                raise ValueError(
                    f"the environment declares no {name}; give it that attribute, or wrap it in "
                    "cfpo_gym.LinearFeatures"
                )
        return cls(
            horizon=whole_number("horizon", attribute(env, "horizon")),
            feature_dim=whole_number("feature_dim", attribute(env, "feature_dim")),
            n_actions=int(env.action_space.n),
            first_action=int(env.action_space.start),
            feedback=choose("feedback", attribute(env, "feedback", "bandit"), FEEDBACKS),
            stationary=bool(attribute(env, "stationary", False)),
        )
