"""Which rows count: those that `where` asks for, and questions about a negative test or a cancelled delivery."""

import re
from collections.abc import Iterable, Sequence

import polars as pl

from doseplan import words
from doseplan.errors import InputError, Question
from doseplan.inputs.tables.context import Offer, Reading
from doseplan.inputs.tables.header import Body, Column
from doseplan.inputs.tables.key_columns import Layout, holds_dates
from doseplan.inputs.tables.kinds import LINE
from doseplan.inputs.tables.labels import as_typed, group_key_of
from doseplan.inputs.tables.sheet import as_shown
from doseplan.inputs.tables.terms import counted, quoted
from doseplan.messages import Note, note, say

_STATUS = (
    r"status|statut|estatus|estado|cla[sc]+i\w*|class|definition|result\w*|categor\w+|pcr|rdt|test|lab|confirm\w+|"
    r"diagnos\w+|dictamen|criterio|\w*case ?def\w*|case type|t[yi]p[eo]? (?:of |de )?cas[eo]?|conclusion"
)
_OF_THE_PERSON = r"vaccin\w+|immuni\w+|marital|civil|age|hiv|pregnan\w+|nutrition\w*|vital|outcome|date|fecha"
_DISEASE = "disease|pathogen|diagnosis|condition|maladie|enfermedad|krankheit"
_VOID = r"not? (?:a )?case|non case?|discarded|neg|negati\w+|ruled out|excluded|descart\w+|ecarte|cancell?ed|annule"
_LEVEL = "level|type|tier|category|niveau|nivel|ebene|livello"
_UNCERTAIN = r"suspect\w*|sospechoso|probable|possible|pending"
_MOST_CATEGORIES = 20
_LEAST_BLANK_SHARE = 0.25


def selected(body: Body, reading: Reading) -> Body:
    """Keep the rows that `where` asks for, once empty labels are filled in as `fill_down` says."""
    body = _filled_down(body, reading) if reading.options.fill_down else body
    for heading, wanted in reading.options.where.items():
        check_blanks(body, column := body.named(reading, "where", heading), reading)
        chosen = {value: _texts_like(value, column.distinct.to_list()) for value in wanted}
        if absent := [value for value, found in chosen.items() if value and not found]:
            raise reading.not_among(f"where.{heading}", absent[0], column.distinct.sort())
        is_wanted = column.cells.is_in([text for found in chosen.values() for text in found]).fill_null("" in wanted)
        reason = note("without {labels} under '{heading}'", labels=quoted(wanted), heading=column.title)
        body = body.with_rows(reading.account.leave_out(body.rows, ~is_wanted, reason))
    return body


def _texts_like(value: str, texts: list[str]) -> list[str]:
    same = [text for text in texts if as_shown(text).casefold() == value.casefold()]
    return same or [text for text in texts if group_key_of(re.sub("T00:00:00$", "", text)) == group_key_of(value)]


def chosen_by(body: Body, reading: Reading) -> list[Column]:
    """Return the columns that `where` chooses rows by."""
    return [body.named(reading, "where", heading) for heading in reading.options.where]


def _filled_down(body: Body, reading: Reading) -> Body:
    """Copy each label into the empty cells under it, as a merged cell that was saved as text needs."""
    of_labels = f"{words.YEAR}|{words.MONTH}|{words.WEEK}|{words.CODE}|{words.AREA}|date"
    labels = [each for each in body.columns if not each.is_numeric or each.says(of_labels)] + chosen_by(body, reading)
    is_remark = pl.all_horizontal(pl.col(column.place).is_null() for column in body.columns[1:])
    reading.account.how.append(note("Empty labels are filled in from the row above."))
    cells = pl.col({each.place for each in labels})
    return body.with_rows(body.rows.with_columns(pl.when(is_remark).then(cells).otherwise(cells.forward_fill())))


def check_blanks(body: Body, column: Column, reading: Reading, keys: Sequence[Column] = ()) -> None:
    """Ask about a column in which each label is written once, above a run of empty cells."""
    if reading.options.fill_down is not None or not column.cells.has_nulls() or column.cells[0] is None:
        return
    labels = [each.place for each in body.columns if each in keys or not each.is_numeric]
    if keys and body.rows.select(pl.col(labels).forward_fill()).is_duplicated().any():
        return  # The label above would give the same thing twice, so the row is more likely a total.
    cells = body.rows.unique(LINE, maintain_order=True)[column.place]
    filled, count = cells.drop_nulls(), cells.null_count()
    if count >= max(_LEAST_BLANK_SHARE * len(cells), 2) and (filled != filled.shift()).all():
        raise reading.question(
            note("'{heading}' is empty in {count:,} rows", heading=column.title, count=count),
            ({"fill_down": True}, note("if those belong to the label above them")),
            ({"fill_down": False}, note("if they have none")),
        )


def categories(reading: Reading, layout: Layout) -> list[Column]:
    """Return the columns without a role that hold a few different labels, and that no setting chooses rows by."""
    chosen = chosen_by(layout.body, reading)
    return [each for each in layout.free if each not in chosen and len(each.distinct) <= _MOST_CATEGORIES]


def row_offers(body: Body, column: Column, sets: Iterable[Sequence[str]]) -> list[Offer]:
    """Offer the rows of each set of labels, once. An empty label stands for an empty cell."""
    counts, offers = dict(column.cells.fill_null("").value_counts().rows()), list[Offer]()
    for labels in {frozenset(each): each for each in sets if each}.values():
        typed, rows = list(map(as_typed, labels)), counted(sum(counts.get(label, 0) for label in labels), "row")
        settings = {f"where.{body.name_of(column)}": typed[0] if len(typed) == 1 else typed}
        offers.append((settings, note("for {labels} ({rows})", labels=quoted(labels), rows=rows)))
    return offers


def check_statuses(reading: Reading, layout: Layout) -> None:
    """Ask about a column that speaks against some rows, and in a line list about any whose meaning is not known."""
    unknown = []
    for column in categories(reading, layout):
        labels = column.distinct.to_list()
        names_status = any(words.is_just(text, rf"not a case|discarded|confirm\w+|{_UNCERTAIN}") for text in labels)
        if len(labels) + column.cells.has_nulls() < 2 or (column.says(_OF_THE_PERSON) and not names_status):
            continue
        names_disease = words.is_just(column.heading, f"(?:{_DISEASE})(?: name)?") and not column.is_numeric
        if names_disease and len(labels) > 1 and not names_status:
            raise which_rows(reading, layout, column, note("'{heading}' names several diseases", heading=column.title))
        says_no = "no|n|0|false|non|nein" if column.says(r"confirm\w+|positive") and layout.is_line_list else "$^"
        void = [text for text in labels if words.says(text, _VOID) or words.is_just(text, says_no)]
        if (column.says(_STATUS) or names_status) if layout.is_line_list else (column.says(_STATUS) and void):
            others = [text for text in labels if text not in void]
            certain = [text for text in others if not words.says(text, _UNCERTAIN)]
            likely = [[*others, *[""] * column.cells.has_nulls()], certain] if void or not column.is_numeric else []
            raise which_rows(reading, layout, column, _may_be_statuses([column]), *likely)
        if layout.is_line_list and not (_is_understood(column) or reading.keeps(layout.body.name_of(column))):
            unknown.append(column)
    if unknown:
        every_row = (reading.adding("keep", map(layout.body.name_of, unknown)), note("if every row counts"))
        raise reading.question(_may_be_statuses(unknown), every_row, *(_any_labels(layout, each) for each in unknown))


def _may_be_statuses(columns: list[Column]) -> Note:
    return note("{headings} may say that some rows do not count", headings=quoted(each.title for each in columns))


def _is_understood(column: Column) -> bool:
    """Return whether a column of a line list is about who, when or where, or has another text in every row."""
    is_named = column.says("|".join([words.BREAKDOWN, words.WITHIN["date"], words.YEAR, words.AREA]))
    are_sexes = all(words.is_just(text, words.SEXES) for text in column.distinct)
    return is_named or are_sexes or holds_dates(column) or len(column.distinct) == len(column.cells)


def _any_labels(layout: Layout, column: Column) -> Offer:
    labels = quoted(column.distinct.sort(), _MOST_CATEGORIES)
    said = note("the list of those that count under '{heading}', of {labels}", heading=column.title, labels=labels)
    return f"where.{layout.body.name_of(column)}", said


def which_rows(reading: Reading, layout: Layout, column: Column, doubt: Note, *likely: list[str]) -> Question:
    """Return the question of which labels' rows count. It offers the `likely` sets, each label, all, or any others."""
    labels = column.cells.fill_null("").unique(maintain_order=True).to_list()
    offers = row_offers(layout.body, column, [*likely, *([label] for label in labels if label), labels])
    return reading.question(doubt, *offers, _any_labels(layout, column))


def check_levels(reading: Reading, layout: Layout, rows: pl.DataFrame) -> None:
    """Ask about a column such as "level", if the places of several of its labels each add up to the whole."""
    value = reading.kind.value
    for column in (each for each in categories(reading, layout) if each.says(_LEVEL)):
        sums = rows.drop_nulls(column.place).group_by(column.place).agg(pl.sum(value), places=pl.n_unique("region"))
        alike = sums.filter(pl.col(value) > 0.99 * pl.max(value)).sort("places", column.place, descending=True)
        if alike["places"].n_unique() > 1:
            labels = alike[column.place].to_list()
            doubt = note("the rows of {labels} each add up to the whole", labels=quoted(labels))
            raise which_rows(reading, layout, column, doubt, *([label] for label in labels))


def check_one_unit(layout: Layout) -> None:
    """Refuse rows in different units, since no one factor would make them alike."""
    units = "|".join([words.CONTAINERS, words.PERCENT, *words.SCALES.values()])
    for column in (each for each in layout.free if words.is_just(each.heading, f"(?:{words.UNIT})(?: of measure)?")):
        found = {words.plain(text).rstrip("s") if words.says(text, units) else "" for text in column.distinct[:100]}
        if len(found) > 1:
            raise InputError(say("has several units, {units}; give all rows in one", units=quoted(column.distinct)))
