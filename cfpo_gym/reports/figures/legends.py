"""One legend for each figure, below its axes."""

import math
from collections.abc import Mapping
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

_OURS = "cfpo-gym-legend"
"""The id by which a later plot on the same figure finds the legend, and replaces it."""
_MOST_COLUMNS = 6


def figure_legend(
    figure: Any, entries: Mapping[str, Any], title: str | None = None, may_grow: bool = True
) -> None:
    """Give a figure its legend, in place of any that we gave it before.

    Args:
        figure: a figure or a subfigure.
        entries: from labels, ready for matplotlib, to artists or line styles. Any labelled line in
            a panel that has no legend of its own is listed too.
        title: of the legend.
        may_grow: whether to make the figure taller by the legend's height.
    """
    for earlier in [*figure.legends, *(axes.get_legend() for axes in figure.axes)]:
        if earlier is not None and earlier.get_gid() == _OURS:
            earlier.remove()
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        if axes.get_legend() is None:
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                handles.setdefault(label, handle)
    for label, entry in entries.items():
        handles.setdefault(label, Line2D([], [], **entry) if isinstance(entry, dict) else entry)

    for columns in range(min(len(handles), _MOST_COLUMNS), 0, -1):
        rows = math.ceil(len(handles) / columns)
        legend = _below(figure, handles, title, math.ceil(len(handles) / rows))
        if columns == 1 or legend.get_window_extent().width < 0.92 * figure.bbox.width:
            break
        legend.remove()
    height = legend.get_window_extent().height / figure.dpi
    if may_grow:
        figure.set_figheight(figure.get_figheight() + height)
    if not _is_constrained(figure):
        _leave_room(figure, height)


def is_alone(axes: Axes) -> bool:
    """Whether its figure has no other panel, nor a place for one."""
    place = axes.get_subplotspec()
    return len(axes.figure.axes) == 1 and (place is None or place.get_geometry()[:2] == (1, 1))


def _below(figure: Any, handles: Mapping[str, Any], title: str | None, columns: int) -> Legend:
    if is_alone(axes := figure.axes[0]):  # so that `axes.get_legend()` finds it
        owner = axes
        under_label = axes.transAxes + ScaledTranslation(0, -_margin(), figure.dpi_scale_trans)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under_label}
    else:
        owner = figure
        place = {"loc": "outside lower center" if _is_constrained(figure) else "lower center"}
    blanks = [" "] * len(handles)  # matplotlib would drop a label that starts with _
    legend: Legend = owner.legend(handles.values(), blanks, title=title, ncols=columns, **place)
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set_text(label)
    legend.set_gid(_OURS)
    return legend


def _is_constrained(figure: Any) -> bool:
    return bool(figure.get_constrained_layout())


def _margin() -> float:
    """The inches that an x axis's ticks and label take."""
    return 0.08 + 2.6 * float(matplotlib.rcParams["font.size"]) / 72


def _leave_room(figure: Any, height: float) -> None:
    """Do what only the constrained layout does by itself, for a legend of `height` inches."""
    margins = figure.subplotpars
    share = (height + _margin() + 0.12) * figure.dpi / figure.bbox.height
    figure.subplots_adjust(bottom=max(margins.bottom, min(share, margins.top - 0.15)))
    # tight_layout ignores a figure's legend, but leaves room for a blank label of the same height.
    if not is_alone(figure.axes[0]) and not figure.get_supxlabel().strip():
        figure.supxlabel(" ", fontsize=72 * height)
