"""A rectangle of text, which is what every format of file is first turned into."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from doseplan.errors import InputError
from doseplan.inputs.tables.kinds import LINE
from doseplan.inputs.text import FORMULA_START
from doseplan.messages import say

MOST_CELLS, MOST_COLUMNS = 60_000_000, 20_000
TYPED = "e0"
"""Ends a decimal that is a number by its cell's type, so that 1.234 from a workbook is never read as thousands."""
_BATCH_ROWS = 20_000
_INVISIBLE = r"[\u{feff}\u{200b}\u{200e}\u{200f}\u{1a}]"
_AS_ASCII = {
    **{chr(zero + digit): str(digit) for zero in (0x660, 0x6F0, 0x966, 0x9E6, 0xFF10) for digit in range(10)},
    **dict(zip("\u066b\u066c\uff0e\uff0c\uff0f\uff0d", ".,.,/-", strict=True)),
}
"""The digits and marks of Arabic, Persian, Devanagari and Bengali, and the wide ones of East Asia."""
_OTHER_NUMERAL = rf"^[{''.join(_AS_ASCII)}0-9.,/% -]+$"
_UNTIDY = r"[^ -~\u{c0}-\u{24f}]|^[ =']| $|  "
"""Matches every cell that cleaning could change."""


@dataclass(frozen=True)
class Sheet:
    """Cells without the spaces around them, and null where empty. Empty rows and columns are gone.

    A column is named by its place in the file, counted from 0.
    """

    cells: pl.DataFrame
    separator: str | None = None
    shows_scaled: bool = False
    """Whether a cell that holds 400000 may show 400."""
    spanning_lines: frozenset[int] = frozenset()
    """The rows with a cell that is merged over several columns."""
    copied: frozenset[tuple[int, str]] = frozenset()
    """The row and the place of each cell that only repeats the merged cell that it is part of."""
    is_quoted: bool = False
    """Whether the first lines of a text start with a quotation mark."""


def cells_of(rows: Iterable[tuple[int, Sequence[str]]]) -> pl.DataFrame:
    """Return the cells of rows, each of which comes with its number in the file."""
    blocks, waiting = [pl.DataFrame(schema={LINE: pl.Int64})], iter(rows)
    while batch := list(itertools.islice(waiting, _BATCH_ROWS)):
        if (width := max(len(row) for _, row in batch)) > MOST_COLUMNS:
            raise InputError(say("has more than {most_columns:,} columns", most_columns=MOST_COLUMNS))
        # Short rows are filled up to the widest, so that one decides how much memory they all take.
        check_size(max(width, *(block.width - 1 for block in blocks)) * (sum(map(len, blocks)) + len(batch)))
        columns = itertools.zip_longest(*(row for _, row in batch))
        cells = [pl.Series(str(place), column, pl.String) for place, column in enumerate(columns)]
        blocks.append(pl.DataFrame([pl.Series(LINE, [line for line, _ in batch]), *cells]))
    return cleaned(pl.concat(blocks, how="diagonal"))


def cleaned(cells: pl.DataFrame) -> pl.DataFrame:
    """Return cells without stray spaces, and without the rows and columns that are empty."""
    untidy = [column.name for column in cells.drop(LINE) if column.str.contains(_UNTIDY).any()]
    text = pl.col(untidy).str.replace_all(_INVISIBLE, "").str.replace_all(r"\s+", " ").str.strip_chars()
    text = text.str.normalize("NFC")
    text = pl.when(text.str.contains(_OTHER_NUMERAL)).then(text.str.replace_many(_AS_ASCII)).otherwise(text)
    # Spreadsheets keep a code as text with ="01" or '01, and doseplan's own tables guard formulas with an apostrophe.
    text = text.str.replace(r'^="(.*)"$', "$1").str.replace(rf"^'(\d+$|{FORMULA_START[1:]})", "$1")
    cells = cells.with_columns(text).with_columns(pl.col(pl.String).replace("", None))
    cells = cells.select(column for column in cells if column.name == LINE or column.null_count() < len(column))
    return cells.filter(pl.any_horizontal(pl.col(pl.String).is_not_null())) if cells.width > 1 else cells.clear()


def as_shown(text: str) -> str:
    """Return a cell's text without the mark of a typed number."""
    return re.sub(rf"^(-?\d+(?:\.\d+)?){TYPED}(%?)$", r"\1\2", text)


def check_size(cells: int) -> None:
    """Refuse a table that would not fit in memory."""
    if cells > MOST_CELLS:
        raise InputError(say("has more than {most_cells:,} cells", most_cells=MOST_CELLS))
