"""Reads a table of joint draws, such as a posterior: a row for each draw, and a column for each dotted key."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from doseplan.errors import InputError, RowError
from doseplan.inputs.tables import Account
from doseplan.inputs.tables.kinds import LINE
from doseplan.inputs.tables.numerals import are_numbers, evident_mark, is_number, numbers, unclear_marks
from doseplan.inputs.tables.reading_record import not_used
from doseplan.inputs.tables.sheet import Sheet
from doseplan.inputs.user_tables import reading_sheet
from doseplan.messages import note, plural_note
from doseplan.scenario.schema import Floats
from doseplan.scenario.user_table import UserTable

_BOOKKEEPING = re.compile(
    r"(?i)|\.?(draw|chain|iter(ation)?|sample|sim(ulation)?|run|replicate|row|id|index|x)|unnamed: \d+|\.\.\.\d+|"
    r".+__|lp|lprior|deviance|log[_ ]?(lik(elihood)?|posterior|prior)"
)
"""The headings that samplers, R and pandas add, which are no inputs."""
_WEIGHT = re.compile(r"(?i)\.?(log[_ ]?)?w(eights?)?")


class Samples(NamedTuple):
    """Joint draws. They are sorted by their values, so that the order of the table's rows does not matter."""

    keys: tuple[str, ...]
    values: Floats
    """The draws, with shape (draw, key)."""
    lines: list[int]
    """The number of each draw's row in the file."""
    account: Account


@lru_cache(maxsize=4)
def read_samples(table: UserTable) -> Samples:
    """Return the draws of a table."""
    with reading_sheet(table, "behaviour.samples", "samples") as (sheet, reading):
        headings, rows = _headings_and_rows(sheet.cells)
        # A column of text, such as remarks, is no input. Under a dotted key it is a mistake.
        figures = {place: each for place, each in headings.items() if "." in (each or "") or are_numbers(rows[place])}
        keys = _keys(figures)
        mark = _decimal_mark(rows.select(list(keys)), sheet)
        values = np.column_stack([_values(rows[place].alias(key), rows[LINE], mark) for place, key in keys.items()])
    account, order = reading.account, np.lexsort(values.T[::-1])
    uses = {place: replace(note("{text}", text=key), code=key) for place, key in keys.items()}
    account.columns = [(heading or "", uses.get(place, not_used())) for place, heading in headings.items()]
    account.entries = account.used = len(rows)
    inputs = plural_note("{count:,} input", "{count:,} inputs", len(keys))
    account.summary = plural_note("{count:,} draw of {inputs}", "{count:,} draws of {inputs}", len(rows), inputs=inputs)
    return Samples(tuple(keys.values()), values[order], rows[LINE].gather(order).to_list(), account)


def _headings_and_rows(cells: pl.DataFrame) -> tuple[dict[str, str | None], pl.DataFrame]:
    """Return the row above the first one with a number in it, and the rows from there on."""
    has_number = np.zeros(len(cells), dtype=bool)
    for column in cells.drop(LINE):
        has_number |= is_number(column).to_numpy()
    if not has_number.any() or has_number[0]:
        raise InputError("needs a row of keys such as disease.r0, and under it a row of numbers for each draw")
    first = int(has_number.argmax())
    return cells.drop(LINE).row(first - 1, named=True), cells[first:]


def _keys(headings: dict[str, str | None]) -> dict[str, str]:
    """Return the dotted key of each column that has one, by the column's place."""
    keys: dict[str, str] = {}
    for place, heading in headings.items():
        key = (heading or "").removeprefix("scenario.")
        if not key and int(place):
            raise InputError(f"column {int(place) + 1} has no heading")
        if _WEIGHT.fullmatch(key):
            raise InputError(f"'{key}': every row counts the same; resample the draws by their weights first")
        if key.startswith("behaviour."):
            raise InputError(
                f"'{key}': only numbers of the scenario can be drawn; study=sensitivity varies a behaviour"
            )
        if key in keys.values():
            raise InputError(f"two columns are headed '{key}'")
        if not _BOOKKEEPING.fullmatch(key):
            keys[place] = key
    if not keys:
        raise InputError("has no column that is headed by a key, such as disease.r0")
    return keys


def _decimal_mark(cells: pl.DataFrame, sheet: Sheet) -> str:
    """Return the decimal mark of the whole table. If no cell shows it, it is the one that goes with the separator."""
    pooled = pl.concat(cells.get_columns())
    if mark := evident_mark(pooled):
        return mark
    mark, other = ("comma", ".") if sheet.separator == ";" else ("point", ",")
    if len(unclear := pooled.filter(unclear_marks(pooled) & pooled.str.contains(other, literal=True))):
        raise InputError(f"'{unclear[0]}' could be thousands or a decimal; leave out marks between thousands")
    return mark


def _values(cells: pl.Series, lines: pl.Series, mark: str) -> Floats:
    values = numbers(cells, lines, mark)
    if values.has_nulls():
        raise RowError(lines.filter(values.is_null())[0], f"has no number under '{cells.name}'")
    found: Floats = values.to_numpy() / np.where(cells.str.ends_with("%").to_numpy(), 100, 1)
    return found
