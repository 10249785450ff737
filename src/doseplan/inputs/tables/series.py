"""Dated counts in their tidy form: cases and deaths as running totals, and doses per date."""

import datetime

import polars as pl

from doseplan import words
from doseplan.inputs.tables.context import Reading
from doseplan.inputs.tables.entries import Entries
from doseplan.inputs.tables.missing import OWN_DAYS, with_blank_supply_settled, with_unknown_days, with_zeros
from doseplan.inputs.tables.periods import FIRST_DAY, with_periods
from doseplan.inputs.tables.repeats import summed
from doseplan.inputs.tables.running_totals import are_running_totals, yearly_restarts
from doseplan.messages import note

_YEAR = "year_of_total"
_MONTHLY = "(?:per|a|par|por|pro) (?:month|mois|mes|monat)|monthly"


def series_of(
    reading: Reading, entries: Entries, parts: list[str], blanks: pl.DataFrame
) -> tuple[pl.DataFrame, dict[str, bool]]:
    """Return the tidy rows, and whether each column held running totals. `blanks` are the rows without figures."""
    layout, values, value = entries.layout, entries.values, reading.kind.value
    rows = entries.rows.sort("date", maintain_order=True)
    each_part = [key for key in (*entries.keys, *parts) if key != "date"]
    were_totals: dict[str, bool] = {}
    restarts: list[datetime.date] = []
    for name in values:
        were_totals[name] = are_running_totals(reading, layout, rows, name, each_part, were_totals.get(value))
        if were_totals[name]:
            restarts = restarts if name != value else yearly_restarts(reading, layout, rows)
            year = pl.sum_horizontal(0, *(pl.col("date") >= date for date in restarts))
            rows = _per_date(rows.with_columns(year.alias(_YEAR)), name, [*each_part, _YEAR])
    keys = [key for key in entries.keys if key in reading.kind.keys]
    within = [key for key in keys if key != "date"]
    rows = summed(rows, keys, values)
    if len(blanks := summed(blanks, keys, values).join(rows, on=keys, how="anti")):
        rows = pl.concat([rows, blanks], how="diagonal").sort("date", maintain_order=True)
    is_by_day = layout.is_line_list and not (reading.options.date_marks or _are_whole_periods_apart(rows["date"]))
    if FIRST_DAY not in rows.columns and is_by_day:
        rows = rows.with_columns(pl.col("date").alias(FIRST_DAY))
    elif FIRST_DAY not in rows.columns:
        rows = with_periods(reading, layout, rows, were_totals[value])
    if not (layout.is_line_list or were_totals[value]):
        _check_length(reading, layout.heading(value), rows)
    if layout.is_line_list or reading.options.missing == "zero":
        rows = with_zeros(rows, within, values)
    if value == "doses":
        return _doses(reading, rows, within, were_totals[value]), were_totals
    for name in values:
        rows = rows if were_totals[name] else with_unknown_days(reading, rows, name, within)
        rows = _running(rows, name, within)
    return rows.filter(pl.any_horizontal(pl.col(values).is_not_null())), were_totals


def _are_whole_periods_apart(dates: pl.Series) -> bool:
    """Return whether several dates are all on one weekday, or all begin or end a month."""
    days = dates.unique()
    is_monthly = (days.dt.day() == 1).all() or (days == days.dt.month_end()).all()
    return len(days) > 3 and (days.dt.weekday().n_unique() == 1 or is_monthly)


def lots_in(reading: Reading, entries: Entries) -> bool | None:
    """Return whether the rows of a supply are lots, or None if neither a setting, its dates nor its headings say."""
    if reading.options.lots is not None:
        return reading.options.lots
    headings = f"{entries.layout.heading('date')} {entries.layout.heading('doses')}"
    if FIRST_DAY in entries.rows.columns:
        periods = entries.rows.select(FIRST_DAY, "date").unique().sort("date")
        if ((periods[FIRST_DAY].shift(-1) - periods["date"]).dt.total_days() <= 1).all():
            return False
    if reading.options.missing == "unknown" or words.says(headings, _MONTHLY):
        return False
    return words.says(headings, words.LOTS) or None


def _check_length(reading: Reading, heading: str, rows: pl.DataFrame) -> None:
    """Ask about figures "per day" in a weekly table, and "weekly" ones in a daily table, which are off sevenfold."""
    days = rows.select(OWN_DAYS.mode().min()).item()
    if reading.options.scale is not None or rows["date"].n_unique() < 2:
        return
    if days >= 7 and words.says(heading, "per day|a day|par jour|por dia|pro tag"):
        scale, meaning = days, note("if each figure is for every one of its {count} days", count=days)
    elif days == 1 and words.says(heading, "weekly|per week"):
        scale, meaning = 1 / 7, note("if each figure is the sum of the last seven days")
    else:
        return
    doubt = note("'{heading}' does not fit the time between the dates", heading=heading)
    raise reading.question(doubt, ({"scale": scale}, meaning), ({"scale": 1}, note("if they are plain counts")))


def _doses(reading: Reading, rows: pl.DataFrame, within: list[str], were_totals: bool) -> pl.DataFrame:
    if not (within or were_totals):
        rows = with_blank_supply_settled(reading, rows)
    rows = rows.drop_nulls("doses").with_columns(date=FIRST_DAY)
    if falls := (rows["doses"] < 0).sum():
        reading.tell(note("Downward corrections of doses, taken off the dates before them: {count:,}.", count=falls))
        lowered = pl.col("doses").cum_min(reverse=True).clip(0).over(within or pl.lit(0))
        rows = _per_date(_running(rows, "doses", within).with_columns(lowered), "doses", within)
    return rows


def _per_date(rows: pl.DataFrame, column: str, within: list[str]) -> pl.DataFrame:
    """Turn running totals into new counts. The first date holds everything up to then, and an empty one stays so."""
    earlier = pl.col(column).forward_fill().shift().fill_null(0).over(within or pl.lit(0))
    return rows.with_columns(pl.col(column) - earlier)


def _running(rows: pl.DataFrame, column: str, within: list[str]) -> pl.DataFrame:
    """Turn new counts into running totals."""
    return rows.with_columns(pl.col(column).cum_sum().over(within or pl.lit(0)))
