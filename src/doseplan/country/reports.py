"""A folder's daily reports up to a date, and which of them are believed."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from doseplan.country.tables import Country
from doseplan.errors import InputError
from doseplan.inference.observation import Screened, screened, without_excluded
from doseplan.inference.trend import days_needed, latest
from doseplan.inputs.tables import daily_counts
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.estimation import Estimation
from doseplan.scenario.schema import Floats

_MOST_NAMED = 5
_SPARE_DAYS = 35
"""The days of reports that a scenario keeps beyond those that a trend needs, in case some are missing."""


@dataclass(frozen=True)
class Reports:
    """New cases or deaths on each day from `first_date`.

    `counts` has the shape (day, region). `earlier` is the total before those days, with shape (region,). `notes` say
    how the reports were cleaned.
    """

    first_date: datetime.date
    counts: Floats
    is_covered: NDArray[np.bool_]
    """False before a region's first report and after its last, where `counts` are only filled in."""
    earlier: Floats
    notes: tuple[str, ...] = ()

    @property
    def last_date(self) -> datetime.date:
        """The date of the last row of `counts`."""
        return self.first_date + datetime.timedelta(len(self.counts) - 1)

    def row_of(self, date: datetime.date) -> int:
        """Return the row of `counts` for a date. It is out of range if the reports do not cover that date."""
        return (date - self.first_date).days

    def believed(self, estimation: Estimation) -> Screened:
        """Return the reports that a trend may rest on, or raise `InputError` if there are too few."""
        found = screened(np.where(self.is_covered, self.counts, np.nan), estimation.zeros_are_real)
        counts = without_excluded(found.counts, self.last_date, estimation)
        is_kept = np.isfinite(without_excluded(self.counts[:, :1], self.last_date, estimation))
        weeks = estimation.window_days // WEEK_DAYS
        if latest(is_kept[WEEK_DAYS:] & is_kept[:-WEEK_DAYS], weeks).sum() < estimation.window_days:
            left = " that estimation.exclude leaves" if estimation.exclude else ""
            raise InputError(
                f"scenario.start: a trend needs {days_needed(estimation)} days of case reports{left}, and by "
                f"{self.last_date} there are too few; choose a later start or a shorter estimation.window_days"
            )
        return found._replace(counts=counts)

    def history(self, estimation: Estimation, regions: Sequence[str]) -> dict[str, Any]:
        """Return the latest believed reports as the data of a scenario's `History`."""
        before, counts = np.split(self.believed(estimation).counts, [-days_needed(estimation) - _SPARE_DAYS])
        earlier = dict(zip(regions, (self.earlier + np.nansum(before, axis=0)).round(4).tolist(), strict=True))
        rows = ([None if np.isnan(count) else round(count, 4) for count in own] for own in counts.T.tolist())
        reports = dict(zip(regions, rows, strict=True))
        return {
            "last_date": self.last_date,
            "reports": reports,
            "earlier": earlier,
            "estimation": estimation.model_dump(),
        }

    def warnings(self, estimation: Estimation, names: Sequence[str]) -> Iterator[str]:
        """Yield a warning for the recent reports that are taken to be missing. `names` are those of the regions."""
        found = self.believed(estimation)
        since = len(self.counts) - days_needed(estimation)
        recent = [each for each in found.silences if each.first_day + each.days > since]
        for each in sorted(recent, key=lambda each: -each.per_day_before)[:_MOST_NAMED]:
            yield (
                f"Warning: the reports of {names[each.region]} fell from {each.per_day_before:,.0f} a day to 0 for "
                f"{each.days} days from {self.first_date + datetime.timedelta(each.first_day)}. They are taken to be "
                "missing; if the fall is real, set estimation.zeros_are_real=true."
            )
        if len(recent) > _MOST_NAMED:
            yield f"Warning: so did the reports of {len(recent) - _MOST_NAMED} more regions."
        if days := found.incomplete_days:
            which = "last day's reports look" if days == 1 else f"reports of the last {days} days look"
            yield f"Warning: the {which} incomplete, being far below those of the week before, and are left out."


def reports_of(country: Country, column: str, until: datetime.date | None) -> Reports | None:
    """Return the cases or deaths, as `column` says, or None if no table has them.

    Nothing that was reported after `until` is used, not even to clean the earlier reports.
    """
    kind = next((kind for kind in (column, "cases") if country.has(kind, column)), None)
    if kind is None:
        return None
    tidy = country.tidy[kind].filter(pl.col(column).is_not_null())
    if until is not None:
        tidy = tidy.filter(pl.col("date") <= until)
    if column == "deaths" and tidy["date"].n_unique() < 2:
        return None
    try:
        daily = daily_counts(tidy, column, country.regions, until, country.names)
    except InputError as error:
        raise InputError(f"{country.files[kind]}: {error}; choose a later scenario.start") from None
    opening = dict(tidy.sort("date").group_by("region").agg(pl.col(column).first()).rows())
    earlier = np.array([opening.get(region, 0) for region in country.regions], dtype=float)
    notes = tuple(f"{country.files[kind].name}: {note}" for note in daily.notes)
    return Reports(daily.first_date, daily.counts, daily.is_covered, earlier, notes)


def outcome_reports(country: Country, estimation: Estimation, until: datetime.date | None) -> Reports | None:
    """Return the reports of the outcome that is followed: a column of its own name if there is one, or the cases."""
    own = reports_of(country, "deaths", until) if estimation.reported_outcome == "deaths" else None
    return own or reports_of(country, "cases", until)
