"""Reads the counts of cases or deaths to fit, which may be given by day or by longer periods."""

import datetime
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from doseplan.errors import InputError
from doseplan.inputs.asking import settled
from doseplan.inputs.tables import Account, Known, Labels, TableOptions, read_asking
from doseplan.inputs.tables.kinds import UNIT, Kind
from doseplan.inputs.tables.periods import FIRST_DAY
from doseplan.inputs.tables.series import unknown_days
from doseplan.model.equations import Scenario
from doseplan.scenario.description import MAX_HORIZON_DAYS
from doseplan.scenario.schema import Floats, Ints

_ANY_DAY_ZERO = datetime.date(2000, 1, 1)
"""The date that stands in for day 0 when a table gives day numbers and the scenario has no start."""
_MOST_FALLING_SHARE = 0.2
_FEW_GAPS = 0.1
"""If fewer than this share of the reports cover several days, the table is daily and those reports are left out."""


@dataclass(frozen=True)
class Observed:
    """The reported counts, spread evenly over the days that each report covers.

    `daily` holds the new counts from day 0, with shape (day, region), or (day, 1) for national data. It is NaN where
    the file gives none. `reports` has the same shape, and holds one number for all the days of one report.
    `period_days` is the median number of days that a report covers.
    """

    daily: Floats
    reports: Ints
    period_days: int
    account: Account

    def as_reported(self, counts: Floats) -> Floats:
        """Return a model's daily counts averaged over the days of each report, as the data are."""
        reports = self.reports.ravel()
        means: Floats = np.bincount(reports, counts.ravel())[reports] / np.bincount(reports)[reports]
        return means.reshape(counts.shape)

    def by_report(self, counts: Floats) -> Floats:
        """Return daily counts added up by report, with shape (report,), region by region and in the order of time."""
        reports = self.reports.T.ravel()
        totals: Floats = np.add.reduceat(counts.T.ravel(), np.flatnonzero(np.diff(reports, prepend=-1)))
        return totals


def read_counts(file: Path, scenario: Scenario, series: str, options: TableOptions, end: str | None = None) -> Observed:
    """Return the counts of `series` in a table, up to the day or date `end`.

    Without `scenario.start`, the first date of the table is day 0.
    """
    regions = Labels(scenario.strata.regions, [region.label for region in scenario.regions.values()])
    known = Known(regions, day_zero=scenario.start or _ANY_DAY_ZERO)
    kind = Kind(series, ("date", "region"), series, may_lack_region=True)
    table = settled(*read_asking(file, kind, options, known))
    rows, were_totals = table.detailed, table.were_running_totals[series]
    is_regional = "region" in rows.columns
    first_date = rows["date" if were_totals else FIRST_DAY].sort()[0]
    origin = known.day_zero if table.counts_days or scenario.start else first_date
    spans = _spans(rows, series, were_totals, origin)
    last = int(spans["last"].sort()[-1])
    last = last if end is None else min(last, _day_of(end, origin))
    if not 0 <= last < MAX_HORIZON_DAYS:
        raise InputError(f"{file}: the last day to fit is day {last}; check scenario.start and study.end")
    spans = spans.drop_nulls().filter(pl.col("first") >= 0, pl.col("last") <= last)
    if were_totals and (spans["count"] < 0).sum() > _MOST_FALLING_SHARE * len(spans):
        raise InputError(
            f"{file}: {series} often fall from one date to the next. Set study.cumulative=false if they are new counts"
        )
    if (spans["days"] > 1).sum() < _FEW_GAPS * len(spans):
        spans = spans.filter(pl.col("days") == 1)
    daily = np.full((last + 1, len(regions.codes) if is_regional else 1), np.nan)
    reports = np.arange(daily.size).reshape(daily.shape)
    columns = {code: column for column, code in enumerate(regions.codes)}
    for span in spans.iter_rows(named=True):
        days, column = slice(span["first"], span["last"] + 1), columns[span["region"]] if is_regional else 0
        daily[days, column], reports[days, column] = span["count"] / span["days"], reports[span["first"], column]
    return Observed(daily, reports, int(np.median(spans["days"].to_numpy())) if len(spans) else 1, table.account)


def _spans(rows: pl.DataFrame, series: str, were_totals: bool, origin: datetime.date | None) -> pl.DataFrame:
    """Return each report's new count, with its first and its last day. A region's needs that of each of its places."""
    rows = rows.with_columns(pl.coalesce(f"^{name}$", pl.lit("")).alias(name) for name in ("region", UNIT))
    each = ["region", UNIT]
    last, total = (pl.col("date") - origin).dt.total_days(), pl.col(series)
    since_previous, count = last.shift().over(each) + 1, total.diff().over(each)
    if were_totals:
        first = since_previous  # The first total covers an unknown span, so it is only a base for the next.
    else:
        own = (pl.col(FIRST_DAY) - origin).dt.total_days()
        is_after_gap = pl.col(unknown_days(series)) > 0
        first, count = pl.when(is_after_gap).then(own).otherwise(since_previous.fill_null(own)), count.fill_null(total)
    spans = rows.select("region", first=first, last=last, count=count, places=pl.n_unique(UNIT).over("region"))
    whole = pl.when(pl.count("count") == pl.first("places")).then(pl.sum("count"))
    spans = spans.group_by("region", "first", "last", maintain_order=True).agg(whole)
    return spans.with_columns(days=pl.col("last") - pl.col("first") + 1)


def _day_of(end: str, origin: datetime.date | None) -> int:
    """Return the day that `end`, a day number or an ISO date, stands for. `origin` is the date of day 0."""
    try:
        return (
            int(end)
            if end.isdecimal() and len(end) < 8
            else (datetime.date.fromisoformat(end) - (origin or _ANY_DAY_ZERO)).days
        )
    except ValueError:
        raise InputError(f"study.end: '{end}' is neither a day number nor a date such as 2021-01-04") from None
