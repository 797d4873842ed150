"""The logs of a study: which policy plays them, and how long they are."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import choose, is_number, number_between
from cfpo_gym._common.spec import Env, attribute
from cfpo_gym._io.typed_numbers import unquoted
from cfpo_gym.agents.uniform import Uniform
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.offline.collecting import collect
from cfpo_gym.offline.log import Log
from cfpo_gym.studies.given import Given
from cfpo_gym.studies.user_code import imported

_SHARES = {"uniform": 0.0, "optimal": 1.0}


@dataclass(frozen=True)
class LogSource:
    """How to make the log that an agent learns from before it plays.

    Attributes:
        name: the behaviour in a label.
        behaviour: how often the best action is played, or a function from the model to a policy.
        size: the number of episodes.
    """

    name: str
    behaviour: Any
    size: int

    @classmethod
    def find(cls, behaviour: Any, size: int, folder: Path) -> Self:
        """From one of a study's behaviours: a word, a number, an import path or a function."""
        if isinstance(behaviour, Given):
            return cls(behaviour.name, behaviour.value, size)
        if is_number(share := unquoted(behaviour)):
            share = number_between("behaviour", share, 0, 1)
            return cls(f"{100 * share:.10g}% optimal", share, size)
        if ":" in behaviour:
            return cls(behaviour, imported(behaviour, folder), size)
        word = choose("behaviour", behaviour, _SHARES)
        return cls(word, _SHARES[word], size)

    @property
    def identity(self) -> dict[str, Any]:
        return {"behaviour": self.name, "log_size": self.size}

    def make(self, env: Env, seed: int) -> Log:
        return collect(env, self._policy_on(env), self.size, seed)

    def _policy_on(self, env: Env) -> Any:
        if is_number(self.behaviour) and self.behaviour == 0:  # which needs no model
            return Uniform.for_env(env)
        mdp = attribute(env, "mdp")
        if not isinstance(mdp, LinearMDP):
            raise ValueError(f"the behaviour {self.name} needs an environment with a true model")
        if callable(self.behaviour):
            return self.behaviour(mdp)
        return self.behaviour * mdp.optimal_policy() + (1 - self.behaviour) * mdp.uniform_policy()


@dataclass(frozen=True)
class FixedTable:
    """A behaviour that was given as a table (H, S, A)."""

    table: Floats

    def __call__(self, mdp: LinearMDP) -> Floats:
        return np.asarray(self.table)
