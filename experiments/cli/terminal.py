"""A study's answer on the terminal."""

import os
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from doseplan.experiments.report.content import Report
from doseplan.experiments.run.results import Results
from doseplan.experiments.store.manifest import language_of
from doseplan.messages import in_language, say

_MOST_ROWS, _MOST_ROWS_OF_A_WHOLE_TABLE = 40, 120


def show(results: Results) -> None:
    """Print a run's recommendation, its main table, its warnings, and the path of report.html.

    A study that recommends nothing, such as `inspect`, has its verdict and all its notes printed instead.
    """
    with in_language(language_of(results.manifest)):
        _show(results)


def _show(results: Results) -> None:
    report = results.story()
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    if console.is_terminal:
        console.soft_wrap = False
    else:
        console.width = 200
    console.print(f"\n{report.title}\n", style="dim")
    console.print(f"{report.action or report.verdict}\n", style="bold")
    for label, text in report.reasons:
        console.print(Text.assemble((f"{label}. ", "bold"), text))
    meanings = (say("{policy} is {meaning}.", policy=name, meaning=each) for name, each in report.meanings.items())
    for paragraph in filter(None, (report.finding, " ".join(meanings))):
        console.print(f"\n{paragraph}")
    _show_table(console, report)
    for note in () if report.action else report.findings:
        console.print(f"- {note}")
    for warning in report.warnings:
        console.print(Text.assemble((say("Warning:"), "yellow"), " ", warning))
    console.print("\n" + say("Report: {file}", file=_short_path(results.folder / "report.html")), soft_wrap=True)


def _show_table(console: Console, report: Report) -> None:
    if not report.table:
        return
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in report.table.headings:
        table.add_column(heading, overflow="fold")
    shown = report.table.rows[: _MOST_ROWS_OF_A_WHOLE_TABLE if report.is_table_whole else _MOST_ROWS]
    for row in shown:
        table.add_row(*row)
    if report.table.caption:
        console.print(f"\n{report.table.caption}")
    console.print(table, soft_wrap=False)
    if len(report.table.rows) > len(shown):
        console.print(say("... and {count} more rows in the report.", count=len(report.table.rows) - len(shown)))


def _short_path(path: Path) -> str:
    try:
        return min(str(path), os.path.relpath(path), key=len)
    except ValueError:
        # On Windows no relative path leads to another drive.
        return str(path)
