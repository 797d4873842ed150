"""A whole episode of a fixed policy in one compiled call. `LinearMDPEnv.step` is the reference."""

from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.jit import compiled_in_order, inner_in_order
from cfpo_gym._common.sampling import sample
from cfpo_gym.envs.history import Played
from cfpo_gym.envs.sampling import Chance, NextStates
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.mdp.features import OneHot


class Rollout:
    """Plays episodes of one model."""

    def __init__(self, mdp: LinearMDP, next_states: NextStates) -> None:
        self._shapes = ((mdp.horizon, mdp.n_states, mdp.n_actions), (mdp.horizon, mdp.dim))
        self._n_states = mdp.n_states
        self._mdp = mdp
        self._walk: Any = _walk_dense
        self._model: tuple[Any, ...]
        if isinstance(mdp.phi, OneHot):
            rows_per_step = mdp.dim if mdp.psi.shape[0] > mdp.dim else 0
            self._walk = _walk_one_hot
            self._model = (mdp.phi.coordinates, *mdp.psi.arrays(), rows_per_step)
        else:
            self._model = (mdp.features, next_states.cumulative_psi)

    def play_out(
        self,
        played: Played,
        policy: Floats,
        losses: Floats,
        action_uniforms: Floats,
        chance: Chance,
    ) -> tuple[float, tuple[Any, ...]]:
        """As `play`, from the first state of `played`, which then gets the whole episode."""
        horizon = len(losses)
        constraint = self._mdp.cost_constraint
        # The generator is used exactly as `step` uses it: for the loss, the next state, the cost.
        if constraint is not None and chance.flips_coins:
            draws = chance.rng.random((horizon, 3))
            uniforms = draws[:, :2].ravel()
        else:
            uniforms = chance.rng.random(2 * horizon if chance.flips_coins else horizon)
        total, path = self.play(played.states[0], policy, losses, action_uniforms, uniforms)
        states, actions, _, suffered, rewards = path
        if chance.added_to_rewards is not None:
            rewards += chance.added_to_rewards
            suffered[:] = 1.0 - rewards
            total = rewards.cumsum().item(-1)  # summed in order, so that it rounds as a loop would

        played.states = states.tolist()
        played.actions = actions.tolist()
        played.rewards = rewards.tolist()
        if constraint is not None:
            costs = self._mdp.phi.at_each_step(constraint.weights, states[:-1], actions)
            costs = constraint.drawn(costs, draws[:, 2]) if chance.flips_coins else costs
            played.costs = costs.tolist()
        return total, path

    def play(
        self, first: int, policy: Floats, losses: Floats, action_uniforms: Floats, uniforms: Floats
    ) -> tuple[float, tuple[Any, ...]]:
        """Play an episode.

        Args:
            first: the first state.
            policy: (H, S, A).
            losses: the loss weights, (H, d).
            action_uniforms: the draws from [0, 1) that pick the actions, (H,).
            uniforms: those that pick the next states, (H,). With noise there are (2 H,), and each
                step has that of its loss first.

        Returns:
            The total reward, and the path: the states, (H + 1,), and then the actions, their
            probabilities, the losses and the rewards, each (H,).
        """
        if (policy.shape, losses.shape) != self._shapes or not 0 <= first < self._n_states:
            raise ValueError("the policy, the losses and the first state must be this model's")
        horizon = len(losses)
        states = np.empty(horizon + 1, np.int64)
        states[0] = first
        actions = np.empty(horizon, np.int64)
        probabilities = np.empty(horizon)
        suffered = np.empty(horizon)
        rewards = np.empty(horizon)
        path = (states, actions, probabilities, suffered, rewards)
        return self._walk(*self._model, policy, losses, action_uniforms, uniforms, *path), path


@compiled_in_order
def _walk_dense(
    features: Floats,
    cumulative_psi: Floats,
    policy: Floats,
    losses: Floats,
    action_uniforms: Floats,
    uniforms: Floats,
    states: Ints,
    actions: Ints,
    probabilities: Floats,
    suffered: Floats,
    rewards: Floats,
) -> float:
    """Fill in the path from `states[0]` on, for dense features. Returns the total reward."""
    draws = len(uniforms) // len(actions)
    for step in range(len(actions)):
        state = states[step]
        action = actions[step] = sample(policy[step, state], action_uniforms[step])
        probabilities[step] = policy[step, state, action]
        phi = features[state, action]
        suffered[step] = np.dot(phi, losses[step])
        cumulative = cumulative_psi[min(step, len(cumulative_psi) - 1)]
        states[step + 1] = _next_by_bisection(cumulative, phi, uniforms[draws * (step + 1) - 1])
    return _pay(uniforms, suffered, rewards)


@compiled_in_order
def _walk_one_hot(
    coordinates: Ints,
    dense: Any,
    starts: Any,
    columns: Any,
    entries: Any,
    rows_per_step: int,
    policy: Floats,
    losses: Floats,
    action_uniforms: Floats,
    uniforms: Floats,
    states: Ints,
    actions: Ints,
    probabilities: Floats,
    suffered: Floats,
    rewards: Floats,
) -> float:
    """The same for one-hot features. `dense` to `entries` are the `Matrix.arrays` of psi."""
    draws = len(uniforms) // len(actions)
    for step in range(len(actions)):
        state = states[step]
        action = actions[step] = sample(policy[step, state], action_uniforms[step])
        probabilities[step] = policy[step, state, action]
        suffered[step] = losses[step, coordinates[state, action]]
        row = coordinates[state, action] + step * rows_per_step
        uniform = uniforms[draws * (step + 1) - 1]
        # Exactly one of these branches is compiled, since the other's arrays are None.
        if dense is not None:
            states[step + 1] = _next_in_row(dense[row], uniform)
        if starts is not None:
            entry = _next_in_row(entries[starts[row] : starts[row + 1]], uniform)
            states[step + 1] = columns[starts[row] + entry]
    return _pay(uniforms, suffered, rewards)


@inner_in_order
def _pay(uniforms: Floats, losses: Floats, rewards: Floats) -> float:
    """Replace the mean losses by those suffered, fill in the rewards, and return their sum."""
    is_noisy = len(uniforms) > len(losses)
    total_reward = 0.0
    for step in range(len(losses)):
        mean = losses[step]
        loss = 1.0 * (uniforms[2 * step] < mean) if is_noisy else min(max(mean, 0.0), 1.0)
        rewards[step] = 1.0 - loss
        losses[step] = 1.0 - rewards[step]  # rounded as when an agent is told the reward
        total_reward += rewards[step]
    return total_reward


@inner_in_order
def _next_in_row(probabilities: Floats, uniform: float) -> int:
    """A draw from a row of psi, whose sum may be a little off 1."""
    total = 0.0
    for probability in probabilities:
        total += max(probability, 0.0)
    return sample(probabilities, uniform * total)


@inner_in_order
def _next_by_bisection(cumulative: Floats, phi: Floats, uniform: float) -> int:
    """A next state for dense features, from the cumulative sums (S, d) of psi."""
    low = 0
    high = len(cumulative) - 1
    level = 0.0
    for i in range(len(phi)):
        level += uniform * phi[i] * cumulative[high, i]
    # Binary search for the first state whose cumulative probability exceeds the level.
    while low < high:
        middle = (low + high) // 2
        reached = 0.0
        for i in range(len(phi)):
            reached += phi[i] * cumulative[middle, i]
        if level < reached:
            high = middle
        else:
            low = middle + 1
    return low
