import pytest

from cfpo_gym import compare

STUDY = {"envs": "LinearBandit-v0", "episodes": 5, "seeds": 1, "jobs": 1}


def test_a_second_study_in_the_same_folder_is_refused_while_the_first_runs(tmp_path):
    refusals = []

    def start_another(done, total):
        with pytest.raises(ValueError, match="another study is running") as refusal:
            compare(agents="cfpo", out=tmp_path, **STUDY)
        refusals.append(refusal)

    first = compare(agents="uniform", out=tmp_path, on_progress=start_another, **STUDY)
    assert refusals
    assert [row["agent"] for row in first.table()] == ["uniform"]
    assert [row["agent"] for row in compare(agents="cfpo", out=tmp_path, **STUDY).table()] == [
        "cfpo"
    ]
