"""Write a Markdown table."""

from collections.abc import Iterable, Sequence


def table(
    heading: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int | None = None
) -> str:
    """The columns after the first `text_columns` hold numbers, and are aligned to the right."""
    rule = ["---"] * (text_columns or len(heading))
    rule += ["---:"] * (len(heading) - len(rule))
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [heading, rule, *rows])
