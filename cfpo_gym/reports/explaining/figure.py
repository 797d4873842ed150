"""An explanation's figure: where the regret was lost, and how that grew."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cfpo_gym._common.arrays import Floats
from cfpo_gym.reports.explaining.breakdown import Breakdown
from cfpo_gym.reports.figures.colours import BLUE, PALETTE
from cfpo_gym.reports.labels import for_figure
from cfpo_gym.reports.runs.records import Unit

SIZE = (7.6, 3.7)
"""The figure's width and height, in inches."""

_MOST_STATES = 16
_MOST_LAYERS = 5
_OTHERS = "all other decisions"


def draw_explanation(where: Axes, when: Axes, parts: Breakdown) -> None:
    by_state = parts.regret.sum(axis=(0, 2))
    states = np.sort(np.argsort(-by_state, kind="stable")[:_MOST_STATES])
    if parts.mdp.n_states == 1:
        _draw_bars(where, parts.regret.sum(axis=(0, 1)), "action")
    elif parts.mdp.horizon == 1 or parts.is_continuing:  # the step says nothing
        _draw_map(where, parts, states, parts.regret.sum(axis=0), "action")
    elif by_state[states].sum() >= parts.total / 2:
        _draw_map(where, parts, states, parts.regret.sum(axis=2).T, "step")
    else:
        _draw_bars(where, parts.regret.sum(axis=(1, 2)), "step")
        where.set_title(f"all {parts.mdp.n_states:,} states")
    _draw_layers(when, parts)


def _draw_bars(axes: Axes, regrets: Floats, across: str) -> None:
    axes.bar(range(len(regrets)), regrets, color=BLUE)
    axes.set(xlabel=across, ylabel="regret")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_map(axes: Axes, parts: Breakdown, states: Any, table: Floats, across: str) -> None:
    """A row of the `table` for each of these states."""
    options: dict[str, Any] = {"aspect": "auto", "origin": "lower", "interpolation": "nearest"}
    image = axes.imshow(table[states], cmap="Blues", vmin=0, vmax=table.max() or 1, **options)
    axes.figure.colorbar(image, ax=axes, label="regret")
    axes.grid(False)
    axes.set(xlabel=across, ylabel="state")
    names = [for_figure(parts.mdp.state_name(state)[:20]) for state in states]
    axes.set_yticks(range(len(states)), names)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    actions = parts.mdp.action_names
    if across == "action" and actions and len(actions) <= _MOST_STATES:
        labels = [for_figure(name[:20]) for name in actions]
        axes.set_xticks(range(len(labels)), labels, rotation=40, ha="right")
    if len(states) < len(table):
        share = table[states].sum() / (parts.total or 1)
        axes.set_title(f"{len(states)} of {len(table):,} states: {share:.0%} of the regret")


def _draw_layers(axes: Axes, parts: Breakdown) -> None:
    layers = _layers(parts)
    unit, per_episode = Unit.of(parts.result)
    x = np.append(0, parts.ends) * per_episode
    heights = [np.append(0, regrets.cumsum()) for regrets in layers.values()]
    colours = ["0.8" if name == _OTHERS else PALETTE[at] for at, name in enumerate(layers)]
    areas = axes.stackplot(x, heights, colors=colours, linewidth=0)
    quantity = "cumulative dynamic regret" if parts.is_dynamic else "cumulative regret"
    sampled = " (sampled)" * ("sampled" in parts.result.regret_kind)
    axes.set(xlabel=unit, ylabel=quantity + sampled, xlim=(0, x[-1]))
    axes.locator_params(axis="x", nbins=4, integer=True)
    labels = [for_figure(name, width=45) for name in layers]
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    axes.legend(areas[::-1], labels[::-1], frameon=False, fontsize="small", **place)


def _layers(parts: Breakdown) -> dict[str, Floats]:
    """Each layer's regret in each window: of the costliest decisions if they matter, else steps."""
    everything = parts.regrets.sum(axis=(1, 2, 3))
    decisions = parts.costliest(_MOST_LAYERS)
    layers = {parts.name(x): parts.regrets[:, *x.entries].sum(axis=1) for x in decisions}
    rest = everything - sum(layers.values())
    if rest.sum() > 0.75 * parts.total and parts.mdp.horizon > 1 and not parts.is_continuing:
        by_step = parts.regrets.sum(axis=(2, 3))
        groups = np.array_split(range(parts.mdp.horizon), min(parts.mdp.horizon, _MOST_LAYERS))
        return {_name_of_steps(steps): by_step[:, steps].sum(axis=1) for steps in groups}
    if not layers:
        return {"all decisions": everything}
    return layers | {_OTHERS: rest} if rest.sum() > 1e-9 * parts.total else layers


def _name_of_steps(steps: Any) -> str:
    return f"step {steps[0]}" if len(steps) == 1 else f"steps {steps[0]} to {steps[-1]}"
