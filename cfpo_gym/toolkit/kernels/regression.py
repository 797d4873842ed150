"""Adding samples to the ridge regressions, and solving them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.jit import compiled, inlined, inner
from cfpo_gym.toolkit.kernels.rows import Columns, Plain, is_block, times
from cfpo_gym.toolkit.kernels.states import EpisodeArrays, add_path

ENDED = -1
"""The next state of an episode that terminated early. Its value is the last of an array."""


class TransitionArrays(NamedTuple):
    """For each group of steps, the sum of phi over the samples that led to each next state.

    One such sum is an edge. Sparse features have an edge for each set of columns in use.

    Attributes:
        values, columns: the sums, (groups, capacity, ...).
        edges: (groups, capacity) records of the "target" state, the number of "visits", and the
            "previous" edge into the same state.
        counts: the number of edges, (groups,).
        latest: the latest edge into each state, (groups, states + 1), with ENDED first. Like
            "previous" it counts from 1, and 0 is none.
    """

    values: Floats
    columns: Columns
    edges: NDArray[Any]
    counts: Ints
    latest: Ints


class Samples(NamedTuple):
    """What every regression takes from an episode.

    Attributes:
        values, columns: phi(x_h, a_h), (length, ...).
        weights: how much each sample counts, (length,) or longer.
        groups: the group of each step, (H,).
        pooled: whether the steps are pooled.
    """

    values: Floats
    columns: Columns
    weights: Floats
    groups: Ints
    pooled: bool


@inner
def _played_rows(episode: EpisodeArrays, length: int) -> tuple[Floats, Columns]:
    """phi(x_h, a_h), (length, ...)."""
    values = np.empty((length, episode.values.shape[2]))
    columns = np.empty((length, episode.columns.shape[2]), np.int32)
    for step in range(length):
        state = episode.path[step]
        action = episode.actions[step]
        if not 0 <= action < episode.values.shape[1]:
            raise ValueError("the episode has an action that its features do not have")
        for i in range(values.shape[1]):
            values[step, i] = episode.values[state, action, i]
        for i in range(columns.shape[1]):
            columns[step, i] = episode.columns[state, action, i]
    return values, columns


@inlined
def _groups_fed(samples: Samples, step: int) -> int:
    """In how many groups a step's sample counts: its own and, if pooled, the last step's."""
    return 2 if samples.pooled and step + 1 < len(samples.groups) else 1


@inner
def _add_to_covariances(arrays: Plain, samples: Samples, updates: Floats) -> None:
    """Lambda += weight phi phi^T for each step, with its inverse by Sherman-Morrison.

    A full inverse loses u u^T, and `updates` (H, d) gets each step's u.
    """
    gram, inverse, totals = arrays
    values, columns, weights, groups, _ = samples
    dim = gram.shape[1]
    width = values.shape[1]
    sparse = columns.shape[1] > 0
    direction = np.empty(gram.shape[2])  # Lambda^-1 phi
    for step in range(len(updates)):
        for i in range(updates.shape[1]):
            updates[step, i] = 0.0
    for step in range(len(values)):
        weight = weights[step]
        if weight == 0:
            continue
        for turn in range(_groups_fed(samples, step)):
            group = groups[-1] if turn else groups[step]
            if gram.shape[2] == 1:
                column = columns[step, 0]
                square = weight * values[step, 0] ** 2
                leverage = square * inverse[group, column, 0]
                gram[group, column, 0] += square
                inverse[group, column, 0] = 1 / gram[group, column, 0]
            else:
                for j in range(dim):
                    direction[j] = 0.0
                for i in range(width):
                    entry = values[step, i]
                    line = columns[step, i] if sparse else i
                    for j in range(dim):
                        direction[j] += entry * inverse[group, line, j]
                leverage = 0.0
                for i in range(width):
                    line = columns[step, i] if sparse else i
                    leverage += weight * direction[line] * values[step, i]

                scale = np.sqrt(weight / (1 + leverage))
                for i in range(dim):
                    direction[i] *= scale
                    updates[step, i] = direction[i]
                for i in range(dim):
                    entry = direction[i]
                    if entry:  # with a block of features for each action, most are 0
                        for j in range(dim):
                            inverse[group, i, j] -= entry * direction[j]

                for i in range(width):
                    entry = weight * values[step, i]
                    if sparse:
                        for j in range(width):
                            gram[group, columns[step, i], columns[step, j]] += (
                                entry * values[step, j]
                            )
                    else:
                        for j in range(dim):
                            gram[group, i, j] += entry * values[step, j]
            totals[group]["log_det"] += np.log1p(leverage)
            totals[group]["samples"] += weight


@inner
def _add_to_sums(arrays: Plain, samples: Samples, targets: Floats) -> None:
    """Add weight phi y to the sums (groups, d), and weight (y, y^2) to the moments (groups, 2)."""
    sums, moments = arrays
    values, columns, weights, groups, _ = samples
    sparse = columns.shape[1] > 0
    for step in range(len(values)):
        weight = weights[step]
        target = targets[step]
        for turn in range(_groups_fed(samples, step)):
            group = groups[-1] if turn else groups[step]
            for i in range(values.shape[1]):
                sums[group, columns[step, i] if sparse else i] += weight * values[step, i] * target
            moments[group, 0] += weight * target
            moments[group, 1] += weight * target**2


@inner
def _add_edge(
    table: TransitionArrays,
    group: int,
    target: int,
    values: Floats,
    columns: Columns,
    row: int,
    scale: float,
    visits: float,
) -> None:
    """Add `scale` times a row of features to the edge into `target`, which may be new."""
    edge = table.latest[group, target + 1] - 1
    while edge >= 0:
        differences = 0
        for i in range(columns.shape[1]):
            differences += table.columns[group, edge, i] != columns[row, i]
        if not differences:
            break
        edge = table.edges[group, edge]["previous"] - 1
    if edge < 0:
        edge = table.counts[group]
        table.counts[group] += 1
        table.edges[group, edge]["target"] = target
        table.edges[group, edge]["previous"] = table.latest[group, target + 1]
        table.latest[group, target + 1] = edge + 1
        for i in range(columns.shape[1]):
            table.columns[group, edge, i] = columns[row, i]
    table.edges[group, edge]["visits"] += visits
    for i in range(values.shape[1]):
        table.values[group, edge, i] += scale * values[row, i]


@inner
def _add_transitions(arrays: Plain, samples: Samples, path: Ints) -> int:
    """Add an episode's transitions along `path`. Returns the most edges in any group."""
    table = TransitionArrays(*arrays)
    values, columns, weights, groups, _ = samples
    for step in range(min(len(values), len(groups) - 1)):
        weight = weights[step]
        if weight != 0:
            target = path[step + 1] if step + 1 < len(path) else ENDED
            _add_edge(table, groups[step], target, values, columns, step, weight, weight)
    most_edges = 0
    for count in table.counts:
        most_edges = max(most_edges, count)
    return most_edges


@compiled
def add_episode(
    data_arrays: Plain, episode_arrays: Plain, length: int, weights: Floats, path: Ints
) -> tuple[int, int]:
    """Add an episode to the states, the covariances, the losses' sums and the transitions.

    There must be room for it. `path` gets the numbers of its states. Returns the most states at
    any step, and the most edges in any group.
    """
    visited, slots, covariances, updates, loss_sums, transitions, groups, pooled = data_arrays
    episode = EpisodeArrays(*episode_arrays)
    if len(path) > len(groups):
        raise ValueError("the episode has more states than the horizon has steps")
    is_complete = 0 <= length <= min(len(episode.actions), len(episode.losses))
    if not is_complete or not length <= len(path) <= len(episode.path):
        raise ValueError("the episode's length does not fit its actions, losses or features")
    played_values, played_columns = _played_rows(episode, length)
    samples = Samples(played_values, played_columns, weights, groups, pooled)

    most_states = add_path(visited, slots, episode, path)
    _add_to_covariances(covariances, samples, updates)
    _add_to_sums(loss_sums, samples, episode.losses)
    most_edges = _add_transitions(transitions, samples, path)
    _, _, totals = covariances
    for group in range(len(totals)):
        if not math.isfinite(totals[group]["log_det"]):
            raise FloatingPointError("Lambda^-1 has been lost in rounding; raise the ridge")
    return most_states, most_edges


@compiled
def add_targets(
    sums: Plain, episode_arrays: Plain, targets: Floats, weights: Floats, groups: Ints, pooled: bool
) -> None:
    """Add another signal's values, (length,), for an episode that `add_episode` has accepted."""
    episode = EpisodeArrays(*episode_arrays)
    if len(targets) > min(len(episode.actions), len(weights), len(groups)):
        raise ValueError("there are more targets than the episode has steps")
    values, columns = _played_rows(episode, len(targets))
    _add_to_sums(sums, Samples(values, columns, weights, groups, pooled), targets)


@compiled
def add_edges(arrays: Plain, group: int, sums: Plain, targets: Ints, visits: Floats) -> None:
    """Add another table's edges to a group. Those with the same target and columns become one."""
    table = TransitionArrays(*arrays)
    values, columns = sums
    for edge in range(len(targets)):
        _add_edge(table, group, targets[edge], values, columns, edge, 1.0, visits[edge])


@inner
def backup(table: TransitionArrays, inverses: Floats, group: int, next_values: Floats) -> Floats:
    """psi-hat V = Lambda^-1 sum phi V(x'), (d,), for V on the next states and then on ENDED."""
    total = np.zeros(inverses.shape[1])
    sums = table.values[group]
    columns = table.columns[group]
    edges = table.edges[group]
    width = sums.shape[1]
    sparse = columns.shape[1] > 0
    for edge in range(table.counts[group]):
        next_value = next_values[edges[edge]["target"]]
        if columns.shape[1] == 1:  # a loop of one turn would cost more than its work
            total[np.uint32(columns[edge, 0])] += sums[edge, 0] * next_value
        elif sparse and not is_block(columns, edge):
            for i in range(width):
                total[np.uint32(columns[edge, i])] += sums[edge, i] * next_value
        else:
            first = np.uint64(columns[edge, 0] if sparse else 0)
            for i in range(width):
                total[first + np.uint64(i)] += sums[edge, i] * next_value
    return times(inverses[group], total)


@compiled
def fill_backups(
    arrays: Plain, inverses: Floats, group: int, next_values: Floats, weights: Floats
) -> None:
    """`backup` of m functions, from (m, n + 1) into (m, d)."""
    table = TransitionArrays(*arrays)
    for function in range(len(next_values)):
        future = backup(table, inverses, group, next_values[function])
        for i in range(len(future)):
            weights[function, i] = future[i]


@compiled
def solve_each_step(inverses: Floats, sums: Floats, groups: Ints, out: Floats) -> None:
    """out = Lambda_h^-1 b_h, (H, d), for one b in each group."""
    _, dim, width = inverses.shape
    for step, group in enumerate(groups):
        if step > 0 and group == groups[step - 1]:
            for i in range(dim):
                out[step, i] = out[step - 1, i]
        elif width == 1:
            for i in range(dim):
                out[step, i] = inverses[group, i, 0] * sums[group, i]
        else:
            for i in range(dim):
                total = 0.0
                for j in range(dim):
                    total += inverses[group, i, j] * sums[group, j]
                out[step, i] = total


@compiled
def fill_visits(gram: Floats, totals: NDArray[Any], groups: Ints, out: Floats) -> None:
    """out = the diagonal of each step's Lambda, less its ridge, (H, d)."""
    is_diagonal = gram.shape[2] == 1
    for step, group in enumerate(groups):
        ridge = totals[group]["ridge"]
        for i in range(out.shape[1]):
            out[step, i] = gram[group, i, 0 if is_diagonal else i] - ridge


@compiled
def largest_growth(totals: NDArray[Any], log_dets: Floats) -> float:
    """The most by which any group's log-determinant exceeds its entry in `log_dets`."""
    if len(totals) != len(log_dets):
        raise ValueError("the epoch is that of other data")
    growth = -math.inf
    for group in range(len(log_dets)):
        growth = max(growth, totals[group]["log_det"] - log_dets[group])
    return growth
