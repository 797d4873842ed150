"""A run's diagnostics on one page."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from cfpo_gym._common.arrays import Floats
from cfpo_gym.reports.figures.colours import PALETTE, Style
from cfpo_gym.reports.figures.style import log_scale, panels
from cfpo_gym.reports.labels import for_figure
from cfpo_gym.reports.runs.records import kept_episodes

_TERMS = {
    "bias": "(i) bias",
    "mirror_descent": "(ii) mirror descent",
    "optimism": "(iii) optimism",
    "contraction_slack": "contraction slack",
}


def draw_diagnostics(diagnostics: Mapping[str, Floats], heading: str, stem: Path) -> None:
    d = diagnostics
    terms = {label: d[name].cumsum() for name, label in _TERMS.items()}
    pages: list[tuple[str, dict[str, Floats], dict[str, Floats]]] = [
        (
            "Regret and its terms, summed",
            terms,
            {"their sum: regret": np.sum([*terms.values()], 0)},
        ),
        ("Epoch", {"": d["epoch"]}, {}),
        ("Mean contraction along the trajectory", {"": d["mean_contraction"]}, {}),
        ("Largest |Q-hat|", {"actual": d["max_abs_q"]}, {"2H": d["q_bound"]}),
        ("Loss error, in the Lambda norm", {"actual": d["loss_error"]}, {"beta_r": d["beta_r"]}),
        (
            "Dynamics error, in the Lambda norm",
            {"actual": d["dynamics_error"]},
            {"beta_p": d["beta_p"]},
        ),
    ]
    with panels(stem, len(pages)) as (figure, all_axes):
        figure.suptitle(for_figure(heading, width=100))
        for axes, (text, lines, references) in zip(all_axes, pages, strict=True):
            axes.set_title(text)
            _draw(axes, lines, references)
        bottom, top = all_axes[0].get_ylim()
        all_axes[0].set_ylim(bottom, top + 0.5 * (top - bottom))  # room for the key
        for axes in all_axes[-2:]:
            log_scale(axes, "y")


def _draw(axes: Axes, lines: dict[str, Floats], references: dict[str, Floats]) -> None:
    styles: dict[str, Style] = {
        label: {"color": c} for label, c in zip(lines, PALETTE, strict=False)
    }
    styles |= {label: {"color": "black", "linestyle": "--"} for label in references}
    for label, values in (lines | references).items():
        kept = kept_episodes(len(values))
        axes.plot(kept, values[kept - 1], label=label, **styles[label])
    axes.set_xlabel("episode")
    if len(styles) > 1:
        axes.legend(fontsize=7)  # each panel has other lines
