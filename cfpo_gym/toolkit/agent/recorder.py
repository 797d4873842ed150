"""From what an environment returns to an `Episode`, with every input checked on the way."""

import math
import operator
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Flags, Floats
from cfpo_gym._common.checks import SLACK, finite_array
from cfpo_gym._common.progress import warn_caller
from cfpo_gym._common.spec import NO_ACTION, ProblemSpec, cost_in
from cfpo_gym.toolkit.features.episode import Episode, episode_of
from cfpo_gym.toolkit.features.rows import Rows, blank, widened, width_for
from cfpo_gym.toolkit.features.states import States, checked_mask
from cfpo_gym.toolkit.features.stored import checked, checked_rows
from cfpo_gym.toolkit.kernels.rows import compress, measure
from cfpo_gym.toolkit.regression.covariances import check_covariances

NO_STEP = -1

_NAME = "one episode's features"
_FLOAT = np.dtype(np.float64)
_SMALL_STATE = 1024
"""A state with at most so many numbers is checked once, and then known by its bytes."""
_MOST_KNOWN_NUMBERS = 250_000
_MOST_KNOWN_STATES = 1024


class EpisodeRecorder:
    """Collects the episode that is under way. Bad input raises before anything has changed.

    Each state lies in a *slot* of `rows` and `available`. The first H slots are the steps' own,
    and are overwritten. A later slot keeps one known state for good.

    Attributes:
        slots: the slot of each step's state, (H,).
        length: how many steps have been observed.
        acted_at: the step whose action still waits for its outcome, or NO_STEP.
        covariances: how many must fit in memory, if the features turn out not to be one-hot.
        checks_actions: whether to warn if `info["played_action"]` is not the action recorded.
    """

    def __init__(self, declared: ProblemSpec, one_hot_for: str | None) -> None:
        self._horizon = declared.horizon
        self._shape = (declared.n_actions, declared.feature_dim)
        self._is_full_information = declared.feedback == "full"
        self._one_hot_for = one_hot_for
        self._warned_of: set[str] = set()
        self.covariances = 0
        self.checks_actions = True

        self.rows = blank(_NAME, (self._horizon, declared.n_actions), 1, declared.feature_dim)
        self.available = np.ones((self._horizon, declared.n_actions), bool)
        self._steps = np.arange(self._horizon, dtype=np.int64)
        self.slots = self._steps.copy()
        self.actions = np.zeros(self._horizon, np.int64)
        self.probabilities = np.zeros(self._horizon)
        self.losses = np.zeros(self._horizon)
        self.costs = None if declared.cost_limit is None else np.zeros(self._horizon)
        self._cost_scale = declared.cost_scale
        self.length = 0
        self.acted_at = NO_STEP

        size = math.prod(self._shape)
        most_known = min(_MOST_KNOWN_NUMBERS // size, _MOST_KNOWN_STATES)
        self._most_known = most_known if size <= _SMALL_STATE else 0
        # The zeros that end an episode are sound. They get 0, which stands for "no slot".
        self._known_slots: dict[bytes, int] = {bytes(8 * size): 0} if self._most_known else {}
        self._known_states = 0

    def begin_step(self, info: Mapping[str, Any]) -> int:
        """Take the state in which the agent is to act, and return its step."""
        step: Any = info.get("step")
        if type(step) is not int or not 0 <= step < self._horizon:
            step = self.checked_step(step, 'info["step"]')
        # Stored only now, since the features may have been edited after `end_step` checked them.
        self.slots[step] = self._known_slot(info) or self._store(step, info)
        if step == 0:
            self.length = 0
        self.acted_at = step
        return step

    def end_step(
        self, reward: float, terminated: bool, truncated: bool, info: Mapping[str, Any]
    ) -> Episode | None:
        """Take the outcome of the latest action, and return the episode if it is over."""
        step = self.acted_at
        if step != self.length:
            raise RuntimeError(
                "observe() must follow act(), at every step of an episode; to learn from logged "
                "episodes, use cfpo_gym.learn_offline"
            )
        if self.checks_actions and info.get("played_action", NO_ACTION) != NO_ACTION:
            self._check_action(info["played_action"], self.actions.item(step))
        if not 0.0 <= reward <= 1.0:
            self._doubt_reward(reward, info)
        length = step + 1
        has_ended = terminated or length == self._horizon
        is_cut_short = truncated and not has_ended
        is_over = has_ended or is_cut_short
        revealed = self._revealed(info, length) if is_over and self._is_full_information else None
        if is_cut_short:
            self.slots[length] = self._known_slot(info) or self._store(length, info)
        elif (not has_ended or "features" in info) and self._known_slot(info) is None:
            self._checked(info, playable=not has_ended)

        self.losses[step] = 1.0 - reward
        if self.costs is not None:
            self.costs[step] = self._cost(info)
        self.length = length
        self.acted_at = NO_STEP
        return self._episode(length + bool(is_cut_short), revealed) if is_over else None

    def abandon(self) -> None:
        """Forget the episode that is under way."""
        self.length = 0
        self.acted_at = NO_STEP

    def states_at(self, step: int) -> States:
        """A copy of the state at a step."""
        slot = self.slots.item(step)
        where = np.s_[None, slot : slot + 1]
        rows = Rows(self.rows.values[where].copy(), self.rows.columns[where].copy())
        sizes = np.array([1], np.int64)
        return States(rows, self.available[where].copy(), sizes, self._shape[1], step)

    def widen(self, width: int) -> None:
        self.rows = widened(_NAME, self.rows, width, self._shape[1])

    def checked_step(self, step: Any, name: str) -> int:
        """`step` as an int. An error calls it `name`."""
        horizon = self._horizon
        if type(step) is int and 0 <= step < horizon:
            return step
        if step is None:
            raise ValueError(f"{name} is missing; wrap the environment in cfpo_gym.LinearFeatures")
        if not isinstance(step, int | np.integer) or not 0 <= step < horizon:
            mend = "; the episode is over, so reset the environment" if step == horizon else ""
            raise ValueError(f"{name} is {step!r}, but the steps are 0 to {horizon - 1}{mend}")
        return operator.index(step)

    def misshapen(self, features: Floats) -> ValueError:
        """The error for features of the wrong shape."""
        n_actions, dim = self._shape
        return ValueError(
            f"features has shape {features.shape}, but the environment declares "
            f"{n_actions} actions and feature_dim={dim}"
        )

    def state(self) -> dict[str, Any] | None:
        """What a checkpoint keeps, or None between two episodes."""
        if self.acted_at == NO_STEP and not 0 < self.length < self._horizon:
            return None
        return {
            "values": self.rows.values[self.slots],
            "columns": self.rows.columns[self.slots],
            "available": self.available[self.slots],
            "actions": self.actions,
            "probabilities": self.probabilities,
            "losses": self.losses,
            "costs": self.costs,
            "length": self.length,
            "acted_at": self.acted_at,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what `state` gave, in a recorder that is still new."""
        horizon = self._horizon
        n_actions, dim = self._shape
        self.rows = checked_rows(state, (horizon, n_actions), dim)
        self.available = checked(state, "available", (horizon, n_actions), bool)
        self.actions = checked(state, "actions", (horizon,), np.int64, below=n_actions)
        self.probabilities = checked(state, "probabilities", (horizon,))
        self.losses = checked(state, "losses", (horizon,))
        if state.get("costs") is not None:
            self.costs = checked(state, "costs", (horizon,))
        self.length = int(state["length"])
        self.acted_at = int(state["acted_at"])
        if not (0 <= self.length <= horizon and NO_STEP <= self.acted_at < horizon):
            raise ValueError("the episode under way does not fit the horizon")

    def _episode(self, states: int, revealed: Floats | None) -> Episode:
        slots = self.slots[:states]
        steps = slice(self.length)
        own_states = (array.take(slots, 0) for array in (*self.rows, self.available))
        path = self._steps[:states]
        arrays = (*own_states, path, self.actions[steps].copy(), self.losses[steps].copy())
        probabilities = self.probabilities[steps].copy()
        costs = None if self.costs is None else self.costs[steps].copy()
        return episode_of(arrays, probabilities, revealed, self._shape[1], self._horizon, costs)

    def _known_slot(self, info: Mapping[str, Any]) -> int | None:
        """The slot of features that have been checked before."""
        given: Any = info.get("features")
        is_plain = self._most_known and type(given) is np.ndarray and "action_mask" not in info
        if is_plain and given.dtype is _FLOAT and given.shape == self._shape:
            return self._known_slots.get(given.tobytes())
        return None

    def _store(self, step: int, info: Mapping[str, Any]) -> int:
        """Check a state, put it into a slot, and return the slot."""
        features, available, nonzeros = self._checked(info, playable=True)
        dim = self._shape[1]
        if self.covariances and nonzeros > 1:  # only now do we know that they are needed
            check_covariances(self.covariances, dim)
            self.covariances = 0
        if nonzeros > self.rows.values.shape[2]:
            self.widen(width_for(nonzeros, dim))

        slot = step
        if self._known_states < self._most_known and features is info["features"]:
            slot = self._horizon + self._known_states
            self._known_slots[features.tobytes()] = slot
            self._known_states += 1
        if slot == len(self.available):
            values, columns = self.rows
            self.rows = Rows(np.concatenate([values, values]), np.concatenate([columns, columns]))
            self.available = np.concatenate([self.available, self.available])
        compress(features, self.rows.values[slot], self.rows.columns[slot])
        self.available[slot] = True if available is None else available
        return slot

    def _checked(self, info: Mapping[str, Any], playable: bool) -> tuple[Floats, Flags | None, int]:
        """The features, the mask, and the most entries of a row that are not 0."""
        given = info.get("features")
        if given is None:
            raise ValueError(
                'info["features"] is missing; wrap the environment in cfpo_gym.LinearFeatures'
            )
        try:
            features = np.ascontiguousarray(given, _FLOAT)
        except (TypeError, ValueError):
            features = finite_array("features", given)
        if features.shape != self._shape:
            raise self.misshapen(features)
        available = None
        if playable and "action_mask" in info:
            available = checked_mask(info["action_mask"], self._shape[:1])
            features = np.where(available[:, None], features, features[available.argmax()])

        squared_norm, nonzeros = measure(features)
        if squared_norm == math.inf:
            finite_array("features", features)
            raise ValueError("features are so large that their norm is not finite")
        if self._one_hot_for and playable:
            self._check_one_hot(features)
        if squared_norm > (1 + SLACK) ** 2:
            self._warn_once("features", f"features have norm {squared_norm**0.5:.4g}, more than 1")
        return features, available, nonzeros

    def _check_one_hot(self, features: Floats) -> None:
        ones = np.count_nonzero(features == 1)
        if not ones == np.count_nonzero(features) == np.count_nonzero(features.any(axis=1)):
            raise ValueError(
                f"{self._one_hot_for} is tabular and needs one-hot features, which these are not; "
                "use LSVIUCB for general features"
            )

    def _doubt_reward(self, reward: float, info: Mapping[str, Any]) -> None:
        if not math.isfinite(reward):
            raise ValueError(f"the reward is {reward}; it must be finite")
        # With that key, `LinearFeatures` has warned already, in the user's own units.
        if not -SLACK <= reward <= 1 + SLACK and "original_reward" not in info:
            self._warn_once("reward", f"a reward of {reward:g} is outside [0, 1]")

    def _check_action(self, played: int, chosen: int) -> None:
        if played != chosen:
            self.checks_actions = False
            warn_caller(
                f"this outcome is that of action {played}, but act() chose {chosen}, which is what "
                "the agent credits it to; to learn from logged episodes, use "
                "cfpo_gym.learn_offline, and to change an action, override act"
            )

    def _cost(self, info: Mapping[str, Any]) -> float:
        """A step's cost in the agent's units, or NaN if it has none."""
        cost = cost_in(info) / self._cost_scale
        if abs(cost) > 1 + SLACK:
            beyond = f"a cost of {info['cost']} is beyond the cost_scale of {self._cost_scale:g}"
            self._warn_once("cost", beyond)
        return cost

    def _revealed(self, info: Mapping[str, Any], length: int) -> Floats:
        """The loss weights that the last step of an episode reveals."""
        if "loss_weights" not in info:
            early = "" if length == self._horizon else ", which ended before the horizon,"
            raise ValueError(
                f'feedback is "full", but the last step of the episode{early} has no '
                'info["loss_weights"]'
            )
        weights = finite_array("loss_weights", info["loss_weights"])
        if weights.shape != (self._horizon, self._shape[1]):
            raise ValueError(
                f"loss_weights has shape {weights.shape}, but the environment declares "
                f"horizon={self._horizon} and feature_dim={self._shape[1]}"
            )
        return weights.copy()

    def _warn_once(self, subject: str, fault: str) -> None:
        if subject not in self._warned_of:
            self._warned_of.add(subject)
            warnings.warn(f"{fault}, which the defaults do not expect; rescale", stacklevel=5)
