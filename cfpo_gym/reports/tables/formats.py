"""Rows as CSV, Markdown and LaTeX. A user's text stays text in each."""

import csv
import html
import io
import re
from collections.abc import Sequence
from math import isnan
from pathlib import Path
from typing import Any

from cfpo_gym._io.files import write_text
from cfpo_gym.reports import labels
from cfpo_gym.reports.analysis.ranking import MeanOfRuns
from cfpo_gym.reports.analysis.statistics import Estimate
from cfpo_gym.reports.analysis.summary import Row
from cfpo_gym.reports.tables.grid import Cell, Grid, laid_out

_MARKDOWN = re.compile(r"([\\`*_\[\]<>|$~&])")
_MARKDOWN_MARKS: dict[Any, str] = {"best": "**", "close": "*"}
_LATEX_MARKS = {"best": r"\textbf", "close": r"\underline"}


def write_tables(rows: Sequence[Row], stem: Path, math: bool = False) -> None:
    grid = laid_out(rows)
    texts = {".csv": as_csv(rows), ".md": markdown_of(grid, math), ".tex": latex_of(grid, math)}
    for suffix, text in texts.items():
        write_text(stem.with_suffix(suffix), text)


def flat(row: Row) -> Row:
    """The row with each estimate as three columns, and None for a number that is missing."""
    columns = {}
    for name, value in row.items():
        if isinstance(value, Estimate):
            is_mean = isinstance(value, MeanOfRuns) or name.endswith("_difference")
            names = (f"{name}_mean" if is_mean else name, f"{name}_low", f"{name}_high")
            for column, number in zip(names, value, strict=True):
                columns[column] = None if isnan(number) else float(number)
        elif isinstance(value, float):
            columns[name] = None if isnan(value) else float(value)
        else:
            columns[name] = value
    return columns


def as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    flat_rows = [flat(row) for row in rows]
    writer = csv.writer(text, lineterminator="\n")
    for cells in [flat_rows[0], *(row.values() for row in flat_rows)]:
        writer.writerow(map(_csv_cell, cells))
    return text.getvalue()


def _csv_cell(value: Any) -> Any:
    # A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def readable(rows: Sequence[Row]) -> tuple[list[list[str]], list[bool]]:
    """The heading and the cells for people to read, and whether each column is text."""
    grid = laid_out(rows)
    return [grid.titles(str), *([cell.text for cell in row] for row in grid.rows)], grid.is_text


def as_markdown(rows: Sequence[Row], math: bool = False) -> str:
    return markdown_of(laid_out(rows), math)


def markdown_of(grid: Grid, math: bool) -> str:
    """The best is bold, and what cannot be told from it is in italics."""

    def plain(label: str) -> str:
        return "".join(
            x.replace("|", r"\vert ") if at % 2 else _MARKDOWN.sub(r"\\\1", x)
            for at, x in enumerate(labels.pieces(label, math))
        )

    def shown(cell: Cell) -> str:
        text = plain(cell.text) if cell.is_text else cell.text
        stars = _MARKDOWN_MARKS.get(cell.mark, "")
        return f"{stars}{text}{stars}"

    rule = ["---" if text else "---:" for text in grid.is_text]
    lines = [grid.titles(plain), rule, *(list(map(shown, row)) for row in grid.rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def as_html(rows: Sequence[Row]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        starts = (f'<{tag} style="text-align:{"left" if text else "right"}">' for text in is_text)
        return "".join(f"{x}{html.escape(c)}</{tag}>" for x, c in zip(starts, cells, strict=True))

    (heading, *cells), is_text = readable(rows)
    body = "".join(f"<tr>{line('td', row)}</tr>" for row in cells)
    # These classes keep a notebook from reading dollar signs as formulas.
    start = '<table class="tex2jax_ignore mathjax_ignore">'
    return f"{start}<thead><tr>{line('th', heading)}</tr></thead><tbody>{body}</tbody></table>"


def latex_of(grid: Grid, math: bool) -> str:
    """A `tabular` for booktabs. The best is bold, and what cannot be told from it is underlined."""

    def shown(cell: Cell) -> str:
        text = labels.for_latex(cell.text, math)
        return text if cell.mark is None else f"{_LATEX_MARKS[cell.mark]}{{{text}}}"

    heading = " & ".join(labels.for_latex(name, math) for name in grid.titles(str)) + r" \\"
    body = [" & ".join(map(shown, row)) + r" \\" for row in grid.rows]
    begin = rf"\begin{{tabular}}{{{''.join('l' if text else 'r' for text in grid.is_text)}}}"
    lines = [begin, r"\toprule", heading, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"
