"""Stable-Baselines3's PPO, on the act/observe loop."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from cfpo_gym._common import flat_observation
from cfpo_gym._common.checks import require_extra
from cfpo_gym.toolkit import (
    BY_DEFAULTS,
    Agent,
    Episode,
    NonNegative,
    Policy,
    Positive,
    ProblemSpec,
    SearchSpace,
    WholeNumber,
    one_of,
)

require_extra("ppo", "stable_baselines3", "PPO")

import stable_baselines3  # noqa: E402
import torch  # noqa: E402
from stable_baselines3.common.logger import Logger  # noqa: E402

from cfpo_gym.agents.ppo_network import Network, Rollout, SharedNetwork, SpacesOnly  # noqa: E402

_CONTINUING_GAMMA = 0.99
_PASSED_ON = ("learning_rate", "n_epochs", "ent_coef", "gae_lambda", "clip_range")


class PPO(Agent):
    """Stable-Baselines3's PPO with gamma = 1, on what `FeatureObservation` shows.

    The critic, the advantages and the update are Stable-Baselines3's own. Only the collection
    of a rollout is ours, and a rollout is whole episodes, so that each episode plays one policy.
    It sees an episode end where the user's environment ended, and no filler steps after that.
    On a continuing problem gamma is 0.99, and the critic values the state at each cut.
    PPO has no use for the loss weights of full-information feedback.

    With `network="shared"`, the logit of an action is 30 w_h^T phi(x, a). So actions share what is
    learnt, as in every other agent. With "mlp", the actor is Stable-Baselines3's usual one.

    Paper: Schulman et al. (2017), <https://arxiv.org/abs/1707.06347>.

    Attributes:
        model: the `stable_baselines3.PPO`. It holds the settings once the agent is made.
    """

    network: Annotated[str, one_of("network", "shared", "mlp")] = "shared"
    """The actor: "shared" has one weight vector for all actions, and "mlp" an output each."""
    learning_rate: Positive = 2e-3
    """Adam's step size."""
    rollout_episodes: WholeNumber = BY_DEFAULTS
    """Episodes between updates. The default is K / 100, but from 32 to 2,048 steps."""
    minibatches: WholeNumber = 2
    """Minibatches per pass over a rollout."""
    n_epochs: WholeNumber = 8
    """Passes over each rollout."""
    ent_coef: NonNegative = 0.01
    """The weight of the entropy bonus."""
    gae_lambda: Annotated[NonNegative, Field(le=1)] = 0.8
    """How far the advantages trust the returns, and not the critic."""
    clip_range: Positive = 0.2
    """How far one update may move an action's probability, as a ratio."""

    search_space: ClassVar[SearchSpace] = {
        "learning_rate": (3e-4, 1e-2),
        "ent_coef": (1e-4, 0.3),
        "gae_lambda": (0.2, 1.0),
        "clip_range": (0.1, 0.5),
    }
    fixed_settings = ("network", "rollout_episodes", "minibatches", *_PASSED_ON)
    why_not_offline = "its policy gradient is right only for episodes of its own current policy"
    unsaved_attributes = ("model", "_rollout")  # `checkpoint_state` adds their arrays

    @classmethod
    def defaults(cls, given: Any, declared: ProblemSpec, episodes: int) -> dict[str, Any]:
        steps = min(max(episodes * declared.horizon // 100, 32), 2048)
        return {"rollout_episodes": max(1, round(steps / declared.horizon))}

    def set_up(self) -> None:
        batch_size = self._batch_size(self.rollout_episodes * self.horizon)
        with self._isolated_randomness():
            self.model: Any = stable_baselines3.PPO(
                SharedNetwork if self.network == "shared" else Network,
                SpacesOnly(self.declared),
                gamma=_CONTINUING_GAMMA if self.declared.continuing else 1.0,
                n_steps=batch_size * self.minibatches,
                batch_size=batch_size,
                device="cpu",
                policy_kwargs={"declared": self.declared},
                **{name: getattr(self, name) for name in _PASSED_ON},
            )
        self.model.set_logger(Logger(folder=None, output_formats=[]))
        self._rollout = Rollout()

    def policy_object(self) -> Policy:
        return self.model.policy.as_policy(self._rollout)

    def learn(self, episode: Episode) -> None:
        length = episode.live_length
        features = episode.features[: length + episode.truncated]
        # The state at the cut of a continuing problem is the next episode's first.
        by_step = [(step % self.horizon, each) for step, each in enumerate(features)]
        observations = np.array([flat_observation.pack(*each, self.horizon) for each in by_step])
        rewards = 1 - episode.losses[:length]
        # Filler steps have nothing to teach. But what they pay is a part of the return.
        rewards[-1] += (1 - episode.losses[length:]).sum()
        if episode.truncated:  # the rest of the episode is worth what the critic says
            with torch.no_grad():
                last = torch.as_tensor(observations[length:])
                rewards[-1] += self.model.gamma * self.model.policy.predict_values(last).item()
        available = episode.action_mask[:length]
        self._rollout.add(observations[:length], available, episode.actions[:length], rewards)

        if (self.episodes_played + 1) % self.rollout_episodes == 0:
            self.model.rollout_buffer = self._rollout.as_buffer(self.model)
            self.model.batch_size = self._batch_size(self.model.rollout_buffer.buffer_size)
            with self._isolated_randomness():
                self.model.train()
            self._rollout = Rollout()

    def checkpoint_state(self) -> dict[str, Any]:
        torch_state = {"rollout": self._rollout.state(), **self.model.policy.arrays()}
        return {**super().checkpoint_state(), **torch_state}

    def restore_state(self, state: dict[str, Any]) -> None:
        state = dict(state)
        self.model.policy.restore(state.pop("network"), state.pop("adam"))
        self._rollout.restore(state.pop("rollout"))
        super().restore_state(state)

    def _batch_size(self, steps: int) -> int:
        return max(2, math.ceil(steps / self.minibatches))

    @contextmanager
    def _isolated_randomness(self) -> Iterator[None]:
        """Stable-Baselines3 draws from the global generators: seed them, then put them back."""
        seed = int(self.rng.integers(2**32))
        numpy_state = np.random.get_state()  # noqa: NPY002
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            np.random.seed(seed)  # noqa: NPY002
            try:
                yield
            finally:
                np.random.set_state(numpy_state)  # noqa: NPY002
