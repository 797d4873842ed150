"""Markdown tables, to read and to write."""

from collections.abc import Iterable, Sequence

Row = dict[str, str]


def table(
    heading: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int | None = None
) -> str:
    """The columns after the first `text_columns` hold numbers, and are aligned to the right."""
    rule = ["---"] * (text_columns or len(heading))
    rule += ["---:"] * (len(heading) - len(rule))
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [heading, rule, *rows])


def rows_of(text: str) -> list[Row]:
    """The rows of the one table in a text, by their headings."""
    lines = [line for line in text.splitlines() if line.startswith("|")]
    heading, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(heading, cells, strict=True)) for cells in rows]
