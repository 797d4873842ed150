"""How axes look, and how a report's figures are written."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullFormatter

from cfpo_gym._common.provenance import PACKAGE
from cfpo_gym._io.files import atomic_write

PAPER_STYLE = PACKAGE / "paper.mplstyle"
_WRITTEN: Any = {
    "font.size": 9,
    "lines.linewidth": 1.5,
    "text.parse_math": True,
    "text.usetex": False,
}
"""Where a report's own figures differ from that style."""


def grid(count: int) -> tuple[int, int]:
    """The rows and columns for this many panels."""
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    return math.ceil(count / columns), columns


@contextmanager
def panels(
    stem: Path, count: int, columns: int | None = None, size: tuple[float, float] = (3.4, 2.7)
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure of `count` panels, written as PNG and PDF when the block ends."""
    columns = columns or grid(count)[1]
    rows = math.ceil(count / columns)
    scale = 1.5 if count == 1 else 1
    with matplotlib.rc_context(_WRITTEN, PAPER_STYLE):
        inches = (scale * size[0] * columns, scale**0.5 * size[1] * rows)
        figure = Figure(figsize=inches, layout="constrained")
        yield figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
        for kind, metadata in {"png": {"Software": None}, "pdf": {"CreationDate": None}}.items():
            with atomic_write(stem.with_suffix(f".{kind}")) as file:
                figure.savefig(file, format=kind, dpi=160, metadata=metadata)


class _EnoughTicks(Locator):
    """A locator for log axes that always gives at least three round ticks, at any zoom."""

    def __call__(self) -> Any:
        return self.tick_values(*self.axis.get_view_interval())  # type: ignore[union-attr]

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        logarithmic = [LogLocator(subs=x, numticks=7) for x in ((1,), (1, 3), (1, 2, 5))]
        for locator in [*logarithmic, MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3)]:
            ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
            if len(ticks) >= 3:
                break
        return ticks

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        locator = LogLocator()
        locator.axis = self.axis
        return locator.nonsingular(v0, v1)


def log_scale(axes: Axes, which: str, ticks: Iterable[float] | None = None) -> None:
    """A log axis with plain numbers."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    axes.set(**{f"{which}scale": "log"})
    if ticks is None:
        axis.set_major_locator(_EnoughTicks())
    else:
        axis.set_ticks(list(ticks))
    axis.set_major_formatter(FuncFormatter(_plain_number))
    axis.set_minor_formatter(NullFormatter())


def signed_log_scale(axes: Axes, smallest: float) -> None:
    """A y axis that is logarithmic on both sides of 0, and linear up to about `smallest`."""
    axes.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(smallest)))
    axes.yaxis.set_major_formatter(FuncFormatter(_plain_number))
    axes.axhline(0, color="0.5", linewidth=0.8, zorder=0)


def _plain_number(value: float, position: int) -> str:
    if not value or 1e-3 <= abs(value) < 1e6:
        return f"{value:,g}"
    return f"{value:.0e}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
