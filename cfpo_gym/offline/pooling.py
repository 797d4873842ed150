"""Whether a log's own data show that its steps differ, so that they must not be pooled.

If the steps are alike, then what follows a state and an action does not depend on the step. So
the outcomes may be shuffled among that pair's rows. The test compares how much of their variance
the step explains with what it explains after such shuffles.
"""

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym.offline.steps import Steps
from cfpo_gym.toolkit.features.table import UNKNOWN, StateTable

_SHUFFLES = 40
_DEVIATIONS = 6
"""The data must stand this many standard deviations above the shuffles."""
_LEAST_SHARE = 0.01
"""The step must explain this share of the variance, or pooling gains more than it loses."""
_LEAST_SHARE_OF_RESIDUALS = 0.2
"""The threshold is higher for residuals, since poor features also make them depend on the step."""
_MOST_ROWS = 30_000
_MOST_ROWS_OF_A_PAIR = 500


def what_differs(steps: Steps, horizon: int, states: Ints, table: StateTable) -> str | None:
    """What plainly depends on the step: "rewards", "next states", or None.

    Args:
        steps: the log's, with each distinct observation as a state of its own.
        horizon: H.
        states: the number in the `table` of each of those observations.
        table: has their features.
    """
    rng = np.random.default_rng(0)
    step_numbers = steps.step_numbers()
    pairs = steps.states.astype(np.int64) * table.available.shape[1] + steps.actions
    rows = _sample(pairs, rng)
    if _depends_on_step(steps.rewards[rows], pairs[rows], step_numbers[rows], _LEAST_SHARE, rng):
        return "rewards"

    # Map each next state, and termination, to a random number, so that one test serves both cases.
    terminal = len(states)
    next_states = np.roll(steps.states, -1)
    next_states[steps.lengths.cumsum() - 1] = np.where(
        steps.terminated, terminal, steps.last_states
    )
    moves = rows[(next_states[rows] != UNKNOWN) & (step_numbers[rows] < horizon - 1)]
    for _ in range(2):
        outcomes = rng.standard_normal(terminal + 1)[next_states[moves]]
        if _depends_on_step(outcomes, pairs[moves], step_numbers[moves], _LEAST_SHARE, rng):
            return "next states"

    if table.rows.width > 1 and 2 * len(np.unique(pairs[rows])) > len(rows):  # few pairs repeat
        residuals = _residuals(
            table, states[steps.states[rows]], steps.actions[rows], steps.rewards[rows]
        )
        one_group = np.zeros(len(rows), np.int64)
        if _depends_on_step(
            residuals, one_group, step_numbers[rows], _LEAST_SHARE_OF_RESIDUALS, rng
        ):
            return "rewards"
    return None


def _sample(pairs: Ints, rng: np.random.Generator) -> Ints:
    """A random sample of the rows: small enough to be quick, and large enough to be sensitive."""
    _, groups, counts = np.unique(pairs, return_inverse=True, return_counts=True)
    is_kept = rng.random(len(pairs)) * counts[groups] < _MOST_ROWS_OF_A_PAIR
    rows = np.flatnonzero(is_kept)
    return rows[np.argsort(rng.permutation(len(counts))[groups[rows]], kind="stable")[:_MOST_ROWS]]


def _depends_on_step(
    outcomes: Floats, pairs: Ints, steps: Ints, least_share: float, rng: np.random.Generator
) -> bool:
    if not len(outcomes):
        return False
    order = np.argsort(pairs, kind="stable")
    _, groups, counts = np.unique(pairs[order], return_inverse=True, return_counts=True)
    centred = outcomes[order] - (np.bincount(groups, outcomes[order]) / counts)[groups]
    deviations = np.sqrt(np.bincount(groups, centred**2) / counts)[groups]
    varies = deviations > 1e-9 * np.abs(outcomes).max()
    if not varies.any():
        return False
    scores = centred[varies] / deviations[varies]
    groups = groups[varies]
    keys = groups * (steps.max() + 1) + steps[order][varies]
    _, cells, sizes = np.unique(keys, return_inverse=True, return_counts=True)

    def explained(values: Floats) -> float:
        return float((np.bincount(cells, values) ** 2 / sizes).sum()) / len(values)

    found = explained(scores)
    by_chance = []
    for _ in range(_SHUFFLES):
        by_chance.append(explained(scores[np.argsort(groups + rng.random(len(groups)))]))
        if by_chance[-1] >= found:
            return False
    return bool(found - np.mean(by_chance) > max(_DEVIATIONS * np.std(by_chance), least_share))


def _residuals(table: StateTable, states: Ints, actions: Ints, rewards: Floats) -> Floats:
    """The rewards' residuals after a regression on the features and the action, or 0 if tiny."""
    from scipy import sparse
    from scipy.sparse.linalg import lsqr

    values, columns = (array[states, actions] for array in table.rows)
    count, width = values.shape
    used = columns if columns.shape[1] else np.tile(np.arange(width), (count, 1))
    entries = np.column_stack([values, np.ones(count)])
    places = np.column_stack([used, table.dim + actions.astype(np.int64)])
    inputs = sparse.csr_array(
        (entries.ravel(), (np.arange(count).repeat(width + 1), places.ravel()))
    )
    centred = rewards - rewards.mean()
    residuals = centred - inputs @ lsqr(inputs, centred, iter_lim=50)[0]
    return residuals if residuals.std() > 0.1 * centred.std() > 1e-9 else np.zeros(count)
