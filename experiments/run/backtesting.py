"""Planning at past dates, and scoring each policy on the epidemic that followed."""

import datetime
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np
import polars as pl

from doseplan.control.plan import Plan
from doseplan.country.realised import Afterwards, Realised, realised
from doseplan.country.source import Source
from doseplan.experiments.analysis.tables import grid
from doseplan.experiments.decision.comparisons import Comparisons
from doseplan.experiments.decision.estimates import Runs
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.registry import Target, made_for
from doseplan.messages import say
from doseplan.model.equations import Scenario, equations_of
from doseplan.presets import override
from doseplan.simulate.course import Course
from doseplan.simulate.integrate import integrate, integrate_reported
from doseplan.simulate.policy import Policy, sees_truth
from doseplan.simulate.policy_traits import REPLANNING, traits_of
from doseplan.simulate.stepping import total_with


class Score(NamedTuple):
    """How one policy did at one date."""

    course: Course
    """Its course in the epidemic that followed."""
    realised: float
    """Its objective there."""
    direct: float
    """Its objective there if doses protect only the people who have them."""
    typical: float
    """The same with the onward share that plans are made for. In `course` it is 1."""
    claimed: float
    """Its objective in the mean forecast at that share of 1, or NaN if it claims nothing."""


class PastDate(TypedDict):
    """What was found at one date, as plain data."""

    start: str
    metric: str
    scores: dict[str, dict[str, float]]
    """The objective by the name of a field of `Score`, and by policy."""
    errors: dict[str, Any]
    """The errors of the forecast and of the reconstruction, as a row of forecasts.csv."""
    failed_solves: int
    plans: dict[str, dict[str, Any]]
    """The summaries of the plans, by their labels in a manifest."""


@dataclass(frozen=True)
class Trials:
    """The past dates of a backtest, each with what was known then and what happened next.

    Attributes:
        sources: The tables as of each date, with the scenario that was estimated from them.
        policies: The policies that were made for each date's scenario, by name.
        followed: The epidemic that really followed each date, reconstructed from later case reports.
        scores: How each policy did, by date and name.
    """

    sources: dict[datetime.date, Source]
    policies: dict[datetime.date, dict[str, Policy]]
    followed: dict[datetime.date, Realised]
    scores: dict[tuple[datetime.date, str], Score]

    @classmethod
    def at(
        cls, context: StudyContext, known: Mapping[datetime.date, Afterwards], wanted: Mapping[str, Policy | str]
    ) -> Self:
        """Make the `wanted` policies at each date, reconstruct the epidemic that followed it, and score them on that.

        No plan reads case reports from after its own date.
        """
        sources = {date: each.source for date, each in known.items()}
        targets = {
            f"on {date}": Target(context.experiment, each.built.scenario, each) for date, each in sources.items()
        }
        made = context.policies_in(targets, wanted, say("Planning at past dates"), aside=True)
        policies = dict(zip(sources, made.values(), strict=True))
        followed = context.map(say("Reconstructing"), {date: partial(realised, each) for date, each in known.items()})
        tasks = {
            (date, name): partial(_score, followed[date], policy, source.built.scenario)
            for date, source in sources.items()
            for name, policy in policies[date].items()
        }
        return cls(sources, policies, followed, context.map(say("Scoring"), tasks))

    @classmethod
    def for_a_record(cls, experiment: Experiment, known: Afterwards, wanted: Mapping[str, Policy | str]) -> Self:
        """Return the same for one date, in this process. A policy that solves in its run is spared the claim's run."""
        source, followed = known.source, realised(known)
        date, assumed = source.start, source.built.scenario
        policies = {name: made_for(kind, Target(experiment, assumed, source)) for name, kind in wanted.items()}
        scores = {
            (date, name): _score(followed, each, assumed, traits_of(each, assumed).complexity != REPLANNING)
            for name, each in policies.items()
        }
        return cls({date: source}, {date: policies}, {date: followed}, scores)

    def shipments(self) -> pl.DataFrame:
        """Return the first doses that each policy sent, with one row per date, policy, period and region."""
        tables = []
        for (date, name), score in self.scores.items():
            equations = equations_of(self.sources[date].built.scenario)
            edges, strata = equations.decision_edges, equations.strata
            doses = strata.by_region(equations.first_doses_in(score.course.sent_between(edges)))
            dates = [(date + datetime.timedelta(int(day))).isoformat() for day in edges[:-1]]
            table = grid(start=[date.isoformat()], policy=[name], date=dates, region=strata.regions)
            tables.append(table.with_columns(first_doses=doses.ravel()))
        return pl.concat(tables)

    def outcomes(self, tabulate: Callable[[Mapping[str, Course]], pl.DataFrame]) -> pl.DataFrame:
        """Return the table that `tabulate` makes of the realised courses, for each date in turn."""
        return pl.concat(
            tabulate({name: score.course}).select(pl.lit(date.isoformat()).alias("start"), pl.all())
            for (date, name), score in self.scores.items()
        )

    def past_dates(self) -> list[PastDate]:
        """Return what was found at each date, in short."""
        return [
            PastDate(
                start=date.isoformat(),
                metric=self.sources[date].built.scenario.objective,
                scores={
                    evidence: {
                        name: float(score)
                        for name in policies
                        if not np.isnan(score := getattr(self.scores[date, name], evidence))
                    }
                    for evidence in ("claimed", "realised", "direct", "typical")
                },
                errors=self._errors(date),
                failed_solves=sum(self.scores[date, name].course.failed_solves or 0 for name in policies),
                plans={
                    f"{name} on {date}": each.summary() for name, each in policies.items() if isinstance(each, Plan)
                },
            )
            for date, policies in self.policies.items()
        ]

    def _errors(self, date: datetime.date) -> dict[str, Any]:
        followed = self.followed[date]
        return {
            "start": date.isoformat(),
            "horizon_days": self.sources[date].built.scenario.horizon_days,
            "forecast_error": followed.error(followed.forecast),
            "no_change_error": followed.error(followed.no_change),
            "regions_reconstructed_share": followed.share_reconstructed,
            "worst_reconstruction_pct": 100 * float(np.abs(followed.misses).max()),
        }


def compare(dates: Iterable[PastDate], comparisons: Comparisons, world: str) -> None:
    """Add every policy's gain over every other at each date, by each kind of evidence."""
    for date in dates:
        for evidence, scores in date["scores"].items():
            table = pl.DataFrame({"policy": list(scores), date["metric"]: list(scores.values())})
            comparisons.add_all_pairs(Runs.of(world, evidence, table, date["start"]), scores, [date["metric"]])


def _score(followed: Realised, policy: Policy, assumed: Scenario, claims: bool = True) -> Score:
    """Return the score of a policy that believes in `assumed`, and reads the real reports of what `followed`."""
    course = integrate_reported(followed.scenario, policy, assumed, followed.reports)
    direct, typical = (
        total_with(followed.with_onward_share(share), assumed.objective, course.doses_given[None])[0]
        for share in (0.0, assumed.disease.onward_share)
    )
    claimed = _foreseen(assumed, policy).totals[assumed.objective] if claims and not sees_truth(policy) else np.nan
    return Score(course, course.totals[assumed.objective], direct, typical, claimed)


def _foreseen(scenario: Scenario, policy: Policy) -> Course:
    """Return a policy's course in the scenario's own epidemic, when the reports come as late as its history did.

    Every averted infection averts its successors there, as it does in the reconstruction.
    """
    history, truth = scenario.history, override(scenario, {"disease.onward_share": 1})
    delay_days = history.estimation.reporting_delay_days if history else 0
    return integrate(truth, policy, assumed=scenario, reporting_delay_days=delay_days)
