"""Whether dated counts are running totals or new counts."""

import datetime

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


def _movements(rows: pl.DataFrame, column: str, within: list[str]) -> tuple[int, int, int, bool]:
    """Return how often counts change, fall and slow down, and whether they rise as new counts could not."""
    count, step, before, series = pl.col(column), pl.col("step"), pl.col("before"), within or pl.lit(0)
    known = rows.drop_nulls(column).with_columns(step=count.diff().over(series))
    known = known.with_columns(before=step.shift().over(series), earlier=step.shift(2).over(series))
    changes, falls, slowdowns, creeps, steadies = known.select(
        changes=(step != 0).sum(),
        falls=(step < 0).sum(),
        # A rise that is less than the larger rise before it, by more than rounding, shows that it is no smooth curve.
        slowdowns=((step >= 0) & (step < before - 1) & (before > pl.col("earlier"))).sum(),
        # These rises are smaller than the Poisson noise of a new count, or differ by less from the rise before.
        creeps=((step >= 0) & (step < count.sqrt()) & (count >= 10)).sum(),
        steadies=((step > 0) & ((step - before).abs() < count.sqrt()) & (count >= 10)).sum(),
    ).row(0)
    # A new count falls once for every few creeps, and only a third of its rises are steady. Doses have no noise.
    is_too_even = column != "doses" and (creeps >= 20 + 5 * falls or steadies >= max(24, 0.7 * changes))
    is_rough = falls <= _FEW_FALLS * changes and slowdowns >= 5 + 3 * falls
    return changes, falls, slowdowns, is_rough and (is_too_even or known["date"].n_unique() >= _MANY_DATES)


def are_running_totals(
    reading: Reading, layout: Layout, rows: pl.DataFrame, role: str, within: list[str], like_cases: bool | None = None
) -> bool:
    """Return whether a role's counts are running totals. The rows must be in the order of their dates.

    The setting decides, or else the heading and the counts where those agree. `like_cases` is what was decided for the
    table's cases, if this is its column of deaths.
    """
    if layout.is_line_list:
        return False
    changes, falls, slowdowns, is_proven = _movements(rows, role, within)
    often_falls = falls >= max(_MANY_FALLS * changes, 2)
    what, said, given = term(role), _said(layout, role), reading.options.cumulative
    doubt = note("the {what} fall in {falls:,} of their {changes:,} changes", what=what, falls=falls, changes=changes)
    if like_cases is not None and said is None:
        # Deaths are few, so their own movements often prove nothing. But new counts would soon fall at least once.
        if given is None and not (like_cases or is_proven or falls) and changes > 3:
            apart = note("if they are running totals, which you can give as a table of deaths")
            raise reading.question(doubt, ({f"columns.{role}": []}, apart), _AS_NEW)
        return is_proven or (like_cases and not often_falls)
    is_contradicted = often_falls if said else is_proven and changes >= _CONCLUSIVE_CHANGES
    if said is not None and not is_contradicted and (given is None or like_cases is not None):
        return said
    if given is not None:
        if often_falls if given else is_proven and role != "doses":
            reading.warn(note("{doubt}, which speaks against {key}cumulative", doubt=doubt, key=reading.key))
        return bool(given)
    if said is not None:
        doubt = note("{doubt}, against what their heading says", doubt=doubt)
        raise reading.question(doubt, *(_AS_NEW, _AS_TOTALS)[:: 1 if said else -1])
    totals = rows.group_by("date").agg(pl.sum(role)).sort("date")
    if role == "doses":
        are_lots = reading.options.lots or layout.roles["doses"][0].says(words.LOTS)
        share_out_the_supply = all(reading.known.supplied.get(date) == doses for date, doses in totals.rows())
        # Both readings agree if only each place's last row has doses.
        differ = rows.drop_nulls(role).select((pl.col(role).shift() != 0).over(within or pl.lit(0)).any()).item()
        may_be_totals = changes - falls > falls <= max(_FEW_FALLS * changes, 1)
        if are_lots or share_out_the_supply or not (differ and may_be_totals):
            return False
    if is_proven or often_falls or rows.drop_nulls(role)["date"].n_unique() < 2:
        return not often_falls
    # New counts that grow do so by a steady factor, whereas a total begins by doubling or slows down.
    is_like_totals = role == "doses" or totals[role][1] >= 1.8 * totals[role][0] or 6 * slowdowns >= changes
    is_like_totals = (is_like_totals or words.says(layout.heading(role), "totale?s?")) and falls <= _FEW_FALLS * changes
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
