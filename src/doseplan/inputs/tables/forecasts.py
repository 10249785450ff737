"""Another model's forecast of weekly reports, as quantiles or samples, in doseplan's layout or in hubverse's."""

import datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from doseplan import words
from doseplan.errors import InputError, RowError
from doseplan.inputs.places.aliases import NONE, answered_match, answers_for, open_alias
from doseplan.inputs.places.listing import Listing
from doseplan.inputs.places.matching import Matching
from doseplan.inputs.tables.cells import sheet_of
from doseplan.inputs.tables.context import Offer, Reading
from doseplan.inputs.tables.header import Body, Column, body_of
from doseplan.inputs.tables.joining import note_open
from doseplan.inputs.tables.key_columns import Layout, no_column
from doseplan.inputs.tables.kinds import LINE
from doseplan.inputs.tables.numerals import decimal_mark, evident_mark, numbers
from doseplan.inputs.tables.periods import date_text, span_of, with_dates
from doseplan.inputs.tables.reading_record import not_used
from doseplan.inputs.tables.row_selection import chosen_by, row_offers, selected
from doseplan.inputs.tables.sheet import as_shown
from doseplan.inputs.tables.terms import counted, quoted, term
from doseplan.inputs.text import read_bytes
from doseplan.messages import Note, note, say
from doseplan.scenario.calendar import WEEK_DAYS

TOTAL = "total"
"""The location of all regions together, in a layout where it cannot be empty."""
_HEADINGS = {
    "date": "target end date|date|week ending",
    "reference_date": "reference date|origin date|forecast date",
    "horizon": "horizon",
    "region": "region|location",
    "cases": "cases|value",
    "quantile": "quantile",
    "sample": "sample",
    "output_type": "output type",
    "output_type_id": "output type id",
    "target": "target",
    "model": "model|model id",
}
_NO_WEEKLY_COUNT = rf"{words.CUMULATIVE}|prop|proportion|rates?|{words.PERCENT}|per \d+|peak|days?|daily"
_CELL = ["reference_date", "region", "date"]


def read_forecast(path: Path, reading: Reading) -> pl.DataFrame:
    """Return the columns `reference_date`, `region`, `date`, `quantile` or `sample`, and `cases`, sorted by them.

    `region` is null for the total, and `date` is a week's last day. A table without dates of reference counts as made
    on the eve of its first week. Each forecast has every known region, and all its weeks and levels for each of them.
    """
    body = selected(body_of(sheet_of(read_bytes(path), reading), reading), reading)
    is_remark = pl.sum_horizontal(pl.exclude(LINE).is_not_null()) <= 1
    body = body.with_rows(reading.account.leave_out(body.rows, is_remark, note("as remarks")))
    body, draw = _of_one_type(reading, body)
    columns = _columns(reading, body)
    columns[draw] = columns.pop("output_type_id") if "output_type" in columns else columns[draw]
    _check_target(reading, body, columns)
    mark = reading.options.decimal or evident_mark(columns["cases"].cells) or evident_mark(columns[draw].cells)

    def figures(role: str) -> pl.Series:
        cells, lines, separator = columns[role].cells.alias(columns[role].title), body.rows[LINE], body.sheet.separator
        # A model writes no marks between thousands, and cannot write decimal commas between commas.
        own = mark or ("point" if separator == "," else decimal_mark(reading, cells, lines, False, separator))
        return numbers(cells, lines, own).alias(role)

    rows = body.rows.with_columns(
        figures("cases") * (reading.options.scale or 1),
        figures(draw) if draw == "quantile" else columns[draw].cells.alias(draw),
        *([figures("horizon")] if "horizon" in columns and "date" not in columns else []),
        region=columns["region"].cells if "region" in columns else pl.lit(None, pl.String),
    )
    _refuse(rows, ~(pl.col("cases") >= 0), say("the cases must be a number of 0 or more"))
    _refuse(rows, pl.col(draw).is_null(), say("has no {role}", role=term(draw)))
    rows = _with_regions(reading, _with_weeks(reading, rows, columns))
    _check_once(reading, body, rows, columns, draw)
    for (made,), own in rows.group_by("reference_date", maintain_order=True):
        if fault := _what_it_lacks(reading, own, draw):
            raise InputError(say("the forecast of {date} {fault}", date=made, fault=fault))
    rows = rows.sort(*_CELL, *([draw] if draw == "quantile" else []), maintain_order=True)
    if draw == "quantile":
        _check_quantiles(rows)
    _account_for(reading, body, rows, columns, draw)
    return rows.select(*_CELL, draw, "cases")


def _columns(reading: Reading, body: Body) -> dict[str, Column]:
    """Return the columns by role, as their headings or the settings say."""
    named, found = reading.options.columns, {}
    if unknown := sorted(named.keys() - _HEADINGS.keys()):
        raise reading.not_among("columns", unknown[0], _HEADINGS)
    for role, headings in _HEADINGS.items():
        fitting = [each for one in headings.split("|") for each in body.columns if words.is_just(each.heading, one)]
        if role in named:
            fitting = [body.named(reading, f"columns.{role}", heading) for heading in named[role]]
        if fitting and not fitting[0].is_empty:
            found[role] = fitting[0]
    needs = {
        "cases": [{"cases"}],
        "date": [{"date"}, {"reference_date", "horizon"}],
        "quantile": [{"quantile"}, {"sample"}, {"output_type", "output_type_id"}],
    }
    for role, ways in needs.items():
        if not any(way <= found.keys() for way in ways):
            raise no_column(reading, Layout(body), role)
    return found


def _of_one_type(reading: Reading, body: Body) -> tuple[Body, str]:
    """Return the rows of samples, which tell how weeks and regions go together, or else of quantiles; and which."""
    columns = _columns(reading, body)
    if "output_type" not in columns:
        return body, "sample" if "sample" in columns else "quantile"
    types = columns["output_type"].cells.str.to_lowercase()
    if (draw := next((each for each in ("sample", "quantile") if each in types), None)) is None:
        raise InputError(say("has no quantiles or samples, only {types}", types=quoted(types.unique().sort())))
    reason = note("as no samples") if draw == "sample" else note("as no quantiles")
    return body.with_rows(reading.account.leave_out(body.rows, types.ne_missing(draw), reason)), draw


def _choices(body: Body, column: Column) -> list[Offer]:
    return row_offers(body, column, ([label] for label in column.distinct))


def _check_target(reading: Reading, body: Body, columns: dict[str, Column]) -> None:
    """Ask which model and target are meant, and refuse a target that is no count of a week."""
    for role in (role for role in ("model", "target") if role in columns):
        if len(columns[role].distinct) > 1 and columns[role] not in chosen_by(body, reading):
            doubt = note("it has several models") if role == "model" else note("it has several targets")
            raise reading.question(doubt, *_choices(body, columns[role]))
    for target in columns["target"].distinct if "target" in columns else ():
        if words.says(target, _NO_WEEKLY_COUNT):
            raise InputError(say("the target '{target}' is not the count of new reports in a week", target=target))
        reading.tell(note("The target '{target}' is taken for what the table of cases counts.", target=target))


def _refuse(rows: pl.DataFrame, is_wrong: pl.Expr, fault: str) -> None:
    if len(wrong := rows.filter(is_wrong.fill_null(True))):
        raise RowError(wrong[LINE][0], fault)


def _with_weeks(reading: Reading, rows: pl.DataFrame, columns: dict[str, Column]) -> pl.DataFrame:
    """Return the rows with `date` and `reference_date`. Either may follow from the other."""
    for role in (role for role in ("date", "reference_date") if role in columns):
        texts = rows.select(LINE, date=date_text([columns[role]]))
        _refuse(texts, pl.col("date").is_null(), say("has no {role}", role=term(role)))
        rows = rows.with_columns(with_dates(reading, texts, columns[role].text)["date"].alias(role))
    if "date" not in columns:
        _refuse(rows, ~pl.col("horizon").is_in(np.arange(-520.0, 521)), say("the horizon must be whole weeks"))
        return rows.with_columns(date=pl.col("reference_date") + pl.duration(weeks=pl.col("horizon").cast(pl.Int64)))
    if "reference_date" not in columns:
        return rows.with_columns(reference_date=pl.min("date") - datetime.timedelta(WEEK_DAYS))
    return rows


def _with_regions(reading: Reading, rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows with each region's code, and with null for the total."""
    known, options, aliases = reading.known.places, reading.options, reading.known.aliases
    labels = rows["region"].drop_nulls().unique(maintain_order=True).to_list()
    own = Listing.of_regions(list(map(as_shown, labels)), {})
    given = (aliases.of("forecast") if aliases else {}) | dict(options.rename) | dict.fromkeys(options.leave_out, NONE)
    answers = answers_for(own, given)
    texts = {row: place[0] for row, place in enumerate(own.places)} | answers
    codes = {row: TOTAL if words.is_just(text, words.TOTAL) else text for row, text in texts.items()}
    if known:
        matching = Matching(own, known)
        matches = {
            row: answered_match(matching, row, code) if row in answers else matching.matches[row]
            for row, code in codes.items()
            if code != TOTAL
        }
        places = {row: match.place for row, match in matches.items() if match}
        if any(len(place) > known.planned + 1 for place in places.values()):
            raise InputError(say("its places are smaller than the regions, and ranges cannot be added up"))
        lost = [row for row, place in places.items() if place not in known.regions]
        proposed = matching.proposals(lost, {row: places[row] for row in places if row not in lost}, lambda *_: False)
        found = [open_alias("forecast", matching, row, proposed.get(row)) for row in lost]
        if len(found) == 1 and not (proposed or TOTAL in codes.values() or rows["region"].has_nulls()):
            found = [found[0]._replace(proposed=TOTAL)]
        note_open(reading, found)
        codes |= {row: known.regions.get(places.get(row, ()), NONE) for row in matches}
        codes |= {row: each.proposed for row, each in zip(lost, found, strict=True)}
    unwanted = [labels[row] for row, code in codes.items() if code == NONE]
    rows = reading.account.leave_out_labels(rows, "region", unwanted, note("as none of the regions"))
    rows = rows.with_columns(pl.col("region").replace(labels, list(codes.values())).replace(TOTAL, None))
    if known and len(regions := set(known.regions.values())) == 1 and rows["region"].null_count() == len(rows):
        return rows.with_columns(region=pl.lit(min(regions)))
    return rows


def _where(row: dict[str, Any]) -> Note:
    place = note("the total") if row["region"] is None else quoted([row["region"]])
    return note("the week to {date} for {place}", date=str(row["date"]), place=place)


def _check_once(reading: Reading, body: Body, rows: pl.DataFrame, columns: dict[str, Column], draw: str) -> None:
    """Ask about rows that give the same thing, by the column in which they differ, such as a scenario or an age."""
    keys = [*_CELL, draw]
    if (repeated := rows.filter(pl.struct(keys).is_duplicated())).is_empty():
        return
    same = repeated.join(repeated.head(1), on=keys, how="semi", nulls_equal=True, maintain_order="left")
    (first, second), figures = same[LINE][:2], (columns["cases"], columns.get("region"))
    what, week = term(draw), _where(same.row(0, named=True))
    doubt = note("rows {row} and {other} give the same {draw} of {week}", row=first, other=second, draw=what, week=week)
    for column in (each for each in body.columns if each not in figures and same[each.place].n_unique() > 1):
        differing = note("{doubt}, and differ in {headings}", doubt=doubt, headings=quoted([column.title]))
        raise reading.question(differing, *_choices(body, column))
    raise InputError(str(doubt))


def _what_it_lacks(reading: Reading, rows: pl.DataFrame, draw: str) -> str | None:
    """Return the fault of one forecast that lacks a region, a week, a level, or a week of a sample."""
    known, given, dates = reading.known.regions, set(rows["region"]), rows["date"].unique().sort()
    if absent := [code for code in (known.codes if known else ()) if code not in given]:
        count = counted(len(absent), "region")
        return say("lacks {count}: {absent}; give 0 for one without cases", count=count, absent=quoted(absent))
    for at in (dates.diff().dt.total_days() != WEEK_DAYS).arg_true():
        return say("goes from {first} to {last}, and must have one date each week", first=dates[at - 1], last=dates[at])
    wanted = rows.select("region", draw).unique()
    if draw == "quantile":
        wanted = rows.select("region").unique().join(rows.select(draw).unique(), how="cross")
    wanted = wanted.join(dates.to_frame(), how="cross")
    for row in wanted.join(rows, wanted.columns, "anti", nulls_equal=True).sort(wanted.columns).iter_rows(named=True):
        return say("lacks {week}, at the {draw} {level}", week=_where(row), draw=term(draw), level=row[draw])
    return None


def _check_quantiles(rows: pl.DataFrame) -> None:
    """Refuse levels that give no range, and quantiles that cross. The rows are in order of level."""
    level = pl.col("quantile")
    _refuse(rows, ~level.is_between(0, 1), say("a quantile's level must be from 0 to 1, such as 0.05"))
    has_range = ((level.min() < 0.5) & (level.max() > 0.5)).over("reference_date")
    _refuse(rows, ~has_range, say("a forecast needs a range, with levels both below and above 0.5"))
    for row in rows.filter(pl.col("cases").diff().over(_CELL) < 0).head(1).iter_rows(named=True):
        raise RowError(row[LINE], say("the quantiles of {week} cross", week=_where(row)))


def _account_for(reading: Reading, body: Body, rows: pl.DataFrame, columns: dict[str, Column], draw: str) -> None:
    account, uses = reading.account, {column.place: term(role) for role, column in columns.items()}
    unused = not_used(note("a forecast needs nothing under that heading"))
    account.columns += [(each.title, uses.get(each.place, unused)) for each in body.columns]
    account.used = len(rows)
    counts = {"forecast": "reference_date", "region": "region", draw: draw}
    sizes = [counted(rows[column].drop_nulls().n_unique(), thing) for thing, column in counts.items()]
    account.summary = note("{items:, }", items=[span_of(rows["date"]), *sizes])
