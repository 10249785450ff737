"""From a file to its entries: one row for each figure, with numbers as numbers and labels still as they are spelt."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from doseplan import words
from doseplan.errors import InputError, RowError, setting
from doseplan.inputs.places.spelling import key_of
from doseplan.inputs.tables.cells import sheet_of
from doseplan.inputs.tables.context import Offer, Reading
from doseplan.inputs.tables.header import Column, body_of
from doseplan.inputs.tables.key_columns import Layout, day_zero_of
from doseplan.inputs.tables.kinds import LINE, NUMBERS
from doseplan.inputs.tables.layout import layout_of
from doseplan.inputs.tables.numerals import DASHES, NOT_KNOWN, SUPPRESSED, bare
from doseplan.inputs.tables.options import TableOptions
from doseplan.inputs.tables.periods import FIRST_DAY, date_text, with_dates
from doseplan.inputs.tables.quantities import is_unknown, with_quantity
from doseplan.inputs.tables.reading_record import not_used
from doseplan.inputs.tables.row_selection import chosen_by
from doseplan.inputs.tables.sheet import TYPED
from doseplan.inputs.tables.terms import term
from doseplan.inputs.tables.value_columns import other_quantity
from doseplan.inputs.tables.wide import ACROSS
from doseplan.inputs.text import read_bytes
from doseplan.messages import Note, note, say
from doseplan.scenario.dotted import flatten

_REMARK = r"^[#*`]|[:.] |\S+ \S+ \S+ \S+"
_LONGEST_SILENCE_DAYS = 730


@dataclass
class Entries:
    """`rows` has `LINE`, a column for each role, and the columns without a role under their places."""

    rows: pl.DataFrame
    layout: Layout
    keys: list[str]
    """The roles of the dates and labels that tell rows apart."""
    values: list[str]
    """The roles of the numbers."""
    uses: dict[str, Note]
    """By place, what a column without a role was used for."""


def entries_of(path: Path, reading: Reading) -> Entries:
    """Return the entries of a file, without its remarks and the rows that cannot be placed."""
    kind, layout = reading.kind, layout_of(body_of(sheet_of(read_bytes(path), reading), reading), reading)
    labels = [role for role in kind.roles if role in layout.roles and role not in NUMBERS]
    values = [role for role in kind.roles if role in layout.roles and role in NUMBERS]
    keys = [role for role in labels if role in (*kind.keys, *kind.optional_keys, "region")]
    rows = layout.body.rows.with_columns(_label(layout.roles[role], role).alias(role) for role in labels)
    # A row that lacks its place's code may have its name, or its parent.
    rows = rows.with_columns(
        pl.coalesce(each.place for level in reversed(levels) for each in level).alias(role)
        for role, levels in layout.levels.items()
    )
    rows = _without_remarks(reading, layout, rows, keys, values)
    for role in values:
        rows = with_quantity(reading, layout, rows, role)
    if kind.value not in values:
        values.insert(0, kind.value)
        rows = rows.with_columns(pl.lit(1.0).alias(kind.value), pl.lit(False).alias(is_unknown(kind.value)))
    if kind.is_dated:
        rows = _dated(reading, layout, rows)
    for key in (key for key in keys if key != "date"):
        rows = without_label(reading, rows, pl.col(key).is_null(), key, layout.is_line_list)
    if kind.is_matrix and reading.options.rows_are == kind.keys[1]:
        rows = rows.rename(other := dict(zip(kind.keys, reversed(kind.keys), strict=True)))
        layout.roles = {other.get(role, role): columns for role, columns in layout.roles.items()}
        layout.levels = {other[role]: levels for role, levels in layout.levels.items()}
    return Entries(rows, layout, keys, values, {})


def _label(columns: list[Column], role: str) -> pl.Expr:
    if role in ("date", "reported"):
        return date_text(columns)
    parts = (pl.col(column.place).str.replace(rf"^(\d+\.\d+){TYPED}$", "$1") for column in columns)
    return pl.concat_str(parts, separator=" ", ignore_nulls=True).replace("", None)


def _without_remarks(
    reading: Reading, layout: Layout, rows: pl.DataFrame, keys: list[str], values: list[str]
) -> pl.DataFrame:
    """Leave out footnotes, and the rows that total the dates or stand for a total without a label."""
    account, places = reading.account, [column.place for column in layout.body.columns if column.place != ACROSS]
    figures = [rows[column.place] for role in values for column in layout.roles[role]]
    is_short = pl.sum_horizontal(pl.col(places).is_not_null()) <= 1
    are_numbers = [bare(cells).str.contains(r"^[+-]?[\d.,]") | cells.str.contains(SUPPRESSED) for cells in figures]
    has_figure = rows.select(pl.any_horizontal(are_numbers or ~is_short).fill_null(False)).to_series()
    if not has_figure.any():
        if not figures:
            raise InputError(say("holds no rows with both a date and a place"))
        fault = say("{role} must be a number, not '{cell}'", role=term(values[0]), cell=figures[0][0] or "")
        raise RowError(rows[LINE][0], fault)
    is_below = pl.col(LINE) > rows[LINE].filter(has_figure).max()
    own_keys = [key for key in keys if layout.roles[key][0].place != ACROSS] or keys
    reads_as_remark = pl.any_horizontal(pl.col(own_keys).str.contains(_REMARK)).fill_null(True)
    is_comment = is_short & ~has_figure & pl.any_horizontal(pl.col(own_keys).str.starts_with("#"))
    is_remark = is_comment.fill_null(False) | (is_below & (reads_as_remark | (is_short & (len(keys) > 1))))
    remarks = rows.filter(is_remark).head(100).select(places).rows()
    layout.footnotes = " ".join(dict.fromkeys(text for row in remarks for text in row if text))
    rows = account.leave_out(rows, is_remark, note("as remarks"))
    lacks_key = pl.any_horizontal(pl.col(keys).is_null())
    texts = rows.filter(lacks_key).head(1000).select(pl.concat_list(places).explode().drop_nulls().unique()).to_series()
    is_total = lacks_key & pl.any_horizontal(pl.col(places).is_in(_totals(texts) if figures else []))
    for column in layout.roles["date"] if "date" in keys else ():
        is_total |= pl.col(column.place).is_in(_totals(column.distinct))
    return account.leave_out(rows, is_total, note("as totals"))


def _totals(texts: pl.Series) -> list[str]:
    worded = texts.filter(texts.str.contains(r"\p{L}{3}")).head(5000)
    return [text for text in worded if words.is_just(text, words.TOTAL)]


def _dated(reading: Reading, layout: Layout, rows: pl.DataFrame) -> pl.DataFrame:
    """Read the dates, and report the rows that have none."""
    value, heading = reading.kind.value, layout.heading("date")
    if "reported" in layout.roles:
        onset, reported = (pl.when(~_is_undated(reading, rows[name])).then(name) for name in ("date", "reported"))
        rows = rows.with_columns(onset=onset, reported=reported, date=pl.coalesce(onset, reported))
    is_undated = _is_undated(reading, rows["date"])
    if not reading.kind.is_series and len(lacking := rows.filter(is_undated).drop_nulls(value)):
        raise RowError(lacking[LINE][0], say("has no date"))
    # In a list of cases, those without a date of death are the survivors.
    are_survivors = layout.is_line_list and value == "deaths" and words.says(heading, words.DIED)
    if (undated := rows.filter(is_undated)[value].sum()) and not are_survivors:  # No date could be offered for them.
        reading.warn(note("{count:,.10g} {what} are undated, and are left out", count=undated, what=term(value)))
    rows = reading.account.leave_out(rows, is_undated, note("as undated"))
    if "reported" in layout.roles:
        return _with_both_dates(reading, rows, heading)
    dated = with_dates(reading, rows, heading, day_zero_of(reading, layout))
    if layout.is_line_list:
        _check_strays(reading, rows["date"], dated)
    return dated


def _is_undated(reading: Reading, texts: pl.Series) -> pl.Expr:
    skipped = set(map(key_of, (*reading.options.leave_out, *NOT_KNOWN, *DASHES, "nat")))
    unknown = rf"{words.UNASSIGNED}|(?:\d+ )?(?:week )?(?:na|n a)(?: .*)?"
    no_dates = [text for text in texts.drop_nulls().unique() if key_of(text) in skipped or words.is_just(text, unknown)]
    return pl.col(texts.name).is_in(no_dates).fill_null(True)


def _with_both_dates(reading: Reading, rows: pl.DataFrame, heading: str) -> pl.DataFrame:
    """Return a line list with `onset` and `reported` read together. `date` is the onset, or else the report's."""
    texts = pl.concat([rows.select(LINE, date=name, text=name) for name in ("onset", "reported")]).drop_nulls()
    read = with_dates(reading, texts, heading)
    only_one: Offer = ({"columns.reported": []}, note("to use only one of the dates"))
    if FIRST_DAY in read.columns:
        raise reading.question(note("its dates of onset and of report are not single days"), only_one)
    _check_strays(reading, texts["text"], read)
    days = read.unique("text")
    rows = rows.with_columns(pl.col("onset", "reported").replace_strict(days["text"], days["date"], default=None))
    is_too_late, wrong_date = pl.col("onset") > pl.col("reported"), reading.options.wrong_date
    if 2 * len(wrong := rows.filter(is_too_late)) > len(rows.drop_nulls(["onset", "reported"])):
        raise reading.question(note("most onsets are after their report"), only_one, row=wrong[LINE][0])
    if wrong_date:
        rows = rows.with_columns(pl.when(is_too_late).then(None).otherwise(wrong_date).alias(wrong_date))
    elif len(wrong):
        raise reading.question(
            note("an onset is after its report ({count:,} in all)", count=len(wrong)),
            ({"wrong_date": "onset"}, note("if the reports are dated rightly")),
            ({"wrong_date": "reported"}, note("if the onsets are")),
            row=wrong[LINE][0],
        )
    if count := rows["onset"].null_count():
        reading.tell(note("Cases without the date 'onset', dated by the others' delays: {count:,}.", count=count))
    if count := rows["reported"].null_count():
        reading.tell(note("Cases without the date 'reported', known from their onset: {count:,}.", count=count))
    return rows.with_columns(date=pl.coalesce("onset", "reported"))


def _check_strays(reading: Reading, texts: pl.Series, rows: pl.DataFrame) -> None:
    """Ask about a few cases that are years from all the others, as a mistyped year or a placeholder puts them."""
    spell = (pl.col("date").diff().dt.total_days() > _LONGEST_SILENCE_DAYS).fill_null(False).cum_sum()
    strays = rows.select("date", text=texts).sort("date").with_columns(spell=spell)
    strays = strays.filter(pl.len().over("spell") < 0.02 * len(rows))
    if wanted := [text for text in strays["text"].unique(maintain_order=True) if not reading.keeps(text)]:
        doubt = note("'{text}' is years from nearly all the other dates", text=wanted[0])
        raise reading.leave_or_keep(doubt, wanted, note("to count such rows as undated"), note("if they are right"))


def without_label(reading: Reading, rows: pl.DataFrame, lacks: pl.Expr, key: str, is_line_list: bool) -> pl.DataFrame:
    """Leave out the cases that lack a place. In any other table, a row without its label is a mistake."""
    what, role = term(reading.kind.value), term(key)
    lacking = rows.filter(lacks).drop_nulls(reading.kind.value)
    if (count := len(lacking)) and is_line_list:
        reading.warn(note("{count:,} {what} have no {role}, and are left out", count=count, what=what, role=role))
    elif count and reading.options.fill_down is not False:
        raise reading.question(
            note("has no {role}", role=role),
            ({"fill_down": False}, note("to leave such rows out")),
            ({"fill_down": True}, note("if they belong to the one above")),
            row=lacking[LINE][0],
        )
    return reading.account.leave_out(rows, lacks, note("without a {role}", role=role))


def account_for_columns(reading: Reading, entries: Entries) -> None:
    """Record the settings, and what each column of the file was used for or why it was not."""
    layout, value = entries.layout, reading.kind.value
    uses = {each.place: note("the choice of rows") for each in chosen_by(layout.body, reading)} | entries.uses
    for role, levels in layout.levels.items():
        uses |= {each.place: note("larger area") for level in levels[:-1] for each in level}
        uses |= {each.place: term("name") if role == "region" else term(role) for each in levels[-1][1:]}
    for role, columns in layout.roles.items():
        use = term(role) if len(columns) == 1 else note("part of the {role}", role=term(role))
        uses |= {column.place: use for column in columns}
    if layout.planned is not None and (smaller := layout.levels.get("region", [])[layout.planned + 1 :]):
        uses |= {each.place: term("region") for each in layout.levels["region"][layout.planned]}
        uses |= {each.place: note("smaller area") for level in smaller for each in level}
    own = [column for column in layout.body.columns if column.place.isdecimal()]
    given = reading.options.model_dump(include=set(TableOptions.model_fields) - {"file"}, exclude_defaults=True)
    if given:
        settings = [setting(name, value) for name, value in flatten(given, to_leaves=True).items()]
        reading.account.how.insert(0, note("Settings: {settings: }.", settings=settings))
    reading.account.columns[:0] = [(each.title, uses.get(each.place) or _why_not_used(each, value)) for each in own]


def _why_not_used(column: Column, value: str) -> Note:
    if column.is_empty:
        return not_used(note("it is empty"))
    if column.is_numeric and (what := other_quantity(column.text, value)):
        return not_used(note("it is {what}", what=what))
    if len(column.distinct) == 1:
        return not_used(note("it is always '{text}'", text=column.distinct[0]))
    return not_used(note("the table needs nothing under that heading"))
