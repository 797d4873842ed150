"""What a metric is, and what it sees of an episode."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.spec import Env
from cfpo_gym.mdp import LinearMDP

Best = Literal["lowest", "highest"] | None


class UnavailableError(ValueError):
    """This agent or this environment has no such thing to measure."""


@dataclass(slots=True, repr=False)
class Trace:
    """What a metric sees: one episode, once the agent has learnt from it. Change none of it.

    Attributes:
        number: the episode's number in this run, from 0.
        agent: the agent, as it is now.
        env: the environment.
        total_reward: the sum of the rewards in [0, 1] that the agent saw.
        infos: the `info` of each step, for a metric that `needs_infos`.
        mdp: the true model, or None if the run is not one of a model.
        losses: with a model, this episode's true loss weights, (H, d).
        states: with a model, the states that it went through.
        actions: with a model, the actions that were played.
        policy: the policy (H, S, A) that it played, if regret is exact or a metric `needs_policy`.
        is_continuing: whether the episode began where the last one stopped.
    """

    number: int
    agent: Any
    env: Env
    total_reward: float
    infos: list[dict[str, Any]]
    mdp: Any = None
    losses: Any = None
    states: Any = None
    actions: Any = None
    policy: Any = None
    is_continuing: bool = False
    _expected_loss: float | None = None

    def start(self) -> Floats:
        """The distribution (S,) of the episode's first state, given the earlier episodes."""
        if not self.is_continuing:
            return self.mdp.start
        start = np.zeros(self.mdp.n_states)
        start[self.states[0]] = 1
        return start

    def expected_loss(self) -> float:
        """The exact expected total loss of `policy` under `losses`."""
        if self._expected_loss is None:
            if self.policy is None:
                raise UnavailableError("the policy is known only with a model and needs_policy")
            start = self.start() if self.is_continuing else None
            self._expected_loss = self.mdp.planner.evaluate(self.losses, self.policy, start)
        return self._expected_loss


class Metric:
    """A number for each episode. A subclass writes `measure`, and declares what it needs.

    Each run gets a copy of its own, so a metric may keep what it likes in attributes.

    Attributes:
        name: its key in `result.metrics`, and its column. The default is the class's name.
        needs_model: whether it reads the true model.
        needs_policy: whether it reads the policy on the model's states, which implies the former.
        needs_infos: whether it reads `trace.infos`. `train` then plays step by step.
        cumulative: whether each value covers all the episodes so far.
        in_reward_units: whether it is a difference of returns, which reports put in your units.
        best: "lowest" or "highest", if tables may mark the best and `tune` is to know.
    """

    name: str = ""
    needs_model: bool = False
    needs_policy: bool = False
    needs_infos: bool = False
    cumulative: bool = False
    in_reward_units: bool = False
    best: Best = None

    def set_up(self, mdp: LinearMDP | None) -> None:
        """Prepare for a run, whose true model is `mdp` if it has one."""

    def measure(self, trace: Trace) -> float:
        """The value for the episode in `trace`."""
        raise NotImplementedError(f"{type(self).__name__} must define measure(self, trace)")


class MetricKind(NamedTuple):
    """What a report must know of a metric. The fields are those of `Metric`."""

    cumulative: bool = False
    in_reward_units: bool = False
    best: Best = None


def without_rounding(gap: float, steps: int) -> float:
    """Round a `gap` to 0 if rounding errors over this many `steps` could explain it."""
    return 0.0 if abs(gap) < 1e-13 * steps else gap
