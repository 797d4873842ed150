"""How the mixture agents' defaults are chosen: six settings each, on instances of their own."""

from pathlib import Path
from typing import Any

import gymnasium as gym

from benchmarks.defaults import EPISODES, outcomes
from benchmarks.instances import river_mixture
from cfpo_gym.agents.constants import hedge_eta
from cfpo_gym.reports.analysis.summary import Row
from cfpo_gym.toolkit import ProblemSpec

SEEDS = 2
_RANDOM = {"name": "LinearMixture-v0", "regret_scale": "hedge"}
PROBLEMS: dict[str, dict[str, Any]] = {
    "small": _RANDOM | {"n_states": 10, "dim": 3, "horizon": 5, "instance_seed": 1},
    "wide": _RANDOM | {"n_states": 20, "dim": 20, "branching": 1, "instance_seed": 2},
    "alternating": _RANDOM | {"n_states": 20, "adversary": "alternating", "instance_seed": 3},
    "adaptive": _RANDOM | {"n_states": 20, "adversary": "adaptive", "instance_seed": 4},
    "chain": {"name": "LinearMixtureChain-v0", "dim": 3, "horizon": 12, "gap": 0.02},
    # Only these must be explored on purpose. Getting stuck is a matter of luck, so there are three.
    "short river": {"name": river_mixture, "n_states": 4, "horizon": 10},
    "river": {"name": river_mixture},
    "long river": {"name": river_mixture, "n_states": 6},
}
# beta is over H, but for POWERS, whose weights have that scale. eta is over Hedge's step size.
CANDIDATES: dict[str, list[dict[str, float]]] = {
    "ucrl-vtr": [{"beta": beta} for beta in (0.1, 0.01, 0.03, 0.2, 0.4, 1)],
    "oppo": [{"beta": beta, "eta": eta} for eta in (256, 2048) for beta in (0.1, 0.03, 0.3)],
    "powers": [{"beta": beta, "eta": eta} for eta in (256, 2048) for beta in (0.35, 0.1, 1)],
}


def scores(out: Path) -> list[Row]:
    """A row for each candidate, with its mean normalised regret."""
    agents = []
    for label, problem in PROBLEMS.items():
        arguments = dict(problem)
        source = arguments.pop("name")
        env = source(**arguments) if callable(source) else gym.make(source, **arguments)
        declared = ProblemSpec.of(env)
        for name, candidates in CANDIDATES.items():
            for candidate in candidates:
                shown = ", ".join(f"{key}={value}" for key, value in candidate.items())
                entry = {"name": name, "label": f"{name}: {shown}", "envs": [label], "seeds": SEEDS}
                agents.append(entry | {"settings": _settings(name, candidate, declared)})
    envs = [problem | {"label": label} for label, problem in PROBLEMS.items()]
    found = outcomes(envs, agents, out)
    return [{"multiples": label, **outcome._asdict()} for label, outcome in found.items()]


def _settings(name: str, multiples: dict[str, float], declared: ProblemSpec) -> dict[str, float]:
    units = {
        "beta": 1 if name == "powers" else declared.horizon,
        "eta": hedge_eta(declared, EPISODES),
    }
    return {setting: multiple * units[setting] for setting, multiple in multiples.items()}
