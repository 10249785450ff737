"""The ensemble: the epidemics that a scenario may have, for the chart, the planners and the replays alike.

A scenario's own epidemic is their mean. Each member departs from it as one member of the forecast of reports departs
from that forecast's mean, so whatever the user changes in the scenario reaches every member.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from doseplan.inference.added_cases import adds_cases, within_the_people
from doseplan.inference.fitting import Fitter, in_weeks
from doseplan.inference.outlook import Forecaster, Outlook
from doseplan.model.equations import Equations
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.schema import Floats, Ints

_POOLED_AT = (0.5, 0.85)
"""The ranks of the onward share at which the members are parted for planning. A dose's effect rises ever faster with
that share, so the upper parts are narrower."""
_FITTED_AT_ONCE = 1000
"""A member is fitted together with its neighbours, up to so many strata in all. With few, that costs nothing more."""


class Future(NamedTuple):
    """How one epidemic differs from the scenario's own.

    Attributes:
        infected: The factor on the people who are infected on day 0, with shape (region,).
        transmission: The factors on transmission, with shape (week, region).
        infectious: The factors on each week's infectious people if no dose is given, with the same shape.
        onward_share: Its `disease.onward_share`.
    """

    infected: Floats
    transmission: Floats
    infectious: Floats
    onward_share: float

    def of(self, equations: Equations) -> Equations:
        """Return the equations with this epidemic."""
        pressure = None
        if self.onward_share < 1:
            pressure = equations.undosed.pressure
            pressure = (
                pressure * equations.strata.from_regions(by_day(self.infectious, self.infected, len(pressure)))[:, None]
            )
        start = with_more_infected(equations, equations.start, self.infected)
        return equations.with_epidemic(start, self.transmission, self.onward_share, pressure)


def by_day(weekly: Floats, opening: Floats, days: int) -> Floats:
    """Return values by (week, region) at the start of each of some days, given those of day 0, by straight lines."""
    known, values = np.append(0, WEEK_DAYS * (np.arange(len(weekly)) + 0.5)), np.vstack([opening, weekly])
    place = np.interp(np.arange(days), known, np.arange(len(known)))
    before = np.minimum(place.astype(int), len(known) - 2)
    daily: Floats = values[before] + (values[before + 1] - values[before]) * (place - before)[:, None]
    return daily


def with_more_infected(equations: Equations, state: Floats, factors: Floats) -> Floats:
    """Return a state with each region's infected multiplied by `factors`, which have the shape (region,)."""
    return equations.with_infected(state, state * equations.strata.from_regions(factors))


def typical_onward_share(least: float, most: float, generations: float) -> float:
    """Return the one onward share that lets a dose avert as much as shares spread evenly from `least` to `most` do.

    With the share s, an averted infection averts 1 + s + s^2 + ... in all. One that is averted halfway through the
    horizon has half of its `generations` for that.
    """
    shares = np.linspace(least, most, 201)
    averted = (shares[:, None] ** np.arange(max(round(generations / 2), 2))).sum(axis=1)
    return round(float(np.interp(averted.mean(), averted, shares)), 3)


class Ensemble:
    """The members of a scenario that has an `ensemble`, in the order of their total reports.

    `spread`, with shape (region,), is the power to which each member's departure from the mean is raised.
    """

    def __init__(self, equations: Equations, spread: Floats) -> None:
        settings = equations.scenario.ensemble
        assert settings is not None
        self._equations, self._spread, self._forecaster = (
            equations,
            spread,
            Forecaster(equations, equations.scenario.history),
        )
        self.outlook: Outlook = self._forecaster.on_day_0()
        self.delay_days = self._forecaster.reporting.delay_days
        """The days from a case to its report."""
        self._order = self.outlook.counts.expected.sum(axis=(1, 2)).argsort(kind="stable")
        # Multiples of an irrational number spread the shares evenly over any stretch of members, and so over all sizes.
        ranks = (np.arange(settings.members) * math.sqrt(2) % 1).argsort().argsort()
        self._ranks = (ranks + 0.5) / settings.members
        self.onward_shares = np.interp(self._ranks, (0, 1), settings.onward_shares)
        """Each member's `disease.onward_share`."""
        self._members: dict[int, Future] = {}

    def __len__(self) -> int:
        return len(self._order)

    def member(self, index: int) -> Future:
        """Return one member's epidemic."""
        size = math.ceil(_FITTED_AT_ONCE / len(self._equations.strata))
        if index not in self._members:
            some = np.arange(len(self))[index - index % size :][:size]
            futures = self._futures(self._departures[some], self.onward_shares[some])
            self._members |= zip(some.tolist(), futures, strict=True)
        return self._members[index]

    def median_over_mean(self, days: int) -> Floats:
        """Return the members' median cases over their mean on each of the first `days`, with shape (day, region)."""
        return self.outlook.at(np.median(self._departures, axis=0), np.arange(days) + 0.5)

    def over_mean(self, days: Floats) -> Floats:
        """Return each member's cases on some `days` as a multiple of the mean, with shape (member, day, region)."""
        return self.outlook.at(self._departures, days)

    def reporting_noise(self, member: int, days: int) -> Floats:
        """Return a member's factors on the reports of the cases of each of the first `days`, by (day, region)."""
        weeks = np.maximum(self.outlook.week_of(np.arange(float(days))) - 1, 0)
        noise: Floats = self.outlook.counts.noise_of(self._order[member])[weeks]
        return np.where(self._spread > 0, noise, 1.0)

    @cached_property
    def for_planning(self) -> list[tuple[float, Future]]:
        """A few epidemics, each with its weight, whose weighted mean outcome is that over all the members.

        At a given onward share, doses avert nearly the same part of a region's infections however many those are. So
        the members with like shares can be pooled into their mean.
        """
        parts = np.searchsorted(_POOLED_AT, self._ranks)
        pools = [np.flatnonzero(parts == part) for part in np.unique(parts)]
        futures = self.pooled(pools, [self.onward_shares[pool].mean() for pool in pools])
        return [(len(pool) / len(self), future) for pool, future in zip(pools, futures, strict=True)]

    def by_size(self, count: int) -> list[Future]:
        """Return so many epidemics, from the smallest to the largest, each the mean of as many members."""
        pools = np.array_split(np.arange(len(self)), min(count, len(self)))
        ranks = ((np.arange(len(pools)) * math.sqrt(2) % 1).argsort().argsort() + 0.5) / len(pools)
        return self.pooled(pools, np.quantile(self.onward_shares, ranks).tolist())

    def pooled(self, pools: Sequence[Ints], onward_shares: Sequence[float]) -> list[Future]:
        """Return the mean epidemic of each of some sets of members."""
        return self._futures(np.array([self._departures[pool].mean(axis=0) for pool in pools]), np.array(onward_shares))

    @property
    def reports(self) -> Floats:
        """The members' reports if no further dose is given, with shape (member, week, region).

        The weeks are those of `outlook` that begin before the horizon.
        """
        outlook, own = self.outlook, self._equations.undosed.cases
        weeks = math.ceil((self._equations.scenario.horizon_days - outlook.first_day) / WEEK_DAYS)
        first = min(outlook.first_day, 0)
        forecast = outlook.mean_cases(first, outlook.first_day + WEEK_DAYS * weeks)
        # The scenario's own cases are the forecast's mean, unless the user has changed its transmission.
        cases, horizon = forecast.copy(), len(own) - first
        cases[-first:horizon] = own
        cases[horizon:] *= own[-1] / forecast[horizon - 1]
        changed, unchanged = (in_weeks(each[outlook.first_day - first :]).sum(axis=1) for each in (cases, forecast))
        drawn = outlook.reports()[:, :weeks]
        if not adds_cases(self._equations, outlook):
            reports: Floats = drawn * changed / unchanged
        else:
            times = (self._departures / self._of_forecast)[self._order.argsort(), 1 : weeks + 1] * changed / unchanged
            # A quiet region's drawn reports are mostly 0, so what is added to them is taken at its mean.
            reports = drawn * np.minimum(times, 1) + outlook.paths[:, 1 : weeks + 1] * np.maximum(times - 1, 0)
        return reports

    @cached_property
    def _departures(self) -> Floats:
        """Each member's cases over their mean, shaped as `Outlook.paths`."""
        return within_the_people(self._of_forecast, self._equations, self.outlook)

    @cached_property
    def _of_forecast(self) -> Floats:
        """Each member's `Outlook.paths` over their mean."""
        ratios: Floats = self.outlook.paths[self._order]
        ratios /= ratios.mean(axis=0)
        if (self._spread != 1).any():
            ratios **= self._spread
            ratios /= ratios.mean(axis=0)
        return ratios

    @cached_property
    def _fitter(self) -> Fitter:
        return Fitter(self._equations)

    def _futures(self, departures: Floats, onward_shares: Floats) -> list[Future]:
        """Return the epidemics that depart from the scenario's own by these factors, which are shaped as `paths`."""
        equations, outlook, delay_days = self._equations, self.outlook, self._forecaster.days_to_case
        # The scenario's own epidemic is fitted too, so that the fit's small errors cancel in the ratios.
        departures = np.concatenate([np.ones_like(departures[:1]), departures])
        infected = outlook.at(departures, np.array([delay_days / 2]))[:, 0]
        start = equations.with_reservoir(equations.start)

        def weeks() -> Iterator[Floats]:
            for week, infections in enumerate(in_weeks(equations.undosed.infections)):
                yield infections * outlook.at(departures, WEEK_DAYS * week + np.arange(WEEK_DAYS) + 0.5 + delay_days)

        fit = self._fitter.fit(np.array([with_more_infected(equations, start, each) for each in infected]), weeks())
        transmission, infectious = (np.divide(each, each[0], np.ones_like(each), where=each[0] > 0) for each in fit)
        return list(map(Future, infected[1:], transmission[1:], infectious[1:], onward_shares.tolist()))


@dataclass(frozen=True)
class _Request:
    key: tuple[object, ...]
    equations: Equations = field(compare=False)
    spread: Floats = field(compare=False)


def ensemble_of(equations: Equations, spread: Floats | float = 1.0) -> Ensemble:
    """Return the scenario's ensemble, which scenarios that differ only in their doses and prices share."""
    scenario, spread = equations.scenario, spread * np.ones(len(equations.strata.regions))
    described = scenario.model_dump_json(include={"start", "ensemble", "history", "estimation"})
    return _ensemble(_Request((equations.undosed_run.key, described, spread.tobytes()), equations, spread))


@lru_cache(maxsize=1)
def _ensemble(request: _Request) -> Ensemble:
    return Ensemble(request.equations, request.spread)
