"""study=reproduce: run the analyses of the paper behind a preset, and test its claims on the computed numbers."""

import importlib
from types import ModuleType

from doseplan.errors import InputError
from doseplan.experiments.report.content import Report
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study
from doseplan.inputs.text import read_text
from doseplan.model.equations import Scenario
from doseplan.presets import from_preset

PAPERS = {
    "two_jurisdictions": "castonguay",
    "three_populations": "terlikowski",
    "two_ages": "rao_brandeau",
    "lockdown": "caulkins",
}
"""The module under `papers` for each preset.

Each has `compute(context)`, which writes the table `claims` among others, and `report(results)`.
"""


class Reproduce(Study):
    """A study that runs the paper's own settings, and so refuses a preset whose keys were changed."""

    main_table = "claims"
    uses_scenario = False

    file: str | None = None
    """For `two_ages` only, a CSV of New York's cases and deaths, which doseplan may not redistribute."""

    def check(self, experiment: Experiment) -> None:
        scenario = experiment.scenario
        if scenario.preset not in PAPERS:
            raise InputError(f"scenario: study=reproduce needs a published problem: {', '.join(PAPERS)}")
        if scenario != from_preset(scenario.preset, {}):
            raise InputError("scenario: study=reproduce runs the paper's own settings; leave out the scenario's keys")
        if self.file and scenario.preset != "two_ages":
            raise InputError("study.file: only the reproduction of two_ages reads data")
        for file in self.input_files():
            read_text(file)

    def compute(self, context: StudyContext) -> None:
        _paper(context.experiment.scenario).compute(context)

    def report(self, run: ReportedRun) -> Report:
        report: Report = _paper(run.scenario).report(run)
        return report


def _paper(scenario: Scenario) -> ModuleType:
    return importlib.import_module(f"doseplan.experiments.papers.{PAPERS[str(scenario.preset)]}")
