import numpy as np
from scipy import special

from cfpo_gym import (
    greedy,
    softmax,
)
from cfpo_gym.toolkit import sigmoid


def test_greedy_shares_ties_and_softmax_is_scipys():
    assert greedy([[3, 1, 1 + 1e-12, 2]]).tolist() == [[0, 0.5, 0.5, 0]]
    logits = np.random.default_rng(0).normal(size=(3, 5, 4)) * 20
    np.testing.assert_allclose(softmax(logits), special.softmax(logits, axis=2), atol=1e-13)


def test_sigmoid_is_scipys_even_where_exp_would_overflow():
    x = np.r_[np.linspace(-50, 50, 1001), -1e300, 1e300, -np.inf, np.inf, np.nan]
    np.testing.assert_allclose(sigmoid(x), special.expit(x), rtol=0, atol=1e-14)
