"""study=forecast: the reports that a folder's outbreak will bring if no further dose is given."""

import polars as pl

from doseplan.country.outside_forecast import in_hubverse_layout
from doseplan.errors import InputError
from doseplan.experiments.report.content import Report
from doseplan.experiments.report.forecast import forecast_sentences, ranges
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.forecasting import quantile_table
from doseplan.experiments.run.study import Study
from doseplan.messages import say
from doseplan.model.equations import Scenario

_HUB_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
"""The 23 levels that forecast hubs ask for."""


class Forecast(Study):
    """A study that plans nothing. Every study on a folder writes the forecast, and this one adds a hub's layout."""

    main_table = "forecast_quantiles"
    gives_doses = False

    @classmethod
    def own_policies(cls, scenario: Scenario, usual: tuple[str, ...]) -> tuple[str, ...]:
        return ()

    def check(self, experiment: Experiment) -> None:
        if experiment.source is None or not experiment.scenario.ensemble:
            raise InputError("study=forecast: needs a folder of tables; see scenario=folder")

    def compute(self, context: StudyContext) -> None:
        scenario = context.experiment.scenario
        outcome = scenario.reported.reported_outcome if scenario.reported else "cases"
        table = in_hubverse_layout(quantile_table(scenario, _HUB_LEVELS), f"wk inc {outcome}")
        context.folder.write_table("forecast_hubverse", table.with_columns(pl.col(pl.Date).cast(pl.String)))

    def report(self, run: ReportedRun) -> Report:
        return Report(
            title=say("Forecast: {scenario}", **run.fields),
            verdict=" ".join(forecast_sentences(run)),
            table=ranges(run),
            limits=[say("The forecast knows nothing of seasons, new variants, or measures that have yet to show.")],
        )
