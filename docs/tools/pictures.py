"""Redraw docs/pictures: python docs/tools/pictures.py"""

import re
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib import pyplot
from PIL import Image

from cfpo_gym import AdaptiveCFPO, plot_policy, train
from cfpo_gym.envs import ENVIRONMENTS

FOLDER = Path(__file__).parents[1] / "pictures"


def play(env: Any, seed: int) -> float:
    """An episode of the best policy, and its return."""
    _, state = env.reset(seed=seed)[0]
    total = 0.0
    for choices in env.unwrapped.mdp.optimal_policy().argmax(axis=2):
        (_, state), reward, *_ = env.step(choices[state])
        total += reward
    return total


def lucky_episode(name: str) -> Image.Image:
    env = gym.make(name, render_mode="rgb_array")
    play(env, max(range(20), key=lambda seed: play(gym.make(name), seed)))
    return Image.fromarray(np.asarray(env.render()))


def figure_of(page: str, blocks: int, name: str) -> None:
    """Run a page's first blocks of Python, and save the figure that they draw."""
    text = (FOLDER.parent / page).read_text()
    code = re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)[:blocks]
    exec("\n".join(code), {"__name__": "example"})
    pyplot.savefig(FOLDER / name, dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in ENVIRONMENTS:
        lucky_episode(name).quantize(128).save(FOLDER / f"{name}.png", optimize=True)
    river = gym.make("LinearRiverSwim-v0")
    agent = AdaptiveCFPO.for_env(river, episodes=1000, seed=0)
    train(agent, river, 60, seed=0)
    plot_policy(agent, river)
    pyplot.savefig(FOLDER / "policy.png", dpi=80, metadata={"Software": None})
    figure_of("constraints.md", 2, "constraint.png")
