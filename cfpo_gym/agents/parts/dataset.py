"""Everything that least squares needs from past episodes, in space that does not grow with them."""

import numpy as np

from cfpo_gym.agents.parts.features import all_one_hot, first_column, times
from cfpo_gym.agents.parts.part import Part
from cfpo_gym.agents.parts.ridge import Ridge, RidgeArrays, add_sample, solve_each_step
from cfpo_gym.agents.parts.states import StateArrays, VisitedStates, intern
from cfpo_gym.agents.parts.successors import (
    ENDED,
    SuccessorArrays,
    Successors,
    add_transition,
    weighted_sum,
)
from cfpo_gym.agents.parts.trajectory import Trajectory
from cfpo_gym.arrays import Floats, Ints
from cfpo_gym.declared import Declared
from cfpo_gym.jit import compiled


class Dataset(Part):
    """The visited states, the ridge regressions and the table of next states.

    All three start in their one-hot forms, and turn dense with the first features that need it.

    Each step has its own regression, unless `share_steps` pools them into two groups. The last
    step shows no next state, so its samples must stay out of the regression on next states: it
    is a group of its own, which learns losses from every step.

    Attributes:
        groups: the group of each step, (H,).
        path: the states of the latest episode, (H,).
    """

    def __init__(self, declared: Declared, ridge: float, share_steps: bool = False) -> None:
        horizon, self.dim = declared.horizon, declared.feature_dim
        steps = np.arange(horizon)
        share_steps = share_steps and horizon > 1
        self.groups = (steps == horizon - 1).astype(np.int64) if share_steps else steps
        self.states = VisitedStates(horizon, declared.n_actions, 1 if share_steps else horizon)
        self.ridge = Ridge(int(self.groups[-1]) + 1, self.dim, ridge)
        self.successors = Successors(int(self.groups[-1]) + 1)
        self.path = np.zeros(horizon, np.int64)
        self.episodes = 0
        self.most_states = 0
        self._full_information = declared.feedback == "full"
        self._revealed = np.zeros((horizon, self.dim))
        self._most_edges = 0
        self._new_per_episode = horizon if share_steps else 1

    def add(self, episode: Trajectory, only_step: int | None = None) -> None:
        """Add an episode's samples: all of them, or that of one step."""
        states, successors = self.states, self.successors
        self._make_room(episode)
        first, stop = (0, episode.length) if only_step is None else (only_step, only_step + 1)
        states.total, self.most_states, self._most_edges = _add_episode(
            (states.arrays, states.slots, states.hashes),
            (self.ridge.arrays, successors.arrays, successors.latest, self.groups),
            (episode.features, episode.actions, episode.losses, episode.length, episode.truncated),
            first,
            min(stop, episode.length),
            self.path,
        )
        if self._full_information:
            self._revealed += episode.loss_weights
        self.episodes += 1
        # After 1, 2, 4, ... episodes, and then regularly: O(d^3), but rarely.
        if self.episodes & (self.episodes - 1) == 0 or self.episodes % 4096 == 0:
            self.ridge.invert_afresh()

    def mean_losses(self) -> Floats:
        """theta-hat, (H, d): the ridge estimate, or under full information the mean so far."""
        if self._full_information:
            return self._revealed / max(1, self.episodes)
        return solve_each_step(self.ridge.inverse, self.ridge.loss_sums, self.groups)

    def _make_room(self, episode: Trajectory) -> None:
        states, successors = self.states, self.successors
        if states.values.shape[3] < self.dim:
            seen = episode.features[: episode.length + episode.truncated]
            if not all_one_hot(seen):
                self.ridge.make_dense()
                states.make_dense(self.dim)
                successors.make_dense(self.dim)
        if (needed := self.most_states + self._new_per_episode) > states.columns.shape[1]:
            states.make_room(needed + needed // 2)
            successors.make_room_for_states(needed + needed // 2)
        if (needed := self._most_edges + self._new_per_episode) > successors.edges.shape[1]:
            successors.make_room(needed + needed // 2)


@compiled
def _add_episode(
    visited: tuple[StateArrays, Ints, Ints],
    regressions: tuple[RidgeArrays, SuccessorArrays, Ints, Ints],
    episode: tuple[Floats, Ints, Floats, int, bool],
    first: int,
    stop: int,
    path: Ints,
) -> tuple[int, int, int]:
    states, slots, hashes = visited
    ridge, successors, latest, groups = regressions
    features, actions, losses, length, truncated = episode
    horizon, width, shared = len(groups), states[0].shape[3], len(slots) < len(groups)

    for step in range(length + truncated):
        path[step] = intern(states, slots, hashes, step, features[step])
    for step in range(first, stop):
        column = first_column(features[step, actions[step]], width)
        row = features[step, actions[step], column : column + width]
        add_sample(ridge, groups[step], column, row, losses[step])
        if step + 1 < horizon:
            target = path[step + 1] if step + 1 < length + truncated else ENDED
            add_transition(successors, latest, groups[step], column, row, target)
            if shared:
                add_sample(ridge, groups[horizon - 1], column, row, losses[step])

    total_states = most_states = most_edges = 0
    for step in range(horizon):
        total_states += states[2][step]
        most_states = max(most_states, states[2][step])
        most_edges = max(most_edges, successors[2][groups[step]])
    return total_states, most_states, most_edges


@compiled
def backup(successors: SuccessorArrays, inverse: Floats, group: int, values: Floats) -> Floats:
    """psi-hat V = Lambda^-1 sum_tau phi^tau V(x'^tau), (d,), for V from `new_values`."""
    return times(inverse[group], weighted_sum(successors, group, values, inverse.shape[1]))


@compiled
def new_values(n_states: int, steps_left: int) -> Floats:
    """Room for V on a step's states, followed by the value of ENDED."""
    values = np.empty(n_states + 1)
    values[ENDED] = steps_left
    return values
