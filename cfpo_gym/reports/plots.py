"""The figures that a report writes, in our own style. Each says what its bands are."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cfpo_gym.reports import drawing
from cfpo_gym.reports.drawing import UNIFORM_ENTRY, Look, about_bands
from cfpo_gym.reports.drawing_finals import draw_aggregate, draw_sensitivity, draw_sweeps
from cfpo_gym.reports.legends import CROWD, legend
from cfpo_gym.reports.records import Group, by_env
from cfpo_gym.reports.style import panels
from cfpo_gym.reports.summary import Row
from cfpo_gym.reports.sweeps import Sweep, by_panel, sensitivities

Panel = TypeVar("Panel")
Draw = Callable[[Axes, Sequence[Group], Look], list[Group]]

_PANELS_PER_PAGE = 16


def write_curves(groups: Sequence[Group], look: Look, stem: Path) -> None:
    """A panel for each environment at its largest budget: regret or, with no model, returns."""
    _write_curves(groups, look, stem, _regret_or_returns)


def write_metrics(groups: Sequence[Group], look: Look, folder: Path) -> None:
    """A figure for each metric, named metric-NAME."""
    stems: set[str] = set()
    for name in dict.fromkeys(x for group in groups for x in group.first.facts.get("metrics", ())):
        stem = "metric-" + re.sub(r"[^a-z0-9_]+", "-", name.lower())[:60]
        while stem in stems:  # two names may differ only in what a file's name cannot hold
            stem += "_"
        stems.add(stem)
        having = [group for group in groups if group.has(name)]
        _write_curves(having, look, folder / stem, partial(drawing.draw_metric, name=name))


def write_scaling(sweeps: Sequence[Sweep], look: Look, stem: Path) -> None:
    for page, shown in _pages(stem, list(by_panel(sweeps).items())):
        with panels(page, len(shown), *_shape([len(own) for _, own in shown])) as (figure, each):
            for axes, ((env, _), own) in zip(each, shown, strict=True):
                draw_sweeps(axes, own, look, fontsize=7, title_fontsize=7)
                axes.set_title(look.text(env, 44))
            _say(figure, about_bands([x for _, own in shown for line in own for x in line.groups]))


def write_sensitivity(groups: Sequence[Group], look: Look, stem: Path) -> None:
    for page, shown in _pages(stem, sensitivities(groups)):
        counts = [len(panel.lines) + len(panel.others) for panel in shown]
        with panels(page, len(shown), *_shape(counts)) as (figure, each):
            for axes, panel in zip(each, shown, strict=True):
                is_penalised = all(group.is_constrained for group in panel.groups)
                quantity = panel.groups[0].score if is_penalised else "regret"
                draw_sensitivity(axes, panel, look, quantity, fontsize=7)
                axes.set_title(look.text(panel.env, 44))
            _say(figure, about_bands([group for panel in shown for group in panel.groups]))


def write_aggregate(rows: Sequence[Row], groups: Sequence[Group], look: Look, stem: Path) -> None:
    with panels(stem, 1, size=(4.2, 0.7 + 0.2 * min(len(rows), 40))) as (figure, (axes,)):
        draw_aggregate(axes, rows, look, groups[0].quantity)
        _say(figure, about_bands(groups, spread="bars"))


def _regret_or_returns(axes: Axes, groups: Sequence[Group], look: Look) -> list[Group]:
    if not all(group.has("regret") for group in groups):  # one axis, one quantity
        return drawing.draw_returns(axes, groups, look)
    ranked = drawing.draw_regret(axes, groups, look)
    if all(group.agent_name != "uniform" for group in groups):
        drawing.draw_uniform(axes, groups, sets_axis=False)
    return ranked


def _write_curves(groups: Sequence[Group], look: Look, stem: Path, draw: Draw) -> None:
    for page, envs in _pages(stem, list(by_env(groups).items())):
        beside = len(envs) == 1 and len(envs[0][1]) > CROWD
        with panels(page, len(envs), size=(4.6, 3.0) if beside else (3.4, 2.7)) as (figure, each):
            for axes, (env, own) in zip(each, envs, strict=True):
                ranked = draw(axes, own, look)
                drawing.thin_wide_bands(axes)
                axes.set_title(look.text(env, 44))
            shown = [group for _, own in envs for group in own]
            drawn = {line.get_label() for axes in each for line in axes.lines}
            uniform = UNIFORM_ENTRY if UNIFORM_ENTRY.keys() <= drawn else {}
            if beside:
                entries = uniform | look.entries(ranked)
                legend(axes, entries, loc="center left", bbox_to_anchor=(1, 0.5))
                _say(figure, about_bands(shown))
            else:
                legend(figure, uniform | look.entries(shown), title=about_bands(shown))


def _shape(counts: list[int]) -> tuple[int | None, tuple[float, float]]:
    """The columns and the size of panels with so many lines each."""
    return (min(len(counts), 2), (5.8, 3.0)) if max(counts) > CROWD else (None, (3.6, 3.0))


def _say(figure: Figure, note: str) -> None:
    figure.supxlabel(note, fontsize="medium")


def _pages(stem: Path, contents: Sequence[Panel]) -> Iterator[tuple[Path, Sequence[Panel]]]:
    for page, first in enumerate(range(0, len(contents), _PANELS_PER_PAGE), 1):
        name = stem.name if page == 1 else f"{stem.name}-{page}"
        yield stem.with_name(name), contents[first : first + _PANELS_PER_PAGE]
