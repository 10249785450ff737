import numba
import numpy as np
import pytest
from scipy import stats

from doseplan.abm import draws, lanes
from doseplan.abm.engines.binomials import binomial

KEY = draws.key_of("test")


def test_uniforms_are_uniform_and_unrelated_between_keys_and_neighbours():
    values = draws.uniforms([KEY], np.arange(3), 200_000)[0]
    assert stats.kstest(values.ravel(), "uniform").pvalue > 0.001
    correlations = np.corrcoef(np.column_stack([values[1:], values[:-1]]).T)
    assert np.abs(correlations - np.eye(6)).max() < 4 / np.sqrt(200_000)


def test_exponential_is_minus_the_logarithm():
    ours = [draws.exponential(KEY, index) for index in range(50_000)]
    np.testing.assert_allclose(ours, -np.log([draws.uniform(KEY, index) for index in range(50_000)]), rtol=2e-12)


@numba.njit(_nrt=False)
def fill(given, counts):
    for row in range(len(counts)):
        counts[row] = binomial(given[0, row], given[1, row], given[2, row])


def quantiles(trials, chance, luck):
    given = np.array(np.broadcast_arrays(trials, chance, luck), dtype=float)
    padded = np.pad(given, ((0, 0), (0, -given.shape[1] % lanes.LANES))).reshape(3, -1, lanes.LANES)
    counts = np.zeros(padded.shape[1:])
    fill(lanes.side_by_side(np.moveaxis(padded, -1, 0)), lanes.in_place(counts.T))
    return counts.ravel()[: given.shape[1]]


def test_a_huge_binomial_follows_the_normal_quantile_far_into_its_tails():
    chances = np.concatenate([np.logspace(-15, -1, 200), np.linspace(0.01, 0.999, 500)])
    np.testing.assert_allclose((quantiles(4e14, 0.5, chances) - 2e14) / 1e7, stats.norm.ppf(chances), atol=1e-7)


def test_small_binomials_are_exact_and_do_not_depend_on_their_neighbours():
    random = np.random.default_rng(0)
    trials = np.floor(10 ** random.uniform(-0.5, 9, 5000))
    rare = np.minimum(10 ** random.uniform(-3, 2, 5000) / (trials + 1), 0.5)
    chance, luck = np.where(random.random(5000) < 0.3, 1 - rare, rare), random.random(5000)
    chance[:20] = [0, 1] * 10
    together, is_small = quantiles(trials, chance, luck), trials * chance * (1 - chance) < 20
    assert 0.5 < is_small.mean() < 0.95
    np.testing.assert_array_equal(together[is_small], stats.binom.ppf(luck, trials, chance)[is_small])
    fill(np.array([trials, chance, luck]), alone := np.zeros(len(trials)))
    np.testing.assert_array_equal(together, alone)


@pytest.mark.parametrize(
    ("trials", "chance"), [(1, 0.3), (7, 0.9), (10**9, 3e-9), (2000, 0.0101), (2000, 0.0102), (81, 0.5), (10**7, 0.2)]
)
def test_binomial_has_the_right_distribution_on_both_sides_of_its_switch(trials, chance):
    luck = (np.arange(40_000) + 0.5) / 40_000
    counts = quantiles(trials, chance, luck)
    exact = stats.binom(trials, chance)
    assert (np.diff(counts) >= 0).all()
    assert counts.mean() == pytest.approx(exact.mean(), abs=2e-4 * exact.std())
    assert counts.var() == pytest.approx(exact.var(), rel=2e-3)
    values = np.unique(counts)
    assert np.abs(counts.searchsorted(values, side="right") / len(counts) - exact.cdf(values)).max() < 1e-3
