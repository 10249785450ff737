"""A folder's daily reports up to a date, and which of them are believed."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from doseplan.country.onsets import onsets_alone, onsets_with_reports
from doseplan.country.tables import Country
from doseplan.errors import InputError
from doseplan.inference.cleaning import Screened, Spell, screened, without_excluded
from doseplan.inference.counts import HISTORY_WEEKS
from doseplan.inputs.tables import Daily, daily_counts
from doseplan.inputs.tables.reading_record import of_file
from doseplan.inputs.tables.terms import term
from doseplan.messages import Note, note, plural_warning, say, warning
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.estimation import Estimation
from doseplan.scenario.schema import Floats

LEAST_DAYS = 14
"""The days of reports that a forecast needs, unless it has two reports of a week or more each."""
_RECENT_DAYS = 28
"""A report that is missing is worth a warning for so long."""
_SPREAD_DAYS = 56
_LEAST_COMPLETE = 0.6
"""A day of onset says nothing until this share of its cases has been reported."""
_MOST_NAMED = 5


@dataclass(frozen=True)
class Reports:
    """New cases or deaths on each day from `first_date`. Every array but `earlier` has the shape (day, region)."""

    first_date: datetime.date
    counts: Floats
    """Every case, for totals. Gaps are filled in, and a backlog is spread over the eight weeks before it."""
    reported: Floats
    """The counts with backlogs where they came, and NaN where there is no report or too little of one."""
    earlier: Floats
    """The total before those days, with shape (region,)."""
    period_days: int
    """The days that a report usually covers: 1, 7, or about 30."""
    is_by_onset: bool
    """Whether a row is a day of onset. The latest are then scaled up for the cases that are yet to be reported."""
    notes: tuple[Note, ...]
    """How the reports were cleaned."""

    @property
    def last_date(self) -> datetime.date:
        """The date of the last row of `counts`."""
        return self.first_date + datetime.timedelta(len(self.counts) - 1)

    @property
    def is_covered(self) -> NDArray[np.bool_]:
        """False where `counts` are only filled in, as before a region's first report and after its last."""
        is_covered: NDArray[np.bool_] = np.isfinite(self.reported)
        return is_covered

    def row_of(self, date: datetime.date) -> int:
        """Return the row of `counts` for a date. It is out of range if the reports do not cover that date."""
        return (date - self.first_date).days

    def days_early(self, estimation: Estimation) -> int:
        """Return how many days sooner a case has its row than by date of report: its delay if by onset, and else 0.

        Take it off any age or delay that includes `reporting_delay_days`, such as `Reporting.age_days`.
        """
        return estimation.reporting_delay_days if self.is_by_onset else 0

    def believed(self, estimation: Estimation) -> Screened:
        """Return the reports that a forecast may rest on, or raise `InputError` if there are too few."""
        is_kept = np.isfinite(without_excluded(self.counts[:, :1], self.last_date, estimation))
        if is_kept.sum() < (LEAST_DAYS if self.period_days < WEEK_DAYS else WEEK_DAYS) or not self.is_covered.any():
            left = say(" that estimation.exclude leaves") if estimation.exclude else ""
            raise InputError(
                say(
                    "scenario.start: a forecast needs {least_days} days of case reports{left}, or two weekly "
                    "reports, and by {last_date} there are too few; choose a later start",
                    least_days=LEAST_DAYS,
                    left=left,
                    last_date=self.last_date,
                )
            )
        end = np.flatnonzero(self.is_covered.any(axis=1))[-1] + 1
        found = screened(self.reported[:end], estimation.zeros_are_real, self.period_days)
        counts = np.vstack([found.counts, self.reported[end:]])
        return found._replace(counts=without_excluded(counts, self.last_date, estimation))

    def history(self, estimation: Estimation, regions: Sequence[str]) -> dict[str, Any]:
        """Return the latest believed reports as the data of a scenario's `History`.

        A history is by date of report, so counts by onset are moved to the dates on which they would be reported.
        """
        counts = self.believed(estimation).counts[: len(self.counts) - self.days_early(estimation)]
        latest = counts[-HISTORY_WEEKS * WEEK_DAYS :].T
        # Few of the counts differ, and equal ones share one object.
        distinct, places = np.unique(latest, return_inverse=True)
        rounded = np.array([None if np.isnan(count) else round(count, 4) for count in distinct.tolist()], dtype=object)
        rows = rounded[places.reshape(latest.shape)].tolist()
        return {
            "last_date": self.last_date,
            "reports": dict(zip(regions, rows, strict=True)),
            "period_days": self.period_days,
            "estimation": estimation.model_dump(),
        }

    def warnings(self, estimation: Estimation, names: Sequence[str]) -> Iterator[Note]:
        """Yield a warning for the recent reports that are taken to be missing. `names` are those of the regions."""
        found = self.believed(estimation)
        recent = [each for each in found.silences if each.first_day + each.days > len(self.counts) - _RECENT_DAYS]
        for each in sorted(recent, key=lambda each: -each.per_day_before)[:_MOST_NAMED]:
            yield warning(
                "the reports of {region} fell from {before:,.0f} a day to 0 for {days} days from {date}. They are "
                "taken to be missing; if the fall is real, set estimation.zeros_are_real=true.",
                region=names[each.region],
                before=float(each.per_day_before),
                days=int(each.days),
                date=str(self.first_date + datetime.timedelta(each.first_day)),
            )
        if len(recent) > _MOST_NAMED:
            yield plural_warning(
                "so did the reports of {count} more region.",
                "so did the reports of {count} more regions.",
                len(recent) - _MOST_NAMED,
            )
        for each in [each for each in found.backlogs if each.first_day >= len(self.counts) - WEEK_DAYS][:_MOST_NAMED]:
            yield warning(
                "the latest reports of {region} leap from {before:,.0f} a week to {now:,.0f}. That is taken for a "
                "backlog of earlier cases; if they are new, the forecast is far too low, so ask the region.",
                region=names[each.region],
                before=float(WEEK_DAYS * each.per_day_before),
                now=float(np.nansum(self.reported[-WEEK_DAYS:, each.region])),
            )
        if days := found.incomplete_days:
            yield plural_warning(
                "the last day's reports look incomplete, being far below those of the week before, and are left out.",
                "the reports of the last {count} days look incomplete, being far below those of the week before, and "
                "are left out.",
                int(days),
            )


def reports_of(country: Country, column: str, until: datetime.date | None, delay_days: int = 0) -> Reports | None:
    """Return the cases or deaths, as `column` says, or None if no table has them.

    Nothing that was reported after `until` is used, not even to clean the earlier reports. `delay_days` is the mean
    time from onset to report, for a table by onset that does not show its own.
    """
    kind = next((kind for kind in (column, "cases") if country.has(kind, column)), None)
    if kind is None:
        return None
    whole = country.detailed[kind].filter(pl.col(column).is_not_null())
    tidy = whole if until is None else whole.filter(pl.col("date") <= until)
    if column == "deaths" and tidy["date"].n_unique() < 2:
        return None
    onsets = None
    try:
        if column == "cases" and country.line_list is not None:
            onsets = onsets_with_reports(country, until, delay_days)
        daily = onsets.daily if onsets else daily_counts(tidy, column, country.regions, until, country.names)
    except InputError as error:
        raise InputError(
            say("{files}: {error}; choose a later scenario.start", files=country.files[kind], error=error)
        ) from None
    if column == "cases" and country.is_by_onset and not onsets:
        onsets = onsets_alone(daily, whole["date"].sort()[-1], until, delay_days)
        daily = onsets.daily
    backlogs = backlogs_in(daily)
    counts, notes = daily.counts.copy(), [*daily.notes, *backlog_notes(daily, backlogs, column, country.names)]
    reported = np.where(daily.is_covered, counts, np.nan)
    if onsets:
        is_unknown = onsets.share_reported < _LEAST_COMPLETE
        counts /= np.maximum(onsets.share_listed, _LEAST_COMPLETE)[:, None]
        reported = np.where(daily.is_covered & ~is_unknown[:, None], counts, np.nan)
        if is_unknown.any() and not is_unknown.all():
            counts[is_unknown] = np.maximum(daily.counts[is_unknown], counts[~is_unknown][-WEEK_DAYS:].mean(axis=0))
        delays = (
            note("a mean delay of {days} days", days=delay_days)
            if country.line_list is None
            else note("the list's own delays")
        )
        notes.append(
            note(
                "The latest counts by onset are scaled up for the cases yet to be reported, going by {delays}. The "
                "last {days} days are too incomplete for that, and are left out of the forecast.",
                delays=delays,
                days=int(is_unknown.sum()),
            )
        )
    for spell in backlogs:
        _spread(counts, spell)
    named = tuple(of_file(country.files[kind].name, each) for each in notes)
    return Reports(daily.first_date, counts, reported, daily.earlier, daily.period_days, onsets is not None, named)


def outcome_reports(country: Country, estimation: Estimation, until: datetime.date | None) -> Reports | None:
    """Return the reports of the outcome that is followed: a column of its own name if there is one, or the cases."""
    own = reports_of(country, "deaths", until) if estimation.reported_outcome == "deaths" else None
    return own or reports_of(country, "cases", until, estimation.reporting_delay_days)


def backlog_notes(daily: Daily, backlogs: Sequence[Spell], column: str, names: Sequence[str]) -> Iterator[Note]:
    """Yield a note that names the largest backlogs, if there are any. `names` are those of the regions."""
    sizes = {each: daily.counts[each.cells].sum() - each.days * each.per_day_before for each in backlogs}
    largest = []
    for each in sorted(sizes, key=lambda each: -sizes[each])[:_MOST_NAMED]:
        region, size = names[each.region], float(sizes[each])
        date = str(daily.first_date + datetime.timedelta(each.first_day + each.days - 1))
        largest.append(
            note("{region} on {date} ({size:+,.0f})", region=region, date=date, size=size)
            if each.days == 1
            else note("{region} in the week to {date} ({size:+,.0f})", region=region, date=date, size=size)
            if each.days == WEEK_DAYS
            else note("{region} in the month to {date} ({size:+,.0f})", region=region, date=date, size=size)
        )
    if sizes:
        yield note(
            "Backlogs of {what}, counted in the total but not in the level or the growth: {count:,}; the largest "
            "{largest:, }.",
            what=term(column),
            count=len(sizes),
            largest=largest,
        )


def backlogs_in(daily: Daily) -> list[Spell]:
    """Return the reports that are taken for backlogs."""
    return screened(np.where(daily.is_covered, daily.counts, np.nan), period_days=daily.period_days).backlogs


def _spread(counts: Floats, backlog: Spell) -> None:
    """Move what a backlog has above the usual count to the days before it, in proportion to their own counts."""
    before = counts[: backlog.first_day, backlog.region][-_SPREAD_DAYS:]
    if before.any():
        before *= 1 + (counts[backlog.cells] - backlog.per_day_before).sum() / before.sum()
        counts[backlog.cells] = backlog.per_day_before
