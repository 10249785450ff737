"""From a run's tables to its report, which completes the results folder."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

from doseplan.experiments.report.assembly import assembled
from doseplan.experiments.report.campaigns.plan import RequestedList
from doseplan.experiments.report.campaigns.workbook import write_request_workbook
from doseplan.experiments.report.content import Report
from doseplan.experiments.report.page import write_page
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.run.study import study_of
from doseplan.experiments.run.workers import SentOnce, are_started, return_freed_memory, shared_out
from doseplan.experiments.store.folder import REQUEST_FILES, Folder
from doseplan.experiments.store.manifest import Manifest
from doseplan.experiments.store.stored_run import StoredRun

if TYPE_CHECKING:
    from doseplan.experiments.report.pictures import Picture


def report_of(stored: StoredRun) -> Report:
    """Return a run's whole report, from its stored tables and decision alone."""
    run = ReportedRun(stored)
    study = study_of(run.study)
    return assembled(study.report(run), run, uses_scenario=study.uses_scenario)


def publish(folder: Folder, workers: int = 1) -> None:
    """Write the figures and report.html from a folder's tables, and mark it complete.

    If the `workers` have been started, they share out the figures.
    """
    drawing = _Drawing(folder.path.absolute(), folder.manifest)
    draw, report = SentOnce(drawing), drawing.report
    tasks = [(name, partial(draw, name)) for name in report.figures]
    with shared_out(tasks, workers if are_started(workers) else 1) as pictures:
        write_page(report, folder.stored(), dict(pictures))
    if "campaigns" in folder.manifest["tables"]:
        _write_request(folder)
    folder.finish(report.verdict)


def _write_request(folder: Folder) -> None:
    from doseplan.experiments.report.campaigns.document import write_request_document  # It loads Matplotlib.

    plan = RequestedList(folder.stored())
    for name, write in zip(REQUEST_FILES, (write_request_document, write_request_workbook), strict=True):
        folder.write_for_editing(name, partial(write, plan))


@dataclass
class _Drawing:
    """A function that saves a run's figure of some name under figures/, and returns its picture for the page."""

    path: Path
    manifest: Manifest

    @cached_property
    def report(self) -> Report:
        return_freed_memory()
        return report_of(StoredRun.of_run(self.path, self.manifest))

    def __call__(self, name: str) -> "Picture":
        # Matplotlib takes half a second to load, which `doseplan.load` does not need.
        from doseplan.experiments.report import pictures

        return pictures.save(self.report.figures[name], self.path / "figures" / name)
