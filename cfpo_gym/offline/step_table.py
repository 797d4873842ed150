"""The columns of a table with a row for each step, and which rows make up each episode."""

import re
from typing import Any, NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Flags, Floats, Ints
from cfpo_gym._io.typed_numbers import numbers_in
from cfpo_gym.mdp.readers.columns import Cells, Layout, read_columns
from cfpo_gym.mdp.readers.ids import id_of

_LAYOUT = Layout(
    rows_are="steps",
    columns={
        "episode": "episodeid idepisode episodenumber ep eps epsid traj trajectory trajectoryid",
        "step": "t h time timestep stepid stepnumber",
        "state": "s x obs observation observations states stateid idstate idstatefrom",
        "action": "a act actions actionid idaction",
        "reward": "r rew rewards payoff",
        "next_state": "nextstate next s' sprime nextobs nextobservation nextobservations newobs "
        "statenext idstateto",
        "terminated": "terminal terminals done dones terminations",
        "truncated": "timeout timeouts truncations",
        "probability": "prob p propensity actionprob actionprobability behaviourprobability "
        "behaviorprobability pscore",
    },
    needed=("state", "action", "reward"),
    flags=("terminated", "truncated"),
    vectors=("state", "next_state"),
    may_be_blank=("next_state",),
)
_IN_BRACKETS = re.compile(r"(?:array\()?[\[(](.*?)[\])](?:,\s*dtype=\w+)?\)?", re.DOTALL)


class StepTable(NamedTuple):
    """A file's columns, with an entry for each row.

    Attributes:
        lines: where each row is in the file.
        states, next_states: an id or a tuple of numbers. A next state that is not given is None.
        actions: ids.
        rewards, probabilities: numbers. A probability that is not given is NaN.
        terminated: flags, or None if the file has no such column.
        truncated: flags.
        episodes: the rows of each episode, in the order of its steps.
    """

    lines: list[int]
    states: list[Any]
    next_states: list[Any]
    actions: list[str]
    rewards: Floats
    probabilities: Floats
    terminated: Flags | None
    truncated: Flags
    episodes: list[Ints]


def read_steps(text: str) -> StepTable:
    lines, cells = read_columns(text, _LAYOUT)
    numbers = _numbers(cells, lines)
    terminated = np.array(cells["terminated"], bool) if "terminated" in cells else None
    truncated = np.array(cells.get("truncated", [False] * len(lines)), bool)
    stops = truncated if terminated is None else terminated | truncated
    table = StepTable(
        lines=lines,
        states=_states(cells["state"], lines),
        next_states=_states(cells.get("next_state", [""] * len(lines)), lines),
        actions=list(map(id_of, cells["action"])),
        rewards=numbers["reward"],
        probabilities=numbers.get("probability", np.full(len(lines), np.nan)),
        terminated=terminated,
        truncated=truncated,
        episodes=_episodes(cells, numbers.get("step"), stops),
    )
    for rows in table.episodes:
        _check_is_one_episode(table, rows, numbers.get("step"), stops)
    if "step" in numbers:
        _check_first_steps(table, numbers["step"])
    return table


def _numbers(cells: Cells, lines: list[int]) -> dict[str, Floats]:
    columns = {name: x for name, x in cells.items() if name in ("reward", "probability", "step")}
    numbers = dict(zip(columns, numbers_in(columns, lines), strict=True))
    is_wrong = {name: ~np.isfinite(values) for name, values in numbers.items()}
    if "probability" in numbers:
        is_wrong["probability"] |= (numbers["probability"] <= 0) | (numbers["probability"] > 1)
    for name, wrong in is_wrong.items():
        if wrong.any():
            at = int(wrong.argmax())
            raise ValueError(f"line {lines[at]}: {cells[name][at]!r} cannot be a step's {name}")
    return numbers


def _states(column: list[Any], lines: list[int]) -> list[Any]:
    """A state is an id, numbers in brackets, or numbers in several columns."""
    parts = list(map(_parts_of, column))
    vectors = [(line, each) for line, each in zip(lines, parts, strict=True) if type(each) is tuple]
    cells = [cell for _, each in vectors for cell in each]
    places = [line for line, each in vectors for _ in each]
    numbers = iter(numbers_in({"state": cells}, places)[0].tolist() if cells else ())
    return [tuple(next(numbers) for _ in x) if type(x) is tuple else x for x in parts]


def _parts_of(cell: str | tuple[str, ...]) -> str | tuple[str, ...] | None:
    if not any(cell):
        return None
    if isinstance(cell, tuple):
        return cell
    if inside := _IN_BRACKETS.fullmatch(cell):
        return tuple(re.findall(r"[^\s,]+", inside[1]))
    return id_of(cell)


def _episodes(cells: Cells, steps: Floats | None, stops: Flags) -> list[Ints]:
    """By the episode's id, or else where the steps start again, or else after each ending."""
    rows = np.arange(len(stops))
    if "episode" in cells:
        numbers: dict[str, int] = {}
        of_row = np.array([numbers.setdefault(id_of(x), len(numbers)) for x in cells["episode"]])
        rows = np.lexsort((rows if steps is None else steps, of_row))
        is_first = np.diff(of_row[rows]) != 0
    elif steps is not None:
        is_first = np.diff(steps) <= 0
    elif "terminated" in cells or "truncated" in cells:
        is_first = stops[:-1]
    else:
        raise ValueError(
            "nothing shows where an episode ends; add a column episode, step or terminated"
        )
    return np.split(rows, np.flatnonzero(is_first) + 1)


def _check_is_one_episode(table: StepTable, rows: Ints, steps: Floats | None, stops: Flags) -> None:
    for row, following in zip(rows.tolist(), rows[1:].tolist(), strict=False):
        fault = None
        if stops[row]:
            fault = "ends its episode"
        elif steps is not None and steps[following] != steps[row] + 1:
            fault = f"has step {steps[row]:g}"
        elif not _are_alike(table.next_states[row], table.states[following]):
            fault = f"leads to the state {table.next_states[row]!r:.60}"
        if fault:
            raise ValueError(
                f"line {table.lines[following]} cannot follow line {table.lines[row]} in an "
                f"episode, since that line {fault}"
            )


def _are_alike(next_state: Any, state: Any) -> bool:
    if type(next_state) is type(state) is tuple and len(next_state) == len(state):
        return bool(np.allclose(next_state, state, rtol=1e-5, atol=1e-7))
    return next_state in (None, state)


def _check_first_steps(table: StepTable, steps: Floats) -> None:
    first = min(steps.min(), 1)
    for rows in table.episodes:
        if steps[rows[0]] != first or first < 0:
            raise ValueError(
                f"line {table.lines[rows[0]]} starts an episode at step {steps[rows[0]]:g}, but "
                "all must start at 0, or all at 1"
            )
