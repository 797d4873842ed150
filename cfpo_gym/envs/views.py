"""Custom renderings for RiverSwim, DeepSea and FrozenLake."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cfpo_gym.envs.rendering import GOLD, MAX_COLUMNS, NOW, View
from cfpo_gym.mdp import LinearMDP

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STAR: dict[str, Any] = {
    "marker": "*",
    "color": GOLD,
    "markeredgecolor": "#8a5a00",
    "linestyle": "",
}
_MOVES = [(0, -1), (1, 0), (0, 1), (-1, 0)]


class River(View):
    action_names = ("left", "right")

    def map(self) -> list[str]:
        return self.rows("step", "bank, upstream >", "~")

    def scene(self, axes: "Axes") -> None:
        last = self.mdp.n_states - 1
        margin = max(0.6, 0.1 * last)
        axes.set(xlim=(-margin, last + margin), ylim=(-1, 1), facecolor="#b5d99c")
        x = np.linspace(-margin, last + margin, 100)
        bend = 0.06 * np.sin(np.linspace(0, 14, 100))
        axes.fill_between(x, bend - 0.65, bend + 0.65, color="#a9d8f5")
        for start in np.linspace(0.2, 0.95, 4):
            tip = (start - 0.14, 0.3)
            tail = (start, 0.3)
            arrow = {"arrowstyle": "->", "color": "white", "lw": 2}
            axes.annotate("", tip, tail, "axes fraction", "axes fraction", arrow)
        axes.text(last / 2, -0.86, "the current", ha="center", va="center")
        if last < 30:
            axes.plot(range(last + 1), [0] * (last + 1), "o", color="white", markersize=9)
        for place, size, reward in ((0, 9, "0.005"), (last, 20, "1")):
            axes.plot(place, 0.33, markersize=size, **_STAR)
            axes.text(place, 0.82, reward, ha="center", va="center")
        self.trail(axes, self.states, [0] * len(self.states), "place in the river", "")
        axes.set_yticks([])


class Sea(View):
    def map(self) -> list[str]:
        floor = "_" * (min(self.mdp.n_states, MAX_COLUMNS) - 1) + "$"
        return [*self.rows("depth", "column", "~"), f"{'floor':>5} {floor}"]

    def scene(self, axes: "Axes") -> None:
        size = self.mdp.n_states
        depth, column = np.indices((size, size))
        within_reach = column <= depth
        water = np.where(within_reach, 0.1 + 0.3 * depth / size, 0.85)
        axes.imshow(water, cmap="GnBu", vmin=-0.15, vmax=1, aspect="auto")
        axes.axhspan(size - 0.5, size + 0.5, color="#e8d5a3")
        axes.plot(size - 1, size - 1, markersize=16, **_STAR)
        axes.set(xlim=(-0.5, size - 0.5), ylim=(size + 0.5, -0.5))
        self.trail(axes, self.states, range(len(self.states)), "column", "depth")


class Lake(View):
    """FrozenLake's map. All endings share one state, so the last cell is not always known."""

    action_names = ("left", "down", "right", "up")

    def __init__(self, mdp: LinearMDP, played: Any, tiles: list[str], slippery: bool) -> None:
        super().__init__(mdp, played)
        self.tiles = np.array(list(map(list, tiles)))
        height = len(tiles)
        width = len(tiles[0])
        self.cells = [divmod(state, width) for state in self.states if state < height * width]
        self.ends: list[tuple[int, int]] = []
        if len(self.cells) < len(self.states):
            row, column = self.cells[-1]
            action = self.moves[len(self.cells) - 1]
            turns = [_MOVES[(action + turn) % 4] for turn in ((-1, 0, 1) if slippery else (0,))]
            near = [(row + down, column + right) for down, right in turns]
            inside = [(r, c) for r, c in near if 0 <= r < height and 0 <= c < width]
            self.ends = [cell for cell in inside if self.tiles[cell] in "HG"]
            if len(self.ends) == 1:
                self.cells.append(self.ends.pop())

    def map(self) -> list[str]:
        tiles = np.where(self.tiles == "F", ".", self.tiles)
        tiles[self.cells[-1]] = "@"
        for cell in self.ends:
            tiles[cell] = "?"
        columns = " ".join(str(column % 10) for column in range(tiles.shape[1]))
        rows = [f"{at:>3} {' '.join(row)}" for at, row in enumerate(tiles)]
        return [f"row {columns} column", *rows]

    def scene(self, axes: "Axes") -> None:
        from matplotlib.patches import Circle

        shades = np.indices(self.tiles.shape).sum(axis=0) % 2
        axes.imshow(shades, cmap="Blues", vmin=-2, vmax=16)
        for row, column in np.argwhere(self.tiles == "H"):
            axes.add_patch(Circle((column, row), 0.38, color="#12355b"))
        axes.plot(*np.nonzero(self.tiles == "G")[::-1], markersize=80 / len(self.tiles), **_STAR)
        for row, column in self.ends:
            axes.text(column, row, "?", color=NOW, fontsize=16, ha="center", va="center")
        rows, columns = zip(*self.cells, strict=True)
        self.trail(axes, columns, rows, "column", "row")
