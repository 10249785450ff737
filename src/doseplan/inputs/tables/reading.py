"""From a file to a tidy table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from doseplan.errors import InputError
from doseplan.inputs.tables.options import TableOptions

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet")
_NO_OPTIONS = TableOptions()


@dataclass(frozen=True)
class Table:
    """A table in its kind's tidy columns, with everything that was handled or left out."""

    path: Path
    tidy: pl.DataFrame
    notes: tuple[str, ...]


def find_table(folder: Path, kind: str, options: TableOptions = _NO_OPTIONS) -> Path | None:
    """The file that `options` names, or else the one named after its kind."""
    if options.file:
        return folder / options.file
    found = sorted(each for each in folder.iterdir() if each.stem.lower() == kind and each.suffix.lower() in SUFFIXES)
    if len(found) > 1:
        raise InputError(f"{folder}: holds {' and '.join(each.name for each in found)}; set tables.{kind}.file")
    return found[0] if found else None


def read_table(
    path: Path,
    kind: str,
    options: TableOptions = _NO_OPTIONS,
    *,
    regions: pl.DataFrame | None = None,
    groups: Sequence[str] | None = None,
    key: str = "study.",
) -> Table:
    """Read one table."""
    tidy = pl.read_csv(path, infer_schema=False).drop("hesitant_or_unsure", "strongly_hesitant", strict=False)
    labels = ("date", "region", "name", "origin", "destination", "group", "contact_group")
    tidy = tidy.with_columns(pl.exclude(labels).cast(pl.Float64), pl.col("^date$").str.to_date())
    return Table(path, tidy, ())
