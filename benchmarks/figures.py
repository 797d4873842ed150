"""One figure for each question."""

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from benchmarks.findings import Groups
from cfpo_gym import regret_bound
from cfpo_gym.agents.constants import theory_constants
from cfpo_gym.reports.figures.colours import BLUE, VERMILION, Style, agent_styles, styles_of
from cfpo_gym.reports.figures.drawing import Look, about_bands, band, draw_metric
from cfpo_gym.reports.figures.legends import figure_legend
from cfpo_gym.reports.figures.style import log_scale, panels
from cfpo_gym.reports.runs.records import Group, by_env

_BLUE = {"color": BLUE}
_ORANGE = {"color": VERMILION}
_DOTS = {"marker": "o", "markersize": 3}


def _setting(group: Group, name: str) -> Any:
    return group.first.facts["identity"]["agent"][group.agent_name][name]


def _along(
    axes: Axes, groups: Groups, x: Callable[[Group], float], curve: str, style: Style
) -> None:
    band(axes, list(map(x, groups)), [group.finals(curve) for group in groups], style | _DOTS)


def misspecification(groups: Groups, stem: Path) -> None:
    """Normalised regret against the level. The upper axis has the error that each level causes."""
    envs = list(dict.fromkeys(group.env_base for group in groups))
    styles = agent_styles({group.agent: group.agent_name for group in groups})
    with panels(stem, len(envs)) as (figure, all_axes):
        for env, axes in zip(envs, all_axes, strict=True):
            for agent, style in styles.items():
                own = [x for x in groups if x.env_base == env and x.agent == agent]
                levels = [group.env_swept["misspecification"] for group in own]
                band(axes, levels, [group.normalised() for group in own], style | _DOTS)
            errors = [group.first.facts.get("misspecification_error", 0) for group in own]
            above = axes.secondary_xaxis("top")
            above.set_xticks(levels, [f"{error:.2f}" for error in errors])
            above.set_xlabel(f"largest error in {env}")
            axes.set(xlabel="misspecification", ylabel="normalised regret", xticks=levels)
            axes.margins(x=0.08)  # room for the last tick's label
        figure_legend(figure, styles)


def constraints(groups: Groups, stem: Path) -> None:
    """A row for regret and one for each violation, with a column for each environment."""
    envs = by_env(groups)
    # The primal-dual agents' usual dotted lines are too faint in panels this small.
    look = Look({agent: style | {"linestyle": "-"} for agent, style in styles_of(groups).items()})
    names = ("regret", "violation", "strong_violation")
    with panels(stem, 3 * len(envs), len(envs), size=(2.9, 2.1)) as (figure, all_axes):
        places = itertools.product(names, envs.items())
        for axes, (name, (env, own)) in zip(all_axes, places, strict=True):
            draw_metric(axes, own, look, name)
            axes.set_title(env)
        figure_legend(figure, look.entries(groups), title=about_bands(groups))


def offline(groups: Groups, hybrid: Groups, stem: Path) -> None:
    """A row for each environment: suboptimality under each behaviour, and then online regret."""
    envs = list(dict.fromkeys(group.env_base for group in groups))
    behaviours = list(dict.fromkeys(group.env_swept["behaviour"] for group in groups))
    styles = {"pevi": _BLUE, "fitted Q iteration": _ORANGE}
    online = [{"color": "black"}, {"color": "0.5", "linestyle": "--"}]

    def chosen(among: Groups, env: str, behaviour: str) -> Groups:
        return [x for x in among if (x.env_base, x.env_swept["behaviour"]) == (env, behaviour)]

    with panels(stem, 3 * len(envs), columns=3, size=(3.0, 2.5)) as (figure, all_axes):
        free = iter(all_axes)
        for env in envs:
            for behaviour in behaviours:
                axes = next(free)
                for agent, style in styles.items():
                    own = [x for x in chosen(groups, env, behaviour) if x.agent == agent]
                    _along(axes, own, lambda x: x.env_swept["log_size"], "suboptimality", style)
                axes.set(xlabel="episodes in the log", ylabel="suboptimality")
                axes.set_title(f"{env}, {behaviour} log")
                log_scale(axes, "x", [30, 300, 3000])
                log_scale(axes, "y")
            axes = next(free)
            for behaviour, style in zip(behaviours, online, strict=True):
                own = list(chosen(hybrid, env, behaviour))
                band(axes, range(len(own)), [x.finals("regret") for x in own], style | _DOTS)
            axes.set_xticks(range(len(own)), [x.env_swept["log_size"] for x in own])
            axes.set(xlabel="episodes in the log", ylabel="regret in 1,000 more", ylim=0)
            axes.set_title(f"{env}, then online")
        after = {f"lsvi-ucb after a {x} log": y for x, y in zip(behaviours, online, strict=True)}
        figure_legend(figure, styles | after, title=about_bands(groups))


def reward_awareness(groups: Groups, stem: Path) -> None:
    columns: dict[str, tuple[str, Callable[[Group], float]]] = {
        "by K": ("episodes", lambda group: group.episodes),
        "by size": ("dimension of the costly branch", lambda group: group.env_swept["costly_dim"]),
    }
    styles = agent_styles({group.agent: group.agent_name for group in groups})
    with panels(stem, 4) as (figure, all_axes):
        free = iter(all_axes)
        for curve, label in {
            "total_costly": "visits to the costly branch",
            "regret": "regret",
        }.items():
            for base, (axis, x) in columns.items():
                axes = next(free)
                own = [group for group in groups if group.env_base == base]
                for agent, style in styles.items():
                    _along(axes, [group for group in own if group.agent == agent], x, curve, style)
                axes.set(xlabel=axis, ylabel=label)
                log_scale(axes, "x", sorted({x(group) for group in own}))
                log_scale(axes, "y")
        figure_legend(figure, styles)


def contraction(groups: Groups, stem: Path) -> None:
    envs = list(dict.fromkeys(group.env for group in groups))
    colours = {1: _BLUE, 0.001: _ORANGE}
    dashed = {"linestyle": "--"}
    no_reset = {"color": "black", "marker": "x", "linestyle": "none"}
    with panels(stem, 2 * len(envs), columns=len(envs), size=(2.9, 2.5)) as (figure, all_axes):
        free = iter(all_axes)
        for curve, label in {"regret": "regret", "max_abs_q": "largest |Q-hat|"}.items():
            for env in envs:
                axes = next(free)
                own = [group for group in groups if group.env == env]
                for ridge, colour in colours.items():
                    same = [group for group in own if _setting(group, "ridge") == ridge]
                    swept = [group for group in same if group.agent_name == "cfpo"]
                    _along(axes, swept, lambda group: _setting(group, "beta_w"), curve, colour)
                    axes.axhline(same[0].finals(curve).mean(), **colour, **dashed)
                axes.plot(_setting(own[-1], "beta_w"), own[-1].finals(curve).mean(), **no_reset)
                axes.set(xlabel="beta_w", ylabel=label)
                log_scale(axes, "x", [0.5, 2, 8, 32])
                log_scale(axes, "y")
                axes.set_title(env)
        entries = {f"ridge {ridge}": colour | _DOTS for ridge, colour in colours.items()}
        entries |= {f"no contraction, ridge {r}": colour | dashed for r, colour in colours.items()}
        figure_legend(figure, entries | {"no reset, ridge 1": no_reset})


def constants(groups: Sequence[Group], stem: Path) -> None:
    practical, *shrunk = groups
    sizes = (8, 8, 4, practical.episodes)
    grey = {"color": "0.4", "linestyle": "--"}
    theory = theory_constants(*sizes, delta=0.05)
    with panels(stem, 2, size=(4.2, 3.2)) as (_, (left, right)):
        etas = {
            True: _ORANGE | {"label": "the theorem's eta"},
            False: _BLUE | {"label": "the default eta"},
        }
        for own_eta, style in etas.items():
            own = [group for group in shrunk if _setting(group, "theory_eta") == own_eta]
            _along(left, own, lambda group: _setting(group, "shrink"), "regret", style)
        left.axhline(practical.finals("regret").mean(), label="the default constants", **grey)
        left.set(xlabel="the theorem's beta_b and beta_w, divided by", ylabel="regret")
        left.set_title(f"the theorem's bound is {regret_bound(*sizes):.1e}")

        errors = {"loss": (theory.beta_r, _BLUE), "dynamics": (theory.beta_p, _ORANGE)}
        for name, (beta, style) in errors.items():
            seen = list(practical.curves(f"{name}_error").T)
            band(right, practical.first.curves["episode"], seen, style | {"label": name})
            right.axhline(beta, linestyle="--", label=f"the theorem's bound for {name}", **style)
        right.set(xlabel="episode", ylabel="largest error so far, in the Lambda norm")
        right.set_title("errors under the default constants")
        # The two panels have different lines.
        left.legend(fontsize=7, loc="center left")
        right.legend(fontsize=7, loc="center", bbox_to_anchor=(0.5, 0.65))
        log_scale(left, "x", [1, 100, 10_000, 1_000_000])
        log_scale(right, "x")
        for axes in (left, right):
            log_scale(axes, "y")
