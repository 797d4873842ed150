"""The numbers that an explanation's words and figure are made from."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.training.result import Result

LEAST_SHARE = 0.02
"""A decision with a smaller share of the regret does not matter by itself."""


class Decision(NamedTuple):
    """An action in a state, at one step or, if `step` is None, at any."""

    step: int | None
    state: int
    action: int

    @property
    def entries(self) -> tuple[slice, int, int]:
        """Its entries in a table (H, S, A)."""
        steps = slice(None) if self.step is None else slice(self.step, self.step + 1)
        return steps, self.state, self.action


@dataclass(frozen=True)
class Breakdown:
    """A run's regret in parts, in the user's units. Tables are (H, S, A).

    Attributes:
        ends, late_from, regrets, late_visits, tries: as `Attribution` has them.
        gaps: Q* - V*, which holds only for the last episode if the regret `is_dynamic`.
        fitted_q: the fit of Q* in the features that the agent saw, if they are not the model's.
    """

    result: Result
    mdp: LinearMDP
    ends: Ints
    late_from: int
    regrets: Floats
    late_visits: Floats
    tries: Floats
    gaps: Floats
    fitted_q: Floats | None
    is_dynamic: bool

    @cached_property
    def regret(self) -> Floats:
        return self.regrets.sum(axis=0)

    @cached_property
    def late_regret(self) -> Floats:
        """That of the last quarter."""
        return self.regrets[self.ends > self.late_from].sum(axis=0)

    @property
    def total(self) -> float:
        return float(self.regret.sum())

    @property
    def is_continuing(self) -> bool:
        return self.result.steps_per_episode is not None

    def costliest(self, count: int) -> list[Decision]:
        """The decisions that matter most. Where the steps are alike, they are taken together."""
        decisions = costliest_in(self.regret, count, by_step=not self.mdp.stationary)
        return [x for x in decisions if self.regret[x.entries].sum() > LEAST_SHARE * self.total]

    def name(self, decision: Decision) -> str:
        """Such as "action 1 in state 3 at step 0"."""
        name = self.action_name(decision.action)
        if self.mdp.n_states > 1:
            name += f" in state {self.mdp.state_name(decision.state)}"
        has_step = decision.step is not None and self.mdp.horizon > 1
        return f"{name} at step {decision.step}" if has_step else name

    def action_name(self, action: int) -> str:
        return f"action {self.mdp.action_names[action] if self.mdp.action_names else action}"


def costliest_in(regret: Floats, count: int, by_step: bool) -> list[Decision]:
    """The `count` decisions with the most `regret`, (H, S, A), the costliest first."""
    table = regret if by_step else regret.sum(axis=0, keepdims=True)
    places = np.argsort(-table, axis=None, kind="stable")[:count]
    found = np.transpose(np.unravel_index(places, table.shape)).tolist()
    return [Decision(step if by_step else None, state, action) for step, state, action in found]


def times(count: float) -> str:
    return "once" if count == 1 else f"{count:,.0f} times"
