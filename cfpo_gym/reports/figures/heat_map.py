"""Each agent's normalised regret on each instance, as a table of colours."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle

from cfpo_gym.reports.figures.style import panels
from cfpo_gym.reports.labels import for_figure
from cfpo_gym.reports.runs.records import Group


def size_of(groups: Sequence[Group]) -> tuple[float, float]:
    """The width and the height that a heat map needs, in inches."""
    envs = {group.env for group in groups}
    agents = {group.agent for group in groups}
    return 3.6 + 0.4 * len(envs), 1.5 + 0.27 * len(agents)


def write_heat_map(groups: Sequence[Group], stem: Path, framed: Collection[str] = ()) -> None:
    with panels(stem, 1) as (figure, (axes,)):
        figure.set_size_inches(size_of(groups))
        draw_heat_map(axes, groups, framed)


def draw_heat_map(axes: Axes, groups: Sequence[Group], framed: Collection[str] = ()) -> None:
    """The best agent comes first, and the best on each instance is bold.

    Args:
        axes: where to draw.
        groups: the runs. An agent that lacks some instances comes after those that have all.
        framed: the labels of the agents whose rows get a frame.
    """
    shares = {(group.agent, group.env): group.normalised().mean() for group in groups}
    envs = list(dict.fromkeys(group.env for group in groups))
    rows = {agent: [shares.get((agent, env), np.nan) for env in envs] for agent, _ in shares}
    agents = sorted(rows, key=lambda agent: (np.isnan(rows[agent]).sum(), np.nanmean(rows[agent])))
    table = np.array([rows[agent] for agent in agents])
    best = np.nanmin(table, axis=0)

    colours = LogNorm(0.01, 2, clip=True)
    image = axes.imshow(table.clip(0.01), cmap="YlOrBr", norm=colours, aspect="auto")
    for (row, column), share in np.ndenumerate(table):
        look = {"color": "white" if share > 0.35 else "black", "size": 7.5}
        weight = "bold" if share == best[column] else "normal"
        axes.text(column, row, _short(share), look, ha="center", va="center", weight=weight)
    axes.set_xticks(range(len(envs)), list(map(for_figure, envs)), rotation=40, ha="right")
    axes.set_yticks(range(len(agents)), [for_figure(agent, width=40) for agent in agents])
    for row, (agent, label) in enumerate(zip(agents, axes.get_yticklabels(), strict=True)):
        if agent in framed:
            label.set_fontweight("bold")
            axes.add_patch(Rectangle((-0.5, row - 0.5), len(envs), 1, fill=False, clip_on=False))
    axes.grid(False)
    axes.figure.colorbar(image, ax=axes, label="normalised regret", format="{x:g}")


def _short(share: float) -> str:
    if np.isnan(share):
        return ""
    digits = 3 if abs(share) < 0.1 else 2
    return f"{share:.{digits}f}".replace("0.", ".", int(abs(share) < 1))
