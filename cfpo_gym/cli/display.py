"""Tables in the terminal. No name or number is ever split across lines."""

import itertools
import os
import shutil
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from cfpo_gym._common.progress import say, wrapped

if TYPE_CHECKING:
    from cfpo_gym.reports.report import Report

Cells = Sequence[Sequence[str]]

_INTERVAL = " [95% interval]"
_CONTEXT = ("suite", "env", "episodes", "seeds", "axis", "from", "to")


def terminal_width() -> int:
    """A file or a pipe has no width, unless COLUMNS gives it one."""
    bounded = sys.stdout.isatty() or "COLUMNS" in os.environ
    return shutil.get_terminal_size().columns if bounded else 1000


def show_table(cells: Cells, is_text: Sequence[bool]) -> None:
    """If it is too wide, each environment gets a table of its own, under a heading."""
    heading, *rows = cells
    width = terminal_width()
    context = [at for at, name in enumerate(heading) if name in _CONTEXT]
    if _width(cells, range(len(heading))) <= width or not context:
        _show_columns(cells, is_text, list(range(len(heading))), width)
        return
    others = [at for at in range(len(heading)) if at not in context]
    for shared, own in itertools.groupby(rows, lambda row: [row[at] for at in context]):
        facts = [
            f"{heading[at]} {x}".removeprefix("env ") for at, x in zip(context, shared, strict=True)
        ]
        print("\n" + (line if len(line := ", ".join(facts)) <= width else "\n".join(facts)), end="")
        _show_columns([heading, *own], is_text, others, width)


def show_report(report: "Report") -> None:
    from cfpo_gym.reports.tables.formats import readable

    for rows in report.shown().values():
        show_table(*readable(rows))
    if report.missing:
        say(f"{report.missing} of the study's runs have not finished, and are left out")
    print()
    # An offline study has no curves of regret.
    files = "summary.csv" if report.groups[0].is_offline else "summary.csv and regret.png"
    show_text(f"tables and figures are in {report.folder}: see {files}")


def show_text(text: str) -> None:
    print(wrapped(text, terminal_width()))


def show_entries(heading: str, entries: Sequence[tuple[str, str]]) -> None:
    """Each name, with its description beside it."""
    show_text(heading)
    indent = max(len(name) for name, _ in entries) + 4
    for name, description in entries:
        text = wrapped(" ".join(description.split()), max(terminal_width() - indent, 20))
        print(f"{'  ' + name:<{indent}}{text}".replace("\n", "\n" + " " * indent).rstrip())
    print()


def _show_columns(cells: Cells, is_text: Sequence[bool], columns: list[int], width: int) -> None:
    """Print as many columns as fit.

    The rest follow in another table, with the first column again.
    """
    shown = columns[:2]
    for column in columns[2:]:
        if _width(cells, [*shown, column]) > width:
            break
        shown.append(column)
    lines = _lines(cells)
    widths = [_width(cells, [at]) for at in shown]
    lines.insert(len(lines) - len(cells) + 1, [""] * len(is_text))
    print()
    for line in lines:
        pad = [str.ljust if is_text[at] else str.rjust for at in shown]
        fill = " " if any(line) else "-"
        text = (f(line[at], n, fill) for f, at, n in zip(pad, shown, widths, strict=True))
        if any(line[at] for at in shown) or not any(line):
            print("  ".join(text).rstrip())
    if rest := columns[len(shown) :]:
        _show_columns(cells, is_text, [columns[0], *rest], width)


def _lines(cells: Cells) -> list[Sequence[str]]:
    """The cells, with a heading of two lines where there are intervals."""
    names = [name.removesuffix(_INTERVAL) for name in cells[0]]
    marks = [_INTERVAL.strip() * name.endswith(_INTERVAL) for name in cells[0]]
    return [names, *([marks] if any(marks) else []), *cells[1:]]


def _width(cells: Cells, columns: Sequence[int]) -> int:
    return sum(max(len(line[at]) for line in _lines(cells)) + 2 for at in columns) - 2
