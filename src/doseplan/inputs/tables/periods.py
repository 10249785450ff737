"""The days that each row is for. A column of dates, weeks or months is read whole, so its labels settle each other."""

import calendar
import itertools
import re
import statistics
from collections.abc import Mapping
from datetime import date, timedelta
from typing import TypeAlias

import numpy as np
import polars as pl

from doseplan import words
from doseplan.errors import RowError
from doseplan.inputs.tables.context import WHICH_YEAR, Offer, Reading
from doseplan.inputs.tables.dates import (
    ORDERS,
    TIME,
    WEEK_PREFIX,
    NumberedPeriod,
    Period,
    days_of,
    ends_of_range,
    month_end,
    numbered_period,
    readings,
)
from doseplan.inputs.tables.header import Column
from doseplan.inputs.tables.key_columns import Layout
from doseplan.inputs.tables.kinds import LINE
from doseplan.inputs.tables.terms import counted
from doseplan.messages import Note, note, say
from doseplan.scenario.calendar import WEEK_DAYS

FIRST_DAY = "first_day"
"""The column with the first day of each row's period, where the table says that. `date` is then the last."""
_Numbered: TypeAlias = dict[str, NumberedPeriod]
_LONGEST_SPAN_DAYS = 15 * 365
_SHORTEST_MONTH_DAYS = 28
_FIRST_PARTS = {"day_first": note("the day"), "month_first": note("the month"), "year_first": note("the year")}
_UNITS = {
    "month": (words.MONTH, note("for months")),
    "iso_week": (r"iso\w*|kw|(?:kalender|melde)woche", note("for weeks from Monday to Sunday")),
    "mmwr_week": (r"mmwr\w*|cdc", note("for weeks from Sunday to Saturday")),
}
"""What a label's number may count, each with the words that say so and the condition under which it is offered."""


def date_text(columns: list[Column]) -> pl.Expr:
    """Return each row's date as one text, which may have been spread over columns such as year and week."""

    def whole(column: Column) -> pl.Expr:
        # A column of whole numbers that has a gap is often saved with decimals, as 2021.0.
        return pl.col(column.place).str.replace(r"^(\d+)\.0$", "$1")

    parts = [[each for each in columns if each.says(part)] for part in (words.YEAR, words.MONTH, words.DAY)]
    if len(columns) == 3 and all(parts):
        return pl.concat_str((whole(part[-1]) for part in parts), separator="-")
    main = next((each for each in columns if each.says(words.WEEK) or not each.says(words.YEAR)), columns[0])
    text = whole(main).str.replace(TIME, "")
    if unit := "week" if main.says(words.WEEK) else "month" if main.says(words.MONTH) else None:
        text = text.str.replace(r"^(\d\d?)$", f"{unit} $1")
    if unit == "month" and len(columns) == 1:
        text = text.str.replace(r"^(\p{L}{3,4})\.?-(\d\d)$", "${1} 20${2}")  # This is how a spreadsheet shows a month.
    return pl.concat_str(*(whole(column) for column in columns if column is not main), text, separator=" ")


def with_dates(reading: Reading, rows: pl.DataFrame, heading: str, day_zero: date | None = None) -> pl.DataFrame:
    """Return the rows with their `date` read, and with `FIRST_DAY` if that is a period. Days count from `day_zero`."""
    lines: dict[str, int] = dict(rows.unique("date", keep="first", maintain_order=True).select("date", LINE).rows())
    if day_zero:
        if wrong := [text for text in lines if not re.fullmatch(r"-?\d{1,5}", text)]:
            raise RowError(lines[wrong[0]], say("'{wrong}' is not a whole day number", wrong=wrong[0]))
        days = {text: day_zero + timedelta(int(text)) for text in lines}
    elif periods := _periods(reading, lines, heading):
        firsts = {text: period.first for text, period in periods.items()}
        rows = rows.with_columns(pl.col("date").replace_strict(firsts, return_dtype=pl.Date).alias(FIRST_DAY))
        days = {text: period.last for text, period in periods.items()}
    else:
        days = _dates(reading, lines)
    return rows.with_columns(pl.col("date").replace_strict(days, return_dtype=pl.Date))


def span_of(dates: pl.Series, day_zero: date | None = None) -> Note:
    """Return how many dates there are, and the first and the last, which are day numbers if there is a `day_zero`."""
    ends = dates.sort()[[0, -1]]
    first, last = (note("day {day}", day=(day - day_zero).days) if day_zero else str(day) for day in ends)
    return note("{dates} from {first} to {last}", dates=counted(dates.n_unique(), "date"), first=first, last=last)


def _dates(reading: Reading, lines: Mapping[str, int]) -> dict[str, date]:
    """Read every text in the one order of day and month that fits them all."""
    given = reading.options.date_order
    found = {text: readings(text, extra_days=reading.extra_days) for text in lines}
    if wrong := [text for text, own in found.items() if not own]:
        doubt, row = note("'{text}' is not a date such as 2021-01-04", text=wrong[0]), lines[wrong[0]]
        skip: Offer = (reading.adding("leave_out", wrong), note("to count such rows as undated"))
        # If many cannot be read, they are dates in an unknown form, and doing without them would lose their counts.
        are_slips = 5 * len(wrong) < len(found) and len(wrong) <= 20 and reading.kind.counts_events
        raise reading.question(doubt, skip, row=row) if are_slips else RowError(row, str(doubt))
    orders, example = [given] if given else list(ORDERS), str(given)
    for text, own in found.items():
        if not (left := [order for order in orders if order in own]):
            raise RowError(lines[text], say("'{text}' is not a date in the order of {other}", text=text, other=example))
        orders, example = left, f"'{text}'" if len(left) < len(orders) else example
    options = {order: [own[order] for own in found.values()] for order in orders}
    spans = {order: (max(days) - min(days)).days for order, days in options.items()}
    options = {order: days for order, days in options.items() if spans[order] < _LONGEST_SPAN_DAYS} or options
    # No country writes the month first with points.
    if "day_first" in options and pl.Series(list(lines)).str.contains(r"^\d\d?\.\s?\d\d?\.\s?\d\d").all():
        options = {"day_first": options["day_first"]}
    for text, *days in zip(found, *options.values(), strict=True):
        if len(set(days)) > 1:
            likeliest = sorted(options, key=lambda order: (len(set(_gaps(options[order]))), order == "year_first"))
            meant = {order: (_FIRST_PARTS[order], str(found[text][order])) for order in likeliest}
            choices = (
                ({"date_order": order}, note("if {part} comes first ({date})", part=part, date=day))
                for order, (part, day) in meant.items()
            )
            raise reading.question(note("'{text}' can be read in several orders", text=text), *choices, row=lines[text])
    if len(options) == 1 and "year_first" not in options:
        reading.account.how.append(note("Dates are read with {part} first.", part=_FIRST_PARTS[min(options)]))
    return dict(zip(found, options[min(options)], strict=True))


def _gaps(days: list[date]) -> list[int]:
    """Return the days from each date to the next."""
    return [(later - earlier).days for earlier, later in itertools.pairwise(sorted(set(days)))]


def _periods(reading: Reading, lines: Mapping[str, int], heading: str) -> dict[str, Period]:
    """Return the period of each text, or nothing if the texts are single dates."""
    ranges = {text: ends for text in lines if (ends := ends_of_range(text))}
    numbered = {} if ranges else {text: parsed for text in lines if (parsed := _numbered(reading, text))}
    labelled = ranges or numbered
    if 2 * len(labelled) <= len(lines):
        return {}
    first = next(iter(labelled))
    for text in lines:
        if text not in labelled or (numbered and numbered[text].unit != numbered[first].unit):
            raise RowError(lines[text], say("'{odd}' is another kind of period than '{first}'", odd=text, first=first))
    if ranges:
        days = _dates(reading, {end: lines[text] for text, ends in ranges.items() for end in ends})
        return {text: Period(*sorted(days[end] for end in ends)) for text, ends in ranges.items()}
    numbered = _with_years(reading, numbered, lines)
    unit, periods = _unit(reading, numbered, heading), {}
    for text, (year, number, _) in numbered.items():
        if not (period := days_of(year or 0, number, unit)):
            raise RowError(lines[text], say("there is no {unit} '{wrong}'", unit=unit.replace("_", " "), wrong=text))
        periods[text] = period
    # A lone week 52 or week 1 is a year out if the calendar year of one of its days was put beside it.
    ordered = sorted(periods, key=periods.__getitem__)
    for text, neighbour in (ordered[:2], ordered[:-3:-1]) if len(ordered) > 3 else ():
        is_far = abs((periods[text].first - periods[neighbour].first).days) > 183
        if is_far and numbered[text].number in (1, 52, 53) and numbered[text].year == numbered[neighbour].year:
            fault = say("'{text}' is far from the other weeks; at the turn of a year, give the week's own", text=text)
            raise RowError(lines[text], fault)
    return periods


def _numbered(reading: Reading, text: str) -> NumberedPeriod | None:
    if (found := numbered_period(text)) or not reading.options.year:
        return found
    found = numbered_period(f"{reading.options.year} {text}")
    return found and found._replace(year=None)


def _with_years(reading: Reading, numbered: _Numbered, lines: Mapping[str, int]) -> _Numbered:
    """Give a year to the labels that have none. A step from week 52 to week 1 leads into the next."""
    if not (bare := {text: period for text, period in numbered.items() if period.year is None}):
        return numbered
    if (year := reading.options.year) is None:
        text = next(iter(bare))
        raise reading.question(note("'{text}' has no year", text=text), WHICH_YEAR, row=lines[text])
    numbers = np.array([period.number for period in bare.values()])
    per_year = 12 if all(period.unit == "month" for period in bare.values()) else 52
    years = np.rint((np.unwrap(numbers, period=per_year) - numbers) / per_year).astype(int)
    years += year - years.min()
    return numbered | {text: bare[text]._replace(year=int(own)) for text, own in zip(bare, years, strict=True)}


def _unit(reading: Reading, numbered: _Numbered, heading: str) -> str:
    """Return what the numbers of the labels count: months, or the weeks of a calendar."""
    example, (_, _, own) = next(iter(numbered.items()))
    if stated := own if own not in (None, "week") else reading.options.period:
        return stated
    said, is_weekly = f"{heading} {example}", own == "week" or words.says(heading, words.WEEK)
    units = [unit for unit in _UNITS if unit != "month" or not is_weekly]
    found = [unit for unit in units if words.says(said, _UNITS[unit][0])]
    if words.is_just(example, r"\d{4} w \d\d?") and " " not in example and not words.says(said, r"epi\w*"):
        found = found or ["iso_week"]  # That is the standard's own notation.
    # No year has a month 13, and often only one calendar has a week 53.
    possible = [unit for unit in units if all(days_of(each.year or 0, each.number, unit) for each in numbered.values())]
    if len(found := found or possible or ["iso_week"]) > 1:
        found.sort(key=lambda unit: unit == "iso_week" and words.says(said, "semana|se|ew"))
        doubt = note("'{text}' could be one of several periods", text=example)
        raise reading.question(doubt, *(({"period": unit}, _UNITS[unit][1]) for unit in found))
    reading.account.how.append(note("The numbers are taken {condition}.", condition=_UNITS[found[0]][1]))
    return found[0]


def with_periods(reading: Reading, layout: Layout, rows: pl.DataFrame, are_running_totals: bool) -> pl.DataFrame:
    """Return rows of single dates with `FIRST_DAY`, and with `date` as the last day of each row's period."""
    days, prefix = rows["date"].unique().sort().to_list(), re.match(WEEK_PREFIX, layout.roles["date"][0].distinct[0])
    said = f"{layout.heading('date') or layout.body.title} {prefix[0] if prefix else ''}"
    is_of_weeks = not reading.kind.counts_events or words.says(said, words.WEEK)
    usual = statistics.median_high(_gaps(days) or [WEEK_DAYS if is_of_weeks else 1])
    is_monthly = usual >= _SHORTEST_MONTH_DAYS and all(day.day == 1 or day == month_end(day) for day in days)
    given, length = pl.col("date"), timedelta(usual - 1)
    period = note("month") if is_monthly else note("{count} days", count=usual)
    if (reading.options.date_marks or _marks(reading, days, usual, said, are_running_totals)) == "start":
        first, last = given, given.dt.month_end() if is_monthly else given + length
        fact = note("Each date is the first day of its {period}.", period=period)
    else:
        first, last = given.dt.month_start() if is_monthly else given - length, given
        fact = note("Each date is the last day of its {period}.", period=period)
    # Whether the rows of a supply last longer than a week depends on whether they are lots.
    may_be_lots = reading.kind.name == "supply" and usual > WEEK_DAYS and reading.options.lots is not False
    if usual > 1 and not may_be_lots:
        reading.account.how.append(fact)
    return rows.with_columns(first.alias(FIRST_DAY), last.alias("date"))


def _marks(reading: Reading, days: list[date], usual_days: int, said: str, are_running_totals: bool) -> str:
    """Return whether each date is the "start" or the "end" of its period."""
    says_start, says_end = words.says(said, words.PERIOD_START), words.says(said, words.PERIOD_END)
    if not reading.kind.counts_events and says_end:
        raise reading.question(
            note("the dates end their periods"),
            ({"date_marks": "start"}, note("if the doses are available only from then on")),
            ({"date_marks": "end"}, note("if they are from each period's first day")),
        )
    if not reading.kind.counts_events or says_start != says_end:
        return "end" if says_end else "start"
    is_long = usual_days >= _SHORTEST_MONTH_DAYS
    is_regular = is_long or all(gap % usual_days == 0 for gap in _gaps(days))
    if usual_days < WEEK_DAYS or not is_regular or (is_long and all(day == month_end(day) for day in days)):
        return "end"
    is_likely_start = days[0].day == 1 if is_long else days[0].weekday() == calendar.MONDAY
    is_of_periods = words.says(said, f"{words.WEEK}|{words.MONTH}|period")
    # A running total is the total on its date, and weeks of surveillance begin only on Monday or Sunday.
    may_begin = is_likely_start or (not are_running_totals and (is_long or days[0].weekday() == calendar.SUNDAY))
    if not (is_of_periods or may_begin):
        return "end"
    choices: list[Offer] = [
        ({"date_marks": "start"}, note("if each date is the first day of its period")),
        ({"date_marks": "end"}, note("if each is the last day")),
    ]
    doubt = note("the dates are {count} days apart, and may begin or end the days that are counted", count=usual_days)
    is_likely_start &= is_of_periods or not are_running_totals
    raise reading.question(doubt, *choices[:: 1 if is_likely_start else -1])
