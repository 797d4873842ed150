import pytest

from cfpo_gym.studies.comparison import prepare
from tests.models import SAMPLES

STUDY = """\
episodes = 10000
seeds = 2
envs = [{name = "LinearMDP-v0", dim = [4, 8], horizon = 3}]

[[agents]]
name = "cfpo"
eta = [1, 10]
"""


def keys(path, **overrides):
    study, cells, _ = prepare(path, overrides)
    return {(c.env.label, c.agent_label): [job.run.key for job in c.jobs(study)] for c in cells}


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    return tmp_path / "study.toml"


def test_lists_are_swept(tmp_path):
    assert list(keys(written(tmp_path, STUDY))) == [
        (f"LinearMDP-v0 (dim={dim})", f"cfpo (eta={eta})") for dim in (4, 8) for eta in (1, 10)
    ]


def test_entries_with_one_name_are_told_apart_by_their_settings():
    envs = [{"name": "LinearLock-v0", "horizon": 3}, "LinearLock-v0"]
    agents = [{"name": "cfpo", "eta": 1}, {"name": "cfpo", "envs": "linearlock-v0", "label": "x"}]
    assert list(keys(None, envs=envs, agents=agents)) == [
        ("LinearLock-v0 (horizon=3)", "cfpo"),
        ("LinearLock-v0", "cfpo"),
        ("LinearLock-v0", "x"),
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_study_reads_the_same_however_it_was_saved_and_spelled(encoding, tmp_path):
    expected, text = keys(written(tmp_path, STUDY)), STUDY
    spellings = {"\n": "\r\n", "10000": "1e4", "cfpo": "CFPO", "LinearMDP": "linearmdp"}
    for clean, typed in (spellings | {"seeds": "Seeds", "eta": "ETA", "= 3": "= 3.0"}).items():
        text = text.replace(clean, typed)
    assert keys(written(tmp_path, text, encoding)) == expected


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("seeds", "seedss", "unknown key 'seedss'; did you mean 'seeds'"),
        ("= 2", '= "two"', "seeds: must be a whole number"),
        ("= 2", "= true", "seeds: must be a whole number"),
        ("10000", "2.5", r"episodes\[0\]: must be a whole number"),
        ("10000", "1e12", "the limit is"),
        ('"cfpo"', '"cpfo"', r"agents\[0\]: unknown agent 'cpfo'; did you mean 'cfpo'"),
        ("MDP-v0", "MPD-v0", r"envs\[0\]: .*did you mean 'LinearMDP-v0'"),
        ("horizon", "horizn", r"envs\[0\]: unknown setting 'horizn'; did you mean 'horizon'"),
        ("eta = [1, 10]", 'eta = "fast"', r"agents\[0\]: eta: should be a valid number"),
        ("eta = [1, 10]", "eta = []", "empty list"),
        ("eta = [1, 10]", 'envs = "LinearMDP"', "did you mean 'LinearMDP-v0'"),
        ("[1, 10]", "[1, 1.0]", "appears twice"),
        ('"cfpo"', '"no_such_module:Agent"', "cannot import 'no_such_module'"),
        ("seeds = 2", "seeds = ", "not valid TOML.*line 2"),
        ("seeds = 2", "format_version = 2", "newer than"),
        ("seeds = 2", "seeds = 1e9", "has 4,000,000,000 runs; the limit is 100,000"),
        (
            "eta",
            "\n".join(f"x{i} = {list(range(10))}" for i in range(12)) + "\neta",
            "8,000,000,000,000 runs",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_reported_with_its_place(clean, typed, message, tmp_path):
    with pytest.raises(ValueError, match=rf"study\.toml: .*{message}"):
        prepare(written(tmp_path, STUDY.replace(clean, typed)), {})


def test_an_instance_file_counts_by_its_content(tmp_path):
    text, model = 'envs = "m.json"\nagents = "uniform"', (SAMPLES / "tabular-1.json").read_text()
    found = []
    for content in (model, model.replace(" ", ""), model.replace("-2", "-3")):
        (tmp_path / "m.json").write_text(content)
        found.append(keys(written(tmp_path, text)))
    assert found[0] == found[1] != found[2]


def test_tuning_and_reporting_never_share_a_seed():
    study, (cell,), _ = prepare(None, {"envs": "LinearLock-v0", "agents": "cfpo", "seeds": 50})
    seeds = [
        s
        for purpose in ("tune", "check", "report")
        for j in cell.jobs(study, purpose)
        for s in j.run.seeds
    ]
    assert len(set(seeds)) == 300
