"""What a run's rewards stand for, given that a wrapper may have changed them."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from cfpo_gym._common.spec import Env
from cfpo_gym._common.wrappers import LayerRecorder, wrapper_chain
from cfpo_gym.mdp.assumptions import TOLERANCE
from cfpo_gym.mdp.units import RewardRange
from cfpo_gym.training.audit import Audit, suspect_wrappers


class RewardUnitsCheck:
    """Compares the rewards that are paid with those of the layer that declares their range.

    Where there is a model, its audit does that.

    Attributes:
        observers: for a player that goes step by step.
    """

    def __init__(self, env: Env, audit: Audit | None) -> None:
        self._audit = audit
        self._declared: RewardRange | None = None
        self._layer_recorder: LayerRecorder | None = None
        self._paid = 0.0
        for layer in [] if audit else wrapper_chain(env):
            if isinstance(units := getattr(layer, "reward_range", None), RewardRange):
                self._declared = units
                self._layer_recorder = (
                    LayerRecorder(layer) if suspect_wrappers(env, layer) else None
                )
                break
        self.observers = [self._see] if self._layer_recorder else []

    def listening(self) -> AbstractContextManager[object]:
        """The block within which the run is played."""
        return self._audit.listening() if self._audit else self._layer_recorder or nullcontext()

    def reward_range(self) -> RewardRange | None:
        """What the rewards 0 and 1 stand for, or None if they stand only for themselves."""
        if self._audit:
            return None if self._audit.rewards_changed else self._audit.mdp.reward_range
        return self._declared

    def _see(self, action: Any, reward: float, is_over: bool, info: dict[str, Any]) -> None:
        self._paid += reward
        if is_over and self._layer_recorder:
            if not abs(self._paid - sum(self._layer_recorder.rewards)) <= TOLERANCE * len(
                self._layer_recorder.rewards
            ):
                self._declared = None
            self._paid = 0.0
