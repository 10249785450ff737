"""The order in which the columns of a table are given their roles."""

from doseplan import words
from doseplan.errors import InputError
from doseplan.inputs.tables.context import Reading
from doseplan.inputs.tables.header import Body
from doseplan.inputs.tables.key_columns import Layout, choose_date, choose_label, choose_onset_and_report, choose_places
from doseplan.inputs.tables.kinds import NUMBERS, REGION_COLUMNS
from doseplan.inputs.tables.line_lists import is_line_list, settle_line_list
from doseplan.inputs.tables.row_selection import check_blanks, check_one_unit, check_statuses, selected
from doseplan.inputs.tables.value_columns import choose_figures
from doseplan.inputs.tables.wide import ACROSS, melt_if_wide, melt_regions, unstacked
from doseplan.messages import say


def layout_of(body: Body, reading: Reading) -> Layout:
    """Return the table with one row for each entry, and the columns of each role."""
    kind, named = reading.kind, reading.options.columns
    if unknown := sorted(named.keys() - {*kind.roles, "parent"}):
        raise reading.not_among("columns", unknown[0], kind.roles)
    body = selected(body, reading)
    body = unstacked(body, reading) if kind.is_series else body
    for role in (role for role in (*kind.keys, kind.value) if role not in named):
        own = [column for column in body.columns if words.is_just(column.heading, role.replace("_", " "))]
        if own and all(column.is_empty for column in own) and len(body.columns) <= len(kind.roles):
            raise InputError(say("the column '{title}' is empty", title=own[0].title))
    layout = Layout(body, is_wide=ACROSS in body.rows)
    for role, headings in named.items():
        if headings and role != "parent":
            layout.roles[role] = [body.named(reading, f"columns.{role}", heading) for heading in headings]

    def is_open(role: str) -> bool:
        is_declined = role in named and role in (*kind.optional, *kind.optional_keys)
        return role in kind.roles and role not in layout.roles and not is_declined

    melt_if_wide(reading, layout)
    if kind.is_dated:
        choose_onset_and_report(reading, layout)
        choose_date(reading, layout)
        melt_regions(reading, layout)
    # "Contact group" and "life expectancy at that age" hold the words of other roles, so they are taken first.
    for role in filter(is_open, ("life_expectancy", "day", "days", "activity")):
        choose_figures(reading, layout, role)
    for role in filter(is_open, ("contact_group", "origin", "destination", "group", "treatment", "policy", "date")):
        choose_label(reading, layout, role)
    for role in REGION_COLUMNS:
        if role in layout.roles or is_open(role):
            choose_places(reading, layout, role)
    layout.is_line_list = is_line_list(reading, layout)
    if "reported" in layout.roles and not layout.is_line_list:
        # Only a list of people can be counted by both of its dates.
        for role in {"date", "reported"} - (named.keys() & {"date"}):
            del layout.roles[role]
        choose_date(reading, layout)
    for role in filter(is_open, (*kind.optional, kind.value)):
        if role in NUMBERS and not layout.is_line_list:
            choose_figures(reading, layout, role)
    if layout.is_line_list:
        settle_line_list(reading, layout)
    if kind.is_dated:
        check_statuses(reading, layout)
    check_one_unit(layout)
    keys = [each for role in kind.keys for each in layout.roles.get(role, ())]
    keys += [level[0] for levels in layout.levels.values() for level in levels[:-1]]
    # A row that lacks its place's code may have its name.
    levels = (level for levels in layout.levels.values() for level in levels)
    named_anyway = [each for level in levels for each in level if not all(one.cells.has_nulls() for one in level)]
    for column in (each for each in keys if each not in named_anyway and not layout.is_line_list):
        check_blanks(layout.body, column, reading, keys)
    return layout
