"""Copies of release 0.2.0's algorithm files run on today's toolkit, and give its results.

To record the results, put the release's cfpo_gym/ alone in a folder, and run:

    PYTHONPATH=THE_FOLDER:. python -P -m tests.compat.test_copied_agents
"""

import importlib
import json
import re
import sys
import zipfile

import gymnasium as gym
import pytest

from cfpo_gym import LinearFeatures, RadialFeatures
from cfpo_gym.agents.registry import AGENTS, agent_class
from tests.compat.seeded_runs import PROBLEMS, outcome
from tests.models import SAMPLES

FILES = SAMPLES / "agents-0.2.0.zip"
RESULTS = SAMPLES / "agents-0.2.0.json"

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def continuous():
    """Sparse features, with states that never repeat."""
    car = gym.make("MountainCar-v0")
    return LinearFeatures(car, RadialFeatures(car, centres=4), 6, (-1, 0), stationary=False)


ENVS = {name: PROBLEMS[name] for name in ("dense, masked", "one-hot, adversarial")} | {
    "wide": lambda: gym.make("LinearMDP-v0", n_states=12, dim=70, horizon=3),
    "constrained": lambda: gym.make("LinearConstrained-v0"),
    "continuous": continuous,
}
RECORDED = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}


def run(cls, problem):
    env = ENVS[problem]()
    return outcome(cls.for_env(env, 30, seed=0), env, 30, seed=0)


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    """A package of the copies, which import each other in place of today's helpers."""
    package = tmp_path_factory.mktemp("copies") / "copied_agents"
    package.mkdir()
    with zipfile.ZipFile(FILES) as archive:
        for name in archive.namelist():
            source = archive.read(name).decode()
            source = re.sub(r"cfpo_gym\.agents\.(?!constants)", "copied_agents.", source)
            (package / name).write_text(source)
    sys.path.insert(0, str(package.parent))
    yield package.name
    sys.path.remove(str(package.parent))


@pytest.mark.parametrize("case", RECORDED)
def test_a_copy_gives_the_results_of_the_release(case, copies):
    name, problem = case.split(" on ")
    module, class_name = AGENTS[name][0].split(":")
    cls = getattr(importlib.import_module(f"{copies}.{module}"), class_name)
    tolerance = 1e-3 if name == "ppo" else 1e-6  # torch rounds to float32
    if case == "lmc-actor-critic on constrained":
        # The actor's fit is ill-conditioned here. BLAS kernels give regrets of 21.243 to 21.255.
        tolerance = 0.05
    assert run(cls, problem) == pytest.approx(RECORDED[case], abs=tolerance)


def test_every_released_agent_is_covered():
    assert len({case.split(" on ")[0] for case in RECORDED}) == 18


def record():
    lines = [
        f'"{name} on {problem}": {json.dumps(run(agent_class(name), problem))}'
        for name in AGENTS
        for problem in ENVS
        if problem.startswith("one-hot") or not agent_class(name).one_hot_only
    ]
    RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record()
