"""Scoring the policies that were made at a past date on the epidemic that followed it."""

import datetime
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np
import polars as pl

from doseplan.control.plan import Plan
from doseplan.country.realised import Afterwards, Realised, realised
from doseplan.country.source import Source
from doseplan.experiments.analysis.tables import grid
from doseplan.experiments.decision.comparisons import Comparisons
from doseplan.experiments.decision.estimates import Runs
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
class Trial:
    """A past date, with what was known then and what happened next.

    Attributes:
        source: The tables as of that date, with the scenario that was estimated from them.
        policies: The policies that were made for that scenario, by name. None has read a later report.
        followed: The epidemic that really followed, reconstructed from later case reports.
        scores: How each policy did.
    """

    source: Source
    policies: dict[str, Policy]
    followed: Realised
    scores: dict[str, Score]

    @classmethod
    def of(cls, known: Afterwards, policies: dict[str, Policy], replanning_claims: bool = True) -> Self:
        """Reconstruct the epidemic that followed a date, and score the policies on it.

        Without `replanning_claims`, a policy that solves in its run is spared the second run that its claim takes.
        """
        followed, assumed, scores = realised(known), known.source.built.scenario, {}
        for name, policy in policies.items():
            claims = replanning_claims or traits_of(policy, assumed).complexity != REPLANNING
            scores[name] = _score(followed, policy, assumed, claims)
        return cls(known.source, policies, followed, scores)

    @property
    def start(self) -> str:
        """The date, as it is written in the tables."""
        return self.source.start.isoformat()

    def shipments(self) -> pl.DataFrame:
        """Return the first doses that each policy sent, with one row per policy, period and region."""
        equations = equations_of(self.source.built.scenario)
        edges, strata = equations.decision_edges, equations.strata
        sent = [equations.first_doses_in(score.course.sent_between(edges)) for score in self.scores.values()]
        dates = [(self.source.start + datetime.timedelta(int(day))).isoformat() for day in edges[:-1]]
        table = grid(start=[self.start], policy=list(self.scores), date=dates, region=strata.regions)
        return table.with_columns(first_doses=strata.by_region(np.array(sent)).ravel())

    def outcomes(self, tabulate: Callable[[Mapping[str, Course]], pl.DataFrame]) -> pl.DataFrame:
        """Return the table that `tabulate` makes of the realised courses, with the date as its first column."""
        table = tabulate({name: score.course for name, score in self.scores.items()})
        return table.select(pl.lit(self.start).alias("start"), pl.all())

    def summary(self) -> PastDate:
        """Return what was found, in short."""
        scenario, followed = self.source.built.scenario, self.followed
        return PastDate(
            start=self.start,
            metric=scenario.objective,
            scores={
                evidence: {
                    name: float(value)
                    for name, score in self.scores.items()
                    if not np.isnan(value := getattr(score, evidence))
                }
                for evidence in ("claimed", "realised", "direct", "typical")
            },
            errors={
                "start": self.start,
                "horizon_days": scenario.horizon_days,
                "forecast_error": followed.error(followed.forecast),
                "no_change_error": followed.error(followed.no_change),
                "regions_reconstructed_share": followed.share_reconstructed,
                "worst_reconstruction_pct": 100 * float(np.abs(followed.misses).max()),
            },
            failed_solves=sum(score.course.failed_solves or 0 for score in self.scores.values()),
            plans={
                f"{name} on {self.start}": each.summary()
                for name, each in self.policies.items()
                if isinstance(each, Plan)
            },
        )


def compare(dates: Iterable[PastDate], comparisons: Comparisons, world: str) -> None:
    """Add every policy's gain over every other at each date, by each kind of evidence."""
    for date in dates:
        for evidence, scores in date["scores"].items():
            table = pl.DataFrame({"policy": list(scores), date["metric"]: list(scores.values())})
            comparisons.add_all_pairs(Runs.of(world, evidence, table, date["start"]), scores, [date["metric"]])


def _score(followed: Realised, policy: Policy, assumed: Scenario, claims: bool) -> Score:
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
