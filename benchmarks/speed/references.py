"""LSVI-UCB with exact regret, as a researcher would write it without this package.

Both references know the model's states in advance, check nothing, and serve this one algorithm.
Each returns a function from a seed to the sum of its policies' expected losses.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from cfpo_gym import LSVIUCB, LinearMDP

# Our agent's defaults, so that the scripts do the same work and reach the same regret.
BETA = LSVIUCB.beta
RIDGE = LSVIUCB.ridge

Reference = Callable[[int], float]


def jax_script(mdp: LinearMDP, episodes: int) -> Reference:
    """One `lax.scan` over the episodes. JAX is no dependency: install it to have these rows."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    phi = jnp.asarray(mdp.features)
    psi = jnp.asarray(mdp.transitions)
    theta = jnp.asarray(mdp.losses)
    horizon, dim, n_states = psi.shape

    def plan(later: Any, at_step: Any) -> Any:
        estimated, true = later
        inverse, loss_sum, next_sums, psi_h, theta_h = at_step
        norms = jnp.sqrt(jnp.sum((phi @ inverse) * phi, axis=2))
        weights = inverse @ (loss_sum + next_sums @ estimated)
        q = jnp.clip(phi @ weights - BETA * norms, 0, horizon)
        least = q.min(axis=1)
        is_best = q <= least[:, None] + 1e-10
        policy = is_best / is_best.sum(axis=1, keepdims=True)
        return (least, jnp.sum(policy * (phi @ (theta_h + psi_h @ true)), axis=1)), policy

    def draw(probabilities: Any, uniform: Any) -> Any:
        return jnp.sum(jnp.cumsum(probabilities)[:-1] < uniform)

    def step(state: Any, at_step: Any) -> Any:
        uniforms, policy, psi_h, theta_h = at_step
        played = phi[state, draw(policy[state], uniforms[0])]
        next_state = draw(played @ psi_h, uniforms[1])
        return next_state, (played, uniforms[2] < played @ theta_h, next_state)

    def episode(data: Any, uniforms: Any) -> Any:
        inverses, loss_sums, next_sums = data
        ends = (jnp.zeros(n_states), jnp.zeros(n_states))
        (_, true), policy = jax.lax.scan(plan, ends, (*data, psi, theta), reverse=True)
        _, (played, losses, arrivals) = jax.lax.scan(step, 0, (uniforms, policy, psi, theta))

        directions = jnp.einsum("hij,hj->hi", inverses, played)
        leverages = jnp.sum(directions * played, axis=1)
        inverses -= jnp.einsum("hi,hj,h->hij", directions, directions, 1 / (1 + leverages))
        loss_sums += played * losses[:, None]
        next_sums = next_sums.at[jnp.arange(horizon), :, arrivals].add(played)
        return (inverses, loss_sums, next_sums), true[0]

    @jax.jit
    def run(key: Any) -> Any:
        inverses = jnp.broadcast_to(jnp.eye(dim) / RIDGE, (horizon, dim, dim))
        data = (inverses, jnp.zeros(theta.shape), jnp.zeros(psi.shape))
        return jax.lax.scan(episode, data, jax.random.uniform(key, (episodes, horizon, 3)))[1].sum()

    return lambda seed: float(run(jax.random.key(seed)))


def fused_loop(mdp: LinearMDP, episodes: int) -> Reference:
    """One compiled function, with the states as its innermost axis and norms kept by rank one."""
    by_feature = np.ascontiguousarray(mdp.features.T).reshape(mdp.dim, -1)
    model = (by_feature, np.array(mdp.transitions), np.array(mdp.losses))
    return lambda seed: _fused(*model, episodes, np.random.default_rng(seed))


@numba.njit(fastmath=True, inline="always")
def _fill_products(phi: Any, weights: Any, out: Any) -> None:
    out[:] = 0.0
    for i in range(len(weights)):
        for pair in range(len(out)):
            out[pair] += weights[i] * phi[i, pair]


@numba.njit(fastmath=True, inline="always")
def _fill_affine(offset: Any, matrix: Any, vector: Any, out: Any) -> None:
    for i in range(len(out)):
        total = offset[i]
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        out[i] = total


@numba.njit(fastmath=True)
def _fused(phi: Any, psi: Any, theta: Any, episodes: int, rng: np.random.Generator) -> float:
    """`phi` is (d, A S), so that a pair's place is its action times S plus its state."""
    horizon, dim, n_states = psi.shape
    n_pairs = phi.shape[1]
    n_actions = n_pairs // n_states
    inverses = np.zeros((horizon, dim, dim)) + np.eye(dim) / RIDGE
    squared_norms = np.zeros((horizon, n_pairs)) + (phi**2).sum(axis=0) / RIDGE
    loss_sums = np.zeros(theta.shape)
    next_sums = np.zeros(psi.shape)
    is_best = np.zeros((horizon, n_actions, n_states), np.bool_)
    ties = np.zeros((horizon, n_states))
    estimated = np.zeros(n_states)
    true = np.zeros(n_states)
    q = np.zeros(n_pairs)
    true_q = np.zeros(n_pairs)
    q_by_action = q.reshape(n_actions, n_states)
    true_q_by_action = true_q.reshape(n_actions, n_states)
    no_offset = np.zeros(dim)
    vector = np.zeros(dim)
    weights = np.zeros(dim)
    total = 0.0

    for _ in range(episodes):
        estimated[:] = 0.0
        true[:] = 0.0
        for step in range(horizon - 1, -1, -1):
            _fill_affine(theta[step], psi[step], true, weights)
            _fill_products(phi, weights, true_q)
            _fill_affine(loss_sums[step], next_sums[step], estimated, vector)
            _fill_affine(no_offset, inverses[step], vector, weights)
            _fill_products(phi, weights, q)
            for pair in range(n_pairs):
                q[pair] = max(q[pair] - BETA * np.sqrt(squared_norms[step, pair]), 0.0)

            # Clipping makes ties, and the policy is uniform over them.
            estimated[:] = np.inf
            true[:] = 0.0
            ties[step] = 0.0
            for action in range(n_actions):
                for state in range(n_states):
                    estimated[state] = min(estimated[state], q_by_action[action, state])
            for action in range(n_actions):
                for state in range(n_states):
                    is_tied = q_by_action[action, state] <= estimated[state] + 1e-10
                    is_best[step, action, state] = is_tied
                    ties[step, state] += is_tied
                    true[state] += is_tied * true_q_by_action[action, state]
            for state in range(n_states):
                true[state] /= ties[step, state]
        total += true[0]

        state = 0
        for step in range(horizon):
            remaining = rng.random() * ties[step, state]
            for action in range(n_actions):
                remaining -= is_best[step, action, state]
                if remaining < 0:
                    break
            mean_loss = 0.0
            for i in range(dim):
                vector[i] = phi[i, action * n_states + state]
                mean_loss += vector[i] * theta[step, i]
            loss = rng.random() < mean_loss
            remaining = rng.random()
            for state in range(n_states):
                for i in range(dim):
                    remaining -= vector[i] * psi[step, i, state]
                if remaining < 0:
                    break

            _fill_affine(no_offset, inverses[step], vector, weights)
            leverage = 0.0
            for i in range(dim):
                leverage += weights[i] * vector[i]
                loss_sums[step, i] += loss * vector[i]
                next_sums[step, i, state] += vector[i]
            share = 1 / (1 + leverage)
            for i in range(dim):
                for j in range(dim):
                    inverses[step, i, j] -= share * weights[i] * weights[j]
            _fill_products(phi, weights, q)
            for pair in range(n_pairs):
                squared_norms[step, pair] -= share * q[pair] ** 2
    return total
