"""The estimator: from case reports to the people in each compartment now, and the transmission ahead.

`outlook` serves a folder's day 0, and `Estimator` every later decision. docs/methods/forecasts.md explains the method.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from doseplan.inference.forecast import multipliers_for, weekly_growth
from doseplan.inference.generations import Generations, at_risk_by_flow
from doseplan.inference.observation import Record, Reporting, Series, history_of
from doseplan.inference.trend import Trend, trend_of
from doseplan.model.equations import Equations
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.drift import DRIFT_DAYS, Drift
from doseplan.scenario.estimation import Estimation
from doseplan.scenario.schema import Floats
from doseplan.simulate.depot import HISTORY_DAYS
from doseplan.simulate.policy import Observation
from doseplan.simulate.stepping import advanced

_PRIOR_CASES = 20.0
"""Cases added to the reported and the expected alike, so that a few case reports move the state only a little."""
_WEEKLY_NOISE = 0.03
"""The standard deviation that passing swings in contact add to a full week's estimate of log transmission."""
_VARIANCE_PER_INFECTION = 10.0
"""Chance adds this variance, divided by the week's expected infections, to the same estimate."""
_STRAYING_PER_WEEK_LATE = 0.06
"""The straying that is assumed until reports show it, for each week by which they are late."""


class Outlook(NamedTuple):
    """What the trend of the reports says of the present and of the weeks ahead, by region."""

    trend: Trend
    """The trend, carried to the present."""
    infections_per_day: Floats
    growth_now: Floats
    growth_ahead: Floats
    """The growth per day, with shape (week, region), if immunity stayed as it is."""


def outlook(
    reports: Series,
    equations: Equations,
    generations: Generations,
    estimation: Estimation,
    explained: Floats | None = None,
) -> Outlook:
    """Return the outlook from screened reports. `explained` is as for `trend_of`."""
    people, weeks = equations.strata.by_region(equations.population), weeks_of(equations)
    # The last day's cases are taken at its midday.
    trend = trend_of(reports.counts, reports.earlier, people, estimation, explained).after(reports.age_days - 0.5)
    now, ahead = map(generations.possible, (trend.growth, weekly_growth(trend, people, estimation, weeks)))
    cases = trend.cases_per_day * Reporting.of(generations, equations.strata, estimation).cases_per_report
    return Outlook(trend, cases / generations.per_infection("cases", now), now, ahead)


def weeks_of(equations: Equations) -> int:
    """Return the number of weeks that cover the horizon."""
    return math.ceil(equations.scenario.horizon_days / WEEK_DAYS)


class Estimate(NamedTuple):
    """The state now, and how transmission differs from the scenario's from now on."""

    state: Floats
    contact: Callable[[Floats], Floats]
    """A function from days to the ratio of true to assumed transmission, with shape (day, stratum)."""
    error_sd: Floats
    """The standard deviation of the error in the logarithm of the number who are infected, with shape (region,)."""


class Estimator:
    """Steps the assumed equations a day at a time, and corrects each region's new infections to its case reports.

    With right equations and exact case reports there is nothing to correct. What is believed of transmission depends
    on where the scenario's own came from:

    - If it was estimated from a `history` of reports, it is estimated again in the same way, from all the reports so
      far, once the effect of the doses given since day 0 is taken out of them.
    - Otherwise it is refitted only as far as the scenario's drift and `lasting_sd` say that it can be off, since
      refitting it for an error that lies elsewhere, such as in travel, makes a plan worse. `lasting_sd` is the standard
      deviation of a constant error in log transmission, and giving one chooses this way.
    """

    def __init__(self, assumed: Equations, lasting_sd: float = 0.0) -> None:
        self._assumed = assumed
        self._state = self._dosed_only = assumed.with_reservoir(assumed.start)
        self._day = 0
        self._record = Record(assumed) if assumed.scenario.history and not lasting_sd else None
        self._unprotected = [np.ones(len(assumed.strata.regions))]
        """At the start of each day, the share of each region's risk that the doses since day 0 have left."""
        unseen = assumed.before_cases
        leaving = [
            row
            for row in assumed.timed_flows
            if assumed.sources[row] in unseen
            and assumed.targets[row] not in unseen
            and assumed.targets[row] in assumed.infected
        ]
        self._becoming_known = sorted({*leaving, *assumed.outcomes.counted_flows["cases"]})
        """The flows of cases, and of the infections that go on to end without a case."""
        weeks = math.ceil(assumed.scenario.horizon_days / DRIFT_DAYS)
        regional, national = (assumed.scenario.drift or Drift()).covariances(weeks)
        self._priors = regional + lasting_sd**2, national + lasting_sd**2
        self._inferred, self._expected = np.zeros((2, weeks, len(assumed.strata.regions)))
        """Infections with shape (week, region): as the case reports imply, and as the assumed transmission gives."""

    def estimate(self, observation: Observation, given_per_day: Callable[[int], Floats]) -> Estimate:
        """Take in the new case reports, and return the estimate for now. The days not yet reported are forecast.

        `given_per_day` returns the doses that were given on a past day, with shape (treatment, stratum).
        """
        assumed = self._assumed
        if observation.reported_share:
            late = HISTORY_DAYS + round(observation.reporting_delay_days)
            for reported in observation.reported_cases[max(late + self._day, 0) :][: int(observation.day) - self._day]:
                self._observe(assumed.strata.by_region(reported) / observation.reported_share, given_per_day(self._day))
        state, contact = self._state, self._drift_so_far()
        for day in range(self._day, math.ceil(observation.day)):
            multiplier = assumed.transmission.multiplier(day + 0.5) * contact[day // DRIFT_DAYS]
            state = advanced(assumed, state, multiplier, given_per_day(day), min(observation.day - day, 1)).state
        if self._record and observation.day >= 1:
            return self._by_trend(state, int(observation.day), self._record.so_far(observation), given_per_day)
        return Estimate(state, lambda days: contact[(days // DRIFT_DAYS).astype(int)], self._error_sd(observation))

    def _error_sd(self, observation: Observation) -> Floats:
        """Return `Estimate.error_sd`, from how far the regions have strayed from the equations, and the reports' age.

        Transmission that strays by some share each week puts the infected off by about that share times the square
        root of the weeks for which nothing is known. Those are the delay, and the week that a decision is for.
        """
        strata, drift, delay_weeks = (
            self._assumed.strata,
            self._assumed.scenario.drift,
            observation.reporting_delay_days / 7,
        )
        if self._record:
            return strata.per_region(drift.start_sd if drift else 0.0, "drift.start_sd")
        weeks = self._day // DRIFT_DAYS
        errors = np.log(np.maximum((self._inferred + _PRIOR_CASES) / (self._expected + _PRIOR_CASES), 0.1))[:weeks]
        errors = errors - np.log(self._drift_so_far()[:weeks, :: len(strata.groups)])
        strayed = ((errors - errors.mean(axis=1, keepdims=True)) ** 2).sum(axis=0)
        variance = (strayed + _STRAYING_PER_WEEK_LATE**2 * delay_weeks**2) / (weeks + 1)
        sd: Floats = np.sqrt(variance * (1 + delay_weeks))
        return sd

    def _by_trend(self, state: Floats, today: int, reports: Series, given_per_day: Callable[[int], Floats]) -> Estimate:
        """Return `state` with its infected set to the trend of the reports, and the transmission that is forecast.

        Doses, and whatever the user has changed in the transmission, are known to multiply R by some factor f. Near
        R = 1 that adds log(f) / generation time to the growth, and the trend is that of the reports without it.
        """
        assumed, strata, history = self._assumed, self._assumed.strata, self._assumed.scenario.history
        assert history is not None
        days, unprotected = np.arange(today + 1), self._unprotected_until(today, given_per_day)
        dated = assumed.transmission.multiplier(days.astype(float))[:, :: len(strata.groups)]
        factors = unprotected * dated / self._first_forecast[np.minimum(days // WEEK_DAYS, weeks_of(assumed) - 1)]
        generations = Generations(assumed, state, self._weights)
        extra_growth = np.log(np.clip(factors, 1e-2, 1e2)) / generations.generation_days
        explained = np.exp(np.clip(extra_growth.cumsum(axis=0) - extra_growth, -20, 20))
        reported_days = np.clip(today + 1 - reports.age_days - np.arange(len(reports.counts))[::-1], 0, today)
        found = outlook(reports, assumed, generations, history.estimation, explained[reported_days])
        growth = generations.possible(found.growth_now + extra_growth[-1])
        infected = generations.people(growth) * strata.from_regions(found.infections_per_day * explained[-1])
        state = assumed.with_infected(state, infected)
        infections = generations.shares * strata.from_regions(found.infections_per_day)
        forecast = multipliers_for(assumed, state, infections, found.growth_ahead) * unprotected[-1]

        def contact(days: Floats) -> Floats:
            new, first = (np.clip((days - each) // WEEK_DAYS, 0, None).astype(int) for each in (today, 0))
            return strata.from_regions(forecast[new] / self._first_forecast[first])

        return Estimate(state, contact, found.trend.level_sd)

    @cached_property
    def _weights(self) -> Floats:
        """The infections a day on day 0, with shape (stratum,), which say how they fall on each region's groups."""
        infections: Floats = self._assumed.starting_flows()[self._assumed.outcomes.counted_flows["infections"]]
        return np.asarray(infections.sum(axis=0) + 1e-12 * self._assumed.population)

    @cached_property
    def _first_forecast(self) -> Floats:
        """The multipliers of exposure that the history alone implies, with shape (week, region).

        They are the scenario's own unless the user has changed its transmission.
        """
        assumed, history = self._assumed, self._assumed.scenario.history
        assert history is not None
        generations = Generations(assumed, weights=self._weights)
        reports = history_of(assumed.scenario, Reporting.of(generations, assumed.strata, history.estimation))
        found = outlook(reports, assumed, generations, history.estimation)
        infections = generations.shares * assumed.strata.from_regions(found.infections_per_day)
        return multipliers_for(assumed, assumed.start, infections, found.growth_ahead)

    def _unprotected_until(self, today: int, given_per_day: Callable[[int], Floats]) -> Floats:
        """Return `_unprotected` up to today, with shape (day, region), from a run with the doses and no infections."""
        assumed = self._assumed
        at_first = at_risk_by_flow(assumed, assumed.start).sum(axis=0) + 1e-100
        for day in range(len(self._unprotected) - 1, today):
            self._dosed_only = advanced(assumed, self._dosed_only, 0 * at_first, given_per_day(day), 1).state
            left = self._weights * at_risk_by_flow(assumed, self._dosed_only).sum(axis=0) / at_first
            self._unprotected.append(assumed.strata.by_region(left) / assumed.strata.by_region(self._weights))
        return np.array(self._unprotected[: today + 1])

    def _observe(self, onsets: Floats, doses_per_day: Floats) -> None:
        """Advance the state by one day, and correct it to that day's cases.

        `onsets` has the shape (region,), and `doses_per_day`, the doses given, the shape (treatment, stratum).
        """
        assumed = self._assumed
        strata, counted = assumed.strata, assumed.outcomes.counted_flows
        state, flows = advanced(
            assumed, self._state, assumed.transmission.multiplier(self._day + 0.5), doses_per_day, 1
        )
        expected = strata.by_region(flows[counted["cases"]].sum(axis=0))
        excess = strata.from_regions((onsets + _PRIOR_CASES) / (expected + _PRIOR_CASES) - 1)
        latent = assumed.before_cases
        # These are the infected whom the equations lack. They are negative where the equations have too many.
        missed = np.zeros_like(state)
        # The first day's case reports show how wrong the starting state is, and nothing yet of transmission.
        opening = self._day == 0 and bool(latent)
        rescaled = assumed.infected if opening else latent
        missed[rescaled] = excess * state[rescaled]
        if not opening:
            for row in self._becoming_known:
                missed[assumed.targets[row]] += excess * flows[row]
        infections = flows[counted["infections"]]
        state = state + missed
        # The missed people come out of the susceptible compartments, in proportion to the infections from each.
        for row, share in zip(counted["infections"], infections / (infections.sum(axis=0) + 1e-300), strict=True):
            state[assumed.sources[row]] -= share * missed.sum(axis=0)
        if not opening:
            self._expected[self._day // DRIFT_DAYS] += strata.by_region(infections.sum(axis=0))
            self._inferred[self._day // DRIFT_DAYS] += strata.by_region(infections.sum(axis=0) + missed.sum(axis=0))
        self._state, self._day = np.maximum(state, 0), self._day + 1

    def _drift_so_far(self) -> Floats:
        """Return the estimated ratio of true to assumed transmission, with shape (week of the horizon, stratum).

        Each week so far gives a noisy value of its logarithm, log(inferred / expected infections). The mean over the
        regions, by population, and each region's departure from it are smoothed and forecast separately.
        """
        strata, (regional, national) = self._assumed.strata, self._priors
        seen = math.ceil(self._day / DRIFT_DAYS) if self._day > 1 else 0
        if not (seen and (regional.any() or national.any())):
            return np.ones((len(regional), len(strata)))
        expected = self._expected[:seen] + _PRIOR_CASES
        errors = np.log(np.maximum((self._inferred[:seen] + _PRIOR_CASES) / expected, 0.1))
        days = np.minimum(self._day - DRIFT_DAYS * np.arange(seen), DRIFT_DAYS)[:, None]
        noise = _WEEKLY_NOISE**2 * DRIFT_DAYS / days + _VARIANCE_PER_INFECTION / expected
        weights = strata.by_region(self._assumed.population) / self._assumed.population.sum()
        shared = errors @ weights
        together = _regressed(national + regional * (weights @ weights), shared[:, None], (noise @ weights**2)[:, None])
        return strata.from_regions(np.exp(together + _regressed(regional, errors - shared[:, None], noise)))


def _regressed(prior: Floats, seen: Floats, noise: Floats) -> Floats:
    """Return the Gaussian posterior mean for every week, from the noisy values `seen` in the first weeks.

    `prior` is the covariance between weeks, about a mean of 0. `seen` and its variances, `noise`, have the shape
    (week seen, series), and the series are independent. With s for the weeks seen, each series has the mean
    prior[:, s] @ inverse(prior[s, s] + diag(noise)) @ seen.
    """
    covariance = prior[: len(seen), : len(seen)] + noise.T[:, :, None] * np.eye(len(seen))
    mean: Floats = prior[:, : len(seen)] @ np.linalg.solve(covariance, seen.T[:, :, None])[:, :, 0].T
    return mean
