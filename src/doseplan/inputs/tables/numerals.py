"""Numbers in any of the ways that they are written, or a question where two readings differ."""

import polars as pl

from doseplan.errors import RowError
from doseplan.inputs.tables.context import Offer, Reading
from doseplan.inputs.tables.sheet import TYPED, as_shown
from doseplan.messages import note, say

DASHES = ("-", "--", "\u2013", "\u2014")
"""These stand for zero as often as for a missing figure, like an empty cell."""
NOT_KNOWN = (
    *("na", "n/a", "n.a.", "nan", "null", "none", "#n/a", ".", "..", "...", "\u2026", ":", "?"),
    *("nd", "n.d.", "nr", "missing", "unknown", "no data", "not reported", "not available"),
)
SUPPRESSED = (
    r"(?i)^(?:(?:<|<=|\u{2264}|less than|fewer than) ?\d+|[01] ?(?:-|\u{2013}|to) ?\d\d?|\*+|suppressed|\[[cx]\]|x)$"
)
"""Small counts that a publisher hides to protect privacy."""
_GROUPING = r"(\d)[\s'\u{2019}_](\d{3})"
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_PATTERNS = {
    "point": r"^[+-]?(\d+|[1-9]\d{0,2}(,\d{3})+|[1-9]\d?(,\d\d)+,\d{3})?(\.\d*)?([eE][+-]?\d+)?$",
    "comma": r"^[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+)?(,\d*)?([eE][+-]?\d+)?$",
}


def bare(cells: pl.Series) -> pl.Series:
    """Return cells without percent signs and spaces between thousands, and null where a word stands for nothing."""
    text = cells.str.replace(r"\s*%$", "").str.replace("\u2212", "-", literal=True)
    for _ in range(2):
        text = text.str.replace_all(_GROUPING, "$1$2")
    return text.set(text.str.to_lowercase().is_in([*NOT_KNOWN, *DASHES]).fill_null(False), None)


def is_number(cells: pl.Series) -> pl.Series:
    """Return whether each cell holds a number, with either decimal mark."""
    text = bare(cells)
    return (text.str.contains("|".join(_PATTERNS.values())) & text.str.contains(r"\d")).fill_null(False)


def are_numbers(cells: pl.Series) -> bool:
    """Return whether most of the first cells that hold a figure or a word hold a number."""
    first = cells.drop_nulls().head(1000)
    first = first.filter(bare(first).is_not_null())
    numbers = is_number(first)
    if not numbers.any():
        return False
    # Age bands such as 0-4 and <5 look like suppressed counts, but come with other bands.
    words = first.filter(~numbers & ~first.str.contains(SUPPRESSED))
    return bool(numbers.sum() > len(words))


def evident_mark(cells: pl.Series) -> str | None:
    """Return "point" or "comma" if some of the cells can be read only with that decimal mark."""
    text = _untyped(cells)
    # No share is over a thousand percent, so a mark before a percent sign is a decimal one.
    percentages = text.filter(cells.str.ends_with("%"))
    for name, mark in {"point": ".", "comma": ","}.items():
        if percentages.str.contains(mark, literal=True).any():
            return name
    fits = _fits(text)
    only = {mark: (fits[mark] & ~fits[other]).sum() for mark, other in (("point", "comma"), ("comma", "point"))}
    return max(only, key=only.__getitem__) if any(only.values()) else None


def unclear_marks(cells: pl.Series) -> pl.Series:
    """Return whether each cell has a mark that could be either a decimal one or one between thousands."""
    return _untyped(cells).str.contains(_EITHER).fill_null(False)


def _untyped(cells: pl.Series) -> pl.Series:
    """Return the `bare` cells, with null for those that are numbers by their type."""
    return bare(cells.set(cells.str.contains(f"{TYPED}%?$").fill_null(False), None))


def _fits(text: pl.Series) -> dict[str, pl.Series]:
    return {mark: text.str.contains(pattern) & text.str.contains(r"\d") for mark, pattern in _PATTERNS.items()}


def decimal_mark(reading: Reading, cells: pl.Series, lines: pl.Series, are_whole: bool, separator: str | None) -> str:
    """Return "point" or "comma" for a column, whose name is its heading. `are_whole` says that it counts things."""
    if (mark := reading.options.decimal or evident_mark(cells)) or not (unclear := unclear_marks(cells)).any():
        return mark or "point"
    text = bare(cells).filter(unclear)[0]
    if_thousands, if_decimal = ("point", "comma") if "," in text else ("comma", "point")
    # A count cannot be 1.2. But the decimal mark that goes with the file's separator may show that it is no count.
    if are_whole and ("," if separator == ";" else ".") not in text:
        return if_thousands
    as_thousands: Offer = ({"decimal": if_thousands}, note("if it is {number}", number=text[:-4] + text[-3:]))
    as_decimal: Offer = ({"decimal": if_decimal}, note("if the mark is a decimal one"))
    doubt = note("'{text}' under '{heading}' could be thousands or a decimal", text=text, heading=cells.name)
    raise reading.question(doubt, *(as_thousands, as_decimal)[:: 1 if are_whole else -1], row=lines.filter(unclear)[0])


def numbers(cells: pl.Series, lines: pl.Series, decimal: str) -> pl.Series:
    """Return the values of a column, whose name is its heading, with a "point" or a "comma" as its `decimal` mark."""
    text = bare(cells)
    is_typed, fits = text.str.ends_with(TYPED).fill_null(False), _fits(text)
    plain = text.str.replace_many({",": ""} if decimal == "point" else {".": "", ",": "."})
    values = text.zip_with(is_typed, plain).cast(pl.Float64, strict=False)
    if (wrong := text.is_not_null() & ~((is_typed | fits[decimal]) & values.is_finite()).fill_null(False)).any():
        cell, fault = as_shown(cells.filter(wrong)[0]), say("is not a number")
        if cell.startswith("#"):
            fault = say("is a spreadsheet's error; mend or recalculate that cell")
        elif (fits["point"] | fits["comma"]).filter(wrong)[0]:
            mark = say("point") if decimal == "point" else say("comma")
            fault = say("is not a number with a decimal {mark}, like the others", mark=mark)
        fault = say("'{cell}' under '{name}' {fault}", cell=cell, name=cells.name, fault=fault)
        raise RowError(lines.filter(wrong)[0], fault)
    return values
