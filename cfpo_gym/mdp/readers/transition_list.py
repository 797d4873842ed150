"""A list of transitions in a CSV file, as CRAAM and MDPs.jl write it and spreadsheets save it."""

from typing import Any, NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.checks import unknown
from cfpo_gym._common.progress import warn_caller
from cfpo_gym._io.typed_numbers import numbers_in
from cfpo_gym.mdp.readers.columns import Cells, Layout, Names, read_columns
from cfpo_gym.mdp.readers.ids import id_of, numbered, warn_of_misspelt_states
from cfpo_gym.mdp.readers.tabular import Table
from cfpo_gym.mdp.shapes import ROUNDING

CONSTRAINT_COST = "constraint_cost"
_ENDED = "(ended)"

_COLUMNS = {
    "idstatefrom": "statefrom fromstate from state idstate stateid s source src currentstate",
    "idaction": "action actionid a act",
    "idstateto": "stateto tostate to nextstate statenext next idnextstate s' sprime snext s2 "
    "target dest destination dst newstate",
    "probability": "prob p pr proba chance transitionprobability",
    "reward": "rewards r rew payoff",
    "cost": "costs loss",
    "idoutcome": "outcome idmodel model",
    "terminated": "terminal done",
}
_LAYOUT = Layout(
    rows_are="transitions",
    columns=_COLUMNS,
    needed=("idstatefrom", "idaction", "idstateto", "probability", "reward"),
    flags=("terminated",),
    roles={"cost": "reward"},
    advice=f"; a constraint needs a cost_limit and a column {CONSTRAINT_COST}",
)


def _with_a_constraints_cost(names: Names) -> Names:
    """Decide what a column called "cost" means.

    Without a reward column it is a negative reward. With one, it is the constraint's cost.
    """
    if "reward" not in names.values() or CONSTRAINT_COST in names.values():
        return names
    return {at: CONSTRAINT_COST if name == "cost" else name for at, name in names.items()}


_LAYOUT_WITH_LIMIT = _LAYOUT._replace(
    columns=_COLUMNS | {CONSTRAINT_COST: "constraintcosts"},
    needed=(*_LAYOUT.needed, CONSTRAINT_COST),
    resolve=_with_a_constraints_cost,
)


class Listed(NamedTuple):
    """A table, with the file's own ids for its states and actions."""

    table: Table
    state_names: list[str]
    action_names: list[str]

    def default_start(self) -> int:
        """State 0. Among named states, only the order of the rows decides which one that is."""
        names = [name for name in self.state_names if name != _ENDED]
        if len(names) > 1 and not all(name.removeprefix("-").isdecimal() for name in names):
            warn_caller(
                f"episodes start in {names[0]!r}, only because the first row names it; give "
                f"start={names[0]!r}, or the state that you mean"
            )
        return 0

    def state(self, start: Any) -> Any:
        """The number of the state with this id. A number that is no id counts from 0."""
        if np.ndim(start) or isinstance(start, bool):
            return start
        if (name := id_of(str(start))) in self.state_names:
            return self.state_names.index(name)
        if not name.isdecimal() or (int(name) and self.state_names[0].isdecimal()):
            raise unknown("start state", start, self.state_names)
        return int(name)


def read(text: str, outcome: Any = None, has_limit: bool = False) -> Listed:
    """The list in a file's text. With `has_limit`, it must have a constraint's cost too."""
    lines, cells = read_columns(text, _LAYOUT_WITH_LIMIT if has_limit else _LAYOUT)
    lines, cells = _one_model(lines, cells, outcome)
    paid = "reward" if "reward" in cells else "cost"
    numeric = [name for name in ("probability", paid, CONSTRAINT_COST) if name in cells]
    probabilities, rewards, *costs = numbers_in({name: cells[name] for name in numeric}, lines)
    rewards = rewards if paid == "reward" else -rewards
    wrong = ~((probabilities >= 0) & (probabilities <= 1 + ROUNDING)) | (rewards == np.inf)
    if wrong.any():
        at = wrong.argmax()
        raise ValueError(
            f"line {lines[at]} has probability {probabilities[at]:g} and reward {rewards[at]:g}; a "
            "probability lies from 0 to 1, and a reward is finite or -inf"
        )
    states, state_names = numbered(cells["idstatefrom"] + cells["idstateto"])
    actions, action_names = numbered(cells["idaction"])
    sources, targets = np.split(states, 2)
    ends = np.array(cells.get("terminated", [False] * len(lines)), bool)
    warn_of_misspelt_states(state_names, sources, targets[~ends])
    if ends.any():
        targets[ends] = len(state_names)
        state_names = [*state_names, _ENDED]
    pairs = sources * len(action_names) + actions
    shape = (len(state_names), len(action_names))
    table = Table.of_list(pairs, targets, probabilities, rewards, shape)
    for column in costs:
        if not np.isfinite(column).all():
            raise ValueError(f"line {lines[np.isfinite(column).argmin()]} has no finite cost")
        means = Table.of_list(pairs, targets, probabilities, column, shape).rewards
        table = table._replace(costs=means)
    listed = Listed(table, state_names, action_names)
    _check_sums(listed, pairs, probabilities, lines)
    return listed


def _one_model(lines: list[int], cells: Cells, outcome: Any) -> tuple[list[int], Cells]:
    outcomes = [id_of(cell) for cell in cells.get("idoutcome", ())]
    choices = list(dict.fromkeys(outcomes))
    if outcome is None:
        if len(choices) > 1:
            raise ValueError(
                f"the column idoutcome shows that the file holds {len(choices)} models; choose "
                f"one, such as outcome={choices[0]}"
            )
        return lines, cells
    if (chosen := id_of(str(outcome))) not in choices:
        raise unknown("idoutcome", outcome, choices)
    kept = [at for at, each in enumerate(outcomes) if each == chosen]
    return [lines[at] for at in kept], {key: [x[at] for at in kept] for key, x in cells.items()}


def _check_sums(listed: Listed, pairs: Ints, probabilities: Floats, lines: list[int]) -> None:
    totals = np.bincount(pairs, probabilities)[pairs]
    wrong = (totals != 0) & (np.abs(totals - 1) > ROUNDING)
    if wrong.any():
        state, action = divmod(pairs[at := wrong.argmax()], len(listed.action_names))
        raise ValueError(
            f"line {lines[at]}: the probabilities of action {listed.action_names[action]} in state "
            f"{listed.state_names[state]} sum to {totals[at]:.7g}, not 1"
        )
