"""Running the equations alongside the case reports, to learn the present state and how transmission has differed."""

import math
from typing import NamedTuple

import numpy as np

from doseplan.model.equations import Equations
from doseplan.scenario.drift import DRIFT_DAYS, Drift
from doseplan.scenario.schema import Floats
from doseplan.simulate.runge_kutta import runge_kutta_step

_EVENTS_PER_STEP = 0.8
"""The most that a Runge-Kutta step's length, times the fastest rate in the equations, may be."""
_PRIOR_CASES = 20.0
"""Cases added to the reported and the expected alike, so that a few case reports move the state only a little."""
_WEEKLY_NOISE = 0.03
"""The standard deviation that passing swings in contact add to a full week's estimate of log transmission."""
_VARIANCE_PER_INFECTION = 10.0
"""Chance adds this variance, divided by the week's expected infections, to the same estimate."""


class Stretch(NamedTuple):
    """The state after some days, and the people who passed through each flow meanwhile."""

    state: Floats
    flows: Floats


def advanced(equations: Equations, state: Floats, multiplier: Floats, doses_per_day: Floats, days: float) -> Stretch:
    """Return the state after some days in which these doses are known to have been given, and the flows meanwhile.

    It steps on numbers, since the runs that use it are too short to repay a compilation.
    """

    def derivative(people: Floats, along: float) -> tuple[Floats, Floats]:
        flows = equations.flow_rates(people, equations.force(people, multiplier), doses_per_day)
        return equations.motion(people, flows), flows

    steps = max(math.ceil(days * equations.fastest_rate_per_day() / _EVENTS_PER_STEP), 1)
    passed = np.zeros(1)
    for _ in range(steps):
        state, flows = runge_kutta_step(derivative, state, days / steps)
        state, passed = np.maximum(state, 0), passed + flows
    return Stretch(state, passed)


class Tracker:
    """Steps the assumed equations a day at a time, and corrects each region's new infections to its case reports.

    With right equations and exact case reports there is nothing to correct. Transmission is refitted only as far as the
    scenario's drift and `lasting_sd` say that it can be off: refitting it for an error that lies elsewhere, such as in
    travel, makes a plan worse. `lasting_sd` is the standard deviation of a constant error in log transmission.
    """

    def __init__(self, assumed: Equations, lasting_sd: float = 0.0) -> None:
        self._assumed = assumed
        self.state = assumed.with_reservoir(assumed.start)
        self.day = 0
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

    def observe(self, onsets: Floats, doses_per_day: Floats) -> None:
        """Advance the state by one day, and correct it to that day's cases.

        `onsets` has the shape (region,), and `doses_per_day`, the doses given, the shape (treatment, stratum).
        """
        assumed = self._assumed
        strata, counted = assumed.strata, assumed.outcomes.counted_flows
        state, flows = advanced(assumed, self.state, assumed.transmission.multiplier(self.day + 0.5), doses_per_day, 1)
        expected = strata.by_region(flows[counted["cases"]].sum(axis=0))
        excess = strata.from_regions((onsets + _PRIOR_CASES) / (expected + _PRIOR_CASES) - 1)
        latent = assumed.before_cases
        # These are the infected whom the equations lack. They are negative where the equations have too many.
        missed = np.zeros_like(state)
        # The first day's case reports show how wrong the starting state is, and nothing yet of transmission.
        opening = self.day == 0 and bool(latent)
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
            self._expected[self.day // DRIFT_DAYS] += strata.by_region(infections.sum(axis=0))
            self._inferred[self.day // DRIFT_DAYS] += strata.by_region(infections.sum(axis=0) + missed.sum(axis=0))
        self.state, self.day = np.maximum(state, 0), self.day + 1

    def contact(self) -> Floats:
        """Return the estimated ratio of true to assumed transmission, with shape (week of the horizon, stratum).

        Each week so far gives a noisy value of its logarithm, log(inferred / expected infections). The mean over the
        regions, by population, and each region's departure from it are smoothed and forecast separately.
        """
        strata, (regional, national) = self._assumed.strata, self._priors
        seen = math.ceil(self.day / DRIFT_DAYS) if self.day > 1 else 0
        if not (seen and (regional.any() or national.any())):
            return np.ones((len(regional), len(strata)))
        expected = self._expected[:seen] + _PRIOR_CASES
        errors = np.log(np.maximum((self._inferred[:seen] + _PRIOR_CASES) / expected, 0.1))
        days = np.minimum(self.day - DRIFT_DAYS * np.arange(seen), DRIFT_DAYS)[:, None]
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
