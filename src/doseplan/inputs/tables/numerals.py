"""Numbers in any of the ways that they are written, or a refusal where two readings differ."""

import polars as pl

from doseplan.errors import InputError
from doseplan.inputs.tables.options import OptionError

MISSING = ("na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "-", "--", ".", "..", "...", ":", "\u2013", "\u2014")
_GROUPING = r"(\d)[\s'\u{2019}_](\d{3})"
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_PATTERNS = {
    "point": r"^[+-]?(\d+|[1-9]\d{0,2}(,\d{3})+|[1-9]\d?(,\d\d)+,\d{3})?(\.\d*)?([eE][+-]?\d+)?$",
    "comma": r"^[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+)?(,\d*)?([eE][+-]?\d+)?$",
}


def bare(cells: pl.Series) -> pl.Series:
    """Without percent signs and spaces between thousands, and null where a word stands for nothing."""
    text = cells.str.replace(r"\s*%$", "").str.replace("\u2212", "-")
    for _ in range(2):
        text = text.str.replace_all(_GROUPING, "$1$2")
    return text.set(text.str.to_lowercase().is_in(MISSING).fill_null(False), None)


def are_numbers(cells: pl.Series) -> bool:
    """Whether most of the first cells that hold anything are."""
    text = bare(cells.drop_nulls().head(200)).drop_nulls()
    return bool((text.str.contains("|".join(_PATTERNS.values())) & text.str.contains(r"\d")).sum() > len(text) / 2)


def numbers(
    cells: pl.Series, lines: pl.Series, decimal: str | None, *, are_counts: bool, separator: str | None
) -> tuple[pl.Series, str | None]:
    """The values, and a note if their marks had to be interpreted. The name of `cells` is the column's heading."""
    text, note = bare(cells), None
    fits = {mark: text.str.contains(pattern) & text.str.contains(r"\d") for mark, pattern in _PATTERNS.items()}
    if decimal is None:
        only = {mark: (fits[mark] & ~fits[other]).sum() for mark, other in (("point", "comma"), ("comma", "point"))}
        decimal = max(only, key=only.__getitem__)
        if not any(only.values()) and (unclear := text.str.contains(_EITHER)).any():
            example = text.filter(unclear)[0]
            usual = ("," in example and separator not in (";", "\t", "|")) or ("." in example and separator == ";")
            if not (are_counts and usual):
                where = f"row {lines.filter(unclear)[0]}: '{example}' under '{cells.name}'"
                raise OptionError(f"{where} could be thousands or a decimal; give point or comma as", "decimal")
            decimal, note = "point" if "," in example else "comma", f"'{example}' is read as thousands, being a count."
    thousands, mark = (",", ".") if decimal == "point" else (".", ",")
    plain = text.str.replace_all(thousands, "", literal=True).str.replace(mark, ".", literal=True)
    values = plain.cast(pl.Float64, strict=False)
    if (wrong := text.is_not_null() & ~(fits[decimal] & values.is_finite()).fill_null(False)).any():
        like = f" with a decimal {decimal}, like the others" if (fits["point"] | fits["comma"]).filter(wrong)[0] else ""
        raise InputError(
            f"row {lines.filter(wrong)[0]}: '{cells.filter(wrong)[0]}' under '{cells.name}' is not a number{like}"
        )
    return values, note
