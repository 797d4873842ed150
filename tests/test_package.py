import os
import shutil
import subprocess
import sys

import cfpo_gym
from tests.models import ROOT


def test_every_public_name_loads():
    assert [getattr(cfpo_gym, name).__name__ for name in cfpo_gym.__all__] == cfpo_gym.__all__


def test_compiled_code_runs_where_no_cache_can_be_written(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "cfpo_gym", tmp_path / "cfpo_gym", ignore=ignored)
    # A file where each cache folder would go stops even root from making it.
    for blocked in (tmp_path / "cfpo_gym" / "mdp" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    code = "import cfpo_gym as c; print(c.LinearMDP([[[1]]], [[1]], [[0.25]] * 2).optimal_value())"
    out = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | home)
    assert float(out) == 0.5
    assert not list(tmp_path.rglob("*.nbi"))
