"""The columns of a list of transitions: finding the header, and what each heading stands for."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from cfpo_gym._common.progress import warn_caller
from cfpo_gym._io.typed_numbers import unquoted
from cfpo_gym._io.words import truth_of

Cells = dict[str, list[Any]]
"""Each known column under its usual name. "terminated" holds booleans, and the others text."""

CONSTRAINT_COST = "constraint_cost"

# Each column's usual name comes first. Letter case, spaces and punctuation do not count.
_COLUMNS = {
    "idstatefrom": "statefrom fromstate from state idstate stateid s source src currentstate",
    "idaction": "action actionid a act",
    "idstateto": "stateto tostate to nextstate statenext next idnextstate s' sprime snext s2 "
    "target dest destination dst newstate",
    "probability": "prob p pr proba chance transitionprobability",
    "reward": "rewards r rew payoff",
    "cost": "costs loss",
    CONSTRAINT_COST: "constraintcost constraintcosts",
    "idoutcome": "outcome idmodel model",
    "terminated": "terminal done",
}
_SPELLINGS = {word: name for name, words in _COLUMNS.items() for word in (name, *words.split())}
_NEEDED = ("idstatefrom", "idaction", "idstateto", "probability", "reward")
_ENDING = re.compile(
    r"(is|has|episode)?(terminals?|terminate[sd]?|terminations?|term|dones?|end|ends|ended|ending"
    r"|finished|final|gameover)(episode|flag)?"
)
"""Other headings for "terminated". Such a column counts only if it holds true and false alone."""
_ROW_NUMBERS = re.compile(r"unnamed\d+")
"""What pandas calls a saved index, once the file has been read and saved again."""
_TITLE_LINES = 50


def read_columns(text: str, has_limit: bool = False) -> tuple[list[int], Cells]:
    """The line of each row below the header, and the known columns. A warning names the others.

    A constraint's cost is known only where a limit has been given for it.
    """
    delimiter, header_line, headings = _header(text)
    places = _places(headings, header_line, has_limit)
    unknown = [at for at, heading in enumerate(headings) if heading and at not in places.values()]
    endings = [at for at in unknown if _ENDING.fullmatch(_squeezed(headings[at]))]
    lines, by_place = _body(text, delimiter, header_line, headings, [*places.values(), *endings])

    cells: Cells = {name: by_place[at] for name, at in places.items()}
    for name, column in cells.items():
        if "" in column:
            raise ValueError(f"line {lines[column.index('')]} has no {name}")
    if "terminated" in cells:
        cells["terminated"] = _checked_flags(cells["terminated"], lines)
    for at in endings:
        flags = [_flag(cell) for cell in by_place[at]]
        if "terminated" not in cells and None not in flags:
            cells["terminated"] = flags
            unknown.remove(at)

    ignored = [headings[at] for at in unknown if not _ROW_NUMBERS.match(_squeezed(headings[at]))]
    if ignored:
        warn_caller(
            f"these columns are ignored: {', '.join(map(repr, ignored)):.300}; those that are "
            f"read are {', '.join(_COLUMNS)}. {CONSTRAINT_COST} needs a cost_limit"
        )
    return lines, cells


def _body(
    text: str, delimiter: str, header_line: int, headings: list[str], places: list[int]
) -> tuple[list[int], dict[int, list[str]]]:
    """The line of each row below the header, and the columns at some places."""
    width = max(at for at, heading in enumerate(headings) if heading) + 1
    lines = []
    columns: dict[int, list[str]] = {at: [] for at in places}
    for line, row in _rows(text, delimiter):
        if line <= header_line or not any(row) or (row[0].startswith("#") and not any(row[1:])):
            continue
        if any(row[width:]):
            raise ValueError(
                f"line {line} has {len(row)} cells, but the header has {width}; a decimal comma "
                "needs quotes, or semicolons between the cells"
            )
        for at, column in columns.items():
            column.append(row[at] if at < len(row) else "")
        lines.append(line)
    if not lines:
        raise ValueError("there are no transitions below the header")
    return lines, columns


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} is not valid CSV: {error}") from None


def _header(text: str) -> tuple[str, int, list[str]]:
    """The delimiter, the line and the cells of the early row that names the most columns."""
    if not text.strip():
        raise ValueError("the file is empty")
    candidates = [
        (delimiter, line, row)
        for delimiter in ",;\t| "
        for line, row in islice(_rows(text[:20_000], delimiter), _TITLE_LINES)
    ]
    return max(candidates, key=lambda each: len(set(_names_in(each[2]))))


def _places(headings: list[str], line: int, has_limit: bool) -> dict[str, int]:
    """Where each known column is, if the header has those that are needed, and none twice."""
    names = {at: name for at, heading in enumerate(headings) if (name := _name_of(heading))}
    if not has_limit:
        names = {at: name for at, name in names.items() if name != CONSTRAINT_COST}
    elif "reward" in names.values() and CONSTRAINT_COST not in names.values():
        # Alone, a cost is a negative reward. Beside a reward, it can only be the constraint's.
        names = {at: CONSTRAINT_COST if name == "cost" else name for at, name in names.items()}

    roles = ["reward" if name == "cost" else name for name in names.values()]
    needed = [*_NEEDED, CONSTRAINT_COST] if has_limit else _NEEDED
    if missing := [name for name in needed if name not in roles]:
        raise ValueError(f"the header has no column {missing[0]!r}; it needs {', '.join(needed)}")
    pairs = zip(names.values(), roles, strict=True)
    if twice := [name for name, role in pairs if roles.count(role) > 1]:
        mend = f"; a constraint needs cost_limit= and a column {CONSTRAINT_COST}"
        has_a_cost = twice[0] in ("reward", "cost") and "cost" in names.values()
        raise ValueError(
            f"line {line} has two columns that stand for {twice[0]!r}{mend if has_a_cost else ''}"
        )
    return {name: at for at, name in names.items()}


def _names_in(headings: list[str]) -> list[str]:
    return [name for heading in headings if (name := _name_of(heading))]


def _name_of(heading: str) -> str | None:
    return _SPELLINGS.get(_squeezed(heading))


def _squeezed(heading: str) -> str:
    return re.sub(r"[^a-z0-9']", "", heading.lower().replace("\u2019", "'"))


def _flag(cell: str) -> bool | None:
    """True or false, or None if the cell is neither. A blank is false."""
    value = unquoted(cell or "0")
    return bool(value) if value in (0, 1) else truth_of(cell)


def _checked_flags(column: list[str], lines: list[int]) -> list[bool | None]:
    flags = [_flag(cell) for cell in column]
    if None in flags:
        at = flags.index(None)
        raise ValueError(f"line {lines[at]}: terminated must be true or false, not {column[at]!r}")
    return flags
