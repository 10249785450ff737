"""From a run's tables to its report, which completes the results folder."""

from doseplan.experiments.report.caveats import with_caveats
from doseplan.experiments.report.content import Report
from doseplan.experiments.run.study import study_of
from doseplan.experiments.store.folder import Folder
from doseplan.experiments.store.stored_run import StoredRun


def report_of(run: StoredRun) -> Report:
    """Return the study's own report on its tables, with the caveats that no study may leave out."""
    study = study_of(run.manifest["experiment"]["study"])
    return with_caveats(study.report(run), run, uses_scenario=study.uses_scenario)


def publish(folder: Folder) -> None:
    """Write the figures and report.html from a folder's tables, and mark it complete."""
    # Matplotlib takes half a second to load, which `doseplan.load` does not need.
    from doseplan.experiments.report.page import write_report

    study = study_of(folder.manifest["experiment"]["study"])
    study.conclude(folder)
    run = StoredRun.of_run(folder.path, folder.manifest)
    report = report_of(run)
    write_report(report, run, uses_scenario=study.uses_scenario)
    folder.finish(report.verdict)
