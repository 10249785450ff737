"""Files that appear whole or not at all, and tables that are safe to open in a spreadsheet."""

import contextlib
import io
import itertools
import json
import os
import textwrap
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from doseplan.errors import DoseplanError, InputError
from doseplan.inputs.text import FORMULA_START

UNFINISHED = ".unfinished"
_DTYPES = {"text": pl.String(), "whole": pl.Int64(), "number": pl.Float64(), "flag": pl.Boolean()}


class WriteError(DoseplanError):
    """The disk is full, or a folder cannot be written to."""


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and move it to `path` once it is safely on disk.

    A reader therefore never sees half a file. Any `OSError` is raised as a `WriteError`.
    """
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}{UNFINISHED}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise WriteError(
            f"cannot write {path}: {error.strerror or error}. Finished work is kept; put this right and run the same "
            "command again"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_bytes(path: Path, pieces: Iterable[bytes]) -> None:
    """Write a file atomically, a piece at a time."""
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.writelines(pieces)


def write_json(path: Path, data: Any) -> None:
    """Write JSON atomically. NaN and infinity are refused, since strict JSON has neither."""
    write_bytes(path, [json.dumps(data, indent=1, ensure_ascii=False, allow_nan=False).encode()])


def read_json(path: Path) -> dict[str, Any]:
    """Return the JSON object in a file, or raise `InputError` if it does not hold one."""
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', 'it is not valid JSON')}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path}: was not written by doseplan")
    return data


def write_csv(path: Path, blocks: Iterable[pl.DataFrame]) -> dict[str, str]:
    """Write blocks of rows as one CSV, and return the kind of each column, which `read_csv` needs.

    Text that a spreadsheet would take for a formula is written with an apostrophe before it.
    """
    kinds: dict[str, str] = {}

    def pieces() -> Iterator[bytes]:
        for block in blocks:
            safe = block.with_columns(pl.col(pl.String).str.replace(FORMULA_START, "'$1"))
            yield safe.write_csv(include_header=not kinds).encode()
            kinds.update({name: _kind(dtype) for name, dtype in block.schema.items()})

    write_bytes(path, pieces())
    return kinds


def write_workbook(path: Path, sheets: Mapping[str, pl.DataFrame], money: Collection[str] = ()) -> None:
    """Write an Excel file in which text is never a formula, a link or a number. `money` names columns of that."""
    import xlsxwriter

    options = dict.fromkeys(("strings_to_formulas", "strings_to_urls", "strings_to_numbers"), False)
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, options | {"in_memory": True}) as workbook:
        for name, table in sheets.items():
            sheet = workbook.add_worksheet(name)
            lines = [
                _write_column(workbook, sheet, place, column, column.dtype == pl.Float64 and column.name in money)
                for place, column in enumerate(table)
            ]
            # LibreOffice does not make a row taller for its wrapped text.
            for row, own in enumerate(zip(*lines, strict=True)):
                if max(own) > 1:
                    sheet.set_row(row, 15 * max(own))
            # A sheet that is too wide for a page has its headings and its first two columns on each.
            sheet.set_landscape()
            sheet.fit_to_pages(-(-table.width // 16), 0)
            sheet.repeat_rows(0)
            sheet.repeat_columns(0, min(table.width - 1, 1))
            sheet.freeze_panes(1, 2 * (table.width > 16))
            sheet.autofilter(0, 0, len(table), table.width - 1)
    write_bytes(path, [buffer.getvalue()])


def _write_column(workbook: Any, sheet: Any, place: int, column: pl.Series, is_money: bool) -> list[int]:
    """Write a column, and return the lines that its heading and each of its cells take."""
    is_text = column.dtype == pl.String
    look = {"align": "left" if is_text else "right", "indent": 1, "valign": "top", "text_wrap": True}
    sheet.write_string(0, place, column.name, workbook.add_format(look | {"bold": True, "bottom": 1}))
    forms = {pl.Date: "yyyy-mm-dd", pl.Int64: "#,##0"}
    form = "#,##0.00" if is_money else forms.get(type(column.dtype), "General")
    shown = workbook.add_format(look | {"num_format": form})
    # Even with the workbook's options, `write` would take {=...} for a formula.
    write = sheet.write_string if is_text else sheet.write_number if column.dtype.is_numeric() else sheet.write
    for row, value in enumerate(column.to_list(), start=1):
        if value is not None:
            write(row, place, value, shown)
    letters = column.str.len_chars().drop_nulls().to_list() if is_text else [13 if is_money else 10]
    width = min(max(*letters, *map(len, column.name.split()), 1), 76)
    sheet.set_column(place, place, width + 4)
    texts = [column.name, *(column.fill_null("") if is_text else [""] * len(column))]
    return [len(textwrap.wrap(text, width)) if len(text) > width else 1 for text in texts]


def read_csv(path: Path, kinds: dict[str, str], rows: int | None = None) -> pl.DataFrame:
    """Return the table that `write_csv` was given, or only its first `rows`. `kinds` is what `write_csv` returned."""
    with path.open("rb") as file:
        text = file.read() if rows is None else b"".join(itertools.islice(file, rows + 1))
    frame = pl.read_csv(text, schema={name: _DTYPES[kind] for name, kind in kinds.items()})
    return frame.with_columns(pl.col(pl.String).str.replace(f"^'{FORMULA_START[1:]}", "$1"))


def _kind(dtype: pl.DataType) -> str:
    if dtype.is_integer():
        return "whole"
    return next((kind for kind, each in _DTYPES.items() if each == dtype), "number")
