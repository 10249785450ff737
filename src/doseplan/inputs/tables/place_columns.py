"""Which columns say where a row is, and at which level its regions are."""

from dataclasses import replace

import polars as pl

from doseplan import words
from doseplan.inputs.places.levels import Hierarchy, names_places
from doseplan.inputs.places.matching import find
from doseplan.inputs.places.spelling import is_code
from doseplan.inputs.tables.context import Reading
from doseplan.inputs.tables.header import Column
from doseplan.inputs.tables.key_columns import (
    Layout,
    choose_label,
    could_each_be,
    holds_dates,
    is_identifier,
    offers_of,
)
from doseplan.messages import Note, plural_note

_MOST_PLACES, _SAMPLE = 100_000, 200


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
        most = max(_known_count(reading, each) for each in rivals)
        if len(likely := [each for each in rivals if 2 * _known_count(reading, each) >= most]) > 1:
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


def _known_count(reading: Reading, column: Column) -> int:
    known = reading.known.places
    return sum(bool(find(known, text)) for text in column.distinct.head(_SAMPLE)) if known else 0


def _evident(reading: Reading, layout: Layout, columns: list[Column]) -> Column | None:
    """Return the column of regions if it has doseplan's own heading, or names known places under an unknown one."""
    own = {words.plain(each.heading): each for each in columns}
    if "region" in own and "name" in own:
        return own["region"]
    texts = [each for each in layout.free if each not in columns and not each.is_numeric]
    best = max([*columns, *texts], key=lambda each: _known_count(reading, each), default=None)
    return best if best in texts and best and 2 * _known_count(reading, best) > len(best.distinct[:_SAMPLE]) else None


def _label_first(reading: Reading, rows: pl.DataFrame, levels: list[list[Column]]) -> list[Column]:
    """Return the columns of the last level, starting with the one that tells its places apart best.

    That is a code. Outside the table of regions it is the name, as long as each code has one name and each name one.
    """
    level = levels[-1]
    most = max(len(each.distinct) for each in level)
    pairs = rows.select(each.place for each in level).n_unique() if len(level) > 1 else most
    wants_name = reading.kind.name != "regions" and pairs == most

    def rank(column: Column) -> tuple[bool, ...]:
        is_coded = column.says(words.CODE) or all(map(is_code, column.distinct.head(_SAMPLE)))
        is_full = len(column.distinct) >= (most / 2 if is_coded and reading.kind.is_dated and pairs > most else most)
        is_own = words.is_just(column.heading, "region")
        is_wanted = column.says(words.CODE) and not wants_name
        return is_full, is_own, is_wanted, not is_coded, column.says(words.AREA), column.says(words.NAME)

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
