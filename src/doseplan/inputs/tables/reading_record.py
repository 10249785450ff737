"""The record of one reading: what became of every column and row of a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import polars as pl

from doseplan.errors import InputError
from doseplan.inputs.tables.kinds import LINE
from doseplan.inputs.tables.terms import counted, first_few, quoted
from doseplan.messages import Note, note, say

_NOT_USED, _NOTHING = "not_used", note("{text}", text="")


@dataclass
class Account:
    """The account of how one file was read. `dataclasses.asdict` makes it plain data, which a manifest keeps."""

    file: str
    kind: str
    format: Note = _NOTHING
    """How the file is stored, such as its encoding and separator, or the name of its sheet."""
    summary: Note = _NOTHING
    """The dates, the labels and the totals of the tidy table."""
    columns: list[tuple[str | Note, Note]] = field(default_factory=list)
    """Each heading, or span of headings, with what its column was used for."""
    entry: str = "row"
    """What is counted below: rows, or the cells of a wide table."""
    entries: int = 0
    used: int = 0
    left_out: list[tuple[int, Note]] = field(default_factory=list)
    """How many entries were left out, and why. With those that are used, they add up to `entries`."""
    how: list[Note] = field(default_factory=list)
    """Routine facts, which only the report shows."""
    notes: list[Note] = field(default_factory=list)
    """The facts that the terminal shows too. A fault of the data is a warning."""

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> Self:
        """Return the account that was stored as plain data."""
        notes = {
            **{key: Note.read(stored[key]) for key in ("format", "summary")},
            **{key: list(map(Note.read, stored[key])) for key in ("how", "notes")},
            "columns": [
                (heading if isinstance(heading, str) else Note.read(heading), _read_use(use))
                for heading, use in stored["columns"]
            ],
            "left_out": [(count, Note.read(reason)) for count, reason in stored["left_out"]],
        }
        return cls(**{**stored, **notes})

    def leave_out(
        self, rows: pl.DataFrame, unwanted: pl.Expr | pl.Series, reason: Note, labels: Sequence[str] = ()
    ) -> pl.DataFrame:
        """Return the rows without the unwanted ones, which are recorded with the reason and any of their labels."""
        reason = note("{reason}: {labels}", reason=reason, labels=quoted(labels)) if labels else reason
        is_unwanted = rows.select(unwanted).to_series().fill_null(False)
        if not is_unwanted.any():
            return rows
        if is_unwanted.all() and self.kind != "travel":  # Only travel may well be none at all.
            raise InputError(say("no rows are left; the last were left out {reason}", reason=reason))
        why = note("{reason} (first in row {row})", reason=reason, row=rows[LINE].filter(is_unwanted)[0])
        self.left_out.append((int(is_unwanted.sum()), why))
        return rows.filter(~is_unwanted)

    def leave_out_labels(self, rows: pl.DataFrame, column: str, labels: Sequence[str], reason: Note) -> pl.DataFrame:
        """Return the rows without those of some labels, which are named after the reason."""
        return self.leave_out(rows, pl.col(column).is_in(labels), reason, labels)

    def count_cells(self, cells_per_row: int) -> None:
        """Count cells from now on, as each row of a wide table has become several entries."""
        self.entry, self.entries = "cell", self.entries * cells_per_row
        self.left_out = [(count * cells_per_row, reason) for count, reason in self.left_out]

    def guesses(self) -> list[Note]:
        """Return the warnings, each with the file's name."""
        return [of_file(self.file, each) for each in self.notes if each.is_warning]

    def briefly(self) -> list[Note]:
        """Return the lines for the terminal: one of what was read and what was not, and one for each note."""
        used = [
            name if str(name).replace(" ", "_") == use.code else note("'{heading}' as {use}", heading=name, use=use)
            for name, use in self.columns
            if use.code != _NOT_USED
        ]
        line = [
            note("{file} ({format}): {summary}.", file=self.file, format=self.format, summary=self.summary),
            note("Columns: {columns}.", columns=first_few(used)),
        ]
        if unused := [heading for heading, use in self.columns if use.code == _NOT_USED]:
            line.append(note("Not used: {columns}.", columns=quoted(unused, 12)))
        if self.left_out:
            line.append(note("Left out: {entries:; }.", entries=self._left_out_phrases()))
        facts = [of_file(self.file, each) for each in self.notes if not each.is_warning]
        return [note("{sentences: }", sentences=line), *facts, *self.guesses()]

    def in_full(self) -> list[tuple[str, str]]:
        """Return everything in words, as pairs of a subject and a sentence."""
        used = say("{used:,} of {entries:,}", used=self.used, entries=self.entries)
        notes = (say("Warning: {text}", text=each) if each.is_warning else str(each) for each in self.notes)
        return [
            (say("Format"), str(self.format)),
            *((say("Column '{heading}'", heading=heading), str(use)) for heading, use in self.columns),
            (say("Rows used") if self.entry == "row" else say("Cells used"), used),
            *((say("Left out"), str(phrase)) for phrase in self._left_out_phrases()),
            *((say("Reading"), str(each)) for each in self.how),
            *((say("Note"), each) for each in notes),
        ]

    def _left_out_phrases(self) -> list[Note]:
        return [note("{entries} {reason}", entries=counted(n, self.entry), reason=why) for n, why in self.left_out]


def not_used(why: Note | None = None) -> Note:
    """Return the use of a column that has none."""
    return replace(note("not used: {why}", why=why) if why else note("not used"), code=_NOT_USED)


def of_file(file: str, said: Note) -> Note:
    """Return a note with the name of its file before it."""
    return replace(note("{file}: {text}", file=file, text=said), is_warning=said.is_warning, code=said.code)


def _read_use(stored: Mapping[str, Any] | str) -> Note:
    """Return a column's use. Older manifests hold it as English text, which then has to give its code."""
    if not isinstance(stored, str):
        return Note.read(stored)
    return replace(Note.read(stored), code=_NOT_USED if stored.startswith("not used") else stored.replace(" ", "_"))
