"""Everything that least squares needs from past episodes, in space that does not grow with them."""

import math
import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.checks import finite_array, number_between
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym.toolkit.features.episode import NO_COSTS, Episode
from cfpo_gym.toolkit.features.states import States
from cfpo_gym.toolkit.features.visited import VisitedStates
from cfpo_gym.toolkit.kernels.regression import add_episode, add_targets, fill_visits
from cfpo_gym.toolkit.regression.covariances import Covariances
from cfpo_gym.toolkit.regression.discounting import Discounting
from cfpo_gym.toolkit.regression.kept_norms import Changes, kept_norms
from cfpo_gym.toolkit.regression.losses import LossEstimator
from cfpo_gym.toolkit.regression.norms import Covariance, norms_at_each_step
from cfpo_gym.toolkit.regression.step_data import StepData
from cfpo_gym.toolkit.regression.transitions import Transitions

_ALL = slice(None)
_INVERSION_PERIOD = 4096


class Dataset:
    """The samples (phi, loss, x') of every step. `data[step]` has one step's regressions.

    Steps that differ only by a discount can be pooled too. The data then hold the undiscounted
    losses, and every backup is multiplied by gamma: Q_h = loss + gamma P V_{h+1}. That Q is in the
    units of its own step, and has the same best actions.

    Args:
        declared: what the environment declares, which is an agent's `declared`.
        ridge: Lambda starts as ridge I.
        share_steps: whether to pool the steps. The last step shows no next state, so its samples
            must stay out of the regression on next states. So it is a group of its own, which
            learns its losses from every step.

    Attributes:
        episodes: how many have been added.
        states: the distinct states seen at each step, as `States`.
        path: the numbers among those of the latest episode's states.
        pooled: whether the steps are pooled.
        groups: the group of each step, (H,). Steps in a group share their regressions.
        dim: d.
        discount: the gamma by which backups are multiplied. It is 1 unless the steps are pooled.
        steps_left: what an early termination loses from each step on, (H + 1,). That is H - h, or
            its discounted sum.
    """

    def __init__(
        self, declared: ProblemSpec, ridge: float = 1.0, share_steps: bool = False
    ) -> None:
        horizon = declared.horizon
        steps = np.arange(horizon, dtype=np.int64)
        self.pooled = bool(share_steps) and horizon > 1
        self.groups: Ints = (steps == horizon - 1).astype(np.int64) if self.pooled else steps
        count = int(self.groups[-1]) + 1
        self.dim = declared.feature_dim
        self.episodes = 0
        self.states = VisitedStates.empty(declared, share_steps)
        self.path: Ints = steps[:0]
        self.covariances = Covariances.empty(count, self.dim, _checked_ridge(ridge))
        self.losses = LossEstimator.empty(count, horizon, self.dim, declared.feedback == "full")
        self.costs: LossEstimator | None = None
        if declared.cost_limit is not None:
            self.costs = LossEstimator.empty(count, horizon, self.dim, full_information=False)
        self.transitions = Transitions.empty(count, self.dim)
        self.backups_made = 0

        # Revealed losses need no regression, so under full information they keep their discount.
        is_undone = self.pooled and declared.feedback == "bandit"
        self.discount = declared.discount if is_undone else 1.0
        self._discounting = Discounting(self.discount, declared.zero_reward, horizon)
        self.steps_left = self._discounting.steps_left

        self._steps = [StepData(self, step) for step in range(horizon)]
        self._unit_weights = np.ones(horizon)
        self._state_shape: tuple[int, ...] = ()  # (A, width), once an episode has been checked
        self._arrays: tuple[Any, ...] = ()
        self._has_room = False  # whether one more episode is sure to fit in `_arrays`
        self._states_limit = self._edges_limit = 0
        self._mean_losses: Floats | None = None
        self._current: dict[int, Covariance] = {}
        self._changes = Changes(horizon)

    def __getitem__(self, step: int) -> StepData:
        return self._steps[step]

    @property
    def most_states(self) -> int:
        """The greatest number of distinct states seen at any step."""
        return self.states.most_states

    def add(self, episode: Episode, weights: ArrayLike | None = None) -> None:
        """Add an episode's samples.

        Args:
            episode: the episode.
            weights: how much each step's sample counts in every regression, (length,).
        """
        weights = self._unit_weights if weights is None else _checked_weights(weights, episode)
        revealed = self.losses.revealed_by(episode)
        if self.discount < 1:
            losses, counted = self.undiscounted(episode)
            episode = episode.replace(losses=losses)
            weights = weights[: episode.length] * counted
        if episode._arrays[0].shape[1:] != self._state_shape or episode._dim != self.dim:
            episode = self._in_own_width(episode)
        if not self._has_room:
            self._make_room()

        path = np.empty(episode.length + episode.truncated, np.int64)
        changes = self._changes
        changes.note_any()
        states, edges = add_episode(self._arrays, episode._arrays, episode.length, weights, path)
        self.states.most_states = states
        self.transitions.most_edges = edges
        self._has_room = states <= self._states_limit and edges <= self._edges_limit
        self.path = path
        if revealed is not None:
            self.losses.revealed += revealed  # type: ignore[operator]
        if self.costs is not None:
            self._add_costs(self.costs, episode, weights)
        self.episodes += 1

        # Inverting is O(d^3), so it is done after 1, 2, 4, ... episodes, and then rarely.
        is_power_of_two = self.episodes & (self.episodes - 1) == 0
        if is_power_of_two or self.episodes % _INVERSION_PERIOD == 0:
            self.covariances.invert_afresh()
        else:
            changes.follows = changes.version - 1
        self._forget_solutions()

    def undiscounted(self, episode: Episode) -> tuple[Floats, Floats]:
        """An `episode`'s losses as the regressions take them, and 1 for each step that they count.

        Both are (length,). A step is left out once gamma^h is below 1e-4.
        """
        counted = self._discounting.counted[: episode.length]
        if self.discount == 1:
            return episode.losses, counted
        return self._discounting.undone(episode.losses), counted

    def mean_losses(self, steps: int | slice = _ALL) -> Floats:
        """theta-hat, (H, d): the ridge estimate, or under full information the mean so far.

        Args:
            steps: only these steps of it.
        """
        inverses = self.covariances.inverse
        if steps is _ALL:
            return self.losses.mean(inverses, self.groups, self.episodes)
        if self._mean_losses is None:  # the other steps are likely to be asked for next
            self._mean_losses = self.losses.mean(inverses, self.groups, self.episodes)
        return self._mean_losses[steps].copy()

    def mean_costs(self) -> Floats:
        """The ridge estimate of the cost's weights, (H, d). Costs are never revealed in full."""
        if self.costs is None:
            warnings.warn(NO_COSTS, stacklevel=2)
            return np.zeros((len(self.groups), self.dim))
        weights = self.costs.mean(self.covariances.inverse, self.groups, self.episodes)
        if math.isnan(weights.sum()):
            raise ValueError(
                'the environment declares a cost_limit, but some step had no number in info["cost"]'
            )
        return weights

    def loss_estimate(self, episode: Episode) -> Floats:
        """theta-hat^k, (H, d): the `episode`'s loss weights if revealed, or else `mean_losses()`.

        It is what policy optimisation charges for an episode, under either kind of feedback.
        """
        revealed = self.losses.revealed_by(episode)
        return self.mean_losses() if revealed is None else revealed.copy()

    def norms(self, states: States) -> Floats:
        """The table (steps, n, A) of ||phi||_{Lambda_h^-1} over `states`: the usual bonus."""
        inverses, groups = self.inverses_for(states)
        if (table := self._kept_norms(states)) is not None:
            return table.copy()
        return norms_at_each_step(states, inverses, groups, self.covariance)

    def inverses_for(self, states: States) -> tuple[Floats, Ints]:
        """Each group's Lambda^-1 and each step's group, if `states` fit these data."""
        if states.dim != self.dim or states.steps.stop > len(self.groups):
            raise ValueError("the states have another feature_dim or horizon than the data")
        return self.covariances.inverse, self.groups

    def visits(self) -> Floats:
        """The diagonal of sum phi phi^T, (H, d). With one-hot features it counts each pair."""
        visits = np.empty((len(self.groups), self.dim))
        fill_visits(self.covariances.gram, self.covariances.totals, self.groups, visits)
        return visits

    def noise(self, rng: np.random.Generator) -> Floats:
        """A draw from N(0, Lambda_h^-1) for each step, (H, d).

        Args:
            rng: the generator, which is an agent's `rng`.
        """
        draws = rng.standard_normal((len(self.groups), self.dim, 1))
        inverses = self.covariances.inverse
        if self.covariances.is_diagonal:
            return (draws * np.sqrt(inverses)[self.groups])[..., 0]
        # Lambda^-1 L z has covariance Lambda^-1 when L L^T = Lambda. Unlike a maintained inverse,
        # Lambda is sure to be positive definite.
        factors = np.linalg.cholesky(self.covariances.gram)
        if len(factors) == len(draws):
            return (inverses @ (factors @ draws))[..., 0]
        earlier_steps = draws[:-1, :, 0] @ factors[0].T @ inverses[0]
        last_step = draws[-1:, :, 0] @ factors[1].T @ inverses[1]
        return np.concatenate([earlier_steps, last_step])

    def set_ridge(self, ridge: float, group: int | None = None) -> None:
        """Go on as if the ridge had always been this, in O(d^3) for each group.

        Args:
            ridge: the new ridge.
            group: the only group of steps to change.
        """
        ridge = _checked_ridge(ridge)
        self._changes.note_any()
        for each in range(len(self.covariances.gram)) if group is None else [group]:
            self.covariances.set_ridge(each, ridge)
        self._forget_solutions()

    def covariance(self, step: int) -> Covariance:
        """A step's covariance, which holds only until the data change."""
        group = self.groups.item(step)
        if group not in self._current:
            self._current[group] = Covariance(self.covariances.inverse[group])
        return self._current[group]

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        return {
            "episodes": self.episodes,
            "states": self.states.state(),
            "covariances": self.covariances.state(),
            "losses": self.losses.state(),
            "costs": None if self.costs is None else self.costs.state(),
            "transitions": self.transitions.state(),
        }

    @classmethod
    def restored(cls, state: dict[str, Any], declared: ProblemSpec) -> Self:
        """The data that `state` came from."""
        states = VisitedStates.restored(state["states"], declared)
        data = cls(declared, share_steps=len(states.available) == 1)
        count = len(data.covariances.gram)
        reachable = np.zeros(count, np.int64)
        reachable[data.groups[:-1]] = states.sizes[1:]

        data.episodes = int(state["episodes"])
        data.states = states
        data.covariances = Covariances.restored(state["covariances"], count, data.dim)
        data.losses = LossEstimator.restored(state["losses"], count, declared.horizon, data.dim)
        if state.get("costs") is not None:
            data.costs = LossEstimator.restored(state["costs"], count, declared.horizon, data.dim)
        data.transitions = Transitions.restored(state["transitions"], reachable, data.dim)
        width = states.rows.width
        same_width = data.transitions.table.values.shape[2] == width
        if not same_width or data.covariances.is_diagonal != (width == 1):
            raise ValueError("the states, the covariances and the transitions differ in width")
        return data

    def __getstate__(self) -> dict[str, Any]:
        # In a copy, these would no longer be views of the data's own arrays.
        return {**vars(self), "_current": {}, "_arrays": (), "_has_room": False}

    def _add_costs(self, estimator: LossEstimator, episode: Episode, weights: Floats) -> None:
        # An agent that ignores costs may add episodes without any. Only `mean_costs` objects.
        given = np.full(episode.length, np.nan) if episode._costs is None else episode._costs
        costs = self._discounting.costs_undone(given)
        sums = (estimator.sums, estimator.moments)
        add_targets(sums, episode._arrays, costs, weights, self.groups, self.pooled)

    def _kept_norms(self, states: States | None) -> Floats | None:
        """The kept table of norms over states at every step, or None where keeping does not pay.

        Pooled steps change their covariance H times in an episode, and a diagonal one is cheap.
        """
        if states is None or self.pooled or self.covariances.is_diagonal:
            return None
        if not len(states.sizes) == len(self.groups) > 1 or states.steps.start:
            return None
        return kept_norms(states, self.covariances.inverse, self._changes)

    def _forget_solutions(self) -> None:
        """Call whenever the data have changed."""
        self._mean_losses = None
        self._current = {}

    def _make_room(self) -> None:
        """Grow the arrays so that one more episode is sure to fit, and gather them."""
        states = self.states
        most_per_episode = len(self.groups) if self.pooled else 1
        state_capacity = states.make_room(most_per_episode)
        edge_capacity = self.transitions.make_room(most_per_episode, state_capacity)
        self._states_limit = state_capacity - most_per_episode
        self._edges_limit = edge_capacity - most_per_episode

        updates = np.zeros((len(self.groups), self.covariances.gram.shape[2]))
        self._changes.updates = updates
        regressions = (self.covariances.arrays, updates, (self.losses.sums, self.losses.moments))
        transitions = (self.transitions.arrays, self.groups, self.pooled)
        self._arrays = (states.arrays, states.slots, *regressions, *transitions)

    def _in_own_width(self, episode: Episode) -> Episode:
        """The episode in the data's width, once that is enough for it."""
        n_actions = self.states.shape[2]
        _, own_actions, width = episode._arrays[0].shape
        if episode._dim != self.dim or own_actions != n_actions:
            raise ValueError(
                f"the episode has feature_dim={episode._dim} and {own_actions} actions, but the "
                f"data have feature_dim={self.dim} and {n_actions}"
            )
        if width > self.states.rows.width:
            # Either may be refused as too large, and the data must then stay as they were.
            covariances = self.covariances.full()
            transitions = self.transitions.widened(width, self.dim)
            self.states.widen(width)
            self.covariances = covariances
            self.transitions = transitions
            self._has_room = False
        self._state_shape = self.states.rows.values.shape[2:]
        return episode._widened(self.states.rows.width)


def _checked_ridge(ridge: float) -> float:
    return number_between("ridge", ridge, 1e-300, math.inf)


def _checked_weights(weights: ArrayLike, episode: Episode) -> Floats:
    array = np.array(finite_array("weights", weights), ndmin=1)
    if array.ndim > 1 or len(array) < episode.length or (array < 0).any():
        raise ValueError(f"weights must be {episode.length} numbers, none below 0")
    return array
