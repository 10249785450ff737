"""What every reproduction shares: claims that are judged by tests, published numbers, and the report."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import Cell
from doseplan.experiments.run.context import StudyContext
from doseplan.messages import Note, listed

Claims = Iterator[dict[str, Any]]
Numbers = dict[tuple[str, str], list[dict[str, Any]]]
"""Rows of `beside`, by the claim that they test and its source."""
MATCH_COLUMNS: dict[str, Cell] = {
    "matches": lambda row: "yes" if row["matches"] else "no",
    "note": lambda row: row["why"] or "",
}
_NUMBER_COLUMNS: dict[str, Cell] = {
    "quantity": "{quantity}",
    "published": lambda row: _shown(row["published"]),
    "computed": lambda row: _shown(row["computed"]),
    "tolerance": lambda row: _shown(row["tolerance"]),
}


def claim(text: str, source: str, tests: ArrayLike, evidence: str) -> dict[str, Any]:
    """Return a row for a claim, which holds if every test passes, fails if none does, and otherwise holds partly.

    `source` is the paper's section, figure or table, and `evidence` states the computed numbers in words.
    Raise `ValueError` if there are no tests.
    """
    passed = np.ravel(tests).astype(bool).tolist()
    if not passed:
        raise ValueError(f"nothing tests the claim: {text}")
    verdict = "holds" if all(passed) else "partly" if any(passed) else "fails"
    row = {"claim": text, "verdict": verdict, "passed": sum(passed), "tested": len(passed)}
    return row | {"evidence": evidence, "source": source}


def spread(values: Iterable[float], form: str = ".0%") -> str:
    """Return the least and the greatest of some numbers, as in "52% to 62%"."""
    low, *_, high = (format(each, form) for each in sorted([*values] * 2))
    return low if low == high else f"{low} to {high}"


def beside(quantity: str, published: float, computed: float, tolerance: float, why: str = "") -> dict[str, Any]:
    """Return a row that compares a published number with the computed one, within an absolute tolerance.

    The tolerance is one unit of the last digit that is printed, unless the paper gives the number as rough or it comes
    from random trials. `why` explains a difference that is known to remain.
    """
    row = {"quantity": quantity, "published": float(published), "computed": float(computed)}
    return row | {"tolerance": float(tolerance), "matches": bool(abs(computed - published) <= tolerance), "why": why}


def matching(text: str, source: str, rows: Sequence[dict[str, Any]], evidence: str = "") -> dict[str, Any]:
    """Return the claim that some rows of `beside` match, so that no miss is left out of the verdict."""
    pairs = [f"{_shown(row['computed'])} for {_shown(row['published'])}" for row in rows]
    reasons = dict.fromkeys(row["why"] for row in rows if row["why"] and not row["matches"])
    return claim(text, source, [row["matches"] for row in rows], "; ".join([evidence or listed(pairs), *reasons]))


def _shown(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "not found"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def write_tables(context: StudyContext, tables: Mapping[str, pl.DataFrame]) -> None:
    """Write each table under its name."""
    for name, table in tables.items():
        context.folder.write_table(name, table)


def paper_report(
    run: ReportedRun, authors: str, sections: Iterable[Section], limits: Iterable[str], notes: Iterable[Note] = ()
) -> Report:
    """Return a reproduction's report: its claims, its own `sections`, and then any numbers from `beside`."""
    claims, sections, notes = run["claims"], list(sections), list(notes)
    if "published" in run and "quantity" in (numbers := run["published"]).columns:
        text = f"{numbers['matches'].sum()} of {len(numbers)} numbers match within their tolerance."
        sections.append(Section("Published and computed", text, Table.of(numbers, _NUMBER_COLUMNS | MATCH_COLUMNS)))
        notes.insert(0, Note.read(text))
    columns: dict[str, Cell] = {
        "claim": "{claim}",
        "where": lambda row: str(row.get("source", "")),
        "verdict": "{verdict} ({passed} of {tested})",
        "computed": "{evidence}",
    }
    counts = Counter(claims["verdict"])
    return Report(
        title=f"Reproduction: {authors}",
        verdict=f"Of {len(claims)} checks of the published claims, {counts['holds']} hold, {counts['partly']} hold in "
        f"part and {counts['fails']} fail.",
        table=Table.of(claims, columns),
        notes=notes,
        sections=sections,
        limits=[*limits, "The claims are paraphrased, and the test of each is this project's reading."],
    )
