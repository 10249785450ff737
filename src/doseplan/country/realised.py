"""The epidemic that really followed a date, reconstructed from later reports.

It shares the estimator's model of the disease and its starting state, but uses no forecast, so that a backtest does not
mark its own work.
"""

import datetime
import hashlib
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from doseplan.country.assumption import named
from doseplan.country.delivered import real_doses
from doseplan.country.immunity import still_immune
from doseplan.country.reports import Reports, outcome_reports
from doseplan.country.source import Source
from doseplan.country.state import Epidemic, check_plausible, generations_of, immune_on
from doseplan.errors import InputError
from doseplan.inference.ensemble import ensemble_of
from doseplan.inference.generations import Generations
from doseplan.messages import say
from doseplan.model.equations import Equations, Scenario, equations_of
from doseplan.presets import override
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.schema import Floats
from doseplan.simulate.depot import HISTORY_DAYS
from doseplan.simulate.policy import Timetable
from doseplan.simulate.reporting import CaseReports
from doseplan.simulate.stepping import advanced

CLOSE_ENOUGH, FEW_CASES = 0.1, 3
"""The share, or else the number of cases, by which a reconstruction may miss a region's reported total."""
_LEAST_DAYS = 21
"""The days of reports before the first date of a backtest."""
_SMOOTHING_GENERATIONS = 2 / 7
"""The standard deviation, in generation times, of the smoothing that follows the weekly mean."""
_MOST_ITERATIONS, _SETTLED = 12, 2e-3
"""The most steps toward one week's multipliers, and the share of its infections within which they are found."""
_NEGLIGIBLE_INFECTIONS = 0.05
"""A week that misses by fewer is found too. The next week makes up for them."""
_MOST_PASSES, _NEARLY = 4, 0.2
"""The horizon is fitted again, so often at most, while a total misses by more than this share of what is allowed."""
_LEAST_R, _MOST_R, _MOST_PER_DAY = 0.01, 5.0, 3.0
"""The bounds on a week's R. A slow disease may exceed the upper one, up to this rate of transmission, since a cluster
that is brought in by chance can only be explained by a brief, high R."""


def testable_dates(
    source: Source, horizon_days: float, until: datetime.date | None
) -> tuple[datetime.date, datetime.date]:
    """Return the first and the last date on which a backtest can start, using no report after `until`.

    The first has enough reports before it for a trend, and the last has enough after it to cover the horizon.
    """
    reports, built = _reports(source, until), source.built
    before, ahead = _LEAST_DAYS, math.ceil(horizon_days) + built.reporting.delay_days
    # A trend needs whole reports, so with weekly ones the first date is that of a report.
    first = reports.first_date + datetime.timedelta(before)
    while first < reports.last_date and len(_reports(source, first).counts) < before:
        first += datetime.timedelta(1)
    return first, reports.last_date - datetime.timedelta(ahead)


def _reports(source: Source, until: datetime.date | None) -> Reports:
    if (reports := outcome_reports(source.country, source.built.estimation, until)) is None:
        raise InputError(say("scenario.path: a backtest needs a table of cases"))
    return reports


@dataclass(frozen=True)
class RealReports:
    """The reports as they stood at each decision, which are a `Reporter` for the policies of a backtest.

    A policy's doses change the epidemic, so each real count is multiplied by the ratio of the cases under that policy
    to those under the real doses. Their noise, gaps and delay stay as they were.
    """

    editions: dict[int, tuple[Floats, int]]
    """By decision day: the latest counts with shape (day, region), and the days from the last one's cases to then."""
    cases_per_report: Floats
    real_cases: Floats
    """The reconstruction's cases under the real doses, with shape (day, stratum)."""

    def __call__(self, cases: Floats) -> CaseReports:
        today, regions = len(cases) - HISTORY_DAYS, len(self.cases_per_report)
        decided_on = max(day for day in self.editions if day <= today)
        counts, age_days = self.editions[decided_on]
        age_days += today - decided_on
        counts = np.vstack([np.zeros((len(cases), regions)), counts])[-len(cases) :]
        began = today - age_days - np.arange(len(cases))[::-1]
        real = self.real_cases[np.maximum(began, 0)].reshape(len(cases), regions, -1) + 1e-9
        own = np.where(began[:, None] >= 0, cases[np.maximum(began, 0) + HISTORY_DAYS - (began < 0)], 0)
        own = np.where(began[:, None, None] >= 0, own.reshape(real.shape) + 1e-9, real)
        # An observation has one share for the nation, so the counts allow for any difference between the regions.
        usual = float(self.cases_per_report.mean())
        reported = (counts * self.cases_per_report / usual)[:, :, None] * own / real.sum(axis=2, keepdims=True)
        return CaseReports(reported.reshape(cases.shape), 1 / usual, age_days - 1)


@dataclass(frozen=True)
class Realised:
    """What really followed a start date, and how well it was forecast.

    `scenario` is the source's campaign, with the starting state and the transmission that later reports imply.
    `reported`, `reconstructed` and `forecast` are reports with shape (day, region), the last two under the real doses.
    That forecast is the median.
    """

    scenario: Scenario
    reports: RealReports
    pressure: Floats
    """`Dynamics.pressure` under the real doses on each day and at the end: (day + 1, strain, stratum)."""
    reported: Floats
    reconstructed: Floats
    forecast: Floats
    no_change: Floats
    """The mean of the last week's reports before the start, with shape (region,)."""

    def with_onward_share(self, share: float) -> Equations:
        """Return the equations in which only this share of infections follows the infectious.

        The rest come as they really did, so the real doses give the real epidemic whatever the share.
        """
        return equations_of(self.scenario).with_epidemic(onward_share=share, undosed_pressure=self.pressure)

    @property
    def misses(self) -> Floats:
        """Reconstructed reports / real reports - 1, with shape (region,)."""
        misses: Floats = (self.reconstructed.sum(axis=0) + 1) / (self.reported.sum(axis=0) + 1) - 1
        return misses

    @property
    def share_reconstructed(self) -> float:
        """The share of the regions whose total is given back closely enough."""
        return float((_misses_allowed(self.reconstructed, self.reported) <= 1).mean())

    def error(self, forecast: Floats) -> float:
        """Return the mean of |log(forecast / reported)| over weeks and regions, which are weighted by population."""
        weeks, equations = np.arange(0, len(self.reported), WEEK_DAYS), equations_of(self.scenario)
        daily = np.broadcast_to(forecast, self.reported.shape)
        ratios = (np.add.reduceat(daily, weeks) + 1) / (np.add.reduceat(self.reported, weeks) + 1)
        return float(
            np.average(np.abs(np.log(ratios)).mean(axis=0), weights=equations.strata.by_region(equations.population))
        )


@dataclass(frozen=True)
class Afterwards:
    """All that a reconstruction reads, beside the scenario of the `source`'s start date."""

    source: Source
    reported: Floats
    """The reports of the horizon's cases, with shape (day, region)."""
    infections: Floats
    """The infections that they imply, with the same shape."""
    opening: Epidemic
    """The people on the start date, as later reports show them."""
    doses: Timetable
    editions: dict[int, tuple[Floats, int]]
    """As in `RealReports`."""

    @classmethod
    def of(cls, source: Source, until: datetime.date | None = None) -> Self:
        """Return what the reports up to `until` say of the time after the source's start date."""
        built, reports = source.built, _reports(source, until)
        frame, days = built.assembly.frame, math.ceil(built.scenario.horizon_days)
        strata, generations = frame.strata, generations_of(frame)
        # Row `first` holds the cases of day 0, which are reported late.
        first = reports.row_of(source.start) + built.reporting.delay_days - reports.days_early(built.estimation)
        smooth = _smoothed(reports.counts, generations)
        per_case = strata.per_region(built.estimation.infections_per_case, "estimation.infections_per_case")
        rows, days_to_case = np.arange(len(smooth)), generations.days_to("cases")
        infections = per_case * np.column_stack(
            [np.interp(rows + lag, rows, own) for lag, own in zip(days_to_case, smooth.T, strict=True)]
        )

        infected = generations.left_by(infections[:first])
        ever = (
            per_case * still_immune(frame, reports.counts[:first], reports.earlier) + days_to_case * infections[first]
        )
        recovered = np.maximum(ever - strata.by_region(infected.sum(axis=0)), 0)
        immune = immune_on(frame, source.country, built.estimation, recovered, WEEK_DAYS * infections[first])
        check_plausible(frame, strata.by_region(infected.sum(axis=0)), immune)
        opening, ahead = Epidemic(infected, immune, growth=np.zeros(len(strata.regions))), slice(first, first + days)
        doses = real_doses(source, days)
        return cls(source, reports.counts[ahead], infections[ahead], opening, doses, _editions(source, until))

    def fingerprint(self) -> str:
        """Return a hash of all that decides the reconstruction, and the plans that were possible on the date."""
        arrays = [self.reported, self.infections, self.opening.infected, self.opening.immune.people, self.doses.rates]
        arrays += [np.append(*each) for each in self.editions.values()]
        # Single precision forgives the rounding of sums that ran over a longer series.
        numbers = np.concatenate(arrays, axis=None).astype(np.float32).tobytes()
        return hashlib.sha256(self.source.built.scenario.model_dump_json().encode() + numbers).hexdigest()


def realised(known: Afterwards) -> Realised:
    """Return the epidemic that followed a start date."""
    source, reported, doses, wanted = known.source, known.reported, known.doses, known.infections
    built, days = source.built, math.ceil(source.built.scenario.horizon_days)
    strata, per_report = built.scenario.strata, built.reporting.cases_per_report
    generations = generations_of(built.assembly.frame)
    # The transmission is at first the one for an R of 1, and every infection is put down to it.
    steady = built.assembly.fitted(known.opening)
    steady = override(steady, {"disease.transmission_changes": {}, "disease.onward_share": 1, "ensemble": None})
    equations, multipliers = equations_of(steady), None
    for _ in range(_MOST_PASSES):
        multipliers = _multipliers(equations, doses, wanted, generations, multipliers)
        cases, pressure = _course(equations.with_epidemic(weekly=multipliers), doses, days)
        again = strata.by_region(cases) / per_report
        if _misses_allowed(again, reported).max() <= _NEARLY:
            break
        wanted = wanted * np.clip((reported.sum(axis=0) + 0.5) / (again.sum(axis=0) + 0.5), 0.5, 2)
    assert source.cases is not None
    assert multipliers is not None
    changes = {WEEK_DAYS * week: named(strata.regions, each) for week, each in enumerate(multipliers)}
    scenario = override(steady, {"disease.transmission_changes": changes})
    forecast = strata.by_region(_course(equations_of(built.scenario), doses, days)[0]) / per_report
    if built.scenario.ensemble:
        forecast = forecast * ensemble_of(equations_of(built.scenario)).median_over_mean(days)
    seen = RealReports(known.editions, per_report, cases)
    return Realised(scenario, seen, pressure, reported, again, forecast, source.cases.counts[-WEEK_DAYS:].mean(axis=0))


def _misses_allowed(reconstructed: Floats, reported: Floats) -> Floats:
    """Return the miss in each region's total as a multiple of what is allowed. Both have shape (day, region)."""
    total = reported.sum(axis=0)
    misses: Floats = np.abs(reconstructed.sum(axis=0) - total) / np.maximum(CLOSE_ENOUGH * total, FEW_CASES)
    return misses


def _smoothed(counts: Floats, generations: Generations) -> Floats:
    """Return reports without their weekly rhythm or zeros. Each day draws on later ones, so no forecast may use it."""
    padded = np.concatenate([counts[:WEEK_DAYS], counts, counts[-WEEK_DAYS:]])
    weekly = uniform_filter1d(padded, WEEK_DAYS, axis=0)[WEEK_DAYS:-WEEK_DAYS]
    width = _SMOOTHING_GENERATIONS * max(float(generations.generation_days.mean()), WEEK_DAYS)
    smooth: Floats = np.maximum(gaussian_filter1d(weekly, width, axis=0, mode="nearest"), 0) + 0.005
    return smooth


def _multipliers(
    equations: Equations, doses: Timetable, infections: Floats, generations: Generations, guess: Floats | None
) -> Floats:
    """Return the multipliers of transmission, with shape (week, region), that give these infections by day and region.

    A multiplier of 1 is an R of 1. The weeks are fitted in turn, so each makes up for whatever the earlier ones missed.
    The search starts from the `guess`, if there is one, and else from the week before.
    """
    strata, rows = equations.strata, equations.outcomes.counted_flows["infections"]
    state = equations.with_reservoir(equations.start)
    found: list[Floats] = []
    most = np.maximum(
        _MOST_R, _MOST_PER_DAY / equations.transmission.rate_per_contact.max(axis=1) / _contacts(equations)
    )
    multiplier, owed = np.ones(len(strata.regions)), np.zeros(len(strata.regions))
    for day in range(0, len(infections), WEEK_DAYS):
        week = infections[day : day + WEEK_DAYS]
        owed = owed + week.sum(axis=0)
        wanted = np.maximum(owed, week.sum(axis=0) / 10)
        multiplier = multiplier if guess is None else guess[len(found)]
        for last in [False] * _MOST_ITERATIONS + [True]:
            after = advanced(equations, state, day, len(week), doses.at(day), strata.from_regions(multiplier))
            infected = strata.by_region(after.flows[rows].sum(axis=0))
            # Infections rise with R directly, and through the generations that fit into half a week.
            elasticity = 1 + np.sqrt(multiplier) * len(week) / 2 / generations.generation_days
            better = np.clip(multiplier * (wanted / np.maximum(infected, 1e-9)) ** (1 / elasticity), _LEAST_R, most)
            is_open = np.abs(wanted - infected) > _NEGLIGIBLE_INFECTIONS
            if last or np.abs(np.log(better / multiplier)).max(initial=0, where=is_open) < _SETTLED:
                break
            multiplier = better
        state, owed = after.state, owed - infected
        found.append(multiplier)
    return np.array(found)


def _contacts(equations: Equations) -> Floats:
    """Return the contacts a day of each region's busiest group, with shape (region,)."""
    contacts: Floats = equations.transmission.contacts.sum(axis=2).max(axis=1)
    return contacts


def _course(equations: Equations, doses: Timetable, days: int) -> tuple[Floats, Floats]:
    """Return the cases under these doses, with shape (day, stratum), and the pressure, by (day + 1, stratum)."""
    states, cases = [equations.with_reservoir(equations.start)], []
    for day in range(days):
        state, flows = advanced(equations, states[-1], day, 1, doses.at(day))
        states.append(state)
        cases.append(flows[equations.outcomes.counted_flows["cases"]].sum(axis=0))
    return np.array(cases), equations.pressure(np.array(states))


def _editions(source: Source, until: datetime.date | None) -> dict[int, tuple[Floats, int]]:
    """Return `RealReports.editions`. Each is cleaned from the reports up to its own date alone."""
    editions = {}
    for day in map(int, equations_of(source.built.scenario).decision_edges[:-1]):
        date = source.start + datetime.timedelta(day)
        reports = _reports(source, min(date, until or date))
        age_days = source.built.reporting.age_days(reports.last_date, date)
        # A report of cases that began on the day of the decision would come too late for it.
        known = reports.counts[
            : len(reports.counts) - reports.days_early(source.built.estimation) + min(age_days - 1, 0)
        ]
        editions[day] = known[-HISTORY_DAYS - day - WEEK_DAYS :].copy(), max(age_days, 1)
    return editions
