"""The parts of a report, for the terminal and report.html alike."""

import string
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, Self

import polars as pl

from doseplan.experiments.report.wording import Cell
from doseplan.messages import Note, filled, say

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """A table whose cells are already formatted as text. The `caption` says what they hold."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""

    @classmethod
    def of(cls, rows: pl.DataFrame | Sequence[dict[str, Any]], columns: Mapping[str, Cell], caption: str = "") -> Self:
        """Return the table of some rows. `columns` holds how to make each cell, by its heading."""
        named = rows.to_dicts() if isinstance(rows, pl.DataFrame) else rows
        return cls(list(columns), [[_cell(each, row) for each in columns.values()] for row in named], caption)


def _cell(cell: Cell, row: dict[str, Any]) -> str:
    if callable(cell):
        return cell(row)
    is_missing = any(row[name] is None for _, name, _, _ in string.Formatter().parse(cell) if name)
    return say("n/a") if is_missing else filled(cell, row)


@dataclass(frozen=True)
class Section:
    """A part of report.html.

    `figure` is a name and a function that draws the figure. The function is called only when the report is written,
    and the figure is then saved as figures/NAME.png and figures/NAME.pdf. `place` is "top" for what a reader needs
    before the evidence, and "end" for the assumptions and the method.
    """

    title: str
    text: str
    table: Table | None = None
    figure: "tuple[str, Callable[[], Figure]] | None" = None
    place: Literal["top", "middle", "end"] = "middle"
    links: Mapping[str, str] = field(default_factory=dict)
    """Relative addresses of other pages, by their text."""


def drawn_later(module: str, function: str, *arguments: Any) -> "Callable[[], Figure]":
    """Return what draws a figure by a function in this package, and only then loads Matplotlib, which is slow."""
    return lambda: getattr(import_module(f"{__package__}.{module}"), function)(*arguments)


@dataclass(frozen=True)
class Report:
    """What a study has to say. report.html shows all of it, and the terminal its opening, table and warnings.

    Attributes:
        title: The heading.
        verdict: The answer in plain words, which the manifest keeps. It opens the page if there is no `action`.
        table: The main table.
        notes: Further findings, and warnings.
        sections: The figures and the other tables, each with its text.
        limits: What the verdict rests on, and what it leaves out.
        is_table_whole: Whether the terminal shows every row of the main table, unless there are hundreds.
        action: What to do, in one sentence.
        reasons: The short, labelled paragraphs that follow the action.
        finding: What the study itself found, where the `action` is the decision. It heads the evidence.
        file_notes: The notes on how a file was read, which the page keeps for its last part.
        meanings: What each of the policies is.
    """

    title: str
    verdict: str
    table: Table | None = None
    notes: Sequence[Note] = ()
    sections: Sequence[Section] = ()
    limits: Sequence[str] = ()
    is_table_whole: bool = False
    action: str = ""
    reasons: Sequence[tuple[str, str]] = ()
    finding: str = ""
    file_notes: Sequence[Note] = ()
    meanings: Mapping[str, Note] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        """The notes that are warnings, in words."""
        return list(dict.fromkeys(str(each) for each in self.notes if each.is_warning))

    @property
    def findings(self) -> list[str]:
        """The other notes, in words."""
        return list(dict.fromkeys(str(each) for each in self.notes if not each.is_warning))

    @property
    def opening(self) -> str:
        """The action and its reasons, or else the verdict, as one text."""
        return "\n".join([self.action or self.verdict, *(f"{label}. {text}" for label, text in self.reasons)])

    @property
    def figures(self) -> "dict[str, Callable[[], Figure]]":
        """The function that draws each figure, by name."""
        return dict(section.figure for section in self.sections if section.figure)


def labelled(
    *, why: str = "", does: str = "", saves: str = "", sure: str = "", worse_off: str = "", would_change: str = ""
) -> list[tuple[str, str]]:
    """Return the paragraphs that follow an action, under the labels and in the order that every report uses."""
    paragraphs = {
        say("Why"): why,
        say("What it does"): does,
        say("What it saves"): saves,
        say("How sure"): sure,
        say("Who is worse off"): worse_off,
        say("What would change this"): would_change,
    }
    return [(label, text.strip()) for label, text in paragraphs.items() if text.strip()]
