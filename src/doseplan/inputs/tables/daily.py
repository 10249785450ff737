"""New counts by day and region, from cumulative reports with their gaps and corrections."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

from doseplan.errors import InputError
from doseplan.inputs.tables.kinds import UNIT
from doseplan.inputs.tables.periods import FIRST_DAY
from doseplan.inputs.tables.series import check_span, unknown_days
from doseplan.inputs.tables.terms import term
from doseplan.messages import Note, note, say
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.schema import Floats, Ints

_LONGEST_ERROR = 3
"""A running total that dips or leaps, and comes back within this many reports, was wrong in between."""
_LOOK_BACK_DAYS = 14
_OPENING_TIMES, _OPENING_LEAST = 3, 30
"""A first new count of so many times any of the next reports, and so many more, may hold all that came before it."""
_MOST_CELLS = 100_000_000


@dataclass(frozen=True)
class Daily:
    """`counts[d, r]` is what region `r` newly reported on `first_date` plus `d` days.

    `is_covered` has the same shape. It is false before a region's first report and after its last.
    """

    first_date: date
    counts: Floats
    is_covered: NDArray[np.bool_]
    earlier: Floats
    """The total before those days, with shape (region,)."""
    period_days: int
    """The days that one of the latest reports usually covers: 1, 7, or about 30."""
    notes: tuple[Note, ...]


def daily_counts(
    tidy: pl.DataFrame, column: str, regions: Sequence[str], until: date | None, names: Sequence[str] = ()
) -> Daily:
    """Return the new counts up to and including `until`. No later report can change them.

    A first running total is over an unknown span, so the counts start the day after it; new counts start with their
    first period. They end with the last report. Each `UNIT` of a region is cleaned by itself. The notes call regions
    by their `names`, if there are any.
    """
    if until is not None:
        tidy = tidy.filter(pl.col("date") <= until)
    tidy = tidy.filter(pl.col("region").is_in(list(regions)) & pl.col(column).is_not_null()).sort("date")
    tidy = _with_openings(tidy.with_columns(pl.coalesce(f"^{UNIT}$", "region").alias(UNIT)), column)
    if tidy["date"].n_unique() < 2:
        what, by_then = term(column), say(" by {date}", date=until) if until else ""
        raise InputError(say("there are fewer than two dates with reports of {what}{by}", what=what, by=by_then))
    first, days = tidy["date"][0], (tidy["date"][-1] - tidy["date"][0]).days
    check_span(first, tidy["date"][-1], len(regions), _MOST_CELLS)
    reports = tidy.select(
        "region",
        UNIT,
        row=pl.int_range(pl.len()),
        day=(pl.col("date") - first).dt.total_days(),
        total=pl.col(column).cast(pl.Float64),
        unknown=pl.col(unknown_days(column)) if unknown_days(column) in tidy.columns else pl.lit(0),
    )
    all_gaps = np.diff(reports["day"].unique().sort().to_numpy())
    usual_gap_days, earlier = int(np.median(all_gaps)), np.zeros(len(regions))
    counts, is_covered = np.zeros((days, len(regions))), np.zeros((days, len(regions)), dtype=bool)
    events: dict[str, list[tuple[float, str, int]]] = defaultdict(list)
    places_in = defaultdict(list)
    for code, *place in reports.group_by("region", UNIT, maintain_order=True).agg("row").iter_rows():
        places_in[code].append(place)
    every_day, every_total, every_unknown = (reports[name].to_numpy() for name in ("day", "total", "unknown"))
    for index, (code, region) in enumerate(zip(regions, names or regions, strict=True)):
        if not (places := places_in[code]):
            events["silent"].append((0, region, 0))
            is_covered[:, index] = True
        for unit, listed in places:
            rows = np.array(listed)
            reported, totals, unknown = every_day[rows], every_total[rows], every_unknown[rows]
            new, found = _new_counts(*_with_estimates(reported, totals, unknown), days)
            counts[:, index] += new
            earlier[index] += totals[0]
            is_covered[reported[0] : reported[-1], index] = True
            for at in np.flatnonzero((excess := np.diff(reported) - usual_gap_days) >= usual_gap_days):
                found.append(("unknown" if unknown[at + 1] else "gap", excess[at], reported[at] + 1))
            for name, size, day in found:
                events[name].append((float(size), unit if len(places) > 1 else region, int(day)))
    notes = tuple(_note(name, found, column, first) for name, found in events.items())
    period_days = int(np.median(all_gaps[-_LOOK_BACK_DAYS:]))
    return Daily(first + timedelta(days=1), counts, is_covered, earlier, period_days, notes)


def _with_openings(tidy: pl.DataFrame, column: str) -> pl.DataFrame:
    """Return running totals with a zero before each region's first period, where the table gave its new count."""
    # Only new counts can have days of unknown count.
    if unknown_days(column) not in tidy.columns:
        return tidy
    total = pl.col(column)
    following = total.diff().head(_LOOK_BACK_DAYS).max()
    is_own = (total <= _OPENING_TIMES * following + _OPENING_LEAST).fill_null(True)
    firsts = tidy.filter(((pl.int_range(pl.len()) == 0) & is_own).over("region", UNIT))
    openings = firsts.with_columns(total * 0, date=pl.col(FIRST_DAY) - timedelta(1))
    return pl.concat([openings, tidy]).sort("date", maintain_order=True)


def _with_estimates(days: Ints, totals: Floats, unknown: Ints) -> tuple[Ints, Floats]:
    """Return the reports with an estimate added for the days of unknown count, which no report includes."""
    gaps = np.flatnonzero(unknown)
    if not len(gaps):
        return days, totals
    every_day = np.arange(days[0], days[-1] + 1)
    new = np.repeat(np.diff(totals) / (np.diff(days) - unknown[1:]), np.diff(days))
    is_known = np.ones(len(new), dtype=bool)
    for at in gaps:
        is_known[days[at - 1] - days[0] :][: unknown[at]] = False
    known = np.flatnonzero(is_known)
    estimate = np.interp(np.arange(len(new)), known, new[known])
    # Reporting varies by weekday, so a short gap is estimated from the week before, times the growth since then.
    paired = np.flatnonzero(is_known[WEEK_DAYS:] & is_known[:-WEEK_DAYS]) + WEEK_DAYS
    for day in np.flatnonzero(~is_known[WEEK_DAYS:] & is_known[:-WEEK_DAYS]) + WEEK_DAYS:
        near = paired[np.abs(paired - day) < WEEK_DAYS]
        if len(near) and near[0] < day < near[-1]:
            estimate[day] = new[day - WEEK_DAYS] * (new[near].sum() + 0.5) / (new[near - WEEK_DAYS].sum() + 0.5)
    return every_day, totals[0] + np.append(0, np.where(is_known, new, np.maximum(estimate, 0)).cumsum())


def _new_counts(days: Ints, totals: Floats, last_day: int) -> tuple[Floats, list[tuple[str, float, int]]]:
    """Return one region's cleaned new counts, with shape (day,), and each repair as its kind, size and day."""
    found: list[tuple[str, float, int]] = []
    wrong = _errors(totals)
    if wrong.any():
        expected = np.interp(days[wrong], days[~wrong], totals[~wrong])
        found += [("error", size, day) for size, day in zip(totals[wrong] - expected, days[wrong], strict=True)]
    days, totals = days[~wrong], totals[~wrong]
    new = np.diff(np.interp(np.arange(last_day + 1), days, totals))
    if days[0] > 0:
        found.append(("late", float(days[0]), int(days[0])))
    for day in np.flatnonzero(new < 0).tolist():
        found.append(("fall", new[day], day + 1))
        _take_back(new, day)
    if days[-1] < last_day:
        found.append(("stopped", float(last_day - days[-1]), int(days[-1])))
        if days[-1] > days[0]:
            new[days[-1] :][:_LOOK_BACK_DAYS] = new[max(days[0], days[-1] - 7) : days[-1]].mean()
    return new, found


def _errors(totals: Floats) -> NDArray[np.bool_]:
    """Return which reports are wrong: they dip or leap, and the running total then goes on as it was before."""
    wrong = np.zeros(len(totals), dtype=bool)
    for at in np.flatnonzero(np.diff(totals) < 0) + 1:
        if wrong[at] or wrong[at - 1]:
            continue
        before, after = totals[at - 1], totals[at]
        usual = np.diff(totals[max(0, at - _LOOK_BACK_DAYS) : at][~wrong[max(0, at - _LOOK_BACK_DAYS) : at]])
        step = max(float(np.median(usual)), 1) if len(usual) else 1
        if before - after <= step:
            continue
        for length in range(1, _LONGEST_ERROR + 1):
            back, start = at + length, at - length
            # A fall is the start of a dip or the end of a leap. The one whose removal leaves the smaller rise is taken.
            dip = totals[back] - before if back < len(totals) else -1
            leap = after - totals[start - 1] if start > 0 else -1
            if steps := [each for each in (dip, leap) if 0 <= each < (before - after) + step * (length + 1)]:
                wrong[slice(at, back) if min(steps) == dip else slice(start, at)] = True
                break
        else:
            # Nothing yet shows whether a last report that halves the count will stand.
            wrong[at:] |= len(totals) - at <= _LONGEST_ERROR and bool((totals[at:] < before / 2).all())
    return wrong


def _take_back(new: Floats, day: int) -> None:
    """Take a correction from the days before: a small one from the latest, a large one from all in proportion."""
    removed, new[day] = -new[day], 0
    recent = new[max(0, day - 7) : day]
    earlier = recent if removed <= recent.sum() / 7 else new[:day]
    if earlier.sum() > 0:
        earlier *= max(0, 1 - removed / earlier.sum())


def _note(name: str, events: list[tuple[float, str, int]], column: str, first: date) -> Note:
    """Return the note on all repairs of one kind, each of which is a size, a region and a day."""
    examples = [
        note("{region} on {date} ({size:+,.0f})", region=region, date=str(first + timedelta(day)), size=size)
        if name in ("error", "fall")
        else note("{region} from {date}", region=region, date=str(first + timedelta(day)))
        for size, region, day in sorted(events, key=lambda event: -abs(event[0]))[:4]
    ]
    what = term(column)
    repair = {
        "silent": note("Regions with no report of {what}, taken to have none", what=what),
        "late": note("Regions whose {what} start late, and count from their own first report", what=what),
        "gap": note("Gaps in the reports of {what}, each filled evenly from the next report", what=what),
        "unknown": note("Gaps of unknown count in the {what}, each estimated from the days around it", what=what),
        "error": note("Reports of {what} left out as errors, as the count jumped and came back", what=what),
        "fall": note("Falls in cumulative {what}, taken off the days before them", what=what),
        "stopped": note("Regions whose {what} stop early, and go on at their last mean for up to two weeks", what=what),
    }[name]
    return note("{repair}: {count:,}, such as {examples:, }.", repair=repair, count=len(events), examples=examples)
