"""study=plan: solve the plans, and compare the policies by the equations alone."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import polars as pl

from doseplan.control.plan import Plan
from doseplan.control.rules import ProRata
from doseplan.experiments.analysis import tables
from doseplan.experiments.analysis.gains import COMPARISON_COLUMNS, deterministic_gain_pct
from doseplan.experiments.analysis.shipments import can_be_shipped, shipment_table
from doseplan.experiments.report.content import Report
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.study import Study
from doseplan.experiments.store.files import write_workbook
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.experiments.studies.plan.report import plan_report
from doseplan.model.equations import equations_of
from doseplan.simulate.course import Course
from doseplan.simulate.integrate import integrate
from doseplan.simulate.policy import Policy


class PlanOnly(Study):
    """A study that integrates every policy and runs no replay."""

    main_table: ClassVar[str] = "comparison"

    def policies(self, context: StudyContext) -> dict[str, Policy]:
        """Return the policies to compare, by name. A subclass may change them."""
        return context.policies()

    def compute(self, context: StudyContext) -> None:
        experiment = context.experiment
        policies, baseline = self.policies(context), experiment.setup.baseline
        table = tables.deterministic_table(
            experiment.scenario, write_deterministic(context, policies, daily=False, shipments=True)
        )
        rows = [
            (policy, metric, deterministic_gain_pct(table, policy, baseline, metric))
            for policy in experiment.policies
            for metric in equations_of(experiment.scenario).outcomes.metrics
            if policy != baseline
        ]
        schema = {"policy": pl.String, "metric": pl.String, "deterministic_gain_pct": pl.Float64}
        # The table has the same columns as a stress test's, and those that need a replay are left empty.
        empty = {name: pl.lit(None, pl.String if name == "verdict" else pl.Float64) for name in COMPARISON_COLUMNS}
        context.folder.write_table(
            "comparison", pl.DataFrame(rows, schema, orient="row").fill_nan(None).with_columns(**empty)
        )

    def report(self, results: StoredRun) -> Report:
        return plan_report(results)


def write_deterministic(
    context: StudyContext, policies: Mapping[str, Policy], daily: bool, shipments: bool = False
) -> dict[str, Course]:
    """Integrate every policy, write the tables of the equations' results, and return each policy's course.

    `daily` is passed on to `integrate`. With `shipments`, the shipment tables are written too, if the scenario allows.
    """
    scenario, folder = context.experiment.scenario, context.folder
    tasks = {name: partial(integrate, scenario, policy, daily=daily) for name, policy in policies.items()}
    courses = context.map("Integrating", tasks)
    folder.write_table("deterministic", tables.deterministic_table(scenario, courses))
    folder.write_table("deterministic_regions", tables.deterministic_regions(courses))
    if len(scenario.groups) > 1:
        folder.write_table("deterministic_groups", tables.deterministic_groups(courses))
    folder.write_table("schedule", tables.schedule_table(scenario, courses))
    folder.write_parquet(
        "deterministic_trajectories", map(tables.deterministic_trajectories, courses, courses.values())
    )
    if plans := {name: policy for name, policy in policies.items() if isinstance(policy, Plan)}:
        folder.write_table("dose_values", tables.dose_value_table(plans))
    if shipments and can_be_shipped(scenario):
        _write_shipments(context, courses)
    return courses


def _write_shipments(context: StudyContext, courses: Mapping[str, Course]) -> None:
    """Write the shipments of both the focus and the baseline, since the verdict may recommend either."""
    experiment, equations = context.experiment, equations_of(context.experiment.scenario)
    rule = next((courses[name] for name, kind in experiment.policies.items() if kind == "pro_rata"), None)
    pro_rata = (rule or integrate(experiment.scenario, ProRata())).sent_between(equations.decision_edges)
    found = {
        name: shipment_table(equations, name, courses[name].sent_between(equations.decision_edges), pro_rata)
        for name in (experiment.focus, experiment.setup.baseline)
    }
    context.folder.write_table("shipments", pl.concat(found.values()))
    dated = (each.with_columns(pl.col("^date$").str.to_date()) for each in found.values())
    write_workbook(context.folder.path / "shipments.xlsx", dict(zip(("Plan", "Simple rule"), dated, strict=False)))


STUDY = PlanOnly
