import numpy as np
import pytest

from cfpo_gym import States
from cfpo_gym.toolkit.regression.norms import Covariance


@pytest.mark.parametrize(
    "supports",
    [
        [range(12), range(12, 24), range(36, 48)],
        [range(0, 24, 2), range(12, 24), range(1, 48, 4)],
        [range(12), range(40, 48), range(0)],
    ],
    ids=["blocks", "scattered", "padded"],
)
def test_the_norms_of_sparse_rows_are_those_of_the_dense_ones(supports):
    rng = np.random.default_rng(0)
    root, dense = rng.normal(size=(48, 48)), np.zeros((3, 48))
    for row, support in zip(dense, supports, strict=True):
        row[list(support)] = rng.normal(size=len(support))
    states = States.of(dense[None])
    assert states.rows().width == 12
    assert Covariance(root @ root.T).norms(states)[0] == pytest.approx(
        np.linalg.norm(dense @ root, axis=1)
    )


@pytest.mark.parametrize("dim", [3, 4, 10, 17, 64])
def test_a_product_rounds_alike_wherever_its_row_stands(dim):
    rng = np.random.default_rng(0)
    features, weights = rng.random((39, 1, dim)), rng.random((1, dim))
    alone = [States.of(state[None]).dot(weights).item() for state in features]
    assert np.array_equal(States.of(features).dot(weights).ravel(), alone)
    assert np.allclose(alone, features[:, 0] @ weights[0], rtol=1e-13, atol=0)
