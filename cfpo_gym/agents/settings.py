"""The base of every agent's settings."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from cfpo_gym.declared import Declared
from cfpo_gym.schema import Schema

SearchSpace = Mapping[str, tuple[float, float] | list[Any]]
"""For each setting worth tuning, a (low, high) range on a log scale, or a list of choices."""


class Settings(Schema):
    """A setting left as None gets a default that depends on what the environment declares."""

    key_word: ClassVar[str] = "setting"

    def defaults(self, declared: Declared, episodes: int) -> dict[str, Any]:
        return {}

    def completed(self, declared: Declared, episodes: int) -> Self:
        defaults = self.defaults(declared, episodes)
        missing = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return self.model_copy(update=missing)


class SharingSettings(Settings):
    share_steps: bool | None = None
    """Pool the data of all steps. The default does so where the environment is stationary."""

    def defaults(self, declared: Declared, episodes: int) -> dict[str, Any]:
        if self.share_steps and not declared.stationary:
            raise ValueError("share_steps=True needs an environment that declares stationary=True")
        return {"share_steps": declared.stationary}
