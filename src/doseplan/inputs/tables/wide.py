"""Tables with a column for each date, region or age band, turned into one row for each cell."""

import re
from collections import Counter
from dataclasses import replace

import polars as pl

from doseplan import words
from doseplan.errors import InputError
from doseplan.inputs.places.spelling import key_of
from doseplan.inputs.tables.context import Reading
from doseplan.inputs.tables.dates import is_period, undo_date
from doseplan.inputs.tables.header import Body, Column
from doseplan.inputs.tables.key_columns import (
    Layout,
    by_heading,
    choose_places,
    holds_dates,
    is_identifier,
    known_count,
)
from doseplan.inputs.tables.kinds import LINE
from doseplan.inputs.tables.labels import group_key_of
from doseplan.inputs.tables.terms import counted, term
from doseplan.inputs.tables.value_columns import TIMING, figure_columns, matching, other_quantity, qualifier
from doseplan.messages import note, say
from doseplan.scenario.age_bands import age_label

ACROSS, CELLS = "across", "cells"
"""The places of the two columns that stand for the headings and the cells of a wide table."""
_GAP = r"[\s_.:|/-]+"
_NO_PLACE = (
    rf"{words.PART}|{words.OTHER_COUNTS}|{words.NOT_SUPPLIED}|suspect\w*|probable|imported|local|severe|child\w*"
)
_MOST_LABELS_TRIED = 20_000


def melt_if_wide(reading: Reading, layout: Layout) -> None:
    """Melt a table whose headings are dates, ages, or the labels of its own rows."""
    kind = reading.kind
    if kind.value in layout.roles or layout.is_wide:
        return
    if kind.is_dated and "date" not in layout.roles:
        taken = [column for columns in layout.roles.values() for column in columns]
        # A date on which nothing was reported is still one of the dates.
        spread = [each for each in layout.body.columns if each not in taken and _is_period(reading, each.heading)]
        # Beside a column of dates, a heading such as 48201 is a place's code, and no spreadsheet's count of days.
        are_codes = all(each.heading.isdecimal() for each in spread) and any(
            holds_dates(each) and len(each.distinct) > 1 for each in layout.free if each not in spread
        )
        if len(spread) > 1 and not are_codes:
            _melt(reading, layout, "date", spread)
    elif kind.is_matrix:
        _melt_matrix(reading, layout)
    elif kind.name in ("ages", "region_ages", "immunity") and "group" not in layout.roles:
        _melt_ages(reading, layout)


def unstacked(body: Body, reading: Reading) -> Body:
    """Return a table of headings such as "week 1 cases" or "AA_deaths" with a row for each period or region in them."""
    labels = _labels_in([each.heading for each in body.columns], reading.kind.value)
    others = [each for each in body.columns if not (each.is_empty or any(label in each.heading for label in labels))]
    is_dated = all(_is_period(reading, label) for label in labels)
    has_places = any(each.says(words.AREA) or not (each.is_numeric or holds_dates(each)) for each in others)
    are_parts = any(words.says(each, _NO_PLACE) or age_label(each) for each in labels)
    may_be_places = "region" in reading.kind.keys and not (has_places or are_parts)
    if len(labels) < 2 or not (is_dated or may_be_places or _are_known(reading, labels)):
        return body
    pattern = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    by_label: dict[str, dict[str, str]] = {label: {} for label in labels}
    for column in body.columns:
        found = re.fullmatch(rf"({pattern}){_GAP}(.+)|(.+?){_GAP}({pattern})", column.heading)
        if found and by_label[found[1] or found[4]].setdefault(found[2] or found[3], column.place) != column.place:
            raise InputError(say("the column '{heading}' appears twice", heading=column.heading))
    kept = [each for each in body.columns if not any(each.place in own.values() for own in by_label.values())]
    index, parts = body.rows.select(LINE, *(each.place for each in kept)), []
    for label, own in by_label.items():
        cells = {f"{CELLS} {measure}": body.rows[place] for measure, place in own.items()}
        parts.append(index.with_columns(pl.lit(label).alias(ACROSS), **cells))
    rows, role = pl.concat(parts, how="diagonal").sort(LINE, maintain_order=True), "date" if is_dated else "region"
    measures = [Column(each, each.partition(" ")[2], rows[each]) for each in rows.columns if each.startswith(CELLS)]
    reading.account.count_cells(len(labels))
    reading.account.how.append(note("The headings name {labels}.", labels=counted(len(labels), role)))
    return body.with_rows(rows, [*kept, Column(ACROSS, role, rows[ACROSS]), *measures])


def _labels_in(headings: list[str], value: str) -> list[str]:
    """Return what is left of each heading without the longest start or end, such as "new_cases", that many share."""
    named, ways = words.WITHIN[value], []
    for heading in (each for each in headings if words.says(each, named) and not words.says(each, words.RATE)):
        halves = [(heading[: gap.start()], heading[gap.end() :]) for gap in re.finditer(_GAP, heading)]
        halves += [each[::-1] for each in halves]
        rest = {half: words.without(half, f"{named}|{TIMING}") for half, _ in halves}
        ways.append([(one, other) for one, other in halves if words.says(one, named) and rest[other] and not rest[one]])
    counts = Counter(measure for own in ways for measure, _ in own)
    shared = ([each for each in own if counts[each[0]] >= max(2, len(ways) / 4)] for own in ways)
    return list(dict.fromkeys(max(own, key=lambda each: len(each[0]))[1] for own in shared if own))


def _are_known(reading: Reading, labels: list[str]) -> bool:
    return sum(reading.known.is_place(each) for each in labels) > 1


def _is_period(reading: Reading, heading: str) -> bool:
    year = reading.options.year
    return is_period(heading, serial=True) or (year is not None and is_period(f"{year} {heading}"))


def melt_regions(reading: Reading, layout: Layout) -> None:
    """Melt a table with a row for each date and a column for each region. The date has been found."""
    value, free = reading.kind.value, layout.free
    if layout.is_wide or reading.options.line_list or value in layout.roles or "region" in layout.roles:
        return
    figures = figure_columns(reading, layout)
    spread = [column for column in free if column in figures or reading.known.is_place(column.heading)]
    do_dates_repeat = layout.roles["date"][0].cells.is_duplicated().any()
    has_labels = any(
        (do_dates_repeat and (is_identifier(reading, layout, column) or column.says(words.CODE)))
        or (not column.is_numeric and not column.says(f"{words.BREAKDOWN}|{words.DESCRIPTOR}|notes?|comments?|source"))
        or (column.says(words.AREA) and not words.without(column.heading, words.WITHIN["region"]))
        for column in free
        if not holds_dates(column)
    )
    are_quantities = matching(reading, layout, value) or any(other_quantity(each.text, value) for each in spread)
    are_parts = all(each.says(words.PART) or age_label(each.heading) or not qualifier(each, value) for each in spread)
    are_codes = all(column.heading.isdecimal() for column in spread)
    are_places = not has_labels and (are_codes or not (reading.kind.may_lack_region or are_quantities or are_parts))
    are_known = _are_known(reading, [column.heading for column in spread])
    if are_known or (len(spread) > 1 and are_places and "region" in reading.kind.keys):
        _melt(reading, layout, "region", [column for column in spread if column.heading])


def _melt_ages(reading: Reading, layout: Layout) -> None:
    known = reading.known.groups
    numeric = [column for column in layout.free if column.is_numeric]
    spread = [each for each in numeric if age_label(undo_date(each.heading)) or (known and known.find(each.heading))]
    if len(spread) < 2 and not by_heading(layout.free, "group") and not matching(reading, layout, reading.kind.value):
        spread = [column for column in figure_columns(reading, layout) if re.search(r"\D\d\d?\b", column.heading)]
    if len(spread) < 2:
        return
    sexes = {each: found[0] for each in spread if (found := re.search(rf"\b({words.SEXES})\b", words.plain(each.text)))}
    for_both = [column for column in spread if column not in sexes]
    if len(for_both) > 1:
        spread, sexes = for_both, {}
    _melt(reading, layout, "group", spread)
    if sexes:
        # The columns are such as f_0_4 and m_0_4: the sex becomes a breakdown, to be added up like any other.
        sex_of = {column.heading: sex for column, sex in sexes.items()}
        ages = {text: re.sub(rf"(?i)(?<![a-z]){sex}(?![a-z])", "", text, count=1) for text, sex in sex_of.items()}
        rows = layout.body.rows.with_columns(sex=pl.col(ACROSS).replace_strict(sex_of, default="total"))
        rows = rows.with_columns(pl.col(ACROSS).replace(ages).str.strip_chars(" _-."))
        layout.body = layout.body.with_rows(rows, [*layout.body.columns, Column("sex", "sex", rows["sex"])])


def _melt_matrix(reading: Reading, layout: Layout) -> None:
    down, across = reading.kind.keys
    free = layout.free
    if across in layout.roles or not free:
        return
    has_numbered_headings = any(re.fullmatch(r"[\d.]+", column.heading) for column in free)
    if matching(reading, layout, reading.kind.value) and not has_numbered_headings:
        return
    key = group_key_of if down == "group" else key_of
    headings = {key(undo_date(column.heading)) for column in layout.body.columns}

    def in_header(column: Column) -> int:
        return len(headings & {key(undo_date(text)) for text in column.distinct.head(_MOST_LABELS_TRIED)})

    labels = layout.roles.get(down) or [max([*free[:2], free[-1]], key=in_header)]
    names_known = known_count(reading, labels[0]) and not by_heading(free, across)
    spread = [column for column in layout.body.columns if column not in labels and column.heading]
    spread = [column for column in spread if column.is_numeric or (column.is_empty and down == "origin")]
    if len(spread) > 1 and (down in layout.roles or in_header(labels[0]) > 1 or (names_known and down == "origin")):
        if labels[0].says(words.WITHIN[across]) and not labels[0].says(words.WITHIN["origin"]):
            down, across = (across, down) if reading.options.rows_are is None else (down, across)
        layout.roles.pop(across, None)
        layout.roles[down] = labels
        _melt(reading, layout, across, spread)


def _melt(reading: Reading, layout: Layout, role: str, spread: list[Column]) -> None:
    """Replace the `spread` columns with two: one of their headings, which takes `role`, and one of their cells."""
    body, account = layout.body, reading.account
    heading, count = Counter(column.heading for column in spread).most_common(1)[0]
    if count > 1:
        raise InputError(say("the column '{heading}' appears twice", heading=heading))
    places = {column.place: column.heading for column in spread}
    kept = [column for column in body.columns if column.place not in places]
    layout.body, layout.is_wide = replace(body, columns=kept), True
    # The region is chosen while each row of the file is still one row here.
    if "region" in reading.kind.roles and role != "region":
        choose_places(reading, layout)
    index = [LINE, *(column.place for column in kept)]
    rows = body.rows.unpivot(list(places), index=index, variable_name=ACROSS, value_name=CELLS)
    rows = rows.with_columns(pl.col(ACROSS).replace_strict(places)).sort(LINE, maintain_order=True)
    # The account puts the outer quotation marks around it, as around any heading.
    span = note("{first}' to '{last}", first=spread[0].heading, last=spread[-1].heading)
    labels, cells = Column(ACROSS, "", rows[ACROSS]), Column(CELLS, "", rows[CELLS])
    layout.body = body.with_rows(rows, [*kept, labels, cells])
    layout.roles |= {role: [labels], reading.kind.value: [cells]}
    account.count_cells(len(spread))
    what, spread_over = term(reading.kind.value), counted(len(spread), role)
    account.columns.append((span, note("{what}, one column for each of {labels}", what=what, labels=spread_over)))
