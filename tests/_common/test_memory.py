import pytest

from cfpo_gym._common.memory import cgroup_limits


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"memory.max": "500"}, [500]),
        ("0::/slurm/job", {"slurm/job/memory.max": "max", "slurm/memory.max": "700"}, [700]),
        ("3:cpu:/a\n2:memory:/a", {"memory/a/memory.limit_in_bytes": "800"}, [800]),
        ("2:memory:/docker/abc", {"memory/memory.limit_in_bytes": "900"}, [900]),
        (None, {}, []),
    ],
    ids=["container", "nested", "version 1", "version 1 in a container", "not Linux"],
)
def test_a_control_groups_limit_is_found_at_any_level(membership, files, expected, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    files |= {"proc/self/cgroup": membership} if membership else {}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cgroup_limits(tmp_path) == expected
