import csv
import runpy
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
from typer.testing import CliRunner

from cfpo_gym import load_agent
from cfpo_gym.agents.registry import AGENTS
from cfpo_gym.cli.catalogue import described
from cfpo_gym.cli.commands import app
from cfpo_gym.cli.display import show_table
from cfpo_gym.cli.flags import value_of
from cfpo_gym.envs import ENVIRONMENTS
from cfpo_gym.reports.tables.grid import number
from tests.models import ROOT, SAMPLES, stored_arrays


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)


def said(line):
    done = CliRunner().invoke(app, line.split(), env={"COLUMNS": "80"})
    assert done.exit_code == 0, done.output
    assert all(len(row) <= 80 and not row.endswith("-") for row in done.output.splitlines())
    return " ".join(done.output.split())


def test_the_version_the_help_and_the_names_fit_80_columns():
    assert said("--version") == f"cfpo-gym {version('cfpo-gym')}"
    assert all(
        "Usage" in said(f"{x} -h") for x in ("", "list", "train", "compare", "tune", "report")
    )
    assert {*AGENTS, *ENVIRONMENTS} <= set(said("list").split())


@pytest.mark.parametrize("name", [*AGENTS, *ENVIRONMENTS])
def test_list_gives_every_setting_a_meaning(name):
    entries = described(name)[1]
    assert [x for x, meaning in entries if len(meaning.partition(" Tuned")[0]) < 10] == []
    assert all(
        f"{x} {meaning.split()[0]}" in said(f"list {name.upper()}") for x, meaning in entries[:1]
    )


def test_list_reads_defaults_docstrings_and_a_users_comments(tmp_path):
    assert "beta=0.7 The scale of the exploration bonus. Tuned from 0.03 to 3." in said(
        "list lsvi-ucb"
    )
    assert "n_states=6 the river's length" in said("list LinearRiverSwim-v0")
    source = "import cfpo_gym\nclass A(cfpo_gym.LinearAgent):\n    tag: str = 'é#'  # its name\n"
    (tmp_path / "listed.py").write_text(source, encoding="utf-8")
    assert described(f"{tmp_path / 'listed.py'}:A")[1] == [("tag=é#", "its name")]


def test_compare_prints_a_table_and_writes_the_summary_and_the_plot(shell):
    out, err = shell.run_here(
        "compare --env LinearMDP-v0 --agents CFPO,lsvi-ucb --agents ppo --episodes 1e2 --out o "
        "--seeds 2 --env-arg horizon=3 --agent-arg cfpo.eta=1,10 --agent-arg ridge=0.5 "
        "--metrics switches,agent.epochs --new-instances --fresh"
    )
    with (shell.folder / "o" / "summary.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["agent"] for row in rows] == ["cfpo (eta=1)", "cfpo (eta=10)", "lsvi-ucb", "ppo"]
    for row in rows:
        assert float(row["regret_low"]) < float(row["regret_mean"]) < float(row["regret_high"])
        assert row["agent"] in out
        assert number(float(row["return_mean"])) in out
    assert [(row["eta"], bool(row["agent.epochs_mean"])) for row in rows[1:3]] == [
        ("10", True),
        ("", False),
    ]
    assert "paired by" in out
    assert "runs: 8/8" in err
    assert (shell.folder / "o" / "regret.png").exists()
    before = (shell.folder / "o" / "summary.csv").read_text()
    (shell.folder / "o" / "summary.csv").unlink()
    assert shell.run_here("report o")[0] == out
    assert (shell.folder / "o" / "summary.csv").read_text() == before


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("compare --agents cfpo,lsvi_ubc --out o", "did you mean 'lsvi-ucb'"),
        ("compare --agent-arg beta_bb=1 --out o", "did you mean 'beta_b'"),
        ("train --env LinearLok-v0 --out o", "did you mean 'LinearLock-v0'"),
        ("train --env-arg dim --out o", "NAME=VALUE"),
        ("compare --env nowhere.json --out o", "cannot read nowhere.json"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(line, advice, shell):
    _, err = shell.run(line, status=2)
    assert advice in err
    assert err.count("\n") == 1
    assert not (shell.folder / "o").exists()


def test_train_resumes_bit_for_bit_even_against_an_adaptive_adversary(shell):
    start = "train --env LinearAdversarial-v0 --env-arg adversary=adaptive --seed 4"
    shell.run_here(f"{start} --episodes 60 --save whole.npz")
    shell.run_here(f"{start} --episodes 25 --budget 60 --save part.npz")
    shell.run("train --resume part.npz --episodes 35 --save part.npz")
    whole, resumed = (
        stored_arrays(load_agent(shell.folder / f"{name}.npz"), shell.folder)
        for name in ("whole", "part")
    )
    assert all(np.array_equal(whole[name], resumed[name]) for name in whole)


def test_an_agent_in_a_file_is_trained_saved_and_resumed(shell):
    own = f"train --agent {ROOT}/agents/my_lsvi_ucb.py:MyLSVI --episodes 5"
    shell.run(f"{own} --agent-arg beta=0.7 --save own.npz")
    assert "--agent file.py:MyLSVI" in shell.run("train --resume own.npz", status=2)[1]
    shell.run(f"{own} --resume own.npz --save own.npz")
    agent = load_agent(
        shell.folder / "own.npz", runpy.run_path(ROOT / "agents/my_lsvi_ucb.py")["MyLSVI"]
    )
    assert (agent.episodes_played, agent.beta) == (10, 0.7)


def test_a_format_1_checkpoint_of_the_command_line_resumes_as_it_did(shell):
    shell.run_here(f"train --resume {SAMPLES}/checkpoints-1/command-line.npz --episodes 35 --out o")
    with (shell.folder / "o" / "summary.csv").open() as file:
        assert float(next(csv.DictReader(file))["regret_mean"]) == pytest.approx(4.86273481984)


def test_train_takes_an_instance_file_and_draws_the_diagnostics(shell):
    out, _ = shell.run_here(
        f"train --env {SAMPLES}/tabular-1.json --episodes 30 --diagnostics --out o"
    )
    assert "max abs q" in out
    assert (shell.folder / "o" / "diagnostics.png").exists()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e4", 1e4),
        (".5", 0.5),
        ("True", True),
        ("full", "full"),
        ("4, 8", [4, 8]),
        ("[a,b]", ["a", "b"]),
    ],
)
def test_flag_values_are_read_as_people_type_them(text, value):
    assert value_of(text) == value


def test_making_an_environment_and_asking_for_help_load_nothing_heavy():
    done = python(
        "import sys, gymnasium as gym\n"
        "gym.make('cfpo_gym:LinearAdversarial-v0').reset()\n"
        "from cfpo_gym.cli.commands import app\n"
        "app(['compare', '--help'], standalone_mode=False)\n"
        "print({'numba', 'torch', 'matplotlib', 'scipy'} & set(sys.modules))"
    )
    assert done.stdout.endswith("set()\n"), done.stderr


@pytest.mark.parametrize(
    ("module", "line", "extra"),
    [
        ("stable_baselines3", "compare --agents ppo", "ppo"),
        ("optuna", "tune", "tune"),
        ("distributed", "compare --scheduler tcp://127.0.0.1:1", "cluster"),
    ],
)
def test_a_missing_extra_gets_one_line_that_says_what_to_install(module, line, extra, tmp_path):
    argv = ["cfpo-gym", *line.split(), "--out", str(tmp_path)]
    hide = f"import sys; sys.modules[{module!r}] = None; sys.argv = {argv}"
    done = python(f"{hide}; from cfpo_gym.cli import main; main()")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert f"cfpo-gym[{extra}]" in done.stderr


def test_a_wide_table_fits_80_columns_with_nothing_split(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")
    heading = ["env", "agent", "episodes", *(f"{x} [95% interval]" for x in "abc")]
    numbers = ["12,345 [10,000, 14,690]", "0.00123 [0.00100, 0.00146]", "5.55 [5.00, 6.10]"]
    rows = [
        [f"LinearMDP-v0 (instance_seed={i})", "cfpo-adaptive", "3000", *numbers] for i in (0, 1)
    ]
    show_table([heading, *rows], [True, True] + [False] * 4)
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 80
    assert [cell for row in rows for cell in row if cell not in out] == []
