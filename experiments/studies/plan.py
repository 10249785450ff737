"""study=plan: solve the plans, and say which policy to use."""

from doseplan.experiments.report.content import Report
from doseplan.experiments.report.evidence import evidence_report
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.run.advising import advise
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.study import Study
from doseplan.messages import say


class Planning(Study):
    """A study that makes the decision and nothing else. Only a folder's needs a replay."""

    main_table = "comparison"
    takes_campaigns = True
    advises = True

    def compute(self, context: StudyContext) -> None:
        advise(context)

    def report(self, run: ReportedRun) -> Report:
        return evidence_report(run, say("Plan: {name}", name=run.scenario.name))
