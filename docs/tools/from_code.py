"""The manual's tables of what the code declares."""

import inspect
import re
from itertools import zip_longest

import gymnasium as gym

from cfpo_gym import LinearMDPEnv
from cfpo_gym.agents.registry import AGENTS, agent_class
from cfpo_gym.cli.catalogue import described, setting_meanings
from cfpo_gym.envs import ENVIRONMENTS
from cfpo_gym.toolkit.agent.settings import schema_of, search_space_of
from docs.tools.markdown_tables import table


def agent_settings() -> str:
    heading = ["setting", "default", "tuned", "meaning"]
    sections = []
    for name in AGENTS:
        cls = agent_class(name)
        meanings = setting_meanings(cls)
        space = search_space_of(cls)
        rows = [
            [f"`{x}`", _default(field.default), _span(space.get(x)), _plain(meanings[x])]
            for x, field in schema_of(cls).model_fields.items()
        ]
        if rows:
            sections.append(f"## {name}\n\n{table(heading, rows)}")
    return "\n".join(sections)


def environments() -> str:
    shared = {*inspect.signature(LinearMDPEnv).parameters, "instance_seed"}
    rows = []
    for name in ENVIRONMENTS:
        env = gym.make(name).unwrapped
        sizes = (env.mdp.n_states, env.mdp.n_actions, env.feature_dim, env.horizon)
        flags = ["yes" if flag else "no" for flag in (env.stationary, env.noise)]
        _, settings = described(name)
        own = [f"`{x}`" for x, _ in settings if x.partition("=")[0] not in shared]
        rows.append([f"`{name}`", *map(str, sizes), *flags, ", ".join(own)])
    return table(["id", "S", "A", "d", "H", "stationary", "noise", "its own settings"], rows)


def gallery() -> str:
    cells = [f"`{name}` ![{name}](../pictures/{name}.png)" for name in ENVIRONMENTS]
    return table(["", ""], zip_longest(cells[::2], cells[1::2], fillvalue=""))


def _default(value: object) -> str:
    return "" if value is None else f"`{value!r}`".replace("'", '"')


def _span(span: tuple[float, float] | list[object] | None) -> str:
    if isinstance(span, tuple):
        return f"{span[0]:g} to {span[1]:g}"
    return " or ".join(map(str, span or []))


def _plain(docstring: str) -> str:
    """On one line, and with nothing that would end a table's cell."""
    return re.sub(r"\s+", " ", docstring).replace("|", r"\|")
