"""Which column holds the figures. A heading that names another quantity is never taken for them."""

import re

from doseplan import words
from doseplan.inputs.tables.context import Offer, Reading
from doseplan.inputs.tables.header import Column
from doseplan.inputs.tables.key_columns import Layout, by_heading, could_each_be, is_identifier, no_column, offers_of
from doseplan.inputs.tables.kinds import COUNTS
from doseplan.inputs.tables.labels import overlap
from doseplan.inputs.tables.terms import term
from doseplan.messages import Note, note
from doseplan.scenario.age_bands import age_bands, age_label

TIMING = f"{words.CUMULATIVE}|{words.PER_DATE}|totale?|24 h(?:ours|rs)?"
_UNIT = f"{'|'.join(words.SCALES.values())}|in|x|s|{words.PERCENT}"
_CALENDAR = f"(?:(?:epi|iso|mmwr|reference) )?(?:{words.YEAR}|{words.MONTH}|{words.WEEK}|{words.DAY}|date)"


def other_quantity(text: str, role: str) -> Note | None:
    """Return what a heading names in place of a role's own quantity, such as "a rate"."""
    if words.says(text, words.BOUND) and not words.says(text, r"\d+ percent ci"):
        return note("a bound of an interval")
    if role == "ifr" and words.says(text, words.CASE_FATALITY):
        return note("deaths per case, not per infection")
    if role not in COUNTS:
        return None
    if words.says(text, f"per (?:{words.CONTAINERS})|(?:{words.CONTAINERS}) size"):
        return note("the size of a container")
    if words.says(text, words.RATE):
        return note("a rate, a share or a mean")
    is_dated = role in ("cases", "deaths", "doses")
    is_window = words.says(text, words.WINDOW) and not words.says(text, r"\d+ \d+")
    if is_dated and (is_window or words.says(text, "biweekly")):
        return note("a sum over several days")
    is_positive_test = role == "cases" and words.says(text, "positives?") and not words.says(text, "active")
    if words.says(text, words.OTHER_COUNTS) and not is_positive_test:
        return note("another count")
    if role == "cases" and words.says(text, r"type|tipo?|cla[sc]+i\w*|e?status|statut|def|definition"):
        return note("a status")
    if role == "cases" and words.says(text, words.WITHIN["deaths"]):
        return term("deaths")
    others = [each for each in COUNTS if each != "travellers" and words.says(text, words.WITHIN[each])]
    if others and not words.says(text, words.WITHIN[role]):
        return term(others[0])
    return None


def figure_columns(reading: Reading, layout: Layout) -> list[Column]:
    """Return the free columns of numbers that could be amounts, unlike codes, years, ages and coordinates."""
    return [
        column
        for column in layout.free
        if column.is_numeric
        and not is_identifier(reading, layout, column)
        and not column.says(f"{words.CODE}|{words.COORDINATE}")
        and not re.fullmatch(rf"{_CALENDAR}(?: number| no| as of .*)?", words.plain(column.heading))
        and not (column.says(f"{words.WITHIN['group']}|{words.SEX}") and not age_label(column.heading))
        and not words.is_just(column.heading, words.AREA)
    ]


def matching(reading: Reading, layout: Layout, role: str) -> list[Column]:
    """Return the free columns with the surest kind of heading for a role."""
    free = [each for each in layout.free if not other_quantity(each.text, role)]
    free = [each for each in free if not is_identifier(reading, layout, each)]
    if role == "hesitant" and reading.options.complement:
        free = [column for column in free if column.says(words.ACCEPTANCE)] or free
    found, figures = next(iter(by_heading(free, role)), []), figure_columns(reading, layout)
    # A whole heading is believed even over text, so that the error is about the cell that is no number.
    exact = "|".join(words.EXACT.get(role, [role.replace("_", " ")]))
    found = [each for each in found if each in figures or any(words.is_just(name, exact) for name in each.bare_names)]
    return [column for column in found if not column.says(words.CONTAINERS)] or found


def choose_figures(reading: Reading, layout: Layout, role: str) -> None:
    """Find the column of a role, or ask if its heading leaves any doubt of what it counts."""
    is_needed, named = role == reading.kind.value, matching(reading, layout, role)
    figures = [column for column in figure_columns(reading, layout) if not other_quantity(column.text, role)]
    # A heading that is a number, and no year, belongs to a row of data.
    figures = [column for column in figures if not re.fullmatch(r"(?!(19|20)\d\d$)[\d.,]+", column.heading)]
    found = _wholes(reading, named or (figures if is_needed else []), role)
    if len(found) == 1 and not (is_needed and _is_doubtful(reading, found[0], role, bool(named), figures)):
        layout.roles[role] = found
    elif (is_needed or found) and (choices := every_figure(reading, layout, role, found)):
        sums = _adding_up(layout, [*found, *figures] if len(found) == 1 else found, role)
        choices += [] if is_needed else [({f"columns.{role}": []}, note("to do without it"))]
        raise reading.question(could_each_be(found, role), *sums, *choices)
    elif is_needed:
        raise no_column(reading, layout, role)


def _is_doubtful(reading: Reading, column: Column, role: str, is_named: bool, figures: list[Column]) -> bool:
    """Return whether the one likely column may hold something else, or only a part such as "Pfizer doses"."""
    if role == "hesitant" or column.says(words.CONTAINERS):
        return False  # Their own checks ask which way round the share is, and how many doses each holds.
    has_others = any(not each.says(f"{words.CONTAINERS}|{words.CUMULATIVE}") for each in set(figures) - {column})
    is_supplied = reading.kind.name in ("supply", "deliveries")
    if is_supplied and (column.says(words.NOT_SUPPLIED) or (qualifier(column, role) and has_others)):
        return True
    return (role in COUNTS and _is_part(column)) or (not is_named and bool(qualifier(column, role) or not column.text))


def every_figure(reading: Reading, layout: Layout, role: str, likely: list[Column]) -> list[Offer]:
    """Offer each column of numbers for a role: the `likely` ones, those that speak of it, and then the rest."""

    def rank(column: Column) -> tuple[bool | int, ...]:
        stands_in = column.says(f"{words.WITHIN.get(role, role)}|{words.ADMISSIONS}") and not column.says(words.RATE)
        doubts = (bool(other_quantity(column.text, role)), bool(qualifier(column, role)))
        return not stands_in, column not in likely, *doubts, -int(_year(column) or 0)

    def condition(column: Column) -> Note:
        if what := other_quantity(column.text, role):
            return note("if '{heading}' counts them, though it seems to be {what}", heading=column.title, what=what)
        return note("for '{name}'", name=column.title)

    return offers_of(layout, role, sorted([*likely, *figure_columns(reading, layout)], key=rank), condition)


def qualifier(column: Column, role: str) -> str:
    """Return the words of a heading that narrow or change what is counted, such as "first" in "first doses"."""
    plain = f"{words.WITHIN.get(role, role)}|{words.NEUTRAL}|{TIMING}|{_UNIT}"
    return words.without(column.heading or column.tag, plain)


def _is_part(column: Column) -> bool:
    age = age_label(column.heading)
    return column.says(words.PART) or (age is not None and (not age.is_single or column.says(words.WITHIN["group"])))


def _wholes(reading: Reading, found: list[Column], role: str) -> list[Column]:
    """Return the candidate columns without copies, parts of a whole, and new counts beside their running total."""
    if len(found) < 2:
        return found
    if all(column.cells.equals(found[0].cells) for column in found) and not any(map(_is_part, found)):
        return found[:1]
    wholes = [column for column in found if not _is_part(column)]
    if wholes and not any(qualifier(column, role) for column in wholes):
        found = wholes
    if reading.kind.is_dated and len({words.without(column.heading, TIMING) for column in found}) == 1:
        for timing in (f"{words.CUMULATIVE}|totale?", words.PER_DATE):
            if len(said := [column for column in found if column.says(timing)]) == 1:
                return said
    return found


def _year(column: Column) -> str:
    return "".join(re.findall(r"(?:19|20)\d\d", column.heading))


def _adding_up(layout: Layout, found: list[Column], role: str) -> list[Offer]:
    """Offer the sum of several columns, where they can be parts of one whole."""
    found = [each for each in dict.fromkeys(found) if not each.says(words.CONTAINERS)]
    bands = age_bands([column.heading for column in found])
    is_split_once = not bands or (len(bands) == len(found) and not overlap(bands))
    are_alike = len({(_year(column), column.says(words.CUMULATIVE)) for column in found}) == 1 < len(found)
    are_products = all(qualifier(each, role) and not each.says(f"{words.NOT_SUPPLIED}|planned") for each in found)
    are_parts = all(_is_part(each) or each.says(r"confirm\w+|probable|suspect\w*") for each in found)
    can_add = role in COUNTS and (are_parts or (role == "doses" and are_products)) and are_alike and is_split_once
    return [({f"columns.{role}": list(map(layout.body.name_of, found))}, note("to add them up"))] if can_add else []
