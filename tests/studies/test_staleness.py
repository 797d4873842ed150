"""Edited code never gets old results, and unchanged code resumes."""

import importlib
import subprocess
import sys
import warnings

import gymnasium as gym
import pytest

import cfpo_gym
from cfpo_gym import compare
from cfpo_gym.studies.comparison import prepare
from cfpo_gym.studies.staleness.fingerprint import Fingerprint

pytestmark = pytest.mark.real_workers

BANDIT = "LinearMDP.from_tabular([[[1], [1]]], [[0, {}]], 1)"
AGENT = """
class Fixed:
    @classmethod
    def for_env(cls, env, episodes, seed):
        return cls()

    def act(self, obs, info):
        return {}

    def observe(self, *step):
        pass
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    for name in [name for name in sys.modules if name.startswith("own")]:
        del sys.modules[name]


def key(envs="LinearLock-v0", agents="uniform"):
    study, (cell,), _ = prepare(None, {"envs": envs, "agents": agents})
    return cell.jobs(study)[0].run.key


def regret(envs, agents="uniform"):
    found = compare(envs=envs, agents=agents, episodes=10, seeds=1, regret="sampled", out="o")
    return found.table()[0]["regret_mean"]


def in_a_notebook(cell):
    scope = {"__name__": "__main__"}
    exec(cell, scope)
    return Fingerprint(scope["thing"])


@pytest.mark.parametrize(
    "cell",
    [
        "def thing(): return {}",
        "def thing(x={}): return x",
        "X = {}\ndef thing(): return [X for _ in 'a']",
        "import numpy as np\nX = np.full(3, {})\nclass thing:\n def f(self): return X",
        "def helper(): return {}\nclass thing:\n @property\n def f(self): return helper()",
        "class Base:\n rate = {}\nclass thing(Base): pass",
        "thing = (lambda x: lambda: x)({})",
        "import functools\n@functools.cache\ndef f(): return {}\nthing = functools.partial(f)",
        "import numba\n@numba.njit\ndef f(): return {}\ndef thing(): return f()",
        "import dataclasses\n@dataclasses.dataclass\nclass thing:\n x: tuple = ({},)",
        "import pydantic\nclass thing(pydantic.BaseModel):\n x: int = {}",
        "import types\nC = types.SimpleNamespace(x={{'a', {}}})\ndef thing(): return C.x",
        "import os\nos.environ['OWN'] = '{}'\ndef thing(): return os.environ['OWN']",
    ],
)
def test_a_fingerprint_follows_what_the_code_reaches_and_nothing_else(cell, monkeypatch):
    monkeypatch.setenv("OWN", "")
    first, edited = in_a_notebook(cell.format(1)), in_a_notebook(cell.format(2))
    moved = in_a_notebook(f"\n\nseeds = 9\n{cell.format(1)}  # a comment")
    assert moved.digest == first.digest != edited.digest
    assert not first.unreadable


@pytest.mark.parametrize(
    "init",
    [
        "from .agent import Fixed",
        AGENT.format("N") + "from .agent import N",
        AGENT.format("late()") + "def late():\n    from own import agent\n    return agent.N",
    ],
)
def test_an_edit_to_any_module_behind_a_name_changes_the_key(init, home):
    (home / "own").mkdir()
    (home / "own" / "__init__.py").write_text(init)
    keys = []
    for action in (0, 0, 1):
        (home / "own" / "agent.py").write_text(f"N = {action}\n{AGENT.format('N')}")
        keys.append(key(agents="own:Fixed"))
        assert sys.modules["own"].Fixed().act(None, None) == action
    assert keys[0] == keys[1] != keys[2]


def test_the_registration_and_our_own_version_are_in_the_key(monkeypatch):
    keys = []
    for horizon in (3, 4):
        spec = gym.envs.registration.EnvSpec(
            "Own-v0", "cfpo_gym.envs.lock:LockEnv", kwargs={"horizon": horizon}
        )
        monkeypatch.setitem(gym.registry, "Own-v0", spec)
        keys.append(key("Own-v0"))
    monkeypatch.setattr(cfpo_gym, "__version__", "9")
    keys.append(key("Own-v0"))
    monkeypatch.setattr("cfpo_gym.studies.planning.plan.source_digest", lambda: "edited")
    assert len({*keys, key("Own-v0")}) == 4


def test_what_runs_is_the_file_after_an_edit_and_the_memory_after_a_patch(home):
    source = "from cfpo_gym import LinearMDP\nPRIZE = {}\ndef env(): return " + BANDIT.format(
        "PRIZE"
    )
    (home / "own.py").write_text(source.format(0.5) + AGENT.format(0))
    own = importlib.import_module("own")
    assert regret("own:env", "own:Fixed") == pytest.approx(5)
    (home / "own.py").write_text(source.format(0.2) + AGENT.format(0))
    with pytest.warns(UserWarning, match=r"own\.py was edited after it was imported"):
        key(own.env)
    with pytest.warns(UserWarning, match="running again.*the module own"):
        assert regret("own:env", "own:Fixed") == pytest.approx(2)
    own.PRIZE = 0.9
    with pytest.warns(UserWarning, match="running again.*the code or data of own:env"):
        assert regret("own:env", "own:Fixed") == pytest.approx(9)


def test_a_file_that_a_run_reads_counts_and_uncomparable_code_runs_again(home):
    (home / "own.py").write_text(
        f"from cfpo_gym import LinearMDP\ndef env(): return {BANDIT.format(1)}"
        + AGENT.format("int(open('action.txt').read())")
    )
    (home / "action.txt").write_text("0")
    assert regret("own:env", "own:Fixed") == 10
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert regret("own:env", "own:Fixed") == 10
    (home / "action.txt").write_text("1")
    with pytest.warns(UserWarning, match=r"running again, since action\.txt has changed"):
        assert regret("own:env", "own:Fixed") == 0
    assert in_a_notebook("X = (x for x in 'a')\ndef thing(): return X").unreadable == {"generator"}


def test_a_script_resumes_until_its_agent_is_edited(home):
    def run(action):
        (home / "script.py").write_text(
            f"from cfpo_gym import LinearMDP, compare\n{AGENT.format(action)}\n"
            f"found = compare(envs={BANDIT.format(1)}, agents=Fixed, episodes=10, seeds=1,\n"
            "    regret='none', out='o')\nprint(found.table()[0]['return_mean'])"
        )
        done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
        stored = [path.stat().st_mtime_ns for path in home.glob("o/runs/*")]
        return float(done.stdout), "running again" in done.stderr, stored

    first = run(0)
    assert run(0) == first == (0, False, first[2])
    assert run(1)[:2] == (1, True)


@pytest.mark.parametrize(
    "edit",
    [("PRIZE = 0.5", "PRIZE = 0.2"), ("return 0", "return 1"), ("rate: int = 3", "rate: int = 4")],
)
def test_an_edit_between_the_import_and_the_first_study_is_seen(edit, home):
    source = f"from cfpo_gym import LinearMDP\nPRIZE = 0.5\ndef env(): return {BANDIT.format(1)}"
    source += AGENT.format(0) + "    rate: int = 3\n"
    (home / "own.py").write_text(source)
    own = importlib.import_module("own")
    (home / "own.py").write_text(source.replace(*edit))
    with pytest.warns(UserWarning, match=r"own\.py was edited after it was imported"):
        key(own.env)
    importlib.reload(own)
    with warnings.catch_warnings(action="error", category=UserWarning):
        key(own.env)
