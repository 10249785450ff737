"""Whether dated counts are running totals or new counts."""

import datetime
from dataclasses import dataclass
from typing import Self

import polars as pl

from doseplan import words
from doseplan.inputs.tables.context import Offer, Reading
from doseplan.inputs.tables.key_columns import Layout
from doseplan.inputs.tables.quantities import description
from doseplan.inputs.tables.terms import term
from doseplan.messages import note

_FEW_FALLS, _MANY_FALLS = 0.12, 0.25
"""Falls as shares of all changes. Corrections make a running total fall now and then; new counts fall half the time."""
_MANY_DATES = 60
"""New counts can rise from date to date for a whole season's upswing, but not for longer."""
_CONCLUSIVE_CHANGES = 100
_AS_TOTALS: Offer = ({"cumulative": True}, note("if they are running totals"))
_AS_NEW: Offer = ({"cumulative": False}, note("if each is a new count"))


@dataclass(frozen=True)
class _Movements:
    """How the counts of all regions move from each date to the next."""

    dates: int
    changes: int
    falls: int
    slowdowns: int
    """Rises that are smaller than the rise before them by more than rounding, after that one was a larger rise."""
    creeps: int
    """Rises that are smaller than the noise of a new count of that size."""
    steadies: int
    """Rises that differ from the rise before them by less than that noise."""

    @classmethod
    def of(cls, rows: pl.DataFrame, column: str, within: list[str]) -> Self:
        known, count, series = rows.drop_nulls(column), pl.col(column), within or pl.lit(0)
        step, before = pl.col("step"), pl.col("before")
        known = known.with_columns(step=count.diff().over(series))
        known = known.with_columns(before=step.shift().over(series), earlier=step.shift(2).over(series))
        counts = known.select(
            dates=pl.n_unique("date"),
            changes=(step != 0).sum(),
            falls=(step < 0).sum(),
            slowdowns=((step >= 0) & (step < before - 1) & (before > pl.col("earlier"))).sum(),
            creeps=((step >= 0) & (step < count.sqrt()) & (count >= 10)).sum(),
            steadies=((step > 0) & ((step - before).abs() < count.sqrt()) & (count >= 10)).sum(),
        )
        return cls(*counts.row(0))

    @property
    def hardly_falls(self) -> bool:
        return self.falls <= _FEW_FALLS * self.changes

    @property
    def often_falls(self) -> bool:
        return self.falls >= max(_MANY_FALLS * self.changes, 2)

    @property
    def proves_totals(self) -> bool:
        """Whether the counts are no smooth curve, and yet rise as new counts with Poisson noise could not."""
        # Such a count falls once for every few creeps, and only a third of its rises are steady.
        is_too_even = self.creeps >= 20 + 5 * self.falls or self.steadies >= max(24, 0.7 * self.changes)
        return self.hardly_falls and self.slowdowns >= 5 + 3 * self.falls and (is_too_even or self.dates >= _MANY_DATES)


def are_running_totals(
    reading: Reading, layout: Layout, rows: pl.DataFrame, role: str, within: list[str], like_cases: bool | None = None
) -> bool:
    """Return whether a role's counts are running totals. The rows must be in the order of their dates.

    The setting decides, or else the heading and the counts where those agree. `like_cases` is what was decided for the
    table's cases, if this is its column of deaths.
    """
    if layout.is_line_list:
        return False
    moves, said, given = _Movements.of(rows, role, within), _said(layout, role), reading.options.cumulative
    what, falls, changes = term(role), moves.falls, moves.changes
    doubt = note("the {what} fall in {falls:,} of their {changes:,} changes", what=what, falls=falls, changes=changes)
    if like_cases is not None and said is None:
        # Deaths are few, so their own movements often prove nothing.
        return moves.proves_totals or (like_cases and not moves.often_falls)
    is_contradicted = moves.often_falls if said else moves.proves_totals and changes >= _CONCLUSIVE_CHANGES
    if said is not None and not is_contradicted and (given is None or like_cases is not None):
        return said
    if given is not None:
        if moves.often_falls if given else moves.proves_totals and role != "doses":
            reading.warn(note("{doubt}, which speaks against {key}cumulative", doubt=doubt, key=reading.key))
        return bool(given)
    if said is not None:
        doubt = note("{doubt}, against what their heading says", doubt=doubt)
        raise reading.question(doubt, *(_AS_NEW, _AS_TOTALS)[:: 1 if said else -1])
    totals = rows.group_by("date").agg(pl.sum(role)).sort("date")
    if role == "doses":
        are_lots = reading.options.lots or layout.roles["doses"][0].says(words.LOTS)
        share_out_the_supply = all(reading.known.supplied.get(date) == doses for date, doses in totals.rows())
        if not moves.hardly_falls or changes < 2 or are_lots or share_out_the_supply:
            return False
    # Doses have no noise, and all regions' rise when the supply does, so a few dates of them prove nothing.
    is_proven = moves.proves_totals and (role != "doses" or moves.dates >= _MANY_DATES)
    if is_proven or moves.often_falls or moves.dates < 2:
        return not moves.often_falls
    # New counts that grow do so by a steady factor, whereas a total begins by doubling or slows down.
    begins_as_total = role == "doses" or totals[role][1] >= 1.8 * totals[role][0] or 6 * moves.slowdowns >= changes
    is_like_totals = moves.hardly_falls and (begins_as_total or words.says(layout.heading(role), "totale?s?"))
    doubt = note("{doubt}, as both running totals and new counts that are growing may", doubt=doubt)
    raise reading.question(doubt, *(_AS_TOTALS, _AS_NEW)[:: 1 if is_like_totals else -1])


def yearly_restarts(reading: Reading, layout: Layout, rows: pl.DataFrame) -> list[datetime.date]:
    """Return the dates at the turn of a year on which running totals start again from zero."""
    role, given = reading.kind.value, reading.options.cumulative
    is_yearly = given == "yearly" or words.says(layout.heading(role), "ytd|year to date")
    if given is True and not is_yearly:
        return []
    total, date = pl.col(role), pl.col("date")
    # The mean, unlike the sum, does not fall when some regions do not report.
    means = rows.drop_nulls(role).group_by("date").agg(total.mean()).sort("date")
    is_new_year = (date + datetime.timedelta(7)).dt.year() > (date.shift() - datetime.timedelta(7)).dt.year()
    stays_low = pl.max_horizontal(total, total.shift(-1)) < total.shift() / 2
    falls = total < total.shift() if is_yearly else stays_low & total.shift(-1).is_not_null()
    restarts: list[datetime.date] = means.filter(is_new_year & falls)["date"].to_list()
    if restarts and not is_yearly:
        raise reading.question(
            note("the running totals fall by more than half on {date}", date=str(restarts[0])),
            ({"cumulative": "yearly"}, note("if they start again each year")),
            ({"cumulative": True}, note("if that is a correction")),
        )
    reading.account.notes += [note("The running totals start again on {date}.", date=str(day)) for day in restarts]
    return restarts


def _said(layout: Layout, role: str) -> bool | None:
    """Return whether the heading, or else the title, speaks of running totals; None if neither tells."""
    # A title may call a table daily or weekly whatever its counts are.
    title = words.without(layout.body.title, "daily|weekly|monthly|sum|new(?! (?:cases|deaths))")
    for text in (description(layout, layout.roles[role][0]), title):
        is_new = words.says(text, words.PER_DATE)
        # A pivot table calls any column "Sum of ...".
        is_total = words.says(words.without(text, "sum" if is_new else "sum of"), words.CUMULATIVE)
        if is_total or is_new:
            return is_total
    return None
