"""From a file to a tidy table."""

import datetime
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from doseplan.errors import InputError, suggest
from doseplan.inputs.tables import series, words
from doseplan.inputs.tables.cells import LINE, Sheet, sheet_of
from doseplan.inputs.tables.dates import dates
from doseplan.inputs.tables.kinds import COUNTS, GROUP_COLUMNS, KINDS, REGION_COLUMNS, SHARES
from doseplan.inputs.tables.labels import Labels, resolved
from doseplan.inputs.tables.layout import OTHER, long_table
from doseplan.inputs.tables.numerals import are_numbers, bare, numbers
from doseplan.inputs.tables.options import OptionError, TableOptions

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet")
_NO_OPTIONS = TableOptions()


@dataclass(frozen=True)
class Table:
    """A table in its kind's tidy columns. `how` it was read is routine; `notes` are what was handled or left out."""

    path: Path
    tidy: pl.DataFrame
    how: tuple[str, ...]
    notes: tuple[str, ...]


def find_table(folder: Path, kind: str, options: TableOptions = _NO_OPTIONS) -> Path | None:
    """The file that `options` names, or else the one named after its kind."""
    if options.file:
        return folder / options.file
    found = sorted(each for each in folder.iterdir() if each.stem.lower() == kind and each.suffix.lower() in SUFFIXES)
    if len(found) > 1:
        raise InputError(
            f"{folder}: holds {' and '.join(each.name for each in found)}; set scenario.tables.{kind}.file"
        )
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
    """One table, joined to the `regions` and `groups` if they are known. `key` goes before a setting in an error."""
    if kind not in KINDS:
        raise InputError(f"{key}kind: unknown kind of table '{kind}'; {suggest(kind, KINDS)}")
    known = None if regions is None else Labels(regions["region"].to_list(), regions.get_column("name", default=()))
    try:
        reading = _Reading(sheet_of(path, kind, options), kind, options, known)
        tidy = reading.tidy(Labels(groups) if groups else None)
        return Table(path, tidy, tuple(reading.how), tuple(dict.fromkeys(reading.notes)))
    except OptionError as error:
        raise InputError(f"{path}: {error} {key}{error.option}") from None
    except InputError as error:
        raise InputError(f"{path}{',' if str(error).startswith('row ') else ':'} {error}") from None


class _Reading:
    def __init__(self, sheet: Sheet, kind: str, options: TableOptions, regions: Labels | None) -> None:
        self._kind, self._options, self._regions, self._separator = KINDS[kind], options, regions, sheet.separator
        long = long_table(sheet.cells, self._kind, options, regions)
        self._rows, self._headings, self.notes = long.rows, long.headings, long.notes
        self._keys = [name for name in ("date", *REGION_COLUMNS, *GROUP_COLUMNS) if name in self._rows.columns]
        self._values = [
            name
            for name in (*self._kind.values, *self._kind.optional)
            if name in self._headings and name not in (*self._keys, "name")
        ]
        taken = ", ".join(
            f"{name} from {heading if heading.startswith('the ') else repr(heading)}"
            for name, heading in self._headings.items()
        )
        self.how = [f"Read as {sheet.how}.", f"Columns: {taken}."]
        if "others are" in sheet.how and options.sheet is None:
            self.notes.append(self.how.pop(0))

    def tidy(self, groups: Labels | None) -> pl.DataFrame:
        self._drop_remarks()
        for name in self._values:
            self._read_numbers(name)
        if "date" in self._keys:
            self._read_dates()
        for column in (key for key in self._keys if key != "date"):
            known = groups if column in GROUP_COLUMNS else self._regions if column in self._kind.keys else None
            self._rows = resolved(self._rows, column, self._values[0], known, self._options, self.notes)
        self._drop_empty()
        parts = self._settle_repeats()
        rows = self._series(parts) if "date" in self._keys else self._summed(self._rows, self._keys)
        if self._headings[self._values[0]] == "the cells" and self._kind.keys[0] in ("origin", "group"):
            rows_of, columns_of = (set(rows[key]) for key in self._kind.keys)
            for label in sorted(rows_of ^ columns_of) if not (self._regions and "origin" in self._keys) else ():
                raise InputError(f"'{label}' has a row or a column in the matrix, but not both")
        if "origin" in self._keys:
            staying = rows.filter(pl.col("origin") == pl.col("destination"))
            if len(staying):
                self.notes.append(f"The {staying['travellers'].sum():,.0f} who stay within their region are left out.")
            rows = rows.filter(pl.col("origin") != pl.col("destination"), pl.col("travellers") > 0)
        columns = [*self._kind.keys, *(["name"] if "name" in rows.columns else []), *self._values]
        return rows.select(columns)

    def _drop_remarks(self) -> None:
        """Footnotes, and rows that total the dates."""
        rows, keys = self._rows, self._keys
        has_value = pl.any_horizontal(
            bare(rows[name]).str.contains(r"^[+-]?[\d.,]").fill_null(False) for name in self._values
        )
        last = rows.filter(has_value)[LINE].max()
        if last is None:
            raise InputError(f"holds no numbers under '{self._headings[self._values[0]]}'")
        is_short = pl.sum_horizontal(pl.col(pl.String).is_not_null()) <= 1 + ("the header" in self._headings.values())
        is_remark = pl.any_horizontal(pl.col(keys).str.contains(r"^[#*`]|[:.] |\S+ \S+ \S+ \S+")).fill_null(True)
        below = (pl.col(LINE) > last) & (is_remark | (is_short & (len(keys) > 1)))
        remarks = below | (
            is_short & ~has_value & pl.any_horizontal(pl.col(keys).str.starts_with("#")).fill_null(False)
        )
        if "date" in keys:
            totals = [text for text in rows["date"].drop_nulls().unique() if words.is_just(text, words.TOTAL)]
            remarks |= pl.col("date").is_in(totals).fill_null(False)
        if len(lines := rows.filter(remarks)[LINE].unique().sort()):
            self.notes.append(f"Left out as remarks or totals: row {', '.join(map(str, lines[:6]))}.")
        rows = rows.filter(~remarks)
        if "name" in rows.columns:
            rows = rows.with_columns(region=pl.coalesce("region", "name"))
        texts = [name for name in rows.columns if name != LINE and name not in self._values]
        for row in rows.filter(pl.any_horizontal(pl.col(keys).is_null())).head(1000).iter_rows(named=True):
            if not any(row[name] and words.is_just(row[name], words.TOTAL) for name in texts):
                missing = next(key for key in keys if row[key] is None)
                raise InputError(f"row {row[LINE]}: has no {missing.replace('_', ' ')}; fill it in, or remove the row")
            self.notes.append(f"Left out as a total: row {row[LINE]}.")
        self._rows = rows.drop_nulls(keys)

    def _read_numbers(self, name: str) -> None:
        cells, lines, heading = self._rows[name], self._rows[LINE], self._headings[name]
        values, note = numbers(
            cells.alias(heading), lines, self._options.decimal, are_counts=name in COUNTS, separator=self._separator
        )
        self.notes += [note] if note else []
        marked = cells.str.ends_with("%").fill_null(False)
        if name in SHARES:
            said = self._options.unit or ("percent" if words.says(heading, words.PERCENT) else None)
            if said is None and (values.filter(~marked) > 1).any():
                raise OptionError(f"'{heading}' has shares above 1; if they are percentages, give percent as", "unit")
            values = (values / 100).round(15).zip_with(marked | (said == "percent"), values)
        wrong = (
            (values < 0) & ("date" not in self._keys) | (values > 1) & (name in SHARES) | marked & (name not in SHARES)
        )
        if wrong.any():
            raise InputError(
                f"row {lines.filter(wrong)[0]}: '{cells.filter(wrong)[0]}' cannot be the {name.replace('_', ' ')}"
            )
        if name == "population" and (values % 1 != 0).any() and (values < 10_000).all():
            raise InputError(f"'{heading}' seems to be in thousands, millions or shares; give it in people")
        self._rows = self._rows.with_columns(values.alias(name))

    def _read_dates(self) -> None:
        first = self._rows.unique("date", keep="first", maintain_order=True).select("date", LINE).rows()
        found, note = dates(((text, f"row {line}") for text, line in first), self._options.date_order)
        self.how += [note] if note else []
        self._rows = self._rows.with_columns(pl.col("date").replace_strict(found, return_dtype=pl.Date))
        days = sorted(set(found.values()))
        if "doses" in self._values and self._options.date_marks == "end":
            gaps = sorted((later - earlier).days for earlier, later in itertools.pairwise(days)) or [7]
            self._rows = self._rows.with_columns(pl.col("date") - datetime.timedelta(gaps[len(gaps) // 2] - 1))
            self.notes.append("Each date is moved back to the first day of the period that it ends.")
        elif (
            "doses" in self._values
            and self._options.date_marks is None
            and words.says(self._headings["date"], words.PERIOD_END)
        ):
            self.notes.append(
                "The dates end their periods, and the doses count as available from then on; date_marks=end moves them "
                "back to each period's first day."
            )

    def _drop_empty(self) -> None:
        needed = self._kind.values[0]
        empty = self._rows.filter(
            pl.all_horizontal(pl.col(self._values).is_null()) if "date" in self._keys else pl.col(needed).is_null()
        )
        if len(empty) and needed in ("population", "ifr", "contacts"):
            raise InputError(f"row {empty[LINE][0]}: has no {needed} for '{empty[self._keys[-1]][0]}'")
        if len(empty):
            self.notes.append(
                f"Left out as giving no {needed}: {len(empty):,} entries, the first in row {empty[LINE][0]}."
            )
        self._rows = self._rows.join(empty, on=[LINE, *self._keys], how="anti", maintain_order="left")
        if self._rows.is_empty():
            raise InputError("no rows are left")

    def _settle_repeats(self) -> list[str]:
        """Leave one row for each key and part of a breakdown. Returns the columns of the breakdown."""
        rows, keys, choice = self._rows, self._keys, self._options.repeats

        def repeated(by: list[str]) -> pl.DataFrame:
            return rows.filter(rows.select(by).is_duplicated())

        if repeated(keys).is_empty():
            return []
        others = [name for name in rows.columns if name.startswith(OTHER)]
        varying = [name for name in others if rows.n_unique([*keys, name]) > rows.n_unique(keys)]
        if choice in ("first", "last"):
            self.notes.append(f"Of rows that give the same thing, the {choice} is used.")
            self._rows = rows.unique(keys, keep=choice, maintain_order=True)
            return []
        parts = [
            name
            for name in varying
            if words.says(name, words.BREAKDOWN)
            and not (are_numbers(rows[name]) and not words.says(name, words.WITHIN["group"]))
        ]
        parts = parts if self._values[0] in COUNTS else []
        for name in parts:
            rows = resolved(
                rows.drop("name", strict=False).with_columns(pl.col(name).fill_null("unknown")),
                name,
                self._values[0],
                None,
                TableOptions(keep=self._options.keep, leave_out=self._options.leave_out),
                self.notes,
            ).join(rows.select(LINE, *keys, pl.col("^name$")), on=[LINE, *keys], maintain_order="left")
            self.notes.append(
                f"Rows are added up over the {rows[name].n_unique()} values of '{name.removeprefix(OTHER)}'."
            )
            self._note_uneven(rows, name)
        if choice == "sum":
            self.notes.append("Rows that give the same thing are added up.")
            self._rows = self._summed(rows, [*keys, *parts])
            return parts
        # The same delivery twice may be a slip, or two deliveries.
        if self._values[0] not in ("doses", "travellers") and len(
            alike := rows.unique([*keys, *parts, *self._values], maintain_order=True)
        ) < len(rows):
            self.notes.append(f"{len(rows) - len(alike):,} rows that repeat another's figures are left out.")
            rows = alike
        if len(twice := repeated([*keys, *parts])):
            same = twice.join(twice.head(1), on=[*keys, *parts], how="semi")
            what = ", ".join(str(same[key][0]) for key in keys)
            told = [name.removeprefix(OTHER) for name in varying if same[name].n_unique() > 1 and name not in parts]
            advice = f"choose rows by '{told[0]}' with where, or " if told else ""
            raise OptionError(
                f"row {same[LINE][0]} and row {same[LINE][1]} are both for {what}; {advice}give sum, first or last as",
                "repeats",
            )
        self._rows = rows
        return parts

    def _note_uneven(self, rows: pl.DataFrame, part: str) -> None:
        if self._keys == ["region"]:
            own = rows.group_by("region", maintain_order=True).agg(
                pl.col(part).sort().str.join(","), pl.col("^name$").first()
            )
            odd = own.filter(pl.col(part) != own[part].mode().sort()[0])
            for label in odd.get_column("name", default=odd["region"])[:3]:
                self.notes.append(
                    f"Warning: '{label}' has other values of '{part.removeprefix(OTHER)}' than the rest, so people may "
                    "be missing."
                )

    def _summed(self, rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
        if not rows.select(keys).is_duplicated().any():
            return rows
        sums = (pl.when(pl.col(name).is_not_null().any()).then(pl.col(name).sum()) for name in self._values)
        return rows.group_by(keys, maintain_order=True).agg(*sums, pl.col(f"^({LINE}|name)$").first())

    def _series(self, parts: list[str]) -> pl.DataFrame:
        """Cases and deaths as running totals, and doses per date."""
        rows, within = (
            self._rows.sort("date", maintain_order=True),
            [key for key in (*self._keys, *parts) if key != "date"],
        )
        for name in self._values:
            cumulative, reason = self._options.cumulative, "the setting says so"
            if cumulative is None:
                cumulative, reason = series.is_cumulative(rows, name, within, self._headings[name])
            said = self.notes if reason == series.STEPPED_UP else self.how
            said.append(f"The {name} are {'running totals' if cumulative else 'per date'}, as {reason}.")
            rows = series.per_date(rows, name, within) if cumulative else rows
        rows, within = self._summed(rows, list(self._kind.keys)), list(self._kind.keys[1:])
        if "doses" not in self._values:
            for name in self._values:
                rows = series.running(rows, name, within)
        elif falls := (rows["doses"] < 0).sum():
            self.notes.append(f"Downward corrections of doses, taken off the dates before them: {falls:,}.")
            rows = series.without_corrections(rows, "doses", within)
        return rows
