"""Methods and attributes that subclasses of earlier releases called or overrode.

The toolkit imports this module, so this module imports the toolkit only inside its functions.
"""

import warnings
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.overrides import OriginalMethods

_NO_LONGER_CALLED = ("draw_action", "policy_table", "resume_from", "visited_policy")


class _Pi:
    """`agent.pi`, unless the agent has an attribute of its own with that name."""

    def __get__(self, agent: Any, owner: type | None = None) -> Any:
        if agent is None:
            return self
        if "q_weights" in vars(agent):
            return _GreedyPi(agent)
        if "summed_weights" in vars(agent):
            return _SoftmaxPi(agent)
        raise AttributeError(f"{type(agent).__name__} has no attribute 'pi'")


class ReleasedMethods:
    """A base of `Agent`, with the ways in which agents once gave their policy as a table."""

    pi = _Pi()

    def tabulate(self: Any, states: Any) -> Floats:
        return type(self).policy_object(self).table(states)

    def policy_table(self: Any, states: Any) -> Floats:
        from cfpo_gym.toolkit import policy_of

        return policy_of(self).table(states)

    def visited_policy(self: Any) -> Floats:
        return ReleasedMethods.policy_table(self, self.data.states)


_TABULATE = OriginalMethods(ReleasedMethods, "tabulate")


def tabulating_policy(agent: Any) -> Any:
    """The policy of an agent that overrides `tabulate`, and None for any other."""
    return None if _TABULATE.are_used_by(agent) else _TabulatingPolicy(agent)


def check_overrides(cls: type) -> None:
    """Warn of a method that would once have been called, and no longer is."""
    retired = list(_NO_LONGER_CALLED)
    if hasattr(cls, "adahedge_etas"):  # which has taken its place
        retired.append("set_step_size")
    for name in retired:
        if getattr(cls, name, None) is not getattr(ReleasedMethods, name, None):
            warnings.warn(
                f"cfpo-gym does not call {cls.__name__}.{name}; to change what is played, "
                "override policy(self, step, phi) or policy_object(self)",
                stacklevel=4,
            )


class _TabulatingPolicy:
    def __init__(self, agent: Any) -> None:
        self._agent = agent

    def table(self, states: Any) -> Floats:
        """`tabulate` always had a row for every step, of which some could have no states."""
        return self._agent.tabulate(_at_every_step(states, self._agent.horizon))[states.steps]


def _at_every_step(states: Any, horizon: int) -> Any:
    from cfpo_gym.toolkit import States

    if len(states.sizes) == horizon:
        return states
    sizes = np.zeros(horizon, np.int64)
    sizes[states.steps] = states.sizes
    return States(states._table, states._numbers, sizes)  # noqa: SLF001


def _attribute(name: str) -> Any:
    """A property that reads and writes the agent's attribute."""
    return property(
        lambda self: getattr(self.agent, name), lambda self, x: setattr(self.agent, name, x)
    )


class _GreedyPi:
    """The `pi` of LSVIUCB, RLSVI and OptimisticVI. Any other attribute is an error."""

    __slots__ = ("agent",)
    weights = _attribute("q_weights")

    def __init__(self, agent: Any) -> None:
        self.agent = agent

    def table(self, states: Any) -> Floats:
        return ReleasedMethods.tabulate(self.agent, states)

    def plan(self, losses: Floats) -> None:
        self.agent.q_weights = self.agent.planned_weights(losses)


class _SoftmaxPi:
    """The `pi` of CFPO and AdaptiveCFPO. Any other attribute is an error."""

    __slots__ = ("agent",)
    weights = _attribute("summed_weights")
    count = _attribute("summed_count")

    def __init__(self, agent: Any) -> None:
        self.agent = agent

    def table(self, states: Any) -> Floats:
        return ReleasedMethods.tabulate(self.agent, states)

    def descend(self, weights: Floats) -> None:
        self.weights += weights
        self.count += 1

    def state(self) -> dict[str, Any]:
        return {"weights": self.weights, "count": self.count}

    def restore(self, state: dict[str, Any]) -> None:
        self.weights = state["weights"]
        self.count = state["count"]
