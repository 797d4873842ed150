import contextlib
import subprocess
import sys
import time

import numpy as np
import pytest
from typer.testing import CliRunner

from cfpo_gym import load_curves
from cfpo_gym.cli.commands import app

USER_MODULE = '''
import os, signal, time
import gymnasium as gym
import numpy as np
from cfpo_gym import LinearMDP, LinearMDPEnv

class Coin:
    """A user's agent, with no base class."""

    @classmethod
    def for_env(cls, env, episodes, seed, pause=0.0, fault="none"):
        if fault == "raise":
            raise ZeroDivisionError("no coins left")
        if fault == "crash":
            os._exit(9)
        time.sleep(pause)
        agent = cls()
        agent.rng = np.random.default_rng(seed)
        agent.heads = agent.rng.random()
        return agent

    def act(self, obs, info):
        return int(self.rng.random() < self.heads)

    def observe(self, *step):
        pass

    def policy(self, step, features):
        return np.tile([1 - self.heads, self.heads], (len(features), 1))

def bandit(prize=1):
    return LinearMDP.from_tabular(np.ones((1, 2, 1)), [[0, prize]], horizon=2)

class Bandit(LinearMDPEnv):
    def __init__(self):
        super().__init__(bandit())

gym.register("Bandit-v0", entry_point="mine:Bandit")

def interrupted(at):
    def adversary(mdp, history):
        if history.episode + 1 == at:
            signal.raise_signal(signal.SIGINT)
        return mdp.losses

    return LinearMDPEnv(bandit(), adversary=adversary)
'''


class Shell:
    """Runs the real command in a folder that holds a user's module, mine.py."""

    def __init__(self, folder):
        self.folder, self.started = folder, []
        (folder / "mine.py").write_text(USER_MODULE)

    def start(self, line, module="cfpo_gym", **options):
        options = {
            "cwd": self.folder,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
        } | options
        command = [sys.executable, "-P", "-m", module, *line.split()]
        self.started.append(subprocess.Popen(command, text=True, start_new_session=True, **options))
        return self.started[-1]

    def run(self, line, status=0, **options):
        process = self.start(line, **options)
        out, err = process.communicate(timeout=400)
        assert process.returncode == status, err
        return out, err

    def run_here(self, line):
        """As `run`, but seconds sooner: in this process, for a line that needs no mine.py."""
        with contextlib.chdir(self.folder):
            done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout, done.stderr

    def finished(self, out):
        return {
            path.name: path.stat().st_mtime_ns for path in self.folder.glob(f"{out}/runs/*.npz")
        }

    def wait_for_runs(self, out, count):
        deadline = time.monotonic() + 200
        while len(self.finished(out)) < count:
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def same_results(self, first, second):
        ours, theirs = load_curves(self.folder / first), load_curves(self.folder / second)
        return all(np.array_equal(ours[name], theirs[name]) for name in ours)


@pytest.fixture
def shell(tmp_path):
    shell = Shell(tmp_path)
    yield shell
    for process in shell.started:
        process.kill()
        process.communicate()
