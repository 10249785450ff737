"""study=next_week: the decision for this week, from the latest files and what has been shipped."""

from collections.abc import Iterator
from dataclasses import asdict, replace

from doseplan.country.source import LATEST, Source
from doseplan.errors import InputError
from doseplan.experiments.analysis.tables import first_period
from doseplan.experiments.decision.shipments import can_be_shipped
from doseplan.experiments.report.campaigns.plan import requested_rows
from doseplan.experiments.report.content import Report, Section
from doseplan.experiments.report.evidence import evidence_report
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.this_week import first_shipments, period_of, shipments_shown
from doseplan.experiments.run.advising import advise
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.folder_tables import later_reports_end
from doseplan.experiments.run.study import Study
from doseplan.inputs.plain_yaml import read_keys
from doseplan.messages import Note, say, warning
from doseplan.scenario_file import scenario_file


class NextWeek(Study):
    """A study whose main table is the first shipments."""

    main_table = "next_week"
    takes_campaigns = True
    default_start = "latest"
    advises = True

    def check(self, experiment: Experiment) -> None:
        if not (can_be_shipped(experiment.scenario) or experiment.scenario.campaigns):
            raise InputError("study=next_week: needs scenario.decision_days, and neither a lockdown nor a stockpile")

    def compute(self, context: StudyContext) -> None:
        if source := context.experiment.source:
            context.folder.manifest["country"]["notes"][:0] = map(asdict, _on_the_start(source))
        advise(context, ships_all=True)
        results = context.folder.stored()
        rows = (
            requested_rows(results).filter("chosen") if "campaigns" in results else first_period(results["shipments"])
        )
        context.folder.write_table("next_week", rows)

    def report(self, run: ReportedRun) -> Report:
        if "campaigns" in run:
            return evidence_report(run, say("Campaigns: {name}", name=run.scenario.name))
        period = period_of(first_shipments(run), run)
        report = evidence_report(run, say("Shipments for {period}: {name}", period=period, name=run.scenario.name))
        sections = [Section(say("Every policy"), "", report.table), *report.sections]
        return replace(report, table=shipments_shown(run), is_table_whole=True, sections=sections)


def _on_the_start(source: Source) -> Iterator[Note]:
    """Yield a warning if the start leaves out later reports, or is not the date that scenario.yaml gives."""
    file = scenario_file(source.folder)
    written = read_keys(file).get("start") if file.exists() else None
    if last := later_reports_end(source):
        yield warning(
            "the plan starts on {start}, as you set, so it ignores the later reports, which go up to {last}. For the "
            "week after those, set scenario.start=latest, or start: latest in scenario.yaml.",
            start=str(source.start),
            last=str(last),
        )
    elif written and str(written) not in (LATEST, str(source.start)):
        yield warning(
            "the plan starts on {start}, after the last report, and not on the {written} of scenario.yaml. Write "
            "start: latest there, or go back with scenario.start=DATE.",
            start=str(source.start),
            written=str(written),
        )
