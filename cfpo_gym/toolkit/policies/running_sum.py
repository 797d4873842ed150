"""A sum of past functions of the state, for policies that no weight vector can summarise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym.toolkit.features.cache import same_arguments
from cfpo_gym.toolkit.features.phi import one_step, phi_of, states_of
from cfpo_gym.toolkit.features.states import States

Term = Callable[[Any, Any], ArrayLike]
Combine = Callable[[Floats, Any], Floats]


@dataclass
class _PartialSum:
    """The sum of the first `count` entries, on as many states as `total` has rows.

    Attributes:
        arguments: what the sum was asked with, besides its function.
        last_entry: the last of those entries.
        last_term: what the function gave for it.
    """

    total: Floats
    arguments: tuple[Any, ...]
    function: Term
    count: int = 0
    last_entry: Any = None
    last_term: Any = None


class RunningSum:
    """sum_i f(phi, entry_i) over a growing list of entries, such as past weights and covariances.

    A state that has been seen pays for each entry once. A new one pays for them all.

    Attributes:
        entries: the entries so far.
    """

    def __init__(self) -> None:
        self.entries: list[Any] = []

    def add(self, entry: Any) -> None:
        """Add an `entry`. Its arrays are copied, and nothing else in it may change afterwards."""
        self.entries.append(_with_own_arrays(entry))

    def of(
        self,
        phi: Floats | States,
        function: Term,
        combine: Combine = np.add,
        start: float = 0.0,
        *,
        depends_on: tuple[Any, ...] | None = None,
    ) -> Floats:
        """The sum, (n, A), which is read-only.

        Each step keeps a sum of its own. Before a kept sum is used with another function object,
        that function is tried on the last entry in it. If the term differs, the sum starts again.

        Args:
            phi: the features, (n, A, d); or one step's `States`, which `function` then gets.
            function: f(phi, entry) -> (n, A).
            combine: in place of adding. `np.maximum` gives a running maximum.
            start: in place of 0.
            depends_on: all that `function` reads besides its arguments, such as `(self.beta,)`.
                The sum then starts again just when one of these changes, with no trial.
        """
        if isinstance(phi, States):
            states = one_step(phi, phi.dim)
            shown: Callable[[States], Any] = _as_they_are
        else:
            states = states_of(phi, np.shape(phi)[-1])
            shown = phi_of
        count = states.shape[1]
        step = states.steps.start
        arguments = (combine, start, depends_on)
        partial = states.cache.entries.get((step, id(self)))
        if partial is None or not self._is_prefix(partial, count, arguments):
            partial = None
        elif depends_on is None and function is not partial.function:
            trial = np.asarray(function(shown(states), partial.last_entry))
            partial = partial if _same_term(trial, partial.last_term) else None
        if partial is None:
            partial = _PartialSum(np.full(states.shape[1:], start), arguments, function)

        total = partial.total
        if len(total) < count:
            new_states = states.part(states.steps.start, states.steps.stop, len(total), count)
            new_total = np.full(new_states.shape[1:], start)
            for entry in self.entries[: partial.count]:
                new_total = combine(new_total, function(shown(new_states), entry))
            total = np.concatenate([total, new_total])
        last_term = partial.last_term
        for entry in self.entries[partial.count :]:
            last_term = np.array(function(shown(states), entry))
            total = combine(total, last_term)

        if total is not partial.total or function is not partial.function:
            total.flags.writeable = False
            last_entry = self.entries[-1] if self.entries else None
            kept = _PartialSum(total, arguments, function, len(self.entries), last_entry, last_term)
            states.cache.keep(step, self, kept)
        return total

    def state(self) -> dict[str, Any]:
        """The data that a checkpoint stores."""
        return {"entries": self.entries}

    @classmethod
    def restored(cls, state: dict[str, Any], declared: ProblemSpec) -> Self:
        """The sum that `state` came from, for what was `declared`."""
        restored = cls()
        restored.entries = list(state["entries"])
        return restored

    def _is_prefix(self, partial: _PartialSum, states: int, arguments: tuple[Any, ...]) -> bool:
        """Whether a cached sum covers the first entries of the one that is asked for."""
        if len(partial.total) > states or not same_arguments(partial.arguments, arguments):
            return False
        if not 0 < partial.count <= len(self.entries):
            return False
        return self.entries[partial.count - 1] is partial.last_entry  # unless some were removed


def _as_they_are(states: States) -> States:
    return states


def _same_term(new: Floats, kept: Floats) -> bool:
    if new.shape == kept.shape:
        return new.tobytes() == kept.tobytes()
    # The states have grown, and a product may round differently in a larger batch.
    if not kept.ndim or new.shape[1:] != kept.shape[1:]:
        return False
    return np.allclose(new[: len(kept)], kept, rtol=1e-12, atol=1e-14)


def _with_own_arrays(entry: Any) -> Any:
    if isinstance(entry, np.ndarray):
        return np.array(entry)
    if type(entry) in (tuple, list):
        return type(entry)(_with_own_arrays(item) for item in entry)
    if type(entry) is dict:
        return {key: _with_own_arrays(item) for key, item in entry.items()}
    return entry
