"""Dated counts in their tidy form, with their gaps settled: cases and deaths as running totals, and doses per date."""

import datetime

import polars as pl

from doseplan import words
from doseplan.errors import InputError
from doseplan.inputs.tables.context import Offer, Reading
from doseplan.inputs.tables.entries import Entries
from doseplan.inputs.tables.kinds import UNIT
from doseplan.inputs.tables.periods import FIRST_DAY, with_periods
from doseplan.inputs.tables.quantities import is_unknown
from doseplan.inputs.tables.repeats import summed
from doseplan.inputs.tables.running_totals import are_running_totals, yearly_restarts
from doseplan.inputs.tables.terms import quoted, term
from doseplan.messages import note, say

_YEAR = "year_of_total"
_MONTHLY = "(?:per|a|par|por|pro) (?:month|mois|mes|monat)|monthly"
_OWN_DAYS = (pl.col("date") - pl.col(FIRST_DAY)).dt.total_days() + 1
_AS_ZERO: Offer = ({"missing": "zero"}, note("if no row or an empty cell means none"))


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
    # Each place's gaps are its own, so that a province gets the sum of what its districts would.
    keys += [UNIT] * (UNIT in parts and reading.kind.counts_events)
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
        rows = _with_zeros(rows, within, values)
    elif UNIT in keys and (unplaced := [each for each in rows[UNIT].unique() if words.is_just(each, words.UNASSIGNED)]):
        # A province's cases of an unknown district have a row only when there are some.
        is_unplaced = pl.col(UNIT).is_in(unplaced) & (pl.col(UNIT) != pl.col("region"))
        filled = _with_zeros(rows, within, values).filter(is_unplaced)
        rows = pl.concat([rows.filter(~is_unplaced), filled], how="diagonal").sort("date", maintain_order=True)
    if value == "doses":
        return _doses(reading, rows, within, were_totals[value]), were_totals
    for name in values:
        rows = rows if were_totals[name] else _with_unknown_days(reading, rows, name, within)
        rows = _running(rows, name, within)
    rows = rows.filter(pl.any_horizontal(pl.col(values).is_not_null()))
    return rows.select(*keys, *values, FIRST_DAY, "^.*_unknown_days$"), were_totals


def by_region(rows: pl.DataFrame, values: list[str]) -> pl.DataFrame:
    """Return the running totals of regions, from those of their places. A place without a report keeps its last."""
    if UNIT not in rows.columns or rows[UNIT].n_unique() == rows["region"].n_unique():
        return rows
    return _running(summed(_per_date(rows, values, ["region", UNIT]), ["date", "region"], values), values, ["region"])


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
    days = rows.select(_OWN_DAYS.mode().min()).item()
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
    """Return the doses of each first day. An empty week has none, unless the week before is stretched over it."""
    doses, choice = pl.col("doses"), reading.options.missing
    # A region without a delivery has none, and a total goes on.
    is_blank = doses.is_null() & (not (within or were_totals))
    is_between = doses.forward_fill().is_not_null() & doses.backward_fill().is_not_null()
    if choice is None and len(blank := rows.with_columns(is_between=is_between).filter(is_blank)):
        spread: Offer = ({"missing": "unknown"}, note("to spread the doses of the date before over that time"))
        doubt = note("{date} has no figure of doses", date=str(blank[FIRST_DAY][0]))
        raise reading.question(doubt, _AS_ZERO, *[spread] * blank["is_between"].any())
    rows = rows.with_columns(doses=pl.when(is_blank & (choice == "zero")).then(0).otherwise(doses))
    rows = rows.drop_nulls("doses").with_columns(date=FIRST_DAY)
    if falls := (rows["doses"] < 0).sum():
        reading.tell(note("Downward corrections of doses, taken off the dates before them: {count:,}.", count=falls))
        lowered = pl.col("doses").cum_min(reverse=True).clip(0).over(within or pl.lit(0))
        rows = _per_date(_running(rows, "doses", within).with_columns(lowered), "doses", within)
    return rows


def _per_date(rows: pl.DataFrame, column: str | list[str], within: list[str]) -> pl.DataFrame:
    """Turn running totals into new counts. The first date holds everything up to then, and an empty one stays so."""
    earlier = pl.col(column).forward_fill().shift().fill_null(0).over(within or pl.lit(0))
    return rows.with_columns(pl.col(column) - earlier)


def _running(rows: pl.DataFrame, column: str | list[str], within: list[str]) -> pl.DataFrame:
    """Turn new counts into running totals."""
    return rows.with_columns(pl.col(column).cum_sum().over(within or pl.lit(0)))


def unknown_days(column: str) -> str:
    """Return the name of the column that holds the days since the previous report whose count is unknown."""
    return f"{column}_unknown_days"


def check_span(first: datetime.date, last: datetime.date, cells_per_day: float, most: int = 20_000_000) -> None:
    """Refuse to lay out more dates and regions than fit in memory."""
    if (last - first).days * cells_per_day > most:
        raise InputError(say("the dates run from {first} to {last}; is one mistyped?", first=first, last=last))


def _with_zeros(rows: pl.DataFrame, within: list[str], values: list[str]) -> pl.DataFrame:
    """Return a row for every period and region, with zero wherever no word says that the count is unknown."""
    periods = rows.select(FIRST_DAY, "date", days=_OWN_DAYS).unique().sort("date")
    first, last, step_days = periods[FIRST_DAY][0], periods[FIRST_DAY][-1], periods["days"][0]
    check_span(first, last, (rows.n_unique(within) if within else 1) / step_days)
    are_months = ((periods["days"] >= 28) & (periods[FIRST_DAY].dt.day() == 1)).all()
    firsts = pl.date_range(first, last, "1mo" if are_months else f"{step_days}d", eager=True).alias(FIRST_DAY)
    ends = firsts.dt.month_end() if are_months else firsts + datetime.timedelta(step_days - 1)
    grid = pl.DataFrame([firsts, ends.alias("date")])
    grid = grid if periods.join(grid, on=grid.columns, how="anti").is_empty() else periods.drop("days")
    if within:
        grid = grid.join(rows.select(within).unique(maintain_order=True), how="cross", maintain_order="left_right")
    rows = grid.join(rows, on=grid.columns, how="left", maintain_order="left")
    return rows.with_columns(pl.coalesce(name, pl.when(is_unknown(name)).then(None).otherwise(0)) for name in values)


def _with_unknown_days(reading: Reading, rows: pl.DataFrame, column: str, within: list[str]) -> pl.DataFrame:
    """Return new counts with the number of days before each one's period whose count is unknown, or ask."""
    choice, series, count = reading.options.missing, within or pl.lit(0), pl.col(column)
    reported = pl.when(count.is_not_null()).then("date")
    gap = (pl.col(FIRST_DAY) - reported.forward_fill().shift().over(series)).dt.total_days() - 1
    is_after_gap = count.is_not_null() & (gap >= 0.9 * _OWN_DAYS)
    is_last_and_early = (reported == reported.max().over(series)) & (reported < reported.max())
    if choice is None and len(beside := rows.filter(is_after_gap | is_last_and_early)):
        unknown: Offer = ({"missing": "unknown"}, note("if those counts are not known"))
        later: Offer = ({"missing": "later"}, note("if the next report includes them"))
        date, *place = map(str, beside.select("date", *within[-1:]).row(0))
        doubt = note("some dates have no count of {what}, such as one next to {date}", what=term(column), date=date)
        doubt = note("{doubt}, in {region}", doubt=doubt, region=quoted(place)) if place else doubt
        # A table with small counts and yet no zero is likely to leave its zeros out.
        may_omit_zeros = rows.select(count.abs().min().is_between(1, 9)).item()
        raise reading.question(doubt, *(_AS_ZERO, unknown)[:: 1 if may_omit_zeros else -1], later)
    # Once zeros are filled in, only a word such as NA is left without a figure.
    is_lost = count.shift().over(series).is_null() if choice == "zero" else pl.lit(choice == "unknown")
    return rows.with_columns(pl.when(is_after_gap & is_lost).then(gap).otherwise(0).alias(unknown_days(column)))
