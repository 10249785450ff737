"""One sheet of a workbook, as the person who opens it sees it.

Calamine reads the values of every format, but gives 0.12 for 12% and nothing for #REF!. So openpyxl, xlrd or odfdo
adds what each cell shows. They are slow to import, and only the one that is needed is.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from doseplan.errors import InputError
from doseplan.inputs.places.spelling import key_of
from doseplan.inputs.tables.context import Reading
from doseplan.inputs.tables.labels import as_typed
from doseplan.inputs.tables.sheet import TYPED, Sheet, cells_of, check_size
from doseplan.inputs.tables.terms import quoted
from doseplan.inputs.text import MOST_BYTES
from doseplan.messages import note, say
from doseplan.words import says

_MOST_UNPACKED_BYTES = 5 * MOST_BYTES
_DAYS_TO_1904 = 1462
_COVER_PAGE = r"read ?me|notes?|info\w*|cover|about|contents|metadata|sources?"
_NOT_CALCULATED = "#NOT CALCULATED"
"""Stands for a formula that a script wrote, and that no spreadsheet has yet worked out."""


def workbook_sheet(data: bytes, reading: Reading) -> Sheet:
    """Return the sheet that is asked for, or named after the kind, or else the only visible one with a table."""
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of what it could not save again.
            _check_packed(data)
            name = _chosen(CalamineWorkbook.from_filelike(io.BytesIO(data)), reading)
            sheet, reading.extra_days = _read(data, name)
    except InputError:
        raise
    except Exception as error:  # The libraries raise errors of any type for a damaged file.
        cause = str(error).partition("\n")[0]
        raise InputError(say("is no workbook that can be read ({error}); save it again", error=cause)) from None
    return sheet


def _check_packed(data: bytes) -> None:
    """Refuse a workbook that is too large before it is unpacked, and its every sheet laid out as a rectangle."""
    if sum(member.file_size for member in _members(data).values()) > _MOST_UNPACKED_BYTES:
        raise InputError(say("larger than {size} MB once unpacked", size=_MOST_UNPACKED_BYTES // 1000000))
    for sheet in _xlsx(data).worksheets if "[Content_Types].xml" in _members(data) else ():
        check_size((sheet.max_row or 0) * (sheet.max_column or 0))


def _members(data: bytes) -> dict[str, zipfile.ZipInfo]:
    return zipfile.ZipFile(io.BytesIO(data)).NameToInfo if data.startswith(b"PK") else {}


def _chosen(workbook: CalamineWorkbook, reading: Reading) -> str:
    """Return the name of the sheet to read, and record it."""
    wanted, names = reading.options.sheet, workbook.sheet_names
    plain = (SheetVisibleEnum.Visible, SheetTypeEnum.WorkSheet)
    visible = [each.name for each in workbook.sheets_metadata if (each.visible, each.typ) == plain]
    found = [each for each in (names if wanted else visible) if key_of(each) == key_of(wanted or reading.kind.name)]
    if wanted and not found:
        raise reading.not_among("sheet", wanted, names)
    if not found:
        tables = [each.name for each in map(workbook.get_sheet_by_name, visible) if min(each.height, each.width) > 1]
        found = [each for each in tables if not says(each, _COVER_PAGE)] or tables or names[:1]
    if len(found) > 1 and wanted not in found:
        choices = (({"sheet": as_typed(each)}, note("for '{name}'", name=each)) for each in found)
        raise reading.question(note("the workbook has several sheets"), *choices)
    name = wanted if wanted in found else found[0]
    reading.account.format = note("workbook, sheet '{name}'", name=name)
    if others := [other for other in names if other != name]:
        reading.account.format = note("workbook, sheet '{name}'; not read: {others}", name=name, others=quoted(others))
    return name


@dataclass
class _Grid:
    """The values of a sheet by row and place, both counted from 0."""

    rows: list[list[Any]]
    merged: list[tuple[tuple[int, int], tuple[int, int]]] = field(default_factory=list)
    """The first and the last cell of each merged range."""
    shows_scaled: bool = False

    def get(self, row: int, place: int) -> Any:
        return self.rows[row][place] if row < len(self.rows) and place < len(self.rows[row]) else ""

    def put(self, row: int, place: int, value: object) -> None:
        """Set a cell, first adding any rows and columns that calamine dropped because it took them for empty."""
        check_size((row + 1) * (place + 1))
        self.rows += [[] for _ in range(row + 1 - len(self.rows))]
        self.rows[row] += [""] * (place + 1 - len(self.rows[row]))
        self.rows[row][place] = value

    def apply_format(self, row: int, place: int, number_format: str) -> None:
        """Write a number as a percentage if it is shown so. A sign in quotes is only a label, and does not multiply."""
        if isinstance(number := self.get(row, place), float | int):
            self.shows_scaled |= bool(re.search(r"[0#],(?![#0?])", number_format))
            if "%" in number_format.replace("_%", ""):
                places = 2 if "%" in re.sub(r'"[^"]*"|[\\_].', "", number_format) else 0
                self.put(row, place, f"{Decimal(repr(float(number))).scaleb(places):f}{TYPED}%")

    def as_sheet(self) -> Sheet:
        """Return the texts, with each merged cell's in all that it covers, unless it is a title or a remark."""
        rows = [[_as_text(cell) for cell in row] for row in self.rows]
        stands_alone = [sum(map(bool, row)) == 1 for row in rows]
        spanning, copied = set(), set()
        for (top, left), (bottom, right) in self.merged:
            if top >= len(rows) or left >= len(rows[top]) or (right > left and stands_alone[top]):
                continue
            spanning |= {top + 1} if right > left else set()
            for row in range(top, min(bottom + 1, len(rows))):
                for place in range(left + (row == top), min(right + 1, len(rows[row]))):
                    rows[row][place] = rows[top][left]
                    copied.add((row + 1, str(place)))
        return Sheet(cells_of(enumerate(rows, 1)), None, self.shows_scaled, frozenset(spanning), frozenset(copied))


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell) if "e" in repr(cell) else f"{cell!r}{TYPED}"
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


@lru_cache(maxsize=1)  # A file is read again after each question.
def _read(data: bytes, name: str) -> tuple[Sheet, int]:
    """Return a sheet, and the days by which its count of days starts later than Excel's usual one."""
    source, members = CalamineWorkbook.from_filelike(io.BytesIO(data)).get_sheet_by_name(name), _members(data)
    check_size((source.total_height + 1) * (source.total_width + 1))
    show = _show_ods if "content.xml" in members else _show_xlsx if members else _show_xls
    grid = _Grid(source.to_python(skip_empty_area=False), [] if show is _show_ods else source.merged_cell_ranges or [])
    is_from_1904 = show(grid, data, name)
    return grid.as_sheet(), _DAYS_TO_1904 * is_from_1904


def _xlsx(data: bytes, as_values: bool = False) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=as_values, keep_links=False)


def _stored_cells(sheet: Any) -> Iterator[tuple[tuple[int, int], Any]]:
    sheet.reset_dimensions()  # Some programs state too small a size.
    return (((cell.row - 1, cell.column - 1), cell) for row in sheet.rows for cell in row if hasattr(cell, "row"))


def _show_xlsx(grid: _Grid, data: bytes, name: str) -> bool:
    """Write in the percentages, the errors and the formulas without a value. Return whether days count from 1904."""
    workbook, formulas = _xlsx(data), {}
    for at, cell in _stored_cells(workbook[name]):
        if cell.data_type == "f":
            formulas[at] = grid.get(*at)
        # openpyxl also calls it an error if a number is too large for its format of a date.
        elif cell.data_type == "e" and grid.get(*at) == "":
            grid.put(*at, cell.value or "#VALUE!")
        grid.apply_format(*at, cell.number_format)
    # XlsxWriter gives every formula the value 0. A spreadsheet that works them out records its own way of doing so.
    is_by_script = workbook.calculation == type(workbook.calculation)()
    for at, value in formulas.items():
        if is_by_script and value == 0:
            grid.put(*at, _NOT_CALCULATED)
    # openpyxl gives a formula or its value, but never both. An empty value is an error, an empty text, or none.
    for at, cell in _stored_cells(_xlsx(data, as_values=True)[name]) if "" in formulas.values() else ():
        if formulas.get(at) == "" and cell.data_type in ("e", "n"):
            grid.put(*at, cell.value or _NOT_CALCULATED)
    return bool(workbook.epoch.year == 1904)


def _show_xls(grid: _Grid, data: bytes, name: str) -> bool:
    """Do as `_show_xlsx` for the older format."""
    import xlrd

    workbook = xlrd.open_workbook(file_contents=data, formatting_info=True, on_demand=True, logfile=io.StringIO())
    formats = [getattr(workbook.format_map.get(each.format_key), "format_str", None) for each in workbook.xf_list]
    for row, cells in enumerate(workbook.sheet_by_name(name).get_rows()):
        for place, cell in enumerate(cells):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                grid.put(row, place, xlrd.error_text_from_code.get(cell.value, "#VALUE!"))
            grid.apply_format(row, place, formats[cell.xf_index] or "")
    return bool(workbook.datemode)


def _show_ods(grid: _Grid, data: bytes, name: str) -> bool:
    """Do as `_show_xlsx` for OpenDocument, and add the merged ranges, which calamine leaves out of that."""
    import odfdo

    document: Any = odfdo.Document(io.BytesIO(data))
    # Calamine drops a last row or column that holds only errors, so one more of each is read.
    area = (0, 0, max(map(len, grid.rows), default=0), len(grid.rows))
    for cell in document.body.get_table(name=name).get_cells(area, flat=True):
        (wide, high), at, shown = cell.span_area(), (cell.y, cell.x), cell.text_content.strip()
        if wide * high > 1:
            grid.merged.append((at, (cell.y + high - 1, cell.x + wide - 1)))
        if cell.attributes.get("calcext:value-type") == "error":
            grid.put(*at, f"#{shown.lstrip('#')}")
        elif cell.formula and not (cell.type or cell.children):
            grid.put(*at, _NOT_CALCULATED)
        elif cell.type == "percentage" or shown.endswith("%"):
            grid.apply_format(*at, "0%" if cell.type == "percentage" else '0"%"')
    scaling = "//number:number[@number:display-factor >= 1000]"
    grid.shows_scaled = any(part.get_elements(scaling) for part in (document.content, document.styles))
    return bool(document.body.get_elements("//table:null-date[starts-with(@table:date-value, '1904')]"))
