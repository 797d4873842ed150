import json

import numpy as np
import pytest

from cfpo_gym import LinearMDP
from tests.models import SAMPLES, dense_mdp

STAY = np.ones((1, 2, 1))


def paid(mdp):
    """Each step's rewards in the user's units, (H, S, A)."""
    losses = np.einsum("sad,hd->hsa", mdp.features, mdp.losses)
    return mdp.reward_range.to_original(1 - losses, 1)


@pytest.mark.parametrize("rewards", [[0.2, 1], [-3, 5], [4, 6], [-6, -4], [7, 7]])
def test_the_reward_of_step_h_is_weighed_by_gamma_to_the_h(rewards):
    mdp = LinearMDP.from_tabular(STAY, [rewards], 3, axes="state,action,next", discount=0.5)
    np.testing.assert_allclose(paid(mdp)[:, 0], np.outer([1, 0.5, 0.25], rewards))
    assert (mdp.stationary, mdp.stationary_discount) == (False, 0.5)


def test_a_dense_model_takes_a_discount_too():
    plain = dense_mdp()
    arrays = (plain.features, plain.transitions, plain.losses)
    mdp = LinearMDP(*arrays, reward_range=(-1, 3), discount=0.8)
    undiscounted = paid(LinearMDP(*arrays, reward_range=(-1, 3)))
    factors = 0.8 ** np.arange(mdp.horizon)
    np.testing.assert_allclose(paid(mdp), factors[:, None, None] * undiscounted)
    assert mdp.stationary_discount is None  # its steps differ anyway


def test_a_discount_that_takes_rewards_out_of_their_range_is_refused():
    with pytest.raises(ValueError, match="with the discount: losses must lie in"):
        LinearMDP([[[1.0]]], [[1.0]], [1.0], horizon=2, reward_range=(1, 2), discount=0.5)


@pytest.mark.parametrize("suffix", [".json", ".npz"])
def test_a_file_keeps_the_discount(tmp_path, suffix):
    mdp = LinearMDP.from_tabular(STAY, [[-3, 5]], 3, axes="state,action,next", discount=0.5)
    mdp.save(tmp_path / f"model{suffix}")
    loaded = LinearMDP.load(tmp_path / f"model{suffix}")
    assert np.array_equal(loaded.losses, mdp.losses)
    assert loaded.stationary_discount == 0.5
    if suffix == ".json":
        assert json.loads((tmp_path / "model.json").read_text())["format_version"] == 3


def test_the_sample_of_format_3_opens():
    assert LinearMDP.load(SAMPLES / "instance-3.json").optimal_return() == pytest.approx(8.75)
