"""Dated counts: whether they are running totals, and both forms of them."""

import polars as pl

from doseplan.inputs.tables import words
from doseplan.inputs.tables.options import OptionError

_FEW_FALLS, _MANY_FALLS = 0.12, 0.25
_ENOUGH_CHANGES, _CONCLUSIVE_CHANGES = 8, 100
_LEAST_STEP = 0.75
STEPPED_UP = "they rise too slowly for a running total (if they are one, set cumulative)"


def is_cumulative(rows: pl.DataFrame, column: str, within: list[str], heading: str) -> tuple[bool, str]:
    """By the heading and by how often the counts fall, which must agree; and the reason. Rows are in date order."""
    known = rows.filter(pl.col(column).is_not_null())
    steps = known.select(pl.col(column).diff().over(within or pl.lit(0))).to_series()
    changes, falls = int((steps != 0).sum()), int((steps < 0).sum())
    rises, wanders = falls <= _FEW_FALLS * changes, falls >= max(_MANY_FALLS * changes, 2)
    doubt = f"'{heading}' falls in {falls:,} of its {changes:,} changes"
    if words.says(heading, words.CUMULATIVE) and not words.says(heading, words.PER_DATE):
        if not wanders:
            return True, "its heading says so"
    elif words.says(heading, words.PER_DATE):
        if not rises or changes < _CONCLUSIVE_CHANGES:
            return False, "its heading says so"
    elif wanders or (column == "doses" and not rises):
        return False, "the counts often fall"
    elif column == "doses":
        totals = known.group_by("date").agg(pl.col(column).sum()).sort("date")[column]
        # A supply that is being stepped up rises too, but not by as much as its first figure at every step.
        if len(totals) < 3 or totals[-1] - totals[0] < _LEAST_STEP * (len(totals) - 1) * totals[0]:
            if changes < _CONCLUSIVE_CHANGES:
                return False, STEPPED_UP if changes > 1 else "it does not grow as a running total would"
        elif changes >= _CONCLUSIVE_CHANGES:
            return True, "the counts hardly ever fall"
    elif rises or (changes < _ENOUGH_CHANGES and falls < 2):
        return True, "the counts hardly ever fall"
    raise OptionError(f"{doubt}, so it may be a running total or not; give true or false as", "cumulative")


def per_date(rows: pl.DataFrame, column: str, within: list[str]) -> pl.DataFrame:
    """From running totals. The first date holds everything up to then, and a date without a figure stays empty."""
    earlier = pl.col(column).forward_fill().shift().fill_null(0).over(within or pl.lit(0))
    return rows.with_columns(pl.col(column) - earlier)


def running(rows: pl.DataFrame, column: str, within: list[str]) -> pl.DataFrame:
    """The reverse of `per_date`."""
    return rows.with_columns(pl.col(column).cum_sum().over(within or pl.lit(0)))


def without_corrections(rows: pl.DataFrame, column: str, within: list[str]) -> pl.DataFrame:
    """Counts per date, with each negative one taken off the dates before it."""
    lowered = pl.col(column).cum_min(reverse=True).clip(0).over(within or pl.lit(0))
    return per_date(running(rows, column, within).with_columns(lowered), column, within)
