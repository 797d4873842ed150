"""LinearChanging-v0."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import choose, whole_number
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.rooms import room_features, rooms_mdp
from cfpo_gym.mdp import LinearMDP

_CHANGES = ("abrupt", "gradual")


class ChangingEnv(LinearMDPEnv):
    """LinearRooms-v0, with new transitions and losses for each period. The features stay.

    Regret is dynamic: each episode is compared with the best policy of its own model.

    Spaces:
        The observation is (step, state), and the actions are 0 to `n_actions` - 1.

    Rewards:
        1 - loss, where the loss is a Bernoulli draw around phi^T theta.

    Arguments:
        n_states, n_actions: the numbers of states and of actions.
        dim: d, the number of features, at least 4.
        horizon: H, the steps in an episode.
        period: the episodes from one random model to the next.
        change: "abrupt" keeps a model for its period. "gradual" moves to the next in equal steps.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        n_states: int = 50,
        n_actions: int = 4,
        dim: int = 12,
        horizon: int = 8,
        period: int = 1500,
        change: str = "abrupt",
        instance_seed: int = 0,
        *,
        noise: bool = True,
        **options: Any,
    ) -> None:
        features = room_features(n_states, n_actions, dim, horizon, instance_rng(instance_seed))
        is_gradual = choose("change", change, _CHANGES) == "gradual"
        own = _Periods(features, horizon, whole_number("period", period), is_gradual, instance_seed)
        options.setdefault("schedule", own)
        super().__init__(own(0), noise=noise, instance_seed=instance_seed, **options)


@dataclass
class _Periods:
    features: Floats
    horizon: int
    period: int
    is_gradual: bool
    instance_seed: int
    _models: dict[int, LinearMDP] = field(default_factory=dict)

    def __call__(self, episode: int) -> LinearMDP:
        number, elapsed = divmod(episode, self.period)
        self._models = {x: self._models.get(x) or self._drawn(x) for x in (number, number + 1)}
        last, following = self._models.values()
        if not self.is_gradual:
            return last
        share = elapsed / self.period
        transitions = (1 - share) * last.transitions[0] + share * following.transitions[0]
        losses = (1 - share) * last.losses[0] + share * following.losses[0]
        return LinearMDP(self.features, transitions, losses, last.start, horizon=self.horizon)

    def _drawn(self, number: int) -> LinearMDP:
        seeds = np.random.SeedSequence(int(self.instance_seed), spawn_key=(0, number))
        return rooms_mdp(self.features, self.horizon, np.random.default_rng(seeds))
