"""Which columns hold the keys of a table: its dates, its groups and other labels."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import polars as pl

from doseplan import words
from doseplan.errors import Question, RowError
from doseplan.inputs.tables.context import WHICH_YEAR, Offer, Reading
from doseplan.inputs.tables.dates import is_period, month_of
from doseplan.inputs.tables.header import Body, Column
from doseplan.inputs.tables.kinds import REGION_COLUMNS
from doseplan.inputs.tables.labels import Labels
from doseplan.inputs.tables.terms import counted, quoted, term
from doseplan.messages import Note, note, say
from doseplan.scenario.age_bands import age_label

_SAMPLE = 20
_MOST_LABELS_TRIED = 5000


@dataclass
class Layout:
    """The columns of each role. Several make up one date or one label, or are numbers to add up."""

    body: Body
    roles: dict[str, list[Column]] = field(default_factory=dict)
    levels: dict[str, list[list[Column]]] = field(default_factory=dict)
    """By role, the columns of each level of its places, from the largest kind of area."""
    planned: int | None = None
    """The position of the level that a setting names."""
    is_wide: bool = False
    """Whether the file had a column for each date or label. The body then has a row for each of those cells."""
    is_line_list: bool = False
    footnotes: str = ""

    @property
    def free(self) -> list[Column]:
        """The columns that hold something, and have no role."""
        sets = itertools.chain(self.roles.values(), *self.levels.values())
        taken = {column.place for columns in sets for column in columns}
        return [column for column in self.body.columns if column.place not in taken and not column.is_empty]

    def heading(self, role: str) -> str:
        """Return all that the file says of a role's columns."""
        return " ".join(column.text for column in self.roles.get(role, ()))


def by_heading(columns: list[Column], role: str) -> list[list[Column]]:
    """Return the columns whose heading fits a role, in tiers from the surest kind of heading to the least sure."""
    tiers = [
        [column for column in columns if any(words.is_just(text, pattern) for text in column.bare_names)]
        for pattern in words.EXACT.get(role, [role.replace("_", " ")])
    ]
    if role in words.WITHIN and role != "region":
        tiers.append([column for column in columns if column.says(words.WITHIN[role])])
    return [tier for tier in tiers if tier]


def known_count(labels: Labels | None, column: Column) -> int:
    """Count the known regions or groups that a column names."""
    return len({labels.find(text) for text in column.distinct.head(_MOST_LABELS_TRIED)} - {None}) if labels else 0


def choose_date(reading: Reading, layout: Layout) -> None:
    """Find the column of dates or periods, or the columns of the year and the week or month."""
    if "date" not in layout.roles:
        layout.roles["date"] = _date_columns(reading, layout)
    columns = layout.roles["date"]
    if is_period(columns[0].heading):
        raise RowError(layout.body.header_line, say("holds data where headings should be; add a header above it"))
    with_year = r"\d{4}|\d\W\w+\W\d|^\p{L}{3}-\d\d$"
    has_year = any(each.distinct.head(_SAMPLE).str.contains(with_year).any() for each in columns)
    if not (has_year or counts_days(reading, columns)):
        for part in (words.MONTH, words.YEAR) if columns[0].says(words.DAY) else (words.YEAR,):
            layout.roles["date"] += [column for column in layout.free if column.says(part)][:1]


def choose_onset_and_report(reading: Reading, layout: Layout) -> None:
    """Find the dates of onset and of report, if the table has one column of each and is to be counted by onset."""
    roles, named = layout.roles, reading.options.columns
    if "reported" not in reading.kind.roles or "reported" in named.keys() - roles.keys():
        return
    dated = [column for column in layout.free if holds_dates(column) and not column.says(words.EDITION)]
    onsets = roles.get("date") or [column for column in dated if column.says(words.ONSET)]
    reports = roles.get("reported") or [each for each in dated if each.says(words.REPORT) and each not in onsets]
    if len(onsets) != 1 or len(reports) != 1 or not (onsets[0].says(words.ONSET) or "reported" in named):
        return
    is_sparse = 2 * _undated(onsets[0]) > len(onsets[0].cells)
    if named.keys() & {"date", "reported"} or not (is_sparse or any(words.is_just(e.heading, "date") for e in dated)):
        roles |= {"date": onsets, "reported": reports}


def counts_days(reading: Reading, columns: list[Column]) -> bool:
    """Return whether the dates are given as day 0, day 1 and so on."""
    return bool(reading.known.day_zero) and len(columns) == 1 and words.is_just(columns[0].heading, "days?")


def _date_columns(reading: Reading, layout: Layout) -> list[Column]:
    free = layout.free
    every = dated = [column for column in free if holds_dates(column) and not column.says("birth|dob|season")]
    # A date that is the same in every row is that of the download.
    dated = [column for column in dated if len(column.distinct) > 1] or dated
    if reading.kind.value == "deaths":
        dated = [column for column in dated if column.says(words.DIED)] or dated
    tiers = by_heading(dated, "date")
    # "week" and "day" are whole headings, but say less than "week_ending" or "report_date" beside them.
    bounded = [column for column in dated if column.says(f"{words.PERIOD_START}|{words.PERIOD_END}")]
    wanted_end = words.PERIOD_END if reading.kind.counts_events else words.PERIOD_START
    found = tiers[0] if tiers else dated
    if bounded and not words.is_just(found[0].heading, "date"):
        found = [column for column in bounded if column.says(wanted_end)] or bounded
    if len(found) > 1 and not all(column.cells.equals(found[0].cells) for column in found):
        found.sort(key=lambda column: (not column.says(words.REPORT), _undated(column)))
        raise reading.question(could_each_be(found, "date"), *offers_of(layout, "date", found + every, _for_dates))
    for pattern in ("date", words.WEEK, words.DAY, words.MONTH):
        named = [column for column in free if column.says(pattern) and not column.says("birth")]
        found = found or [each for each in named if words.is_just(each.heading, pattern) or _counts_periods(each)]
    if not found and sum(bool(re.fullmatch(r"\d\d?", each.heading) or _is_month(each.heading)) for each in free) > 2:
        raise reading.question(note("its columns seem to be weeks or months"), WHICH_YEAR)
    if not found:
        raise no_column(reading, layout, "date")
    return found[:1]


def _for_dates(column: Column) -> Note:
    if count := _undated(column):
        return note("for '{heading}' (no date in {rows})", heading=column.title, rows=counted(count, "row"))
    return note("for '{name}'", name=column.title)


def could_each_be(columns: list[Column], role: str) -> Note:
    """Return the doubt that several columns fit one role, or that none does."""
    if len(columns) < 2:
        return note("no column is clearly the {role}", role=term(role))
    return note("{headings} could each be the {role}", headings=quoted(each.title for each in columns), role=term(role))


def offers_of(layout: Layout, role: str, columns: list[Column], condition: Callable[[Column], Note]) -> list[Offer]:
    """Offer each of some columns for a role, once."""
    return [({f"columns.{role}": layout.body.name_of(each)}, condition(each)) for each in dict.fromkeys(columns)]


def _undated(column: Column) -> int:
    return len(column.cells) - int(column.cells.str.contains(r"\d").sum())


def holds_dates(column: Column) -> bool:
    """Return whether most of a column's first texts are dates or periods. Plain numbers need a telling heading."""
    is_named = bool(by_heading([column], "date"))
    if column.is_numeric and not is_named:
        return False
    sample = column.cells.drop_nulls().head(1000).unique(maintain_order=True).head(_SAMPLE)
    return sum(is_period(text, serial=is_named) for text in sample) > len(sample) / 2 - is_named * len(sample) / 4


def _counts_periods(column: Column) -> bool:
    """Return whether a column holds numbers of weeks, months or days, or names of months."""
    is_small = column.distinct.head(_SAMPLE).str.contains(r"^\d\d?(\.0)?$")
    is_amount = any(column.says(words.WITHIN[role]) for role in ("cases", "deaths", "doses", "group"))
    return not is_amount and bool(is_small.mean() or _is_month(column.distinct[0]))


def _is_month(text: str) -> bool:
    return month_of(words.plain(text)) is not None


def choose_label(reading: Reading, layout: Layout, role: str) -> None:
    """Find a column of labels by its heading, or as the only column of text."""
    tiers = by_heading(layout.free, role)
    found = tiers[0] if tiers else []
    known = reading.known.regions if role in REGION_COLUMNS else reading.known.groups
    texts = [each for each in layout.free if not each.is_numeric and not holds_dates(each)]
    if not found and role in reading.kind.keys:
        found = [each for each in texts if "group" in role or not each.says(f"{words.BREAKDOWN}|{words.ALTERNATIVES}")]
    if not found and role in reading.kind.optional_keys:
        found = [each for each in texts if _has_ages(known, each)]
    found.sort(key=lambda column: -known_count(known, column))
    # A code and a name of the same thing go one to one, and are no choice.
    pairs = layout.body.rows.select(each.place for each in found).drop_nulls().n_unique() if found else 0
    if len(found) == 1 or (tiers and all(len(each.distinct) == pairs for each in found)):
        layout.roles[role] = found[:1]
    elif found and role in (*reading.kind.keys, *reading.kind.optional_keys):
        choices = offers_of(layout, role, found + texts, lambda each: note("(such as '{text}')", text=each.distinct[0]))
        raise reading.question(could_each_be(found, role), *choices)
    elif role in reading.kind.keys:
        raise no_column(reading, layout, role)


def _has_ages(groups: Labels | None, column: Column) -> bool:
    """Return whether a column names known groups or bands of ages, whatever its heading."""
    ages = map(age_label, column.distinct.head(_SAMPLE))
    return bool(known_count(groups, column)) or all(age and not age.is_single for age in ages)


def is_identifier(reading: Reading, layout: Layout, column: Column) -> bool:
    """Return whether a column numbers the cases or the rows of a dated table."""
    if not reading.kind.is_series or layout.is_wide or column.says(words.AREA):
        return False
    if column.says(words.PERSON_ID) and not column.says("number|no|num|nr"):
        return True
    is_serial = column.says(f"{words.IDENTIFIER}|no|nr") or words.is_just(column.heading, "case|patient|")
    has_dates = "date" in layout.roles and len(layout.roles["date"][0].distinct) > 1
    if not (is_serial and has_dates and len(column.distinct) > 0.95 * len(column.cells)):
        return False
    # "Case number" and "no. of cases" may be counts, but counts do not run from row to row in steps of one.
    if column.is_numeric and any(column.says(words.WITHIN[role]) for role in ("cases", "deaths", "doses")):
        steps = column.distinct.cast(pl.Int64, strict=False).sort().diff()
        return bool(steps.median() == 1 and len(steps) > 2)
    return True


def no_column(reading: Reading, layout: Layout, role: str) -> Question:
    """Return the question about a role that no column fits."""
    doubt, headings = could_each_be([], role), quoted((column.title for column in layout.body.columns), 12)
    doubt = note("{doubt} (row {row} has {headings})", doubt=doubt, row=layout.body.header_line, headings=headings)
    return reading.question(doubt, (f"columns.{role}", note("the heading of the {role}", role=term(role))))
