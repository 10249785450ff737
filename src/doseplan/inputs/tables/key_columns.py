"""Which columns hold the keys of a table: its dates, its groups, and its places at each of their levels."""

import datetime
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import polars as pl

from doseplan import words
from doseplan.errors import Question, RowError
from doseplan.inputs.places.levels import Hierarchy, names_places
from doseplan.inputs.places.spelling import is_code
from doseplan.inputs.tables.context import WHICH_YEAR, Offer, Reading
from doseplan.inputs.tables.dates import is_period, month_of
from doseplan.inputs.tables.header import Body, Column
from doseplan.inputs.tables.kinds import REGION_COLUMNS
from doseplan.inputs.tables.terms import counted, quoted, term
from doseplan.messages import Note, note, plural_note, say
from doseplan.scenario.age_bands import age_label

_SAMPLE = 20
_MOST_LABELS_TRIED = 200
_MOST_PLACES = 100_000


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


def known_count(reading: Reading, column: Column, role: str = "region") -> int:
    """Count the first labels of a column that are known places, or known groups if the role is no place."""
    groups, labels = reading.known.groups, column.distinct.head(_MOST_LABELS_TRIED)
    if role in REGION_COLUMNS:
        return sum(map(reading.known.is_place, labels))
    return sum(bool(groups.find(text)) for text in labels) if groups else 0


def choose_date(reading: Reading, layout: Layout) -> None:
    """Find the column of dates or periods, or the columns of the year and the week or month."""
    if "date" not in layout.roles:
        layout.roles["date"] = _date_columns(reading, layout)
    columns = layout.roles["date"]
    if is_period(columns[0].heading):
        raise RowError(layout.body.header_line, say("holds data where headings should be; add a header above it"))
    with_year = r"\d{4}|\d\W\w+\W\d|^\p{L}{3}-\d\d$"
    has_year = any(each.distinct.head(_SAMPLE).str.contains(with_year).any() for each in columns)
    if not (has_year or day_zero_of(reading, layout)):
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


def day_zero_of(reading: Reading, layout: Layout) -> datetime.date | None:
    """Return the date of day 0, if the dates are given as day 0, day 1 and so on."""
    return reading.known.day_zero if words.is_just(layout.heading("date"), "days?") else None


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
    if not found and sum(bool(re.fullmatch(r"\d\d?", each.heading) or month_of(each.heading)) for each in free) > 2:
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
    return not is_amount and bool(is_small.mean() or month_of(column.distinct[0]))


def choose_label(reading: Reading, layout: Layout, role: str) -> None:
    """Find a column of labels by its heading, or as the only column of text."""
    tiers = by_heading(layout.free, role)
    found = tiers[0] if tiers else []
    texts = [each for each in layout.free if not each.is_numeric and not holds_dates(each)]
    if not found and role in reading.kind.keys:
        found = [each for each in texts if "group" in role or not each.says(f"{words.BREAKDOWN}|{words.ALTERNATIVES}")]
    if not found and role in reading.kind.optional_keys:
        found = [each for each in texts if known_count(reading, each, role) or _has_ages(each)]
    found.sort(key=lambda column: -known_count(reading, column, role))
    # A code and a name of the same thing go one to one, and are no choice.
    pairs = layout.body.rows.select(each.place for each in found).drop_nulls().n_unique() if found else 0
    if len(found) == 1 or (tiers and all(len(each.distinct) == pairs for each in found)):
        layout.roles[role] = found[:1]
    elif role in reading.kind.keys or (found and role in reading.kind.optional_keys):
        choices = label_offers(reading, layout, role, found + texts if found else [])
        raise reading.question(could_each_be(found, role), *choices) if choices else no_column(reading, layout, role)


def label_offers(reading: Reading, layout: Layout, role: str, likely: list[Column]) -> list[Offer]:
    """Offer some columns for a role, and then any with known labels. Numbers that are those may also be counts."""
    counts = {each: count for each in layout.free if (count := known_count(reading, each, role))}
    columns = likely + sorted(counts, key=lambda each: -counts[each])
    return offers_of(layout, role, columns, lambda each: note("(such as '{text}')", text=each.distinct[0]))


def _has_ages(column: Column) -> bool:
    return all(age and not age.is_single for age in map(age_label, column.distinct.head(_SAMPLE)))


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


def choose_places(reading: Reading, layout: Layout, role: str = "region") -> None:
    """Find the columns of a role's places and of their parents. A column that the role already has is the smallest."""
    named, body = reading.options.columns, layout.body
    if role in layout.levels or len(given := layout.roles.get(role, [])) > 1:
        return
    columns = [*given, *(each for each in layout.free if _may_name_places(reading, layout, each, role, given))]
    chosen = given[0] if given else _evident(reading, layout, columns)
    columns += [chosen] if chosen and chosen not in columns else []
    by_place = {each.place: each for each in body.columns}
    cells = body.rows.select(each.place for each in columns).unique()
    hierarchy = Hierarchy(cells, {each.place: each.text for each in columns}, chosen.place if chosen else None)
    if rivals := [by_place[each] for each in hierarchy.rivals]:
        # They are such as the district of a person's home and that of the hospital.
        most = max(known_count(reading, each) for each in rivals)
        if len(likely := [each for each in rivals if 2 * known_count(reading, each) >= most]) > 1:
            choices = offers_of(layout, role, [*likely, *rivals, *columns], _with_count)
            raise reading.question(could_each_be(likely, role), *choices)
        hierarchy = Hierarchy(cells, hierarchy.headings, likely[0].place)
    if not (levels := [[by_place[each] for each in level] for level in hierarchy.levels]):
        if role in reading.kind.keys and not reading.kind.may_lack_region:
            choose_label(reading, layout, role)
            choose_places(reading, layout, role)
        return
    if "parent" in named and role == "region":
        levels = [*([body.named(reading, "columns.parent", each)] for each in named["parent"]), levels[-1]]
    levels[-1] += [each for each in layout.roles.get("name", ()) if each not in levels[-1]]
    for depth, level in enumerate(levels):
        if chosen not in level:
            levels[depth] = _label_first(reading, body.rows, levels[: depth + 1])
    if reading.options.level is not None and reading.known.places is None:
        layout.planned = _planned(reading, layout, levels)
    layout.roles[role], layout.levels[role] = levels[-1][:1], levels


def _with_count(column: Column) -> Note:
    return plural_note("({count:,} place)", "({count:,} places)", len(column.distinct))


def _may_name_places(reading: Reading, layout: Layout, column: Column, role: str, given: list[Column]) -> bool:
    if not names_places(column.text) or is_identifier(reading, layout, column) or len(column.distinct) > _MOST_PLACES:
        return False
    if role != "region":
        return column.says(words.WITHIN[role]) and given[0].says(words.WITHIN[role])
    # A heading such as "area" or "state population" may stand over figures.
    counts = "|".join(words.WITHIN[each] for each in ("population", "cases", "deaths", "doses"))
    is_amount = column.says(f"{counts}|sq|{words.RATE}|{words.OTHER_COUNTS}") or words.is_just(column.heading, "area")
    if column.says(words.COORDINATE) or (column.is_numeric and is_amount):
        return False
    if words.is_just(column.heading, "region") or column.says(words.AREA):
        return True
    # The "name" of a line list is a person's, and "age code" is no place.
    is_personal = reading.kind.is_series and not layout.is_wide and 10 * len(column.distinct) > 9 * len(column.cells)
    is_other = column.says(f"{words.BREAKDOWN}|{words.DESCRIPTOR}")
    return not (is_personal or is_other or holds_dates(column) or reading.kind.may_lack_region)


def _evident(reading: Reading, layout: Layout, columns: list[Column]) -> Column | None:
    """Return the column of regions if it has doseplan's own heading, or names known places under an unknown one."""
    own = {words.plain(each.heading): each for each in columns}
    if "region" in own and "name" in own:
        return own["region"]
    texts = [each for each in layout.free if each not in columns and not each.is_numeric]
    best = max([*columns, *texts], key=lambda each: known_count(reading, each), default=None)
    is_mostly_known = best and 2 * known_count(reading, best) > min(len(best.distinct), _MOST_LABELS_TRIED)
    return best if best in texts and is_mostly_known else None


def _label_first(reading: Reading, rows: pl.DataFrame, levels: list[list[Column]]) -> list[Column]:
    """Return the columns of the last level, starting with the one that tells its places apart best.

    That is a code. Outside the table of regions it is the name, as long as each code has one name and each name one.
    """
    level = levels[-1]
    most = max(len(each.distinct) for each in level)
    pairs = rows.select(each.place for each in level).n_unique() if len(level) > 1 else most
    wants_name = reading.kind.name != "regions" and pairs == most

    # In the table of regions, a number that starts again in each parent may tell namesakes apart.
    parents = [each[0].place for each in levels[:-1]]
    within = {each: rows.n_unique([*parents, each.place]) if reading.kind.name == "regions" else 0 for each in level}

    def rank(column: Column) -> tuple[int, ...]:
        is_coded = column.says(words.CODE) or all(map(is_code, column.distinct.head(_MOST_LABELS_TRIED)))
        is_full = len(column.distinct) >= (most / 2 if is_coded and reading.kind.is_dated and pairs > most else most)
        is_own = words.is_just(column.heading, "region")
        is_wanted = column.says(words.CODE) and not wants_name
        return within[column], is_full, is_own, is_wanted, not is_coded, *map(column.says, (words.AREA, words.NAME))

    return sorted(level, key=rank, reverse=True)


def _planned(reading: Reading, layout: Layout, levels: list[list[Column]]) -> int:
    """Return the position of the level that the setting names. Any other column becomes a level above the rest."""
    wanted = words.plain(given := reading.options.level or "")
    for is_meant in (str.__eq__, str.__contains__):
        for depth, level in enumerate(levels):
            names = (name for each in level for name in (each.heading, layout.body.name_of(each)))
            if any(is_meant(f" {words.plain(name)} ", f" {wanted} ") for name in names):
                return depth
        if others := [each for each in layout.free if is_meant(f" {words.plain(each.heading)} ", f" {wanted} ")]:
            levels[:-1] = [others[:1]]
            return 0
    in_folder = replace(reading, key="scenario.")  # A folder has one level for all its tables.
    titles = (layout.body.name_of(level[0]) for level in levels)
    raise (in_folder if reading.known.aliases else reading).not_among("level", given, titles)
