"""Dates without a figure, which may mean zero, an unknown count, or one that the next report includes."""

import datetime

import polars as pl

from doseplan.errors import InputError
from doseplan.inputs.tables.context import Offer, Reading
from doseplan.inputs.tables.periods import FIRST_DAY
from doseplan.inputs.tables.quantities import is_unknown
from doseplan.inputs.tables.terms import quoted, term
from doseplan.messages import note, say

OWN_DAYS = (pl.col("date") - pl.col(FIRST_DAY)).dt.total_days() + 1
_AS_ZERO: Offer = ({"missing": "zero"}, note("if no row or an empty cell means none"))


def unknown_days(column: str) -> str:
    """Return the name of the column that holds the days since the previous report whose count is unknown."""
    return f"{column}_unknown_days"


def check_span(first: datetime.date, last: datetime.date, cells_per_day: float, most: int = 20_000_000) -> None:
    """Refuse to lay out more dates and regions than fit in memory."""
    if (last - first).days * cells_per_day > most:
        raise InputError(say("the dates run from {first} to {last}; is one mistyped?", first=first, last=last))


def with_zeros(rows: pl.DataFrame, within: list[str], values: list[str]) -> pl.DataFrame:
    """Return a row for every period and region, with zero wherever no word says that the count is unknown."""
    periods = rows.select(FIRST_DAY, "date", days=OWN_DAYS).unique().sort("date")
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


def with_unknown_days(reading: Reading, rows: pl.DataFrame, column: str, within: list[str]) -> pl.DataFrame:
    """Return new counts with the number of days before each one's period whose count is unknown, or ask."""
    choice, series, count = reading.options.missing, within or pl.lit(0), pl.col(column)
    reported = pl.when(count.is_not_null()).then("date")
    gap = (pl.col(FIRST_DAY) - reported.forward_fill().shift().over(series)).dt.total_days() - 1
    is_after_gap = count.is_not_null() & (gap >= 0.9 * OWN_DAYS)
    is_last_and_early = (reported == reported.max().over(series)) & (reported < reported.max())
    if choice is None and len(beside := rows.filter(is_after_gap | is_last_and_early)):
        unknown: Offer = ({"missing": "unknown"}, note("if those counts are not known"))
        later: Offer = ({"missing": "later"}, note("if the next report includes them"))
        date, *place = map(str, beside.select("date", *within).row(0))
        doubt = note("some dates have no count of {what}, such as one next to {date}", what=term(column), date=date)
        doubt = note("{doubt}, in {region}", doubt=doubt, region=quoted(place)) if place else doubt
        # A table with small counts and yet no zero is likely to leave its zeros out.
        may_omit_zeros = rows.select(count.abs().min().is_between(1, 9)).item()
        raise reading.question(doubt, *(_AS_ZERO, unknown)[:: 1 if may_omit_zeros else -1], later)
    # Once zeros are filled in, only a word such as NA is left without a figure.
    is_lost = count.shift().over(series).is_null() if choice == "zero" else pl.lit(choice == "unknown")
    return rows.with_columns(pl.when(is_after_gap & is_lost).then(gap).otherwise(0).alias(unknown_days(column)))


def with_blank_supply_settled(reading: Reading, rows: pl.DataFrame) -> pl.DataFrame:
    """Return a supply in which an empty week has no doses, unless the week before is to be stretched over it."""
    doses, choice = pl.col("doses"), reading.options.missing
    is_blank = doses.is_null() & doses.forward_fill().is_not_null() & doses.backward_fill().is_not_null()
    if choice is None and len(blank := rows.filter(is_blank)):
        spread: Offer = ({"missing": "unknown"}, note("to spread the doses of the date before over that time"))
        raise reading.question(note("{date} has no figure of doses", date=str(blank[FIRST_DAY][0])), _AS_ZERO, spread)
    return rows.with_columns(doses=pl.when(is_blank & (choice == "zero")).then(0).otherwise(doses))
