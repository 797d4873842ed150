"""Each agent's line style, which stays the same across panels and calls."""

import itertools
import zlib
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_hex, to_rgb

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import is_number
from cfpo_gym.reports.records import Group

Style = dict[str, Any]

# The first eight are Okabe and Ito's, which are safe for colour-blind readers. Each later colour,
# and each of `_SPARE`, was chosen to be as far as can be from all those before it.
COLOURS = {
    "cfpo": "#0072B2",
    "cfpo-adaptive": "#D55E00",
    "lsvi-ucb": "#009E73",
    "ppo": "#CC79A7",
    "rlsvi": "#E69F00",
    "warmup-po": "#56B4E9",
    "optimistic-vi": "#000000",
    "uniform": "#999999",
    "oppo-plus": "#004444",
    "lsvi-ucb-plus-plus": "#22CC00",
    "lmc-lsvi": "#775566",
    "lmc-actor-critic": "#BB99FF",
    "psrl": "#EE9988",
    "ucbvi": "#116633",
    "eqo": "#EE00CC",
    "primal-dual-cfpo": "#0000EE",
    "primal-dual-lsvi": "#AA0066",
    "pevi": "#0044AA",
}
_SPARE = ["#660077", "#FF0055", "#8855FF", "#880022", "#444400", "#778811"]
"""For the user's own agents, which are what a figure is about: strong colours, in solid lines."""
_DASHES = ["--", ":", "-.", (0, (5, 1, 1, 1, 1, 1))]
# So many colours alone cannot be told apart.
_OWN_DASHES = dict(zip(list(COLOURS)[8:], itertools.cycle(_DASHES[:3]), strict=False))
# From dark to light, and stopping short of yellow or white, which a page would swallow.
_RAMPS = {"viridis": 0.85, "plasma": 0.85, "cividis": 0.85, "copper": 0.95, "RdPu_r": 0.65}
_CLEAR = 30.0
"""Colours that are so far apart, by `least_distance`, are clearly distinct."""
_TO_XYZ = np.array([[0.4339, 0.3762, 0.1899], [0.2126, 0.7152, 0.0722], [0.0178, 0.1095, 0.8728]])
"""From linear sRGB, as shares of white."""

_GIVEN: dict[str, dict[Hashable, Style]] = defaultdict(dict)
"""For each palette, the style that each label has had in this process, with the latest last."""


def styles_of(groups: Sequence[Group], follow_user: bool = False) -> dict[str, Style]:
    """A style for each agent's label, and for each label without its swept settings.

    Args:
        groups: all that the figure might show.
        follow_user: whether to take the colours of the user's matplotlib style, if it has any.
    """
    families: dict[str, list[Group]] = defaultdict(list)
    for group in groups:
        if any(map(is_number, group.agent_swept.values())):
            families[group.agent_base].append(group)
    in_a_family = {group.agent for family in families.values() for group in family}
    alone = {group.agent: group.agent_name for group in groups if group.agent not in in_a_family}
    swept = {group.agent_base: group.agent_name for group in groups if group.agent_swept}
    styles = (users_styles if follow_user else agent_styles)(alone | swept)

    shown = [styles[label]["color"] for label in alone]
    for family in families.values():
        ordered = _ordered_styles(family, shown)
        shown += [style["color"] for style in ordered.values()]
        styles |= ordered
    return styles


def agent_styles(agents: Mapping[str, str]) -> dict[str, Style]:
    """A line style for each label, given the name of its agent.

    One of our agents has its own look, which goes to one of its labels. Any other label keeps the
    style that it was first given, unless another label here has that too.
    """
    given = _GIVEN["ours"]
    # An agent's name is a part of the key only for ours, since `train` and `compare` differ in what
    # they call a user's.
    keys = {label: (label, name if name in COLOURS else "") for label, name in agents.items()}
    styles: dict[str, Style] = {}
    # An agent under its own name comes first, and then the labels that have been met before.
    for label in sorted(agents, key=lambda x: (x != keys[x][1], keys[x] not in given)):
        _, name = keys[label]
        own = {"color": COLOURS[name], "linestyle": _OWN_DASHES.get(name, "-")} if name else None
        first = zlib.crc32(label.encode()) % len(_SPARE)
        spare = [{"color": colour, "linestyle": "-"} for colour in _SPARE[first:] + _SPARE[:first]]
        styles[label] = _free_style(keys[label], own, spare, given, list(styles.values()))
    return {label: styles[label] for label in agents}


def users_styles(agents: Mapping[str, str]) -> dict[str, Style]:
    """The same, unless the user's matplotlib style has a cycle of its own."""
    cycle = matplotlib.rcParams["axes.prop_cycle"]
    if cycle == matplotlib.rcParamsDefault["axes.prop_cycle"]:
        return agent_styles(agents)
    given = _GIVEN[repr(cycle)]
    palette = [{"color": matplotlib.rcParams["text.color"]} | look for look in cycle]
    styles: dict[str, Style] = {}
    for label in sorted(agents, key=lambda label: label not in given):
        styles[label] = _free_style(label, None, palette, given, list(styles.values()))
    return {label: styles[label] for label in agents}


def _free_style(
    key: Hashable,
    own: Style | None,
    palette: list[Style],
    given: dict[Hashable, Style],
    taken: list[Style],
) -> Style:
    """The first that is not `taken` of: the key's last style, its `own`, and the palette's."""
    history = list(given.values())

    def last_use(style: Style) -> int:
        return max((at for at, other in enumerate(history) if other == style), default=-1)

    earlier = given.pop(key, None)
    unused_first = sorted(palette, key=last_use)
    dashed = [style | {"linestyle": dash} for dash in _DASHES for style in unused_first]
    # Dashes were only ever for want of a colour, so they are given up if one is free.
    kept = earlier if earlier == own or earlier in palette else None
    candidates = [style for style in (kept, own, *unused_first, earlier, *dashed) if style]
    given[key] = next((style for style in candidates if style not in taken), candidates[0])
    return dict(given[key])


def _ordered_styles(family: list[Group], shown: list[Any]) -> dict[str, Style]:
    """From dark to light along an agent's first numeric setting. Any other picks the dashes."""
    axis = next(name for name, value in family[0].agent_swept.items() if is_number(value))
    values: dict[str, Any] = {group.agent: group.agent_swept.get(axis) for group in family}
    ranked = sorted(set(filter(is_number, values.values())))
    for value in values.values():
        if value not in ranked:  # such as None, which comes last
            ranked.append(value)
    ramps = [
        [to_hex(matplotlib.colormaps[name](x)) for x in np.linspace(0, stop, max(len(ranked), 2))]
        for name, stop in _RAMPS.items()
    ]
    # Of the ramps that stand clear of the other lines, the first.
    colours = max(ramps, key=lambda ramp: min(least_distance(ramp, shown), _CLEAR))

    rests = {x.agent: str({k: v for k, v in x.agent_swept.items() if k != axis}) for x in family}
    patterns = itertools.cycle(["-", *_DASHES])
    dashes = {rest: next(patterns) for rest in dict.fromkeys(rests.values())}
    return {
        label: {"color": colours[ranked.index(value)], "linestyle": dashes[rests[label]]}
        for label, value in values.items()
    }


def least_distance(colours: Sequence[Any], others: Sequence[Any]) -> float:
    """How alike the closest two look, in CIELAB, where about 2 is just noticeable."""
    distances = [np.linalg.norm(_lab(one) - _lab(other)) for one in colours for other in others]
    return float(min(distances, default=np.inf))


def _lab(colour: Any) -> Floats:
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = _TO_XYZ @ linear
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])
