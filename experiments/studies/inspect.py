"""study=inspect: show how one table is read, without building a scenario."""

from dataclasses import asdict
from pathlib import Path

import polars as pl

from doseplan.country.reports import backlog_notes, backlogs_in
from doseplan.errors import InputError, suggest
from doseplan.experiments.report.content import Report, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study
from doseplan.experiments.store.manifest import accounts_in, record_inputs
from doseplan.inputs.asking import settled
from doseplan.inputs.folder import check_strata
from doseplan.inputs.tables import KINDS, TableOptions, daily_counts, read_asking
from doseplan.inputs.tables.terms import counted
from doseplan.messages import Note, note, say, warning

_ROWS_SHOWN = 8


class Inspect(Study, TableOptions):
    """Reads one table. It takes the same settings as a table under `scenario.tables`, so they can be tried here."""

    main_table = "tidy"
    uses_scenario = False

    kind: str | None = None
    """The kind of table, such as `cases`. By default it is the name of the file without its suffix."""

    def check(self, experiment: Experiment) -> None:
        if self.file is None:
            raise InputError("study.file: is missing; give the table to read")
        if not self.input_files()[0].is_file():
            raise InputError(f"study.file: there is no file {self.file}")
        if self.kind is None and self.input_files()[0].stem.lower() not in KINDS:
            raise InputError(f"study.kind: is missing; choose from {', '.join(KINDS)}")
        if self.kind is not None and self.kind not in KINDS:
            raise InputError(f"study.kind: unknown kind of table '{self.kind}'; {suggest(self.kind, KINDS)}")

    def compute(self, context: StudyContext) -> None:
        (path,) = self.input_files()
        kind = self.kind or path.stem.lower()
        table = settled(*read_asking(path, KINDS[kind], self))
        tidy, notes = table.tidy, list(table.account.how)
        regions = tidy["region"].unique(maintain_order=True).to_list() if "region" in tidy.columns else []
        try:
            check_strata(len(regions), 1, Path(path.name))
            for column in (name for name in ("cases", "deaths") if name in tidy.columns and kind != "forecast"):
                if tidy.drop_nulls(column)["date"].n_unique() > 1:
                    daily = daily_counts(table.detailed, column, regions, None)
                    found = (*daily.notes, *backlog_notes(daily, backlogs_in(daily), column, regions))
                    notes += [note("In a scenario: {text}", text=each) for each in found]
        except InputError as error:
            notes.append(warning("a scenario would refuse this table. {error}.", error=str(error)))
        # Columns of whole numbers are written without decimals. Beyond 2**53 a float no longer holds every integer.
        whole = [
            each.name for each in tidy if each.dtype == pl.Float64 and ((each % 1 == 0) & (each.abs() < 2**53)).all()
        ]
        context.folder.manifest["reading"] = [asdict(each) for each in notes]
        record_inputs(context.folder.manifest, [table.account])
        context.folder.write_table(
            "tidy", tidy.with_columns(pl.col(whole).cast(pl.Int64), pl.col(pl.Date).cast(pl.String))
        )

    def report(self, run: ReportedRun) -> Report:
        tidy, accounts = run["tidy"], accounts_in(run.manifest)
        rows = [["" if cell is None else str(cell) for cell in row] for row in tidy.head(_ROWS_SHOWN).rows()]
        return Report(
            title=say("The first rows of {file}, as read", file=Path(self.file or "").name),
            # A result of release 0.1 has no account, and keeps the verdict that it was stored with.
            verdict=say("tidy.csv has {rows}: {summary}.", rows=counted(len(tidy), "row"), summary=accounts[0].summary)
            if accounts
            else run.verdict,
            table=Table(tidy.columns, rows),
            notes=[Note.read(each) for each in run.manifest["reading"]],
        )
