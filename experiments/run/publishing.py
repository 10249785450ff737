"""From a run's tables to its report, which completes the results folder."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from doseplan.experiments.report.assembly import assembled
from doseplan.experiments.report.campaigns.plan import RequestedList
from doseplan.experiments.report.campaigns.workbook import write_request_workbook
from doseplan.experiments.report.content import Report
from doseplan.experiments.report.page import save_figures, write_page
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.run.study import study_of
from doseplan.experiments.run.workers import are_started, shared_out
from doseplan.experiments.store.folder import REQUEST_FILES, Folder
from doseplan.experiments.store.manifest import Manifest, language_of
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.messages import in_language

if TYPE_CHECKING:
    from doseplan.experiments.report.pictures import Picture


def report_of(stored: StoredRun) -> Report:
    """Return a run's whole report, from its stored tables and decision alone."""
    run = ReportedRun(stored)
    study = study_of(run.study)
    return assembled(study.report(run), run, uses_scenario=study.uses_scenario)


def publish(folder: Folder, workers: int = 1) -> None:
    """Write the figures and report.html from a folder's tables, and mark it complete.

    If the `workers` have been started, one of them draws every other figure.
    """
    path, manifest = folder.path.absolute(), folder.manifest
    if are_started(workers):
        with shared_out([(None, partial(_pictures, path, manifest, slice(1, None, 2)))], workers) as finishing:
            report, pictures = _draw(path, manifest, slice(0, None, 2))
            pictures |= next(finishing)[1]
    else:
        report, pictures = _draw(path, manifest, slice(None))
    write_page(report, folder.stored(), pictures)
    if "campaigns" in folder.manifest["tables"]:
        _write_request(folder)
    folder.finish(report.verdict)


def _write_request(folder: Folder) -> None:
    from doseplan.experiments.report.campaigns.document import write_request_document  # It loads Matplotlib.

    plan = RequestedList(folder.stored())
    for name, write in zip(REQUEST_FILES, (write_request_document, write_request_workbook), strict=True):
        folder.write_for_editing(name, partial(write, plan))


def _draw(path: Path, manifest: Manifest, share: slice) -> tuple[Report, dict[str, "Picture"]]:
    """Return a run's report, and the pictures of a share of its figures, which are saved too."""
    report = report_of(StoredRun.of_run(path, manifest))
    return report, save_figures(report, path, share)


def _pictures(path: Path, manifest: Manifest, share: slice) -> dict[str, "Picture"]:
    with in_language(language_of(manifest)):
        return _draw(path, manifest, share)[1]
