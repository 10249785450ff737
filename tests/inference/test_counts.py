"""The forecast of report counts, on made-up outbreaks whose course is known, and its score."""

import numpy as np
import pytest
from scipy import stats

from doseplan.errors import InputError
from doseplan.inference.counts import HISTORY_WEEKS, CountForecast, forecast_counts
from doseplan.inference.scoring import LEVELS, no_change, quantile_loss

PEOPLE = np.array([500_000.0, 300_000.0, 1_000_000.0])


def by_day(weekly):
    return np.repeat(np.asarray(weekly, float) / 7, 7, axis=0)


def growing(per_week, last_week, weeks):
    """Return the daily means of three regions, for some weeks and for the 13 after them."""
    means = last_week / 7 * np.exp(per_week * (np.arange(-7 * weeks, 91) + 4) / 7)[:, None] * [0.6, 0.3, 0.1]
    return means[:-91], means[-91:]


def random_outbreak(seed):
    """Return daily counts, people and a generation time. The first region is busy, and the last has no case."""
    rng = np.random.default_rng(seed)
    regions, days = rng.integers(3, 12), 7 * rng.integers(3, 30)
    course = np.cumsum(rng.normal(0, 0.015) + np.cumsum(rng.normal(0, 0.002, days)))
    rates = np.r_[rng.uniform(5, 100), rng.lognormal(0, 2, regions - 2), 0]
    counts = rng.poisson(np.exp(course - course[-1])[:, None] * rates * rng.gamma(10, 0.1, (days, regions)))
    return counts.astype(float), rng.uniform(1e6, 1e7, regions), rng.uniform(3, 15)


def totals(forecast):
    return forecast.reports(np.random.default_rng(0)).sum(axis=(1, 2))


@pytest.mark.parametrize("generation_days", [4, 8, 14])
def test_an_outbreak_that_has_risen_for_months_goes_on_rising(generation_days):
    counts = np.random.default_rng(0).poisson(growing(0.16, 1600, 20)[0]).astype(float)
    forecast = forecast_counts(counts, PEOPLE, generation_days, 3, 256)
    assert np.median(forecast.level.sum(axis=1)) == pytest.approx(1600, rel=0.05)
    assert np.all(np.diff([1600, *np.median(forecast.expected.sum(axis=2), axis=0)]) > 0)


def test_the_range_holds_a_growth_that_stays_as_it_is():
    past, future = growing(0.18, 190, 17)
    low, high = np.quantile(totals(forecast_counts(past, PEOPLE, 14, 13, 1024)), [0.05, 0.95])
    assert low < future.sum() < high


def test_an_explosive_outbreak_may_fill_its_room_but_no_more():
    room = PEOPLE / 3
    forecast = forecast_counts(growing(2, 1000, 4)[0], PEOPLE, 6.5, 13, 256, room=room)
    assert np.all(forecast.expected.sum(axis=1) <= 0.9 * room * (1 + 1e-9))
    assert np.quantile(totals(forecast), 0.95) > 0.95 * room.sum()


def test_a_room_that_is_far_off_changes_little():
    counts = by_day([[400, 200, 0]] * 9)
    free, immune = (forecast_counts(counts, PEOPLE, 6.5, 13, 256, room=room) for room in (None, PEOPLE / 10))
    assert np.median(totals(immune)) == pytest.approx(np.median(totals(free)), rel=0.02)
    assert np.median(immune.expected[:, 0, :2], axis=0) == pytest.approx([400, 200], rel=0.1)


@pytest.mark.parametrize("weekly", [[0] * 7 + [1], [39, 16, 6, 2, 0, 0, 0, 0, 0, 3]])
def test_a_few_cases_give_a_few_more_and_a_wide_range(weekly):
    low, median, high = np.quantile(
        totals(forecast_counts(by_day(np.outer(weekly, [1, 0, 0])), PEOPLE, 13, 13, 256)), [0.05, 0.5, 0.95]
    )
    assert low <= 2 <= median <= 5 * sum(weekly[-4:]) + 5
    assert high > 5 * median


@pytest.mark.parametrize("weeks", [2, 3, 12])
def test_steady_reports_carry_on(weeks):
    forecast = forecast_counts(by_day([[100, 50, 0]] * weeks), PEOPLE, 12, 2, 256, period_days=7)
    assert np.median(forecast.expected[:, 1, :2], axis=0) == pytest.approx([100, 50], rel=0.15)


def test_an_outbreak_past_its_peak_is_not_forecast_many_times_too_large():
    means = 1000 * np.exp(-(((np.arange(40) - 10) / 6) ** 2) / 2)[:, None] * [0.6, 0.3, 0.1]
    for now in (13, 16, 20):
        forecast = forecast_counts(by_day(means[:now]), PEOPLE, 6.5, 13, 256)
        assert 0.5 < totals(forecast).mean() / means[now : now + 13].sum() < 4


@pytest.mark.parametrize("seed", range(12))
def test_one_more_case_in_a_quiet_region_moves_no_busy_one(seed):
    counts, people, generation_days = random_outbreak(seed)
    stray = counts.copy()
    stray[-3, -1] = 1
    before, after = (
        np.median(forecast_counts(each, people, generation_days, 13, 256).expected.sum(axis=1), axis=0)
        for each in (counts, stray)
    )
    busy = counts[-7:].sum(axis=0) >= 30
    assert after[busy] == pytest.approx(before[busy], rel=0.05)
    assert after[-1] > before[-1]


@pytest.mark.parametrize("seed", range(6))
def test_the_total_does_not_depend_on_how_the_reports_are_divided(seed):
    counts, people, generation_days = random_outbreak(seed)
    half = np.random.default_rng(seed).binomial(counts[:, 0].astype(int), 0.5)
    split = np.column_stack([half, counts[:, 0] - half, counts[:, 1:]])
    weekly = by_day(counts.reshape(-1, 7, len(people)).sum(axis=1))
    whole = np.median(totals(forecast_counts(counts, people, generation_days, 13, 256)))
    for other in (
        forecast_counts(split, np.r_[people[0] / 2, people[0] / 2, people[1:]], generation_days, 13, 256),
        forecast_counts(weekly, people, generation_days, 13, 256, period_days=7),
    ):
        assert np.median(totals(other)) == pytest.approx(whole, rel=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_a_transmission_model_can_follow_the_paths_for_two_years(seed):
    counts, people, generation_days = random_outbreak(seed)
    counts[np.random.default_rng(seed).random(counts.shape) < 0.2] = np.nan
    counts *= seed > 0
    forecast = forecast_counts(counts, people, generation_days, 100, 33)
    paths = np.concatenate([forecast.level[:, None], forecast.expected], axis=1)
    assert np.all(np.isfinite(paths) & (paths > 0))
    assert np.all(paths[:, 1:] >= 0.999 * np.exp(-7 / generation_days) * paths[:, :-1])
    assert forecast.noise.mean() == pytest.approx(1, abs=0.15)


def test_the_same_recent_reports_give_the_same_forecast():
    counts = np.random.default_rng(0).poisson(5, (800, 3)).astype(float)
    whole, recent = (forecast_counts(each, PEOPLE, 7, 4, 16) for each in (counts, counts[-7 * HISTORY_WEEKS :]))
    assert np.array_equal(whole.expected, recent.expected)
    assert np.array_equal(whole.noise, recent.noise)


@pytest.mark.parametrize("missing", [np.s_[-10:], np.s_[-10:, 0], np.s_[:60, 0], np.s_[30:60]])
def test_missing_reports_are_not_zeros(missing):
    counts = growing(0.1, 1000, 15)[0]
    counts[missing] = np.nan
    level = forecast_counts(counts, PEOPLE, 7, 1, 256).level
    assert np.median(level, axis=0) == pytest.approx([600, 300, 100], rel=0.12)


def test_monthly_reports_are_carried_from_the_middle_of_their_month():
    months = growing(0.08, 1000, 30)[0].reshape(7, 30, 3).mean(axis=1)
    level = forecast_counts(np.repeat(months, 30, axis=0), PEOPLE, 7, 1, 256, period_days=30).level
    assert 7 * months[-1].sum() < np.median(level.sum(axis=1)) < 1100


def test_a_quiet_region_gets_its_cases_from_its_sources():
    sources = np.array([[0, 0.5, 0.5], [0.99, 0, 0.01], [0.01, 0.99, 0]])
    forecast = forecast_counts(by_day([[500, 0, 0]] * 4), np.full(3, 1e6), 7, 4, 256, sources=sources)
    _, near, far = np.median(forecast.expected.sum(axis=1), axis=0)
    assert near > 5 * far


def test_noisy_reports_widen_the_range():
    factors = np.random.default_rng(0).lognormal(0, 0.4, (30, 1))
    calm, noisy = (
        np.log(totals(forecast_counts(by_day(each * [600, 300, 100]), PEOPLE, 7, 1, 256))).std()
        for each in (np.ones((30, 1)), factors)
    )
    assert calm < 0.2
    assert 0.35 < noisy < 0.7


def test_the_first_members_are_a_fair_sample():
    counts, people, generation_days = random_outbreak(0)
    errors = []
    for seed in range(20):
        logs = np.log(forecast_counts(counts, people, generation_days, 4, 256, seed=seed).expected.sum(axis=(1, 2)))
        errors.append((logs[:16].mean() - logs.mean()) / logs.std())
    # Sixteen independent draws would have an error of a quarter.
    assert np.sqrt(np.mean(np.square(errors))) < 0.125


def test_no_recent_report_is_refused():
    with pytest.raises(InputError, match="no report"):
        forecast_counts(np.full((30, 3), np.nan), PEOPLE, 7, 4, 16)


def test_reports_are_poisson():
    means = np.array([0.01, 0.7, 5, 29, 31, 4000])
    expected = np.broadcast_to(means / 2, (20_000, 1, len(means)))
    reports = CountForecast(expected, expected[:, 0], np.full(expected.shape, 2.0).__getitem__).reports(
        np.random.default_rng(0)
    )
    exact = stats.poisson.ppf(stats.norm.cdf(np.random.default_rng(0).standard_normal(expected.shape)), means)
    assert np.abs(reports - exact).max() <= 1
    assert (reports != exact).mean() < 0.002


def test_the_loss_of_a_point_forecast_is_half_its_error():
    counts = np.array([[np.e**3 - 1, np.nan]])
    assert quantile_loss(np.full((len(LEVELS), 1, 2), np.e - 1), counts) == pytest.approx(1)


def test_no_change_spreads_the_last_count_by_the_steps_of_26_weeks():
    past = np.column_stack([[9999] * 30 + [99, 199] * 14, [5] * 57 + [np.nan]])
    quantiles = no_change(past, 4)
    assert quantiles[:, 0, 0] == pytest.approx([99, 99, 199, 399, 399])
    assert quantiles[:, 3, 0] == pytest.approx([49, 49, 199, 799, 799])
    assert quantiles[:, :, 1] == pytest.approx(5)


@pytest.mark.parametrize("seed", range(3))
def test_pooled_members_have_nearly_the_mean_of_all(seed):
    every, pooled = (
        forecast_counts(*random_outbreak(seed), 6, 1024, is_pooled=each).expected for each in (False, True)
    )
    assert pooled.sum(axis=2).mean(axis=0) == pytest.approx(every.sum(axis=2).mean(axis=0), rel=0.01)
    shares = [each.sum(axis=(0, 1)) / each.sum() for each in (every, pooled)]
    assert shares[1] == pytest.approx(shares[0], abs=0.03)
