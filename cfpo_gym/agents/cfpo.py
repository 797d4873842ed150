"""Contracted Features Policy Optimization: Algorithm 1 of Cassel and Rosenberg (2024)."""

import math
import warnings
from typing import Annotated, Any, ClassVar

from pydantic import Field

from cfpo_gym.agents.constants import practical_constants, theory_constants
from cfpo_gym.agents.least_squares import LeastSquaresAgent
from cfpo_gym.agents.parts.dataset import Dataset, backup, new_values
from cfpo_gym.agents.parts.epoch import ContractedEpoch, TermArrays, Terms
from cfpo_gym.agents.parts.softmax import SoftmaxPolicy, action_values, average
from cfpo_gym.agents.parts.states import StateArrays, States, at_step
from cfpo_gym.agents.parts.successors import SuccessorArrays
from cfpo_gym.agents.parts.trajectory import Trajectory
from cfpo_gym.agents.settings import SearchSpace, Settings
from cfpo_gym.arrays import Floats, Ints
from cfpo_gym.declared import Declared
from cfpo_gym.jit import compiled
from cfpo_gym.schema import NonNegative, Positive, one_of


class CFPOSettings(Settings):
    constants: Annotated[str, one_of("constants", "practical", "theory")] = "practical"
    """Which defaults the four constants below get."""
    delta: Annotated[Positive, Field(lt=1)] = 0.05
    """The theorem's failure probability. Only the theory constants depend on it."""
    beta_b: NonNegative | None = None
    """The scale of the exploration bonus."""
    beta_w: NonNegative | None = None
    """How strongly uncertain features are contracted."""
    eta: NonNegative | None = None
    """The step size of mirror descent."""
    ridge: Positive | None = None
    """Lambda starts as ridge I. The paper has 1."""

    def defaults(self, declared: Declared, episodes: int) -> dict[str, Any]:
        if self.constants == "practical":
            return practical_constants(declared, episodes)
        sizes = (declared.feature_dim, declared.horizon, declared.n_actions)
        theory = theory_constants(*sizes, episodes, self.delta)
        beta_w = theory.beta_w if self.beta_w is None else self.beta_w
        visits = (beta_w / math.log(max(episodes, 2))) ** 2  # until rho reaches 1/2
        if visits > episodes:
            warnings.warn(
                f"the theorem's constants cannot learn within {episodes:,} episodes: with "
                f"beta_w = {beta_w:.3g}, features stay contracted to near 0 until their "
                f"direction has been visited about {visits:.1g} times",
                stacklevel=4,
            )
        return {"beta_b": theory.beta_b, "beta_w": beta_w, "eta": theory.eta, "ridge": 1.0}


class CFPO(LeastSquaresAgent[Any]):
    """Algorithm 1, for bandit and for full-information feedback. See `CFPOSettings`."""

    settings = CFPOSettings
    search_space: ClassVar[SearchSpace] = {
        "beta_b": (0.003, 3.0),
        "beta_w": (0.03, 30.0),
        "eta": (0.1, 1000.0),
        "ridge": (0.001, 1.0),
    }

    def _set_up(self) -> None:
        self._keep(Dataset(self.declared, self.config.ridge))  # line 2: Lambda = I
        self._start_epoch(0)

    def _start_epoch(self, number: int) -> None:
        config, data = self.config, self._data
        log_k = math.log(self.episodes)
        self._epoch = ContractedEpoch(number, data, config.beta_b, config.beta_w, log_k)  # line 6
        self._pi = SoftmaxPolicy(self.declared.horizon, data.dim, config.eta)  # line 7: uniform

    def _update(self, episode: Trajectory) -> None:
        data = self._data  # episodes 1 to k - 1
        full = self.declared.feedback == "full"
        losses = episode.loss_weights if full else data.mean_losses()  # line 14: theta-hat
        terms = self._epoch.terms(data.states, self._cache)
        weights = evaluate_policy(data, terms, self._table, losses)  # equations 2 to 4
        self._pi.descend(weights)  # equation 5: pi <- pi exp(-eta Q-hat)
        self._estimates = (losses, weights)  # for diagnostics
        data.add(episode)  # line 13: Lambda^{k+1}
        if self._epoch.is_over(data):  # line 4: a determinant has doubled
            self._start_epoch(self._epoch.number + 1)

    def _tabulate(self, states: States, cache: Terms) -> Floats:
        return self._pi.table(states, self._epoch.terms(states, cache))


def evaluate_policy(data: Dataset, terms: TermArrays, policy: Floats, losses: Floats) -> Floats:
    """The weights w_h = theta-hat_h + psi-hat_h V-hat_{h+1} of Q-hat, (H, d), under `policy`."""
    weights = losses.copy()
    regression = (data.successors.arrays, data.ridge.inverse, data.groups)
    if data.episodes:  # before the first, there is no table and nothing to back up
        _backward_pass(data.states.arrays, regression, terms, policy, weights)
    return weights


@compiled
def _backward_pass(
    states: StateArrays,
    regression: tuple[SuccessorArrays, Floats, Ints],
    terms: TermArrays,
    policy: Floats,
    weights: Floats,
) -> None:
    successors, inverse, groups = regression
    contraction, bonus = terms
    horizon, dim = weights.shape
    for step in range(horizon - 1, 0, -1):
        features = at_step(states, step, 0)
        # Q-hat = rho (phi^T w - beta_b ||phi||), and nothing is clipped.
        q = action_values(features, weights[step], contraction[step], bonus[step], 1.0)
        # V-hat averages it under the policy that was played.
        values = average(policy[step], q, new_values(len(q), horizon - step))
        # psi-hat V-hat completes the weights of the step before.
        future = backup(successors, inverse, groups[step - 1], values)
        for i in range(dim):
            weights[step - 1, i] += future[i]
