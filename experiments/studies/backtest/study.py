"""study=backtest: would it have worked? Plan at past dates, and score on the epidemic that really followed."""

import datetime
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from pydantic import field_validator

from doseplan.country.realised import Afterwards, testable_dates
from doseplan.country.source import Source
from doseplan.errors import InputError
from doseplan.experiments.analysis.equivalents import Equivalents, has_equivalents
from doseplan.experiments.analysis.statistics import gains_pct
from doseplan.experiments.analysis.tables import (
    BACKTEST,
    EQUATIONS,
    RECORD,
    SCENARIO,
    by_policy,
    deterministic_groups,
    deterministic_regions,
    frame,
)
from doseplan.experiments.decision.comparisons import Comparisons, by_date
from doseplan.experiments.decision.decide import ranking_table
from doseplan.experiments.decision.estimates import Runs
from doseplan.experiments.decision.rule import Evidence, choose
from doseplan.experiments.run.advising import advise
from doseplan.experiments.run.arms import World
from doseplan.experiments.run.backtesting import Trial, compare
from doseplan.experiments.run.checks import require_two_policies
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import evaluate
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.record import record_of
from doseplan.experiments.run.registry import Target
from doseplan.experiments.run.study import Study
from doseplan.messages import Note, say
from doseplan.scenario.schema import Whole
from doseplan.simulate.policy import Timetable
from doseplan.simulate.policy_traits import REPLANNING

_DEFAULT_DATES = 7


class Backtest(Study):
    """The settings and steps of a backtest, which docs/methods/forecasts.md describes.

    `hindsight`, the optimum for the epidemic that really followed, is always added to the policies, because it shows
    the most that any of them could have gained.
    """

    main_table = "backtest"
    takes_campaigns = True
    replays = True
    advises = True

    starts: tuple[datetime.date, ...] = ()
    """The dates to plan at. By default seven, spread over those with enough case reports before and after them."""
    range_replicates: Whole = 60
    """The replicates of each date's stress test, which gives a range for each gain. 0 leaves the test out."""
    recommend: bool = False
    """Whether to make the decision at each date too, from the reports up to then. That is slow."""

    @field_validator("starts", mode="before")
    @classmethod
    def _are_dates(cls, value: Any) -> Any:
        items = () if value is None else value if isinstance(value, list | tuple) else (value,)
        try:
            return sorted({datetime.date.fromisoformat(str(item)) for item in items})
        except ValueError:
            raise ValueError(f"must be dates, as in [2020-11-02,2021-01-04], not {value!r}") from None

    def check(self, experiment: Experiment) -> None:
        require_two_policies(experiment)
        if experiment.source is None:
            raise InputError("study=backtest: needs a folder of tables with case reports; see scenario=folder")
        for name, policy in experiment.policies.items():
            if isinstance(policy, Timetable):
                raise InputError(f"policies: '{name}' is a schedule for one date, so it cannot be backtested")
        for date in self._dates(experiment):
            try:
                source = experiment.source.on(date)
                # Building the scenario now reveals bad input for this date before any long work is done.
                source.built  # noqa: B018
                if "delivered" in experiment.policies.values():
                    experiment.delivered(source)
            except InputError as error:
                raise InputError(f"study.starts: on {date}: {error}") from None

    def compute(self, context: StudyContext) -> None:
        experiment, folder = context.experiment, context.folder
        advise(context)
        trials = self._trials(context)
        summaries = [each.summary() for each in trials]
        compare(summaries, context.comparisons, BACKTEST)
        replayed = self._replayed(context, trials)
        gains = by_date(context.comparisons.table, BACKTEST, experiment.setup.baseline, experiment.scenario.objective)
        gains = gains.join(frame(_details(context, trials, replayed)), on=("start", "policy"), maintain_order="left")
        gains = gains.cast({"gain_p05": pl.Float64, "gain_p95": pl.Float64})
        folder.write_table(
            "backtest", gains.with_columns(within_range=pl.col("typical_gain_pct").is_between("gain_p05", "gain_p95"))
        )
        folder.write_table("backtest_shipments", pl.concat(each.shipments() for each in trials))
        folder.write_table("backtest_regions", pl.concat(each.outcomes(deterministic_regions) for each in trials))
        if len(experiment.scenario.groups) > 1:
            folder.write_table("backtest_groups", pl.concat(each.outcomes(deterministic_groups) for each in trials))
        folder.write_table("forecasts", frame(each["errors"] for each in summaries).drop("horizon_days"))
        if self.recommend:
            choices = (_decided_then(context, each.source, replayed.get(each.start), gains) for each in trials)
            folder.write_table("past_recommendations", pl.concat(choices))

    def _trials(self, context: StudyContext) -> list[Trial]:
        """Make the candidates at each date, and score them on what followed."""
        experiment = context.experiment
        wanted, source = experiment.candidates, experiment.source
        assert source is not None
        if not any(each.sees_truth for each in context.traits.values()):
            wanted.setdefault("hindsight", "hindsight")
        reading = {f"on {date}": partial(Afterwards.of, source.on(date)) for date in self._dates(experiment)}
        known = context.map("Reading past dates", reading)
        targets = {label: Target(experiment, each.source.built.scenario, each.source) for label, each in known.items()}
        made = context.policies_in(targets, wanted, say("Planning at past dates"), aside=True)
        scoring = {label: partial(Trial.of, each, made[label]) for label, each in known.items()}
        return list(context.map(say("Scoring"), scoring).values())

    def _dates(self, experiment: Experiment) -> list[datetime.date]:
        """Return the dates to plan at, or raise `InputError` if the case reports do not cover them.

        The default dates fall on the same weekday as the scenario's start, if any testable date does.
        """
        assert experiment.source is not None
        horizon = experiment.scenario.horizon_days
        first, last = testable_dates(experiment.source, horizon, None)
        if first > last:
            raise InputError(
                f"study=backtest: the reports are too few to score {horizon:g} days; lower scenario.horizon_days"
            )
        if outside := [date for date in self.starts if not first <= date <= last]:
            raise InputError(
                f"study.starts: {outside[0]} has too few reports before or after it; choose from {first} to {last}"
            )
        if self.starts:
            return list(self.starts)
        days = (first + datetime.timedelta(day) for day in range((last - first).days + 1))
        alike = [date for date in days if date.weekday() == experiment.source.start.weekday()] or [last]
        return [alike[row] for row in np.unique(np.linspace(0, len(alike) - 1, _DEFAULT_DATES).round().astype(int))]

    def _replayed(self, context: StudyContext, trials: list[Trial]) -> dict[str, Runs]:
        """Return the stress test that each date would have had, of the policies that solve nothing during a run."""
        experiment = context.experiment
        quick = [name for name in experiment.policies if context.traits[name].complexity < REPLANNING]
        if not (self.range_replicates and experiment.setup.baseline in quick):
            return {}
        worlds = {
            each.start: World(
                replace(experiment, scenario=each.source.built.scenario).replay(),
                {name: each.policies[name] for name in quick},
                by_region=False,
            )
            for each in trials
        }
        return evaluate(context, worlds, self.range_replicates, "Stress-testing")


def _details(context: StudyContext, trials: list[Trial], replayed: dict[str, Runs]) -> Iterator[dict[str, Any]]:
    """Yield the columns of backtest.csv that are not comparisons, for each date and policy."""
    scenario, baseline = context.experiment.scenario, context.experiment.setup.baseline
    tasks = {each.start: partial(Equivalents.of, each.followed.scenario) for each in trials}
    equivalents = context.map("Restating the gains", tasks) if has_equivalents(scenario) else {}
    for trial in trials:
        own = by_policy(replayed[trial.start].totals(), scenario.objective) if replayed else {}
        for name, score in trial.scores.items():
            ends = np.nan, np.nan
            if name in own:
                # Weibull's method puts the k-th of n sorted values at k / (n + 1), which is the chance that a new draw
                # falls below it. So few replicates do not make the range too narrow, as NumPy's default would.
                ends = np.percentile(gains_pct(own[baseline], own[name]), [5, 95], method="weibull").tolist()
            row = {"start": trial.start, "policy": name, "gain_p05": ends[0], "gain_p95": ends[1]}
            row |= {"horizon_days": scenario.horizon_days, "failed_solves": score.course.failed_solves or 0}
            if equivalents or scenario.campaigns:
                row["cases_averted"] = trial.scores[baseline].course.totals["cases"] - score.course.totals["cases"]
            yield row | (equivalents[trial.start].columns(score.course) if equivalents else {})


def _decided_then(context: StudyContext, source: Source, replayed: Runs | None, gains: pl.DataFrame) -> pl.DataFrame:
    """Return the ranking that the reports up to the source's start would have given, with the gains that followed."""
    setup, metric, start = context.experiment.setup, context.experiment.scenario.objective, source.start.isoformat()
    claimed = context.comparisons.table.filter(world=BACKTEST, start=start, evidence="claimed")
    known = Comparisons(
        None, setup.negligible_pct, claimed.with_columns(world=pl.lit(SCENARIO), evidence=pl.lit(EQUATIONS))
    )
    if replayed:
        known.add_all_pairs(
            replace(replayed, world=SCENARIO), replayed.totals()["policy"].unique(maintain_order=True), [metric]
        )
    if not isinstance(record := record_of(context, source), Note):
        compare(record, known, RECORD)
    table = ranking_table(
        choose(Evidence(known.table, context.traits, setup.baseline, metric, setup.negligible_pct, is_of_a_folder=True))
    )
    table = table.join(
        gains.filter(start=start).select("policy", "realised_gain_pct"), on="policy", how="left", maintain_order="left"
    )
    return table.select(pl.lit(start).alias("start"), pl.all()).with_columns(pl.col("realised_gain_pct").fill_null(0))
