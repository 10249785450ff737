"""What campaigns avert: the model's own equations, stepped for many lists at once.

The step is the midpoint rule, which is quick, and accurate for the slow growth that decides an epidemic's size.
`scoring.verify` confirms a list's gain by SciPy's integration.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from doseplan.control.campaigns.operations import Operations
from doseplan.inference.ensemble import ensemble_of
from doseplan.model.dynamics import force_of_infection
from doseplan.model.equations import Equations
from doseplan.model.runge_kutta import steps_in
from doseplan.scenario.calendar import WEEK_DAYS, day_edges
from doseplan.scenario.schema import Floats
from doseplan.supply.campaigns import Campaign

_NODES = np.array([0.0, 0.55, 0.85, 1.0])
"""Where, between the least and the most onward share, the equations are run. A dose's effect rises ever faster with the
share, so the upper ones are closer together."""
_NUMBERS_AT_ONCE = 60_000
"""Lists are stepped in batches whose flows are about so many numbers, which fit in the processor's cache."""
_MORE_IMPORTS = 0.01


class Doses(NamedTuple):
    """Some lists of campaigns as arrays with shape (list, round, stratum). A region has each round once at most."""

    people: Floats
    first_day: Floats
    days: Floats

    def take(self, rows: slice) -> "Doses":
        """Return some of the lists."""
        return Doses(*(each[rows] for each in self))


class _Moment(NamedTuple):
    """The force of infection and the pressure at one evaluation of the equations, by (strain, stratum)."""

    force: Floats
    pressure: Floats


class Effects:
    """The harm that lists of campaigns leave in a scenario.

    Harm has the shape (..., metric, week, region). The scenario's own epidemic is the mean of its ensemble's, and doses
    avert nearly the same part of a region's harm however large that is. So the members need not be run, but only the
    mean epidemic at a few onward shares.

    Attributes:
        by_strain: The metric of each strain's cases, if there are several strains.
        metrics: The objective, and then the others of cases, deaths, infections and those.
        shares: The onward shares at which the equations are run.
        weights: The weight of each in a mean over the ensemble.
    """

    def __init__(self, equations: Equations) -> None:
        self.equations, self.operations, scenario = equations, Operations(equations), equations.scenario
        self.by_strain = [f"cases_{name}" for name in scenario.strains if len(scenario.strains) > 1]
        self.metrics = list(dict.fromkeys([scenario.objective, "cases", "deaths", "infections", *self.by_strain]))
        least, most = scenario.ensemble.onward_shares if scenario.ensemble else (equations.onward_share,) * 2
        self.shares = np.unique(least + (most - least) * _NODES)
        self.weights = self.weights_at(np.linspace(least, most, 201)).mean(axis=0)
        self._rows = list(equations.supply.series[0].rows[:2])
        self._lengths: list[float] = np.diff(day_edges(scenario.horizon_days)).tolist()
        self._multipliers = equations.transmission.multiplier(np.arange(0.5, len(self._lengths), dtype=float))
        self._steps = [steps_in(1, equations.fastest_rate_per_day(each) / 1.5) for each in self._multipliers]
        """The steps of each day. The midpoint rule is stable while a step is shorter than two of the shortest stays."""
        self._at_home = equations.transmission.rate_per_contact[:, :, None] * equations.transmission.contacts

    def weights_at(self, shares: Floats) -> Floats:
        """Return the weights, with shape (share, node), that interpolate between `self.shares` by straight lines."""
        return np.column_stack([np.interp(shares, self.shares, unit) for unit in np.eye(len(self.shares))])

    def doses(self, lists: Sequence[Iterable[Campaign]]) -> Doses:
        """Return lists of campaigns as arrays."""
        strata, operations = self.equations.strata, self.operations
        people, first, days = np.zeros((3, len(lists), len(self._rows), len(strata.regions), len(strata.groups)))
        spread = lru_cache(None)(operations.spread)
        for lane, campaigns in enumerate(lists):
            for each in campaigns:
                place = lane, each.round - 1, operations.position[each.region]
                people[place], first[place], days[place] = spread(each.starting(0)), each.first_day, each.days
        return Doses(*(each.reshape(*each.shape[:2], -1) for each in (people, first, np.maximum(days, 1))))

    @cached_property
    def undosed(self) -> Floats:
        """The harm without any dose, which no onward share changes."""
        harm: Floats = self._run(self.equations.with_epidemic(onward_share=1.0), self.doses([()]))[0]
        return harm

    def averted(self, lists: Sequence[Iterable[Campaign]], shares: Iterable[float] | None = None) -> Floats:
        """Return the harm that each list averts, with shape (list, share, metric, week, region)."""
        doses, found = self.doses([(), *lists]), []
        for share in self.shares if shares is None else shares:
            harm = self._in_batches(self.equations.with_epidemic(onward_share=float(share)), doses)
            found.append(harm[0] - harm[1:])
        return np.stack(found, axis=1)

    def gains(self, lists: Sequence[Iterable[Campaign]]) -> Floats:
        """Return what each list averts of the objective, as a mean over the ensemble, with shape (list,)."""
        gains: Floats = self.averted(lists)[:, :, 0].sum(axis=(2, 3)) @ self.weights
        return gains

    def alone(self, trials: Sequence[Iterable[Campaign]], given: Iterable[Campaign]) -> Floats:
        """Return what each region's campaigns in a trial would avert if all other regions had those that are `given`.

        The result has the shape (trial, share, week, region), and is of the objective. One run tries every region,
        since each meets the others only as they are under `given`. What its campaigns do for those others is added to
        first order: a region's infections are credited with their share of the harm that imported ones do elsewhere.
        """
        equations, found = self.equations, []
        doses, infections = self.doses([(), *trials]), self.metrics.index("infections")
        for share in self.shares:
            own, moments = equations.with_epidemic(onward_share=float(share)), list[_Moment]()
            reference = self._run(own, self.doses([given]), record=moments)[0]
            harm = self._in_batches(own, doses, moments)
            averted = harm[0] - harm[1:]
            if share:
                more = self._run(own, self.doses([given]), moments, more_imports=_MORE_IMPORTS)[0]
                by_imports = (more - reference)[0].sum(axis=0) / _MORE_IMPORTS
                averted[:, 0] += averted[:, infections] * self._harm_abroad(by_imports, reference[infections].sum(0))
            found.append(averted[:, 0])
        return np.stack(found, axis=1)

    def _harm_abroad(self, by_imports: Floats, infections: Floats) -> Floats:
        """Return the harm in other regions for each infection in a region. All arrays have the shape (region,)."""
        people, coupling = (
            self.equations.strata.by_region(self.equations.population),
            self.equations.transmission.coupling,
        )
        imports = coupling @ (infections / people)
        harm: Floats = (by_imports / np.maximum(imports, 1e-300)) @ coupling / people
        return harm

    def in_members(self, averted: Floats) -> Floats:
        """Return what is averted in each member, turning the shape (share, week, region) into (member, region).

        A scenario without an ensemble is its own only member.
        """
        weights, factors = self._members
        return np.einsum("ms,mwr,swr->mr", weights, factors, averted, optimize=False)  # type: ignore[no-any-return]

    @cached_property
    def _members(self) -> tuple[Floats, Floats]:
        """Each member's weights by share, and its cases as a multiple of the mean, by (member, week, region)."""
        weeks = -(-len(self._lengths) // WEEK_DAYS)
        if not self.equations.scenario.ensemble:
            return np.ones((1, 1)), np.ones((1, weeks, len(self.operations.regions)))
        ensemble = ensemble_of(self.equations)
        return self.weights_at(ensemble.onward_shares), ensemble.over_mean(WEEK_DAYS * (np.arange(weeks) + 0.5))

    def _in_batches(self, equations: Equations, doses: Doses, around: list[_Moment] | None = None) -> Floats:
        size = max(_NUMBERS_AT_ONCE // equations.rates.size, 1)
        batches = (doses.take(slice(first, first + size)) for first in range(0, len(doses.people), size))
        return np.concatenate([self._run(equations, each, around) for each in batches])

    def _run(
        self,
        equations: Equations,
        doses: Doses,
        around: list[_Moment] | None = None,
        record: list[_Moment] | None = None,
        more_imports: float = 0.0,
    ) -> Floats:
        """Return each list's harm.

        With the moments of an earlier run `around` it, each region meets the other regions as they were in that run,
        and meets the share `more_imports` more of their infections. The first list's moments are added to `record`.
        """
        lists, strata = len(doses.people), len(equations.strata)
        # All the lists are alike until the first campaign, so one state stands for them until then.
        state = equations.with_reservoir(equations.start)[None]
        begins = doses.first_day[doses.people > 0].min(initial=np.inf)
        stock, no_doses = np.zeros((lists, len(equations.treatments), strata)), np.zeros((1, 1, strata))
        per_day, share = doses.people / doses.days, equations.onward_share
        earlier = iter(around or ())

        def flows_at(people: Floats, multiplier: Floats, day: float, given: Floats | None) -> Floats:
            if around is None:
                force = equations.force(people, multiplier, day, imports_on=int(day) + 0.5)
            else:
                force, pressure = next(earlier)
                if share:
                    change = self._force_at_home(equations.pressure(people) - pressure)
                    if more_imports:
                        everywhere = force_of_infection(pressure, np.ones(1), equations.mixing_factors)
                        change += more_imports * (everywhere - self._force_at_home(pressure[None]))
                    force = force + share * multiplier * change
            if record is not None:
                record.append(_Moment(force[0], equations.pressure(people[0])))
            if given is None:
                return equations.flow_rates_given(people, force, no_doses)
            return equations.flow_rates(people, force, given)

        weeks = []
        totals: tuple[Floats | float, Floats | float, Floats] = 0.0, 0.0, 0 * stock
        for day, (days, multiplier, steps) in enumerate(
            zip(self._lengths, self._multipliers, self._steps, strict=True)
        ):
            if day == begins:
                state = np.repeat(state, lists, axis=0)
            given = None
            if day >= begins:
                stock[:, self._rows] += per_day * ((doses.first_day <= day) & (day < doses.first_day + doses.days))
                if stock.max() > 0.5:
                    # Clinics reach a share of the pool a day at most, and other doses wait.
                    most = equations.pool(state) * -np.expm1(-days * equations.supply.pool_share_per_day[:, None])
                    given = np.clip(most, 0, stock)
                    stock, given = stock - given, given / days
            length = days / steps
            for time in day + length * np.arange(steps):
                middle = state + length / 2 * equations.motion(state, flows_at(state, multiplier, time, given))
                flows = flows_at(middle, multiplier, time + length / 2, given)
                state = state + length * equations.motion(middle, flows)
                totals = totals[0] + length * middle, totals[1] + length * flows, totals[2]
            totals = *totals[:2], totals[2] if given is None else totals[2] + days * given
            if (day + 1) % WEEK_DAYS == 0 or day + 1 == len(self._lengths):
                weeks.append(self._harm(totals, day - day % WEEK_DAYS, day + days, lists))
                totals = 0.0, 0.0, 0 * stock
        closing = equations.at_horizon(state)
        for row, metric in enumerate(self.metrics):
            weeks[-1][:, row] += closing.get(metric, 0.0)
        return np.stack(weeks, axis=2)

    def _force_at_home(self, pressure: Floats) -> Floats:
        """Return the force of infection from within each region. Both arrays are by (list, strain, stratum)."""
        by_region = pressure.reshape(-1, pressure.shape[-1]).T.reshape(*self._at_home.shape[:2], -1)
        at_home = self._at_home * by_region if self._at_home.shape[1] == 1 else self._at_home @ by_region
        force: Floats = at_home.reshape(pressure.shape[-1], -1).T.reshape(pressure.shape)
        return force

    def _harm(self, totals: tuple[Floats | float, ...], first: float, end: float, lists: int) -> Floats:
        """Return a week's harm, by (list, metric, region), from its person-days, its flows and its doses."""
        outcomes, days, regions = self.equations.outcomes, end - first, len(self.operations.regions)
        state, flows, doses = (np.asarray(each) / days for each in totals)
        rates = outcomes.rates(state, flows, doses, np.zeros((1, regions)), outcomes.discount((first + end) / 2))
        harm: Floats = np.stack([np.broadcast_to(rates[each], (lists, regions)) for each in self.metrics], axis=1)
        return days * harm


@lru_cache(maxsize=2)
def effects_of(equations: Equations) -> Effects:
    """Return the effects of campaigns in some equations, which all the lists of a scenario share."""
    return Effects(equations)
