"""Line lists, in which each row is one case."""

import polars as pl

from doseplan import words
from doseplan.inputs.tables.context import Reading
from doseplan.inputs.tables.header import Column
from doseplan.inputs.tables.key_columns import Layout, could_each_be, is_identifier
from doseplan.inputs.tables.kinds import LINE
from doseplan.inputs.tables.periods import date_text
from doseplan.inputs.tables.row_selection import categories, which_rows
from doseplan.inputs.tables.terms import quoted
from doseplan.inputs.tables.value_columns import every_figure, figure_columns, matching, other_quantity, qualifier
from doseplan.messages import note

_LEAST_SERIALS = 12
"""With fewer rows than this, counts are often all different by chance."""


def is_line_list(reading: Reading, layout: Layout) -> bool:
    """Return whether each row is one case. The columns of the date and the region must already be chosen."""
    value, given = reading.kind.value, reading.options.line_list
    if given is False or not reading.kind.counts_events or layout.is_wide:
        return False
    places = [*layout.roles.get("region", ()), *(level[0] for level in layout.levels.get("region", ())[:-1])]
    keys = [date_text(layout.roles["date"]).alias("date"), *(each.place for each in places)]
    rows_per_key = layout.body.rows.group_by(keys).len()["len"]
    has_repeats = len(rows_per_key) < len(layout.body.rows)
    identifier = _identifier(reading, layout)
    names_people = identifier is not None and identifier.says("case|patient|person|epid")
    named = layout.roles.get(value) or [each for each in matching(reading, layout, value) if each.is_numeric]
    # A column of ones, or of ones and zeros, marks the cases among the rows.
    marks = {text.removesuffix(".0") for text in named[0].distinct.head(3)} if len(named) == 1 else set()
    if marks and marks <= {"0", "1"} and (given or names_people or (marks == {"1"} and has_repeats)):
        layout.roles[value] = named
        return True
    if given or value in layout.roles:
        return bool(given)
    figures = figure_columns(reading, layout)
    counts = named or [each for each in figures if not (qualifier(each, value) or other_quantity(each.text, value))]
    # A table of counts has as many rows for one date and place as for the next, and some of its counts recur.
    is_ragged = rows_per_key.n_unique() > 2
    are_serial = all(len(each.distinct) >= max(_LEAST_SERIALS, 0.97 * each.cells.count()) for each in counts)
    if counts and not (is_ragged and are_serial):
        return False
    if not counts and (names_people or (has_repeats and not figures)):
        return True
    describes_people = identifier is not None or any(each.says(f"{words.SEX}|age|birth|name") for each in layout.free)
    if is_ragged or (describes_people and not figures) or (identifier is not None and has_repeats):
        doubt = could_each_be([], value)
        doubt = note("'{heading}' is different in every row", heading=counts[0].title) if counts else doubt
        people = ({"line_list": True}, note("if each row is one person"))
        doubt = note("{doubt}, and the rows may be people", doubt=doubt)
        raise reading.question(doubt, people, *every_figure(reading, layout, value, counts))
    return False


def _identifier(reading: Reading, layout: Layout) -> Column | None:
    found = [column for column in layout.free if is_identifier(reading, layout, column)]
    return max(found, key=lambda column: column.says(words.PERSON_ID), default=None)


def settle_line_list(reading: Reading, layout: Layout) -> None:
    """Ask about whatever decides which rows count, and leave each person in the list once."""
    if reading.kind.value == "deaths" and "deaths" not in layout.roles:
        _check_deaths(reading, layout)
    if (identifier := _identifier(reading, layout)) and reading.options.repeats != "sum":
        _count_once(reading, layout, identifier)


def _check_deaths(reading: Reading, layout: Layout) -> None:
    """Refuse to count everyone in a list of cases as dead."""
    if words.says(layout.heading("date"), words.DIED):
        return
    for column in categories(reading, layout):
        dead = [text for text in column.distinct if words.says(text, words.DIED)]
        if column.says(words.DIED):
            dead = [text for text in column.distinct if words.is_just(text, "yes|y|true|1|oui|si|sim|ja")]
        if dead and (len(dead) < len(column.distinct) or column.cells.has_nulls()):
            doubt = note("the rows are people, and '{heading}' says that only some of them died", heading=column.title)
            raise which_rows(reading, layout, column, doubt, dead)
    if not (reading.options.where or reading.options.line_list):
        doubt = note("the rows are people, and no column says who died")
        raise reading.question(doubt, ({"line_list": True}, note("if every one of them did")))


def _count_once(reading: Reading, layout: Layout, identifier: Column) -> None:
    rows, choice, person = layout.body.rows, reading.options.repeats, pl.col(identifier.place)
    if len(identifier.distinct) + identifier.cells.null_count() == len(rows):
        return
    # Without a setting, only a row that is a copy of another in every cell is certainly the same person.
    same = person if choice else pl.struct(pl.exclude(LINE))
    is_again = ~(same.is_last_distinct() if choice == "last" else same.is_first_distinct()) & person.is_not_null()
    rows = reading.account.leave_out(rows, is_again, note("as repeating a '{heading}'", heading=identifier.title))
    if len(twice := rows.filter(person.is_not_null() & person.is_duplicated())):
        name = twice[identifier.place][0]
        first, second = twice.filter(person == name)[LINE][:2]
        raise reading.question(
            note("row {row} and row {other} are both for {what}", row=first, other=second, what=quoted([name])),
            ({"repeats": "first"}, note("to count each person once, at their first row")),
            ({"repeats": "last"}, note("at their last")),
            ({"repeats": "sum"}, note("if they are different people")),
        )
    layout.body = layout.body.with_rows(rows)
