"""The forecast of a scenario's reports, placed on the days of its equations.

A day here is that on which a case begins, counted from day 0. Its report comes `Reporting.delay_days` later.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from doseplan.inference.counts import CountForecast, forecast_counts
from doseplan.inference.generations import Generations, at_risk_by_flow
from doseplan.inference.observation import Reporting, Series, history_of
from doseplan.model.equations import Equations
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.ensemble import EnsembleSettings
from doseplan.scenario.estimation import History, Reported
from doseplan.scenario.schema import Floats, Ints

_TRACE = 1e-6
"""Reports a week that are added to every mean, so that it has a logarithm."""
_STEADY_DAYS = 21
"""A scenario without a history is taken to have had so many days of reports at the rate of its day 0."""


@dataclass(frozen=True)
class Outlook:
    """Equally likely futures of the weekly reports.

    Attributes:
        counts: The members.
        first_day: The day whose cases are reported on the first day of their week 0.
        cases_per_report: The cases behind each report, with shape (region,).
        outside: Another team's reports for the first weeks, with shape (member, week, region), if they are used.
    """

    counts: CountForecast
    first_day: int
    cases_per_report: Floats
    outside: Floats | None = None

    @property
    def paths(self) -> Floats:
        """Each member's mean reports in the week before week 0 and in every later one: (member, week + 1, region)."""
        paths = np.concatenate([self.counts.level[:, None], self.counts.expected], axis=1)
        paths += _TRACE
        return paths

    def reports(self) -> Floats:
        """Return each member's reports, with their noise, and with shape (member, week, region)."""
        reports = self.counts.reports(np.random.default_rng(0))
        if self.outside is not None:
            reports[:, : self.outside.shape[1]] = self.outside
        return reports

    def at(self, weekly: Floats, days: NDArray[Any]) -> Floats:
        """Return values with the shape of `paths` on some `days`, by straight lines between the weeks' middles."""
        weeks = np.clip((days - self.first_day) / WEEK_DAYS + 0.5, 0, weekly.shape[-2] - 1)
        before = np.minimum(weeks.astype(int), weekly.shape[-2] - 2)
        along = (weeks - before)[:, None]
        values: Floats = weekly[..., before, :] * (1 - along) + weekly[..., before + 1, :] * along
        return values

    def week_of(self, days: Floats) -> Ints:
        """Return the row of `paths` in which the cases of each day are reported."""
        return np.clip((days - self.first_day) // WEEK_DAYS + 1, 0, self.counts.expected.shape[1]).astype(int)

    def mean_cases(self, first: int, end: int) -> Floats:
        """Return the members' mean cases on each day from `first` to before `end`, with shape (day, region).

        They lie on a smooth curve, which is scaled until its weeks add up to the mean of `paths`.
        """
        weekly = self.paths.mean(axis=0) * self.cases_per_report
        days, logs = self.first_day + np.arange(-WEEK_DAYS, WEEK_DAYS * (len(weekly) - 1)) + 0.5, np.log(weekly)
        for _ in range(3):
            logs += np.log(weekly / np.exp(self.at(logs, days)).reshape(len(weekly), WEEK_DAYS, -1).mean(axis=1))
        return np.exp(self.at(logs, np.arange(first, end) + 0.5)) / WEEK_DAYS

    def with_outside(self, first_day: int, reports: Floats) -> Self:
        """Return the outlook with another team's `reports`, whose week 0 has the cases of `first_day` onward.

        Their weeks that were over before this outlook's are dropped. After their last, each member goes on as one of
        this outlook's does.
        """
        past_weeks = max((self.first_day - first_day) // WEEK_DAYS, 0)
        first_day, (members, weeks, _) = first_day + WEEK_DAYS * past_weeks, self.counts.expected.shape
        reports = reports[np.arange(members) % len(reports), past_weeks:][:, :weeks]
        if not (given := reports.shape[1]):
            return self
        own = self.at(self.paths, first_day + WEEK_DAYS * (np.arange(-1, weeks) + 0.5))
        # A sample's jumps from week to week are noise of reporting, which transmission need not follow.
        mean = reports.mean(axis=0) + _TRACE
        ratios = np.pad((reports + _TRACE) / mean, ((0, 0), (1, 1), (0, 0)), mode="edge")
        smooth = mean * (ratios[:, :-2] + 2 * ratios[:, 1:-1] + ratios[:, 2:]) / 4
        later = own[:, given + 1 :] / own[:, [given]] * smooth[:, -1:]
        later *= (own[:, given + 1 :].mean(axis=0) / own[:, given].mean(axis=0)) * mean[-1] / later.mean(axis=0)
        noise = np.concatenate([reports / smooth, self.counts.noise[:, given:]], axis=1)
        counts = CountForecast(np.concatenate([smooth, later], axis=1), own[:, 0], noise.__getitem__)
        return replace(self, counts=counts, first_day=first_day, outside=reports)


class Forecaster:
    """Forecasts reports for some equations' people, travel and disease.

    `history` has the past reports, if there are any. `immune`, with shape (region,), are people whom the equations'
    start does not count as immune yet.
    """

    def __init__(self, equations: Equations, history: History | None, immune: Floats | float = 0.0) -> None:
        strata, generations, scenario = equations.strata, Generations(equations), equations.scenario
        self._equations, self._history = equations, history
        reported = history.estimation if history else scenario.reported or Reported()
        self.reporting = Reporting.of(generations, strata, reported)
        self.days_to_case = float(generations.days_to("cases").mean())
        """The mean days from an infection to its case."""
        self._generation_days = float(generations.generation_days.mean())
        self._people = strata.by_region(equations.population)
        at_risk = strata.by_region(at_risk_by_flow(equations, equations.start).sum(axis=0))
        left = np.minimum(at_risk, self._people - immune) + strata.by_region(equations.start[equations.infected].sum(0))
        self._room = left * generations.per_infection("cases") / self.reporting.cases_per_report
        away = equations.transmission.coupling
        # Any region may get cases from anywhere, if only rarely.
        away = away + 1e-9 * self._people / self._people.sum() * (1 - np.eye(len(away)))
        self._sources = away / away.sum(axis=1, keepdims=True) if len(away) > 1 else None

    @property
    def past(self) -> Series:
        """The reports as they stand on day 0."""
        equations = self._equations
        if self._history:
            assert equations.scenario.start is not None
            return history_of(self._history, equations.strata, equations.scenario.start, self.reporting)
        cases = equations.strata.by_region(equations.starting_flows()[equations.outcomes.counted_flows["cases"]].sum(0))
        return Series(np.tile(cases / self.reporting.cases_per_report, (_STEADY_DAYS, 1)), 1)

    def built_in(self, reports: Series, today: int = 0, is_pooled: bool = False) -> Outlook:
        """Return the built-in forecast to the horizon, from the `reports` as they stand on the day `today`."""
        first_day = today + 1 - reports.age_days
        # The infections of the last day become cases after the horizon.
        days = self._equations.scenario.horizon_days + self.days_to_case - first_day
        members = (self._equations.scenario.ensemble or EnsembleSettings()).members
        counts = self.counts(reports, members, math.ceil(days / WEEK_DAYS) + 2, is_pooled)
        return Outlook(counts, first_day, self.reporting.cases_per_report)

    def counts(self, reports: Series, members: int, weeks: int, is_pooled: bool = False) -> CountForecast:
        """Return the built-in forecast for some weeks after the `reports`. See `forecast_counts`."""
        return forecast_counts(
            reports.counts,
            self._people,
            self._generation_days,
            weeks,
            members,
            sources=self._sources,
            room=self._room,
            period_days=self._history.period_days if self._history else 1,
            is_pooled=is_pooled,
        )

    def on_day_0(self) -> Outlook:
        """Return the scenario's forecast: another team's if its history has one, and else the built-in one."""
        outlook = self.built_in(self.past)
        if not (self._history and (outside := self._history.forecast)):
            return outlook
        first_day = outlook.first_day + (outside.first_date - self._history.last_date).days - 1
        return outlook.with_outside(first_day, outside.counts)
