"""The level and the growth of each region's reports, and how surely the level is known."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from doseplan.inference.observation import VARIANCE_PER_CASE
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.estimation import Estimation
from doseplan.scenario.schema import Floats

_HALF_A_CASE = 0.5
"""Added to the count of a region of average size, so that one without cases has a logarithm."""
_SPREAD_OF_GROWTH_PER_DAY = 0.02
"""The assumed standard deviation of true growth between regions, against which a region's noise is weighed."""
_FASTEST_PER_DAY = 0.15
"""The fastest growth or fall that is believed."""
_LONGEST_REACH_DAYS = 14
"""A region's growth is carried across at most this many days of missing reports."""


@dataclass(frozen=True)
class Trend:
    """The reports a day on the last date, and their growth per day. The arrays have the shape (region,)."""

    cases_per_day: Floats
    growth: Floats
    """Each region's own growth, shrunk toward the national one."""
    national_growth: float
    cases_seen: Floats
    """The reports in the window."""
    cases_ever: Floats
    """All the reports so far."""
    days_carried: Floats
    """The days from the middle of the window to the date."""

    def after(self, days: float) -> Self:
        """Return the trend `days` later, if its growth goes on unchanged."""
        later = self.cases_per_day * np.exp(self.growth * days)
        return replace(self, cases_per_day=later, days_carried=self.days_carried + days)

    @property
    def level_sd(self) -> Floats:
        """The standard deviation of the logarithm of `cases_per_day`: from chance, and from an error in the growth."""
        chance = np.log1p(VARIANCE_PER_CASE / (self.cases_seen + 1))
        sd: Floats = np.sqrt(chance + (_SPREAD_OF_GROWTH_PER_DAY / 2 * self.days_carried) ** 2)
        return sd


def days_needed(estimation: Estimation) -> int:
    """Return the days of reports that a trend needs: the window, and a week before it to compare with."""
    return estimation.window_days + WEEK_DAYS


def trend_of(
    counts: Floats, earlier: Floats, people: Floats, estimation: Estimation, explained: Floats | None = None
) -> Trend:
    """Return the level and the growth at the end of some reports, which have shape (day, region) and NaN if missing.

    Growth is log(reports in the window / reports on the same weekdays a week before) / 7, so the weekly rhythm cancels.
    The level is the last value of the exponential curve that has this growth and the window's total.
    `earlier` is each region's total before `counts`. `explained` is a factor with their shape, such as the effect of a
    campaign, and the trend is what is left without it.
    """
    explained = np.ones_like(counts) if explained is None else explained
    is_known, weeks = np.isfinite(counts), estimation.window_days // WEEK_DAYS
    counts, prior = np.nan_to_num(counts), _HALF_A_CASE * people / people.mean()
    is_paired = latest(is_known[WEEK_DAYS:] & is_known[:-WEEK_DAYS], weeks)
    pairs = (slice(WEEK_DAYS, None), slice(-WEEK_DAYS))
    after, before = ((counts[rows] * is_paired).sum(axis=0) + prior for rows in pairs)
    explained_after, explained_before = ((explained[rows] * is_paired).sum(axis=0) + 1e-100 for rows in pairs)
    level_with_before = before * explained_after / explained_before
    national = float(_per_day(after.sum() / level_with_before.sum()))
    # The fewer cases a region has, the larger the variance of its growth, and the more it is shrunk to the nation's.
    noise = VARIANCE_PER_CASE * (1 / after + 1 / before) / WEEK_DAYS**2
    believed = (1 - estimation.pooling) / (1 + noise / _SPREAD_OF_GROWTH_PER_DAY**2)
    growth = national + believed * (_per_day(after / level_with_before) - national)

    window, days_ago = latest(is_known, weeks), np.arange(len(counts))[::-1, None]
    overdue = np.where(window, days_ago, len(counts)).min(axis=0)
    days_ago = np.clip(days_ago - np.maximum(overdue - _LONGEST_REACH_DAYS, 0), 0, 2 * days_needed(estimation))
    seen, shape = (counts * window).sum(axis=0), (window * explained * np.exp(-growth * days_ago)).sum(axis=0)
    has_reports = window.any(axis=0)
    level = (seen + prior) / np.where(has_reports, shape, np.inf)
    # A region with no report to go by is taken to be like the others.
    level = np.where(has_reports, level, people * (level.sum() + 1e-9) / max(people @ has_reports, 1))
    ever = earlier + (counts / explained).sum(axis=0) + 2 * prior
    return Trend(
        level, growth, national, seen, ever, (window * days_ago).sum(axis=0) / np.maximum(window.sum(axis=0), 1)
    )


def latest(is_known: NDArray[np.bool_], weeks: int) -> NDArray[np.bool_]:
    """Return each region's window: its latest known days, as many of each weekday. The shape is (day, region)."""
    window = np.zeros_like(is_known)
    for days_ago in range(min(WEEK_DAYS, len(is_known))):
        same_weekday = slice(-1 - days_ago, None, -WEEK_DAYS)
        window[same_weekday] = is_known[same_weekday] & (is_known[same_weekday].cumsum(axis=0) <= weeks)
    return window


def _per_day(weekly_ratio: Floats) -> Floats:
    return np.clip(np.log(weekly_ratio) / WEEK_DAYS, -_FASTEST_PER_DAY, _FASTEST_PER_DAY)
