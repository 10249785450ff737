"""Which reports cannot be believed: silences, backlogs and incomplete last days.

Reports have the shape (day, region), and NaN stands for one that is missing. A report that covers several days is
spread evenly over them. Every rule weighs whole weeks, so that the same reports fare alike by day and by week. Daily
reports can also show a single day that is wrong, where the total of its week would hide that. Monthly
ones are also weighed by whole months.
"""

import datetime
import itertools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.estimation import Estimation
from doseplan.scenario.schema import Floats

_VARIANCE_PER_CASE = 4.0
"""The variance of a count over its mean. Cases come in clusters, so it is above the Poisson value of 1."""
_LEAST_IN_A_SILENCE, _LONGEST_SILENCE_WEEKS = 15, 8
"""Zeros are a failure to report if a week would still have this many cases, had they halved in each week of them."""
_RESUMED = 0.25
"""Zeros were a real fall if the week after them has less than this share of the cases that were usual before."""
_BACKLOG_TIMES, _BACKLOG_LEAST, _USUAL_LEAST = 5, 100, 10
"""A backlog is over so many times the usual count and over so many cases, in a region that had cases in every week.
Under the last number a week they may be sporadic, and a leap may be an outbreak that begins."""
_USUAL_WEEKS, _USUAL_MONTHS = 4, 3
_LEAST_MONTH_DAYS, _LONGEST_SILENCE_MONTHS = 28, 2
_INCOMPLETE, _NEARLY_COMPLETE, _STANDARD_DEVIATIONS = 0.5, 0.85, 3
"""The last days are incomplete if the very last has less than the first share of what is expected, by more than so
many standard deviations. They reach back as far as each has less than the second share."""
_WEEKS_OF_STEPS, _LEAST_DAYS = 13, 3 * WEEK_DAYS


class Spell(NamedTuple):
    """Some days of one region's reports, with the reports a day that were usual before them."""

    region: int
    first_day: int
    days: int
    per_day_before: float

    @property
    def cells(self) -> tuple[slice, int]:
        """The index of its reports, in an array with shape (day, region)."""
        return slice(self.first_day, self.first_day + self.days), self.region


class Screened(NamedTuple):
    """Reports with what cannot be believed made missing, and what that was."""

    counts: Floats
    silences: list[Spell]
    backlogs: list[Spell]
    incomplete_days: int


def screened(counts: Floats, zeros_are_real: bool = False, period_days: int = 1) -> Screened:
    """Return the reports without silences, backlogs and incomplete last days.

    If the week after a silence makes up for it, the two are spread evenly instead. `period_days` is how many
    days a report usually covers.
    """
    counts = counts.copy()
    months = _mend_months(counts, zeros_are_real, period_days) if period_days >= _LEAST_MONTH_DAYS else []
    silences, backlogs = _mend_regions(counts, zeros_are_real)
    incomplete = incomplete_days(counts)
    counts[len(counts) - incomplete :] = np.nan
    return Screened(counts, silences, months + backlogs, incomplete)


def each_screened(counts: Floats, zeros_are_real: bool = False) -> Floats:
    """Return the `screened` counts of many replicates at once. The shape is (day, ..., region)."""
    mended = counts.copy(order="C").reshape(len(counts), -1, counts.shape[-1])
    _mend_regions(mended.reshape(len(counts), -1), zeros_are_real)
    if len(counts) >= _LEAST_DAYS:
        now, before = _paired_totals(mended, WEEK_DAYS)
        # Only a last day or a last week that has halved can be incomplete, and few have.
        ratios = np.minimum((now[-1] + 1) / (before[-1] + 1), (now.sum(axis=0) + 1) / (before.sum(axis=0) + 1))
        for replicate in np.flatnonzero(ratios < 1.001 * _INCOMPLETE):
            mended[len(counts) - incomplete_days(mended[:, replicate]) :, replicate] = np.nan
    return mended.reshape(counts.shape)


def _mend_regions(counts: Floats, zeros_are_real: bool) -> tuple[list[Spell], list[Spell]]:
    """Change `counts` by the rules that look at each region alone, and return the silences and the backlogs."""
    silences = [] if zeros_are_real else _mend_silences(counts)
    backlogs = []
    for find in (_weeks_of_backlog, _days_of_backlog):
        for spell in find(counts):
            counts[spell.cells] = np.nan
            backlogs.append(spell)
    return silences, backlogs


def _weeks(counts: Floats) -> Floats:
    """Return the whole weeks that end with the last day, with shape (week, weekday, region)."""
    return counts[len(counts) % WEEK_DAYS :].reshape(-1, WEEK_DAYS, counts.shape[1])


def _mend_silences(counts: Floats) -> list[Spell]:
    """Change `counts` where a busy region reported nothing for a week or more, and return what is now missing."""
    silences = []
    busy = np.flatnonzero((counts > (_LEAST_IN_A_SILENCE - 1) / WEEK_DAYS).any(axis=0) & (counts == 0).any(axis=0))
    is_edge = np.diff(counts.T[busy] == 0, prepend=False, append=False)
    regions, days = (each.reshape(-1, 2) for each in np.nonzero(is_edge))
    lengths = days[:, 1] - days[:, 0]
    is_open = (lengths >= WEEK_DAYS) & (lengths <= _LONGEST_SILENCE_WEEKS * WEEK_DAYS) & (days[:, 0] >= 2 * WEEK_DAYS)
    so_far = np.nancumsum(counts[:, busy], axis=0)
    last_week = so_far[days[:, 0] - 1, regions[:, 0]] - so_far[np.maximum(days[:, 0] - 1 - WEEK_DAYS, 0), regions[:, 0]]
    # Most runs of zeros are in quiet regions, and so are ruled out at once.
    is_open &= last_week > _LEAST_IN_A_SILENCE - 1
    for region, (first, end) in zip(busy[regions[is_open, 0]].tolist(), days[is_open].tolist(), strict=True):
        own, weeks = counts[:, region], (end - first) / WEEK_DAYS
        if (last := np.nansum(own[first - WEEK_DAYS : first])) < _LEAST_IN_A_SILENCE:
            continue
        # One busy week may be a cluster that has ended, and a fall may have gone on.
        earlier = np.nansum(own[first - 2 * WEEK_DAYS : first - WEEK_DAYS])
        usual = min(earlier, last * last / max(earlier, last))
        after = own[end : end + WEEK_DAYS]
        share_seen, came = np.isfinite(after).sum() / WEEK_DAYS, np.nansum(after)
        halvings = 1 if share_seen == 1 else weeks // 1
        if usual / 2**halvings < _LEAST_IN_A_SILENCE or came < _RESUMED * usual * share_seen:
            continue
        if last * (share_seen + weeks / 2) < came < _BACKLOG_TIMES / 2 * last * (1 + weeks):
            own[first : end + WEEK_DAYS] = np.nanmean(own[first : end + WEEK_DAYS])
        else:
            own[first:end] = np.nan
            silences.append(Spell(region, first, end - first, last / WEEK_DAYS))
    return silences


def _mend_months(counts: Floats, zeros_are_real: bool, month_days: int) -> list[Spell]:
    """Change monthly `counts` where a month holds the cases of earlier ones, and return what is now missing.

    A month that makes up for zeros is spread over them. One far above the months on both sides is a backlog. The last
    month never is, as a real rise can be as steep in that time.
    """
    backlogs = []
    for region in np.flatnonzero((counts * month_days > _BACKLOG_LEAST).any(axis=0)).tolist():
        own = counts[:, region]
        # A report is spread evenly over its days, so the next begins where the count a day changes.
        changes = np.flatnonzero(~np.isclose(own[1:], own[:-1], equal_nan=True)) + 1
        edges = [0, *changes.tolist(), len(own)]
        for earlier, first, end in zip(edges, edges[1:], edges[2:], strict=False):
            silent_months = (first - earlier) / month_days * (own[first - 1] == 0)
            before = own[: earlier if silent_months else first][-_USUAL_MONTHS * month_days :]
            before = before[np.isfinite(before)]
            if len(before) < (_USUAL_MONTHS - 1) * _LEAST_MONTH_DAYS or not before.all():
                continue
            if silent_months:
                is_made_up = 1 + silent_months / 2 < own[first] / before[-1] < _BACKLOG_TIMES / 2 * (1 + silent_months)
                is_busy = before.min() * WEEK_DAYS >= _LEAST_IN_A_SILENCE
                if is_made_up and is_busy and round(silent_months) <= _LONGEST_SILENCE_MONTHS and not zeros_are_real:
                    own[earlier:end] = own[earlier:end].mean()
                continue
            is_large = end < len(own) and own[first:end].sum() > _BACKLOG_LEAST
            if is_large and own[first] > _BACKLOG_TIMES * np.maximum(before.max(), own[end]):
                backlogs.append(Spell(region, first, end - first, float(before.mean())))
                own[first:end] = np.nan
    return backlogs


def _weeks_of_backlog(counts: Floats) -> list[Spell]:
    """Return the weeks far above a region's steady weeks before them, and above the week after if there is one."""
    weekly, found = _weeks(counts).sum(axis=1), []
    leaps = (weekly[1:] > _BACKLOG_LEAST) & ~(weekly[1:] <= _BACKLOG_TIMES * weekly[:-1])
    for week, region in (np.argwhere(leaps) + np.array([1, 0])).tolist():
        own = weekly[:, region]
        before = own[:week][np.isfinite(own[:week])][-_USUAL_WEEKS:]
        if len(before) < _USUAL_WEEKS - 1 or before.min() <= 0:
            continue
        # Cases that were rising or uneven may leap by as much again. Once the next week is in, it tells if they did.
        usual = max(before.max() ** 2 / before.min(), _BACKLOG_LEAST * (before.min() < _USUAL_LEAST))
        if week + 1 < len(own) and np.isfinite(own[week + 1]):
            usual = max(before.max(), own[week + 1])
        if own[week] > _BACKLOG_TIMES * usual:
            first_day = len(counts) % WEEK_DAYS + week * WEEK_DAYS
            found.append(Spell(region, first_day, WEEK_DAYS, before.mean() / WEEK_DAYS))
            own[week] = np.nan
    return found


def _days_of_backlog(counts: Floats) -> list[Spell]:
    """Return the single days far above the two weeks before them, and above the week after."""
    found, days = [], 2 * WEEK_DAYS
    if len(counts) <= days:
        return []
    large = np.argwhere(counts[days:] > _BACKLOG_LEAST)
    highest = np.fmax.reduce(sliding_window_view(counts, days, axis=0)[tuple(large.T)], axis=1)
    for day, region in (large[counts[days:][tuple(large.T)] > 2 * highest] + np.array([days, 0])).tolist():
        before, after = counts[day - days : day, region], counts[day + 1 : day + 1 + WEEK_DAYS, region]
        if np.nansum(before.reshape(2, -1), axis=1).min() < _USUAL_LEAST or (after[:1] == counts[day, region]).any():
            continue
        # A region that reports twice a week, or pauses over a holiday, has waited for these counts.
        waited = int(np.argmax(before[::-1] > 0))
        usual = max(np.nanmean(before), np.nansum(after) / max(len(after), 1))
        if counts[day, region] > usual * (_BACKLOG_TIMES + waited):
            found.append(Spell(region, day, 1, float(np.nanmean(before))))
    return found


def incomplete_days(counts: Floats) -> int:
    """Return how many of the last days, a week at most, fall far short of the same weekdays a week before."""
    if len(counts) < _LEAST_DAYS:
        return 0
    now, before = (each[:, None] for each in _paired_totals(counts, _WEEKS_OF_STEPS * WEEK_DAYS))
    weeks_now, weeks_before = (_weeks(each).sum(axis=(1, 2)) + 1 for each in (now, before))
    steps = np.log(weeks_now / weeks_before)
    # Growth may stop at any time, so only a fall is expected to go on, and a leap may be undone.
    expected = min(steps[-2], 0, max(np.median(steps[:-1]), 0) - steps[-2])
    ratios = np.log((now + 1) / (before + 1))[:, 0]
    for usual in (steps[-2], expected):
        days = len(list(itertools.takewhile(bool, ratios[::-1] < usual + np.log(_NEARLY_COMPLETE))))
        if days < WEEK_DAYS:
            break
    if days >= WEEK_DAYS:
        return WEEK_DAYS * _is_short(steps[-1] - expected, steps[:-1], weeks_before[-1])
    return days * _is_short(ratios[-1] - expected, ratios[-3 * WEEK_DAYS : -WEEK_DAYS] - steps[-2], before[-1, 0] + 1)


def _paired_totals(counts: Floats, days: int) -> tuple[Floats, Floats]:
    """Return the totals of the last `days` and of the same days a week before, over the regions that reported both."""
    now, before = counts[WEEK_DAYS:][-days:], counts[:-WEEK_DAYS][-days:]
    is_paired = np.isfinite(now + before)
    return np.where(is_paired, now, 0).sum(axis=-1), np.where(is_paired, before, 0).sum(axis=-1)


def _is_short(shortfall: float, earlier: Floats, count: float) -> bool:
    """Return whether a logarithm of a ratio is too low for chance in `count` cases, and for the `earlier` ones."""
    # 1.48 times the median absolute deviation estimates a normal standard deviation, whatever a holiday does.
    variance = (1.48 * np.median(np.abs(earlier))) ** 2 + _VARIANCE_PER_CASE / count
    return bool(shortfall < min(np.log(_INCOMPLETE), -_STANDARD_DEVIATIONS * np.sqrt(variance)))


def without_excluded(counts: Floats, last_date: datetime.date, estimation: Estimation) -> Floats:
    """Return the reports up to `last_date`, with those of the dates in `estimation.exclude` missing."""
    kept = counts.copy()
    for days_ago in range(len(counts) if estimation.exclude else 0):
        if estimation.is_excluded(last_date - datetime.timedelta(days_ago)):
            kept[-1 - days_ago] = np.nan
    return kept
