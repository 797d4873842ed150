"""What PPO adds to Stable-Baselines3: action masks, and rollouts that are gathered outside it."""

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy

from cfpo_gym._common import flat_observation
from cfpo_gym.toolkit import (
    Floats,
    FunctionPolicy,
    Ints,
    LinearQ,
    Policy,
    ProblemSpec,
    SoftmaxPolicy,
    States,
    softmax,
)

_SHARPNESS = 30
_ADAM_MOMENTS = ("step", "exp_avg", "exp_avg_sq")
_COLUMNS = ("observations", "available", "actions", "rewards", "firsts")
_NUMBERS_AT_ONCE = 16_000_000


class SpacesOnly(gym.Env[Any, Any]):
    """Only the spaces, so that PPO holds no environment."""

    def __init__(self, declared: ProblemSpec) -> None:
        self.observation_space = flat_observation.observation_space(declared)
        self.action_space = gym.spaces.Discrete(declared.n_actions)


class Rollout:
    """The steps since the last update."""

    def __init__(self) -> None:
        self._episodes: list[tuple[NDArray[Any], ...]] = []

    def add(
        self, observations: NDArray[Any], available: NDArray[Any], actions: Ints, rewards: Floats
    ) -> None:
        """Add an episode's steps."""
        firsts = (np.arange(len(actions)) == 0).astype(float)
        self._episodes.append((observations, available, np.array(actions, float), rewards, firsts))

    @torch.no_grad()
    def as_buffer(self, model: Any) -> RolloutBuffer:
        """The steps with their values and advantages, as the `model` trains on them."""
        steps = self.state()
        with_masks = np.hstack([steps["observations"], steps["available"]], dtype=np.float32)
        actions = torch.as_tensor(steps["actions"]).long()
        values, log_probs, _ = model.policy.evaluate_actions(torch.as_tensor(with_masks), actions)

        spaces = (gym.spaces.Box(-1, 1, with_masks.shape[1:]), model.action_space)
        buffer = RolloutBuffer(len(with_masks), *spaces, "cpu", model.gae_lambda, model.gamma)
        buffer.observations[:, 0] = with_masks
        buffer.actions[:, 0, 0] = steps["actions"]
        buffer.rewards[:, 0] = steps["rewards"]
        buffer.episode_starts[:, 0] = steps["firsts"]
        buffer.values[:] = values.numpy()
        buffer.log_probs[:, 0] = log_probs.numpy()
        buffer.pos = len(with_masks)
        buffer.full = True
        buffer.compute_returns_and_advantage(torch.zeros(1), dones=np.ones(1))
        return buffer

    def state(self) -> dict[str, NDArray[Any]]:
        """Each column of all the steps. It is empty if there are none."""
        columns = map(np.concatenate, zip(*self._episodes, strict=True))
        return dict(zip(_COLUMNS, columns, strict=False))

    def restore(self, state: dict[str, NDArray[Any]]) -> None:
        self._episodes = [tuple(state[name] for name in _COLUMNS)] if state else []


class Network(ActorCriticPolicy):
    """Stable-Baselines3's MlpPolicy. In a rollout, each observation is followed by its mask."""

    def __init__(self, *arguments: Any, declared: ProblemSpec, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.declared = declared

    def as_policy(self, rollout: Rollout) -> Policy:
        """The actor as a `Policy`. It does not change while the `rollout` is being collected."""
        return _NetworkPolicy(self, rollout)

    def logits(self, observations: torch.Tensor) -> torch.Tensor:
        return self.action_net(self.mlp_extractor.forward_actor(observations))

    def evaluate_actions(
        self, obs: Any, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        size = int(np.prod(self.observation_space.shape or ()))
        logits = self.logits(obs[:, :size])
        mask = obs[:, size:]
        if mask.numel():
            logits = logits.masked_fill(mask == 0, -1e9)
        distribution: Any = torch.distributions.Categorical(logits=logits, validate_args=False)
        values = self.predict_values(obs[:, :size])
        return values, distribution.log_prob(actions), distribution.entropy()

    def arrays(self) -> dict[str, Any]:
        """The parameters and Adam's moments, with _ for each . in torch's names."""
        network = {}
        adam = {}
        for name, parameter in self._named().items():
            network[name] = parameter.detach().numpy()
            for moment, value in self.optimizer.state.get(parameter, {}).items():
                adam[f"{name}_{moment}"] = value.numpy()
        return {"network": network, "adam": adam}

    def restore(self, network: dict[str, Any], adam: dict[str, Any]) -> None:
        """Restore what `arrays` gave."""
        for name, parameter in self._named().items():
            if np.shape(network[name]) != tuple(parameter.shape):
                raise ValueError(f"{name} must have shape {tuple(parameter.shape)}")
            parameter.data.copy_(torch.tensor(network[name]))
            for moment in _ADAM_MOMENTS if f"{name}_step" in adam else ():
                self.optimizer.state[parameter][moment] = torch.tensor(adam[f"{name}_{moment}"])

    def _named(self) -> dict[str, torch.nn.Parameter]:
        return {name.replace(".", "_"): parameter for name, parameter in self.named_parameters()}


class SharedNetwork(Network):
    """The logit of action a at step h is 30 w_h . phi(x, a), with w starting at 0.

    Like every other agent, it then shares what it learns between actions. The critic is the same.
    """

    def __init__(self, *arguments: Any, declared: ProblemSpec, **options: Any) -> None:
        layers = {"pi": [], "vf": [64, 64]}
        super().__init__(*arguments, declared=declared, net_arch=layers, **options)
        self.action_net = torch.nn.Linear(declared.horizon + 1, declared.feature_dim, bias=False)
        torch.nn.init.zeros_(self.action_net.weight)
        adam_settings = {name: self.optimizer.defaults[name] for name in ("lr", "eps")}
        self.optimizer = type(self.optimizer)(self.parameters(), **adam_settings)

    def as_policy(self, rollout: Rollout) -> Policy:
        weights: Any = self.action_net.weight
        return SoftmaxPolicy(LinearQ(-weights.detach().numpy().T), eta=_SHARPNESS)

    def logits(self, observations: torch.Tensor) -> torch.Tensor:
        n_actions = self.declared.n_actions
        dim = self.declared.feature_dim
        features = observations[:, : n_actions * dim].reshape(-1, n_actions, dim)
        weights = self.action_net(observations[:, n_actions * dim :])  # picked by the one-hot step
        return _SHARPNESS * (features @ weights[..., None])[..., 0]

    def get_distribution(self, obs: Any) -> Any:
        return self.action_dist.proba_distribution(self.logits(obs))


class _NetworkPolicy(Policy):
    """Evaluating a network is slow, so its table is cached for a whole rollout."""

    def __init__(self, network: Network, rollout: Rollout) -> None:
        self._network = network
        self._rollout = rollout

    def table(self, states: States) -> Floats:
        # A subclass may train the network in between.
        # That changes the last layer, which invalidates the cache.
        weights: Any = self._network.action_net.weight
        last_layer = weights.detach().numpy().tobytes()
        (table,) = states.cached(_network_table, self._rollout, self._network, last_layer)
        return table


@torch.no_grad()
def _network_table(states: States, _: Rollout, network: Network, __: bytes) -> tuple[Floats]:
    def probabilities(step: int, phi: Floats) -> Floats:
        logits = []
        for piece in np.array_split(np.asarray(phi), 1 + phi.size // _NUMBERS_AT_ONCE):
            observations = flat_observation.pack(step, piece, network.declared.horizon)
            logits.append(network.logits(torch.as_tensor(observations)).numpy())
        available = states.at(step).available[0]
        return softmax(np.where(available, np.concatenate(logits), -np.inf))

    return (FunctionPolicy(probabilities).table(states),)
