"""Finding the header of a sheet, and with it the columns and the rows under it."""

import itertools
import re
import statistics
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import polars as pl

from doseplan import words
from doseplan.errors import InputError, Question, RowError
from doseplan.inputs.tables.context import Offer, Reading
from doseplan.inputs.tables.dates import is_period
from doseplan.inputs.tables.kinds import LINE
from doseplan.inputs.tables.numerals import are_numbers, is_number
from doseplan.inputs.tables.sheet import Sheet, as_shown
from doseplan.inputs.tables.terms import quoted
from doseplan.messages import note, say
from doseplan.scenario.age_bands import age_bands, age_label

_Row: TypeAlias = tuple[str | None, ...]
_MOST_TITLE_ROWS = 40
_LEAST_WIDTH = 0.6
"""Of a typical row. Titles and lines such as "Source,Ministry" are narrower than the table."""
_UNIT_IN_BRACKETS = r"\(\D.*\)|\(.*000s?\)|%|-"
_FIGURES = "|".join([words.WITHIN[role] for role in ("cases", "deaths", "doses")] + [words.SEXES, "new|total"])
_HXL_TAG = r"#[A-Za-z]\w*(?: ?\+\w+)*"
_HXL_WORDS = {"infected": "cases", "killed": "deaths", "loc": "location", "geo": "lat"}
_HXL_FILLERS = ("affected", "num", "meta")
_SERIAL_LABEL = r"[A-Za-z]?\d{1,3}"
"""What R and pandas write where there is no label: V1, X1 or 0."""
_MOST_GROUPS = 130


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a file. `tag` holds the words of its HXL tag, if it has one."""

    place: str
    heading: str
    cells: pl.Series
    tag: str = ""

    @property
    def title(self) -> str:
        """The heading, or the position of a column that has none."""
        return self.heading or self.position

    @property
    def position(self) -> str:
        """What a setting calls the column by its place in the file, such as column_3."""
        return f"column_{int(self.place) + 1}" if self.place.isdecimal() else self.place

    @property
    def text(self) -> str:
        """All that the file says of the column."""
        return f"{self.heading} {self.tag}".strip()

    @property
    def bare_names(self) -> tuple[str, str]:
        """The heading without what stands in brackets, which is a unit or a remark; and the tag."""
        return re.sub(r"\(.*?\)|\[.*?\]|%", "", self.heading), self.tag

    def says(self, pattern: str) -> bool:
        """Return whether the heading or the tag holds any of the words."""
        return words.says(self.text, pattern)

    @cached_property
    def is_empty(self) -> bool:
        """Whether no cell holds anything."""
        return self.cells.null_count() == len(self.cells)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether it holds numbers."""
        return are_numbers(self.cells)

    @cached_property
    def distinct(self) -> pl.Series:
        """The different texts in its cells, in the order of the file."""
        return self.cells.drop_nulls().unique(maintain_order=True)


@dataclass(frozen=True)
class Body:
    """The rows under a header, with `LINE` and a column for each place. `title` is the text above the header."""

    rows: pl.DataFrame
    columns: list[Column]
    header_line: int
    title: str
    sheet: Sheet

    def with_rows(self, rows: pl.DataFrame, columns: list[Column] | None = None) -> "Body":
        """Return the same columns, or other ones, with other rows."""
        own = [replace(each, cells=rows[each.place]) for each in (self.columns if columns is None else columns)]
        return replace(self, rows=rows, columns=own)

    def named(self, reading: Reading, setting: str, heading: str) -> Column:
        """Return the column that a setting names, by its heading, its position or its HXL tag."""
        found = [each for each in self.columns if each.heading == heading]
        found = found or [each for each in self.columns if words.plain(each.heading) == words.plain(heading)]
        found = found or [each for each in self.columns if heading == each.position]
        found = found or [each for each in self.columns if heading.startswith("#") and each.tag == _tag_words(heading)]
        if len(found) > 1:
            both = [each.position for each in found]
            raise InputError(say("the column '{heading}' appears twice, as {both}", heading=heading, both=both))
        if not found:
            raise reading.not_among(setting, heading, (each.title for each in self.columns))
        return found[0]

    def name_of(self, column: Column) -> str:
        """Return a name for a column that can be typed in any setting, even as a part of its key."""
        name = column.heading if re.fullmatch(r"\w+", column.heading, re.ASCII) else words.plain(column.heading)
        alike = [each for each in self.columns if words.plain(each.heading) == words.plain(name)]
        is_safe = name and name.isascii() and alike == [column]
        return name.replace(" ", "_") if is_safe else column.position


def body_of(sheet: Sheet, reading: Reading) -> Body:
    """Return the columns under the header. It is chosen before any is interpreted, so no error can move it."""
    sheet = _with_labels(sheet, reading) if reading.kind.value == "contacts" else sheet
    texts, lines, account = sheet.cells.drop(LINE), sheet.cells[LINE], reading.account
    if len(texts) < 2:
        raise InputError(say("holds no table: it needs a header, and rows under it"))
    row = _header_row(sheet, reading)
    header, headings = texts.row(row, named=True), _with_row_names(sheet, reading, _headings(sheet, row), row)
    tags, first = dict.fromkeys(header, ""), row + 1
    for tagged in (each for each in (row, row + 1) if _is_hxl(texts.row(each))):
        tags, first = {place: _tag_words(tag or "") for place, tag in texts.row(tagged, named=True).items()}, tagged + 1
        account.how.append(note("Row {row} holds HXL tags.", row=lines[tagged]))
    under = texts.row(min(first, len(texts) - 1), named=True)
    if all(re.fullmatch(_UNIT_IN_BRACKETS, text) for text in under.values() if text):
        headings = {place: f"{heading} {under[place] or ''}".strip() for place, heading in headings.items()}
        account.how.append(note("Row {row} holds the units of the headings.", row=lines[first]))
        first += 1
    if row:
        account.how.append(note("The header is row {row}; what is above it is not read as data.", row=lines[row]))
    account.entries = len(rows := sheet.cells[first:])
    is_header_again = pl.all_horizontal(pl.col(place).eq_missing(text) for place, text in header.items())
    if (rows := account.leave_out(rows, is_header_again, note("as the header again"))).is_empty():
        raise InputError(say("holds no table: it needs a header, and rows under it"))
    columns = [Column(place, headings[place], rows[place], tags[place]) for place in header]
    title = " ".join(text for above in texts[:row].rows() for text in above if text)
    return Body(rows, [each for each in columns if each.text or not each.is_empty], lines[row], title, sheet)


def _headings(sheet: Sheet, row: int) -> dict[str, str]:
    """Return the heading of each place, with that of a merged cell above it, as "Cases" may stand above "New"."""
    texts = sheet.cells.drop(LINE)
    headings = {place: as_shown(text or "") for place, text in texts.row(row, named=True).items()}
    upper = texts.row(row - 1) if row else ()
    years, carried = [text for text in upper[1:] if text], pl.Series(upper, dtype=pl.String).forward_fill()
    if years and all(map(_is_year, years)):
        # A year is written once, above the first of its weeks or months.
        for place, year in zip(headings, carried, strict=True):
            if year and is_period(f"{year} {headings[place]}") and not re.search(r"\d{4}", headings[place]):
                headings[place] = f"{year} {headings[place]}"
    elif row and (sheet.cells[LINE][row - 1] in sheet.spanning_lines or _may_go_on(upper, texts.row(row))):
        counts, goes_on = Counter(headings.values()), _fills_gaps(upper, texts.row(row))
        # Saved as text, a merged heading stands only above the first of its columns.
        for (place, own), text, above in zip(list(headings.items()), upper, carried, strict=True):
            is_under = text or (own and (counts[own] > 1 or goes_on))
            is_label = re.search(r"\d", own) and counts[own] == 1
            if above and is_under and above != own and not is_label:
                headings[place] = f"{above} {own}".strip()
    return headings


def _may_go_on(above: _Row, row: _Row) -> bool:
    """Return whether headings need the row above them, as some of them come twice or are lacking."""
    own = list(filter(None, row))
    return any(above[1:]) and (len(set(own)) < len(own) or _fills_gaps(above, row))


def _fills_gaps(above: _Row, row: _Row) -> bool:
    """Return whether a row has no first heading, but words where the one above has none."""
    return bool(above[0] and not row[0] and any(own and not text for text, own in zip(above, row, strict=True)))


def _ends_headings(above: _Row, row: _Row) -> bool:
    """Return whether the row under a header is a second one, with words such as "cases" under each week."""
    own = list(filter(None, row))
    if not any(above[1:]) or is_number(pl.Series(own, dtype=pl.String)).any():
        return False
    return any(words.says(text, _FIGURES) and (own.count(text) > 1 or _fills_gaps(above, row)) for text in set(own))


def _with_row_names(sheet: Sheet, reading: Reading, headings: dict[str, str], row: int) -> dict[str, str]:
    """Return the headings one place to the right, if each row starts with a name that has none, as R writes it."""
    rows, given, last = sheet.cells[row + 1 :], reading.options.row_names, list(headings)[-1]
    may_have_names = not headings[last] and rows.to_series(1).is_unique().all() and rows[last].count() == len(rows)
    if given or (given is None and may_have_names and sheet.is_quoted):
        return dict(zip(headings, ["", *headings.values()], strict=False))
    beyond = list(itertools.takewhile(lambda place: not headings[place], reversed(headings)))
    if beyond and len(wrong := rows.filter(pl.any_horizontal(pl.col(beyond).str.contains(r"^\d[\d.,]*$")))):
        doubt, line = note("more cells than columns; is a number with a comma not in quotes?"), wrong[LINE][0]
        names: Offer = ({"row_names": True}, note("if each row starts with a name or a number that has no heading"))
        raise reading.question(doubt, names, row=line) if may_have_names else RowError(line, str(doubt))
    return headings


def _is_hxl(cells: _Row) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and all(re.fullmatch(_HXL_TAG, cell) for cell in filled)


def _tag_words(tag: str) -> str:
    """Return the words of an ordinary heading for an HXL tag, such as "cases new" for #affected+infected+new."""
    parts = re.findall(r"\w+", tag.lower())
    if "dead" in parts or "killed" in parts:
        parts = [part for part in parts if part not in ("infected", "cases", "confirmed")]
    return " ".join(_HXL_WORDS.get(part, part) for part in parts if part not in _HXL_FILLERS)


def _header_row(sheet: Sheet, reading: Reading) -> int:
    """Return the position of the row, above the first rows of figures, that looks most like headings."""
    cells, wanted = sheet.cells, reading.options.header_row
    if wanted is not None:
        if wanted not in cells[LINE][:-1]:
            raise InputError(say("{key}header_row: no table starts in row {row}", key=reading.key, row=wanted))
        return cells[LINE].to_list().index(wanted)
    top = cells.drop(LINE).head(_MOST_TITLE_ROWS).rows()
    widths = [sum(cell is not None for cell in row) for row in top]
    least_width = max(2, _LEAST_WIDTH * statistics.median(widths[len(widths) // 2 :]))
    ranks: dict[int, tuple[bool, tuple[int, int], bool, bool]] = {}
    rows_of_figures, has_figures = 0, _has_figures(top[0], top[1])
    for row in range(len(top) - 1):
        next_has_figures = _has_figures(top[row + 1], top[min(row + 2, len(top) - 1)])
        is_wide = widths[row] >= least_width
        if widths[row] >= 2 and cells[LINE][row] not in sheet.spanning_lines:
            headings = (0, 0) if has_figures else _known_headings(top[row], reading)
            is_above_data = next_has_figures or _is_hxl(top[row + 1])
            ranks[row] = (is_wide, headings, not has_figures, is_above_data)
        rows_of_figures = rows_of_figures + 1 if has_figures and is_wide else 0
        if rows_of_figures == 3:
            break
        has_figures = next_has_figures
    if not ranks:
        raise InputError(say("no header of two or more columns was found; check {key}separator", key=reading.key))
    row = max(ranks, key=ranks.__getitem__)
    return row + (row + 2 < len(top) and _ends_headings(top[row], top[row + 1]))


def _has_figures(row: _Row, below: _Row) -> bool:
    """Return whether a row holds numbers or dates, other than years or dates that head columns of numbers."""
    row, below = row[:50], below[:50]
    numeric, numeric_below = (is_number(pl.Series(each, dtype=pl.String)) for each in (row, below))
    dated = [place for place, cell in enumerate(row) if cell and is_period(cell, serial=not numeric_below.all())]
    heads_numbers = len(dated) > 1 and not any(is_period(below[place] or "") for place in dated)
    heads_numbers = heads_numbers and not all(is_period(below[place] or "", serial=True) for place in dated)
    figures = {place for place, cell in enumerate(row) if numeric[place] or place in dated}
    return any(not _is_year(row[place] or "") for place in (figures - set(dated) if heads_numbers else figures))


def _is_year(cell: str) -> bool:
    return re.fullmatch(r"(19|20)\d\d", cell) is not None


def _known_headings(row: _Row, reading: Reading) -> tuple[int, int]:
    """Count, up to two, the cells that name a column, a date or an age band; and those that name a column."""
    patterns = [role.replace("_", " ") for role in reading.kind.roles]
    patterns += [words.WITHIN[role] for role in (*reading.kind.roles, "region") if role in words.WITHIN]
    named = {words.plain(heading) for headings in reading.options.columns.values() for heading in headings}
    cells = [cell for cell in row[:50] if cell]
    labels = [cell for cell in cells if is_period(cell) or age_label(cell)]
    names = [cell for cell in cells if words.says(cell, "|".join(patterns)) or words.plain(cell) in named]
    return min(len({*labels, *names}), 2), min(len(names), 2)


def _with_labels(sheet: Sheet, reading: Reading) -> Sheet:
    """Return a matrix of contacts with the groups as its header and its first column, if it lacks either."""
    cells = sheet.cells
    if not (1 < len(cells) <= _MOST_GROUPS and 2 < cells.width <= _MOST_GROUPS):
        return sheet
    first = cells.to_series(1)
    numbered = _is_numbering(first[1:].to_list()) and cells.width - 1 == len(cells)
    if numbered and re.search("(?i)group|age", first[0] or ""):
        return sheet  # The numbers are the groups' own names.
    has_only_row_labels = cells.width - 2 == len(cells) and not (first.has_nulls() or is_number(first).any())
    cells = cells.drop(first.name) if numbered or has_only_row_labels else cells
    size = cells.width - 1
    above, square = cells[:-size], cells[-size:]
    if len(square) < size or not all(is_number(column).all() for column in square.drop(LINE)):
        return sheet
    header = list(above.drop(LINE).row(-1)) if len(above) else []
    header = header if all(header) and not _is_numbering(header) else []
    if header and (is_number(pl.Series(header)).all() or re.search("(?i)group|contact", " ".join(header))):
        return sheet
    if not (groups := list(first if has_only_row_labels else reading.options.groups or header)):
        raise _which_groups(reading, size)
    if len(groups) != size:
        raise InputError(say("{key}groups: must name all {size} groups of the matrix", key=reading.key, size=size))
    rows = [["group", *groups], *([group, *row] for group, row in zip(groups, square.drop(LINE).rows(), strict=True))]
    labelled = pl.DataFrame(rows, dict.fromkeys(map(str, range(len(groups) + 1)), pl.String), orient="row")
    lines = pl.Series(LINE, [square[LINE][0] - 1, *square[LINE]])
    return Sheet(labelled.insert_column(0, lines), sheet.separator)


def _is_numbering(labels: list[str | None]) -> bool:
    if not all(label and re.fullmatch(_SERIAL_LABEL, label) for label in labels):
        return False
    numbers = [int(re.sub(r"\D", "", label or "")) for label in labels]
    return numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def _which_groups(reading: Reading, size: int) -> Question:
    known = list(reading.known.groups.codes) if reading.known.groups else []
    bands, years = age_bands(known), 5 if size > 10 else 10
    usual = [f"{first}-{first + years - 1}" for first in range(0, years * (size - 1), years)]
    likely = [sorted(known, key=bands.__getitem__) if len(bands) == size else known] if len(known) == size else []
    choices: list[Offer] = [
        ({"groups": list(each)}, note("if its groups are {groups}", groups=quoted(each, 4)))
        for each in dict.fromkeys(map(tuple, [*likely, [*usual, f"{years * (size - 1)}+"]]))
    ]
    doubt = note("the matrix is {size} by {size} and has no labels", size=size)
    return reading.question(doubt, *choices, ("groups", note("the list of its groups, in their order")))
