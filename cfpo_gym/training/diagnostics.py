"""The paper's analysis (section 5.2), computed on the true model for a real run of CFPO."""

import copy
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.agents.cfpo import CFPO
from cfpo_gym.agents.constants import theory_constants
from cfpo_gym.mdp import ContractedMDP
from cfpo_gym.toolkit import Agent, policy_of
from cfpo_gym.training.audit import Audit
from cfpo_gym.training.model_states import model_states


@dataclass
class _Record:
    """O(H d) numbers, from which an episode's Q-hat and policy can be rebuilt in every state.

    Attributes:
        agent: a shallow copy of the agent as the episode began.
    """

    agent: CFPO
    true_losses: Floats
    states: list[int] = field(init=False)
    actions: list[int] = field(init=False)
    estimated_losses: Floats = field(init=False)
    weights: Floats = field(init=False)


class Diagnostics:
    """Notes each episode, since the best policy in hindsight is known only after the last."""

    def __init__(self, agent: Any, audit: Audit | None) -> None:
        if not isinstance(agent, CFPO):
            raise ValueError(f"diagnostics follow the analysis of CFPO, not {type(agent).__name__}")
        if audit is None:
            raise ValueError("diagnostics need an environment with a true model")
        if audit.shows_other_features or audit.is_changing:
            raise ValueError("diagnostics need one model that shows its own features")
        self._agent = agent
        self._audit = audit
        self._mdp = audit.mdp
        self._first_gram = agent.data.covariances.gram.copy()
        self._records: list[_Record] = []

    def start_episode(self) -> None:
        """Call before an episode's first action."""
        self._records.append(_Record(_snapshot(self._agent), self._audit.losses))

    def end_episode(self, states: list[int], actions: list[int]) -> None:
        """Call with the episode's path, once the agent has learnt from it."""
        record = self._records[-1]
        record.states = states[: len(actions)]
        record.actions = actions
        record.estimated_losses, record.weights = self._agent.estimates

    def columns(self) -> dict[str, Floats]:
        """Each diagnostic, (K,)."""
        columns = defaultdict(list)
        for row in self._rows():
            for name, value in row.items():
                columns[name].append(value)
        return {name: np.array(values) for name, values in columns.items()}

    def _rows(self) -> Iterator[dict[str, float]]:
        mdp = self._mdp
        sizes = (mdp.dim, mdp.horizon, mdp.n_actions)
        theory = theory_constants(*sizes, self._agent.episodes, self._agent.delta)
        best = mdp.optimal_policy(np.sum([each.true_losses for each in self._records], axis=0))
        gram = _Gram(self._first_gram, mdp.features)
        steps = np.arange(mdp.horizon)
        epoch = contracted = None

        for record in self._records:
            agent = record.agent
            if agent.epoch is not epoch:
                epoch = agent.epoch
                states = model_states(mdp, mdp.phi)  # again, or every epoch's tables would be kept
            terms = agent.terms(epoch, states)
            rho, bonus = (np.broadcast_to(table, states.shape) for table in terms)
            if contracted is None or not np.array_equal(contracted.contraction, rho):
                contracted = ContractedMDP(mdp, rho)
                visits = contracted.occupancy(best)

            losses = record.true_losses
            policy = policy_of(agent).table(states)
            q = rho * (_predictions(mdp.features, record.weights) - bonus)
            values = (policy * q).sum(axis=2)
            backups = np.zeros(losses.shape)
            backups[:-1] = (mdp.transitions[:-1] @ values[1:, :, None])[..., 0]
            true_q = rho * _predictions(mdp.features, losses + backups)
            estimated_backups = record.weights - record.estimated_losses
            yield {
                "bias": mdp.value(policy, losses) - mdp.start @ values[0],
                "mirror_descent": (visits.sum(axis=2) * ((policy - best) * q).sum(axis=2)).sum(),
                "optimism": (visits * (q - true_q)).sum(),
                "contraction_slack": contracted.value(best, losses) - mdp.value(best, losses),
                "epoch": agent.epochs,
                "mean_contraction": rho[steps, record.states, record.actions].mean(),
                "max_abs_q": np.abs(q).max(),
                "q_bound": 2.0 * mdp.horizon,
                "loss_error": gram.largest_norm(losses - record.estimated_losses),
                "beta_r": theory.beta_r,
                "dynamics_error": gram.largest_norm(backups - estimated_backups),
                "beta_p": theory.beta_p,
            }
            gram.add(mdp.features[record.states, record.actions])


def _snapshot(agent: Any) -> Any:
    """A copy with arrays of its own. It shares the data, which CFPO's policy does not read."""
    snapshot: Agent = copy.copy(agent)
    arrays = {name: x.copy() for name, x in vars(agent).items() if isinstance(x, np.ndarray)}
    vars(snapshot).update(arrays)
    return snapshot


class _Gram:
    """Lambda^k for each step, kept diagonal for one-hot features."""

    def __init__(self, first: Floats, features: Floats) -> None:
        starts_diagonal = first.shape[2] == 1
        self._is_diagonal = starts_diagonal and np.count_nonzero(features, axis=2).max() <= 1
        must_widen = starts_diagonal and not self._is_diagonal
        self._gram = first * np.eye(first.shape[1]) if must_widen else first.copy()

    def add(self, played: Floats) -> None:
        """Add an episode's features, (H, d)."""
        columns = played[:, :, None]
        self._gram += columns**2 if self._is_diagonal else columns * played[:, None, :]

    def largest_norm(self, errors: Floats) -> float:
        """max_h ||errors_h||_{Lambda_h}."""
        columns = errors[..., None]
        products = self._gram * columns if self._is_diagonal else self._gram @ columns
        return float(np.sqrt((products * columns).sum(axis=(1, 2)).max()))


def _predictions(features: Floats, weights: Floats) -> Floats:
    """phi^T w_h, (H, S, A)."""
    return np.tensordot(weights, features, axes=(1, 2))
