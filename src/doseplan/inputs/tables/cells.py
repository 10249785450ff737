"""From a CSV, Excel or Parquet file to rows of text."""

import csv
import datetime
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from doseplan.errors import InputError, suggest
from doseplan.inputs.tables.options import OptionError, TableOptions
from doseplan.inputs.tables.words import says
from doseplan.inputs.text import FORMULA_START, MOST_BYTES, read_text

MOST_CELLS, MOST_COLUMNS = 60_000_000, 20_000
LINE = "line"
"""The column that holds each row's number in its file."""
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
_SAMPLE_LINES, _BATCH_ROWS = 200, 100_000
_MOST_UNPACKED_BYTES = 5 * MOST_BYTES
_COVER_PAGE = "read ?me|notes?|info\\w*|cover|about|contents|metadata|sources?"
_INVISIBLE = r"[\u{feff}\u{200b}\u{1a}]"


@dataclass(frozen=True)
class Sheet:
    """Cells without the spaces around them, and null where empty. Empty rows and columns are gone."""

    cells: pl.DataFrame
    how: str
    separator: str | None = None


def sheet_of(path: Path, kind: str, options: TableOptions) -> Sheet:
    """Of a workbook: the sheet that is asked for, or named after the kind, or else the first that is no cover page."""
    try:
        with path.open("rb") as file:
            magic, size = file.read(4), path.stat().st_size
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if size > MOST_BYTES:
        raise InputError(f"larger than {MOST_BYTES // 1_000_000} MB")
    if magic == b"PAR1":
        return _parquet(path)
    is_workbook = magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    return _workbook(path, kind, options.sheet) if is_workbook else _text(path, options)


def _text(path: Path, options: TableOptions) -> Sheet:
    try:
        text = re.sub(r"\r\r?\n?", "\n", read_text(path, options.encoding))
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{path}: ")) from None
    separator = _SEPARATORS.get(options.separator or "", options.separator)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, separator = text[declared.end() - 1 :], separator or declared[1]
    separator = separator or _separator(text)
    if len(separator) != 1 or separator in '"\n':
        raise OptionError(
            f"'{separator}' is no separator; give one character or {', '.join(_SEPARATORS)} as", "separator"
        )
    _check_size(text.count(separator) + text.count("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)

    def rows() -> Iterator[tuple[int, list[str]]]:
        line = 0
        for row in reader:
            if reader.line_num - line > 1 and any(cell.count(separator) > 1 and cell.count("\n") > 1 for cell in row):
                raise InputError(f"row {line + 1}: a quotation mark is opened and not closed")
            yield line + 1, row
            line = reader.line_num

    try:
        name = next((name for name, each in _SEPARATORS.items() if each == separator), f"'{separator}'")
        return Sheet(_frame(rows()), f"text, separated by {name}", separator)
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}; is a quotation mark left open?") from None


def _separator(text: str) -> str:
    """The one that splits most lines into the same number of cells. Commas come last, as numbers hold them too."""
    lines = list(itertools.islice((line for line in io.StringIO(text[:2_000_000]) if line.strip()), _SAMPLE_LINES))

    def lines_alike(separator: str) -> int:
        try:
            widths = Counter(len(row) for row in csv.reader(lines, delimiter=separator) if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    best = max("\t;|,", key=lines_alike)
    return best if lines_alike(best) else " "


def _workbook(path: Path, kind: str, wanted: str | None) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_packed(path)
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        names = workbook.sheet_names
        if wanted is not None and wanted not in names:
            raise OptionError(f"has no sheet '{wanted}'; {suggest(wanted, names)} That is", "sheet")
        likeliest = sorted(names, key=lambda name: (name.strip().lower() != kind, says(name, _COVER_PAGE)))
        for name in likeliest if wanted is None else [wanted]:
            sheet = workbook.get_sheet_by_name(name)
            _check_size(sheet.height * sheet.width)
            rows = enumerate(([_as_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)), 1)
            if (cells := _frame(rows)).width > 2:
                break
        others = ", ".join(other for other in names if other != name)
        return Sheet(cells, f"the sheet '{name}'" + (f" (the others are {others})" if others else ""))
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"is not a workbook that can be read ({error})") from None


def _check_packed(path: Path) -> None:
    """A workbook is unpacked whole, and its every sheet laid out as a rectangle."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError(f"larger than {_MOST_UNPACKED_BYTES // 1_000_000} MB once unpacked")
        for name in (name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)):
            with archive.open(name) as file:
                if corner := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', file.read(4096)):
                    columns = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
                    _check_size(columns * int(corner[2]))


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else _unmistakable(repr(cell))
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def _unmistakable(number: str) -> str:
    """A cell that is a number by its type has a decimal point, even as 1.234."""
    return number if "e" in number else f"{number}e0"


def _parquet(path: Path) -> Sheet:
    try:
        scan = pl.scan_parquet(path, glob=False)
        schema = scan.collect_schema()
        _check_size(scan.select(pl.len()).collect().item() * len(schema))
        names = [name for name, dtype in schema.items() if not dtype.is_nested() and not name.startswith("__index")]
        texts = scan.select(
            pl.col(name).cast(pl.String).alias(str(place)) for place, name in enumerate(names)
        ).collect()
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputError(f"is not a Parquet file that can be read ({str(error).splitlines()[0]})") from None
    numbers = [str(place) for place, name in enumerate(names) if schema[name].is_numeric()]
    texts = texts.with_columns(pl.col(numbers).str.replace(r"\.0+$", "").str.replace(r"(\.\d+)$", "${1}e0"))
    cells = pl.concat([pl.DataFrame([names], texts.schema, orient="row"), texts])
    return Sheet(_cleaned(cells.with_row_index(LINE, 1).with_columns(pl.col(LINE).cast(pl.Int64))), "Parquet")


def _frame(rows: Iterable[tuple[int, Sequence[str]]]) -> pl.DataFrame:
    blocks, waiting = [pl.DataFrame(schema={LINE: pl.Int64})], iter(rows)
    while batch := list(itertools.islice(waiting, _BATCH_ROWS)):
        if (width := max(len(row) for _, row in batch)) > MOST_COLUMNS:
            raise InputError(f"has more than {MOST_COLUMNS:,} columns")
        _check_size(width * len(batch) * len(blocks) // 2)
        columns = itertools.zip_longest(*(row for _, row in batch))
        cells = [pl.Series(str(place), column, pl.String) for place, column in enumerate(columns)]
        blocks.append(pl.DataFrame([pl.Series(LINE, [line for line, _ in batch]), *cells]))
    return _cleaned(pl.concat(blocks, how="diagonal"))


def _cleaned(cells: pl.DataFrame) -> pl.DataFrame:
    text = pl.col(pl.String).str.replace_all(_INVISIBLE, "").str.replace_all(r"\s+", " ").str.strip_chars()
    text = text.str.normalize("NFC")
    # Spreadsheets keep a code as text with ="01" or '01, and doseplan's own tables guard formulas with an apostrophe.
    text = text.str.replace(r'^="(.*)"$', "$1").str.replace(rf"^'(\d+$|{FORMULA_START[1:]})", "$1")
    cells = cells.with_columns(text.replace("", None))
    cells = cells.select(column for column in cells if column.name == LINE or column.null_count() < len(column))
    return cells.filter(pl.any_horizontal(pl.col(pl.String).is_not_null())) if cells.width > 1 else cells.clear()


def _check_size(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(f"has more than {MOST_CELLS:,} cells")
