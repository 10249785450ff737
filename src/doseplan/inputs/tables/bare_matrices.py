"""Contact matrices that are published as bare numbers."""

import re

import polars as pl

from doseplan.errors import InputError, Question
from doseplan.inputs.tables.context import Offer, Reading
from doseplan.inputs.tables.kinds import LINE
from doseplan.inputs.tables.numerals import is_number
from doseplan.inputs.tables.sheet import Sheet
from doseplan.inputs.tables.terms import quoted
from doseplan.messages import note, say
from doseplan.scenario.age_bands import age_bands

_SERIAL_LABEL = r"[A-Za-z]?\d{1,3}"
"""What R and pandas write where there is no label: V1, X1 or 0."""
_MOST_GROUPS = 130


def with_labels(sheet: Sheet, reading: Reading) -> Sheet:
    """Return the sheet with the groups as its header and its first column, if it is a square of numbers alone."""
    cells = sheet.cells
    if not (1 < len(cells) <= _MOST_GROUPS and 2 < cells.width <= _MOST_GROUPS):
        return sheet
    if labelled := _by_row_labels(sheet):
        return labelled
    if _is_numbering(cells.to_series(1)[1:].to_list()) and cells.width - 1 == len(cells):
        if re.search("(?i)group|age", cells.to_series(1)[0] or ""):
            return sheet  # The numbers are the groups' own names.
        cells = cells.drop(cells.columns[1])
    size = cells.width - 1
    above, square = cells[:-size], cells[-size:]
    if len(square) < size or not all(is_number(column).all() for column in square.drop(LINE)):
        return sheet
    header = list(above.drop(LINE).row(-1)) if len(above) else []
    header = header if all(header) and not _is_numbering(header) else []
    if header and (is_number(pl.Series(header)).all() or re.search("(?i)group|contact", " ".join(header))):
        return sheet
    if not (groups := list(reading.options.groups or header)):
        raise _which_groups(reading, size)
    if len(groups) != size:
        raise InputError(say("{key}groups: must name all {size} groups of the matrix", key=reading.key, size=size))
    return _labelled(square, groups, sheet)


def _by_row_labels(sheet: Sheet) -> Sheet | None:
    """Return a matrix whose rows have labels, and whose header is missing or, as R writes it, lacks its corner."""
    size = sheet.cells.width - 2
    above, rows = sheet.cells[:-size], sheet.cells[-size:]
    labels, square = rows.to_series(1), rows.drop(rows.columns[1])
    if len(rows) < max(size, 2) or labels.has_nulls() or not all(is_number(each).all() for each in square.drop(LINE)):
        return None
    has_no_header = above.is_empty() and not is_number(labels).any()
    lacks_corner = len(above) > 0 and above.row(-1)[1:] == (*labels, None)
    return _labelled(square, labels.to_list(), sheet) if has_no_header or lacks_corner else None


def _labelled(square: pl.DataFrame, groups: list[str], sheet: Sheet) -> Sheet:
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
