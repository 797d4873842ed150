"""Every interval and mark that a report prints covers at least 93% of the time on normal data."""

import numpy as np
import pytest
from scipy import stats

from cfpo_gym.reports.analysis import statistics
from cfpo_gym.reports.analysis.ranking import MeanOfRuns, marks

TRIALS = 1500
# Two standard errors of the simulation are allowed for.
LEAST = 0.93 - 2 * (0.93 * 0.07 / TRIALS) ** 0.5

SEEDS = [(2, 2), (4, 4), (2, 30), (3, 10, 10, 3), (5, 5, 5, 5)]
pytestmark = pytest.mark.parametrize("shared", [None, 0, 0.9], ids=["unpaired", "paired", "alike"])


def draws(seeds, shared, means, spreads, trials=TRIALS):
    """Groups and their instances. `shared` is how much of the variance is the instance's."""
    rng = np.random.default_rng(0)
    instances = None if shared is None else [list(range(count)) for count in seeds]
    for _ in range(trials):
        common = np.sqrt(shared or 0) * rng.normal(size=max(seeds))
        noises = [common[:n] + np.sqrt(1 - (shared or 0)) * rng.normal(size=n) for n in seeds]
        yield [m + s * x for m, s, x in zip(means, spreads, noises, strict=False)], instances


def coverage(estimates, truth):
    return np.mean([low <= truth <= high for _, low, high in estimates])


@pytest.mark.parametrize("seeds", SEEDS)
@pytest.mark.parametrize("spreads", [(1, 1, 1, 1), (1, 4, 1, 0.2)])
def test_means_and_their_differences(seeds, spreads, shared):
    data = list(draws(seeds, shared, np.zeros(4), spreads))
    signs = [1, -1, 1, -1][: len(seeds)]
    assert coverage((statistics.mean_of_means(*each) for each in data), 0) >= LEAST
    assert coverage((statistics.weighted_sum(x, signs, ids) for x, ids in data), 0) >= LEAST


@pytest.mark.parametrize("seeds", SEEDS)
def test_the_interquartile_mean(seeds, shared):
    data = draws(seeds, shared, np.zeros(4), np.ones(4))
    assert coverage((statistics.interquartile_mean(*each) for each in data), 0) >= LEAST


@pytest.mark.parametrize("seeds", SEEDS)
def test_the_exponent(seeds, shared):
    sizes = 4.0 ** np.arange(len(seeds))
    data = draws(seeds, shared, sizes**0.5, 0.15 * sizes**0.5)
    assert coverage((statistics.exponent(sizes, *each) for each in data), 0.5) >= LEAST


@pytest.mark.parametrize("seeds", [(2,), (4,), (7,), (30,), (2, 30), (5, 5, 5, 5)])
@pytest.mark.parametrize("chance", [0.03, 0.2, 0.5])
def test_shares_and_probabilities_of_winning(seeds, chance, shared):
    data = list(draws(seeds, shared, np.full(4, -stats.norm.ppf(chance)), np.ones(4), 600))
    stuck = (statistics.share([x < 0 for x in groups], ids) for groups, ids in data)
    assert coverage(stuck, chance) >= 0.93
    if shared is None:
        rivals = draws([n + 3 for n in seeds], None, np.zeros(4), np.ones(4), 1200)
        pairs = zip(data, list(rivals)[600:], strict=True)
        found = (statistics.probability_lower(x, y) for (x, _), (y, _) in pairs)
        assert coverage(found, stats.norm.cdf(stats.norm.ppf(chance) / 2**0.5)) >= 0.93
    else:
        assert coverage((statistics.probability_lower_paired(x) for x, _ in data), chance) >= 0.93


@pytest.mark.parametrize("seeds", [(2, 30), (30, 2), (5,) * 2, (5,) * 10, (30,) * 10])
def test_an_agent_that_is_as_good_as_any_gets_a_mark(seeds, shared):
    def is_marked(groups):
        runs = [{"env": dict(enumerate(group))} for group in groups]
        return marks([MeanOfRuns.of(x, "lowest", shared is not None) for x in runs])[0] is not None

    data = draws(seeds, shared, np.zeros(10), np.ones(10), 300)
    assert np.mean([is_marked(groups) for groups, _ in data]) >= 0.92
