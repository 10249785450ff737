"""The transmission under which the equations have given infections, for many epidemics at once.

Once the infections are given, nothing feeds back: they pass through the compartments by the timed flows alone, which is
linear. A week's multiplier of exposure is then its infections, divided by those that the people who are infectious
meanwhile would cause at a multiplier of 1. So no search is needed.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from doseplan.inference.generations import Generations, at_risk_by_flow
from doseplan.model.equations import Equations
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.schema import Floats

_MOST_INFECTED_SHARE = 0.7
"""The largest share of a compartment's people that one week's infections may take."""
_LEAST_LOCAL_SHARE = 0.25
"""However many infections travel or imports explain, transmission is at least this share of that without them."""
_CORRECTIONS = 2
_TINY = 1e-200


class Fit(NamedTuple):
    """The weeks of some epidemics. Both arrays have the shape (epidemic, week, region)."""

    multipliers: Floats
    """The multipliers of exposure, in place of any dated ones."""
    infectious: Floats
    """The mean of the people who are infectious, weighted as in `Dynamics.pressure`."""


class Fitter:
    """Fits transmission for one scenario's compartments and mixing."""

    def __init__(self, equations: Equations) -> None:
        self._equations, equations = equations, equations.without_demography
        size, strata = equations.with_reservoir(equations.start).shape
        each_alone = np.eye(size)[:, :, None] * np.ones(strata)
        flows = equations.flow_rates(each_alone, np.zeros((1, strata)), np.zeros((size, *equations.eligible.shape)))
        # The state x has dx/dt = Q x between infections. The matrix [[Q, 0], [I / 7, 0]] also adds up its weekly mean.
        rates = np.zeros((strata, 2 * size, 2 * size))
        rates[:, :size, :size] = equations.motion(each_alone, flows).T
        rates[:, size:, :size] = np.eye(size) / WEEK_DAYS
        moves = np.zeros((2 * size, len(rows := equations.outcomes.counted_flows["infections"])))
        for position, row in enumerate(rows):
            moves[[equations.sources[row], equations.targets[row]], position] = -1, 1
        half_day = expm(rates / 2)
        day, by_day = half_day @ half_day, [half_day @ moves]
        for _ in range(WEEK_DAYS - 1):
            by_day.insert(0, day @ by_day[0])
        self._week = np.concatenate([np.linalg.matrix_power(day, WEEK_DAYS)[:, :, :size], *by_day], axis=2)
        """By stratum, the matrix from a week's opening state and its infections at each midday, by flow, to its closing
        state and its mean state."""

    def fit(self, states: Floats, weeks: Iterable[Floats], first_week: int = 0) -> Fit:
        """Return the transmission that gives each week's infections, which have the shape (epidemic, 7 days, region).

        `states` are those at the start of the `first_week`, with shape (epidemic, compartment, stratum).
        """
        equations, strata, found = self._equations, self._equations.strata, []
        sources = [equations.sources[row] for row in equations.outcomes.counted_flows["infections"]]

        def caused(states: Floats) -> Floats:
            """Return the infections a day at a multiplier of 1, with shape (epidemic, flow, stratum)."""
            return at_risk_by_flow(equations, states, equations.force(states, np.ones(len(strata)))) + _TINY

        for week, wanted in enumerate(weeks, first_week):
            states = self._half_a_week_older(states)
            split, total = caused(states), wanted.sum(axis=1) + _TINY
            imported, at_home = self._imported(states, week), total
            if imported is not None:
                at_home = np.maximum(total - strata.by_region(imported.sum(axis=1)), _LEAST_LOCAL_SHARE * total)
            taken = split * strata.from_regions(at_home / strata.by_region(split.sum(axis=1)))[:, None]
            taken = np.minimum(taken, _MOST_INFECTED_SHARE * states[:, sources])
            infected = taken if imported is None else taken + imported
            daily = strata.from_regions(wanted / total[:, None])[:, :, None] * infected[:, None]
            known = np.concatenate([states, daily.reshape(len(states), -1, len(strata))], axis=1)
            states, mean = np.split(np.maximum(self._week @ np.ascontiguousarray(known.T), 0).T, 2, axis=1)
            multiplier = strata.by_region(taken.sum(axis=1)) / strata.by_region(caused(mean).sum(axis=1)) / WEEK_DAYS
            found.append((multiplier, equations.spreading(mean)))
            states = self._half_a_week_older(states)
        return Fit(*np.array(found).transpose(1, 2, 0, 3))

    def _imported(self, states: Floats, week: int) -> Floats | None:
        """Return a week's imported infections, with shape (epidemic, flow, stratum), or None without imports."""
        if not self._equations.scenario.imports:
            return None
        force = self._equations.transmission.imports(WEEK_DAYS * week + np.arange(0.5, WEEK_DAYS)).sum(axis=0)
        return at_risk_by_flow(self._equations, states, force)

    def _half_a_week_older(self, states: Floats) -> Floats:
        """Return the states after any births and ageing, which act before and after a week (Strang's splitting)."""
        if not self._equations.structure.has_demography:
            return states
        change, older = self._equations.demographic_change(states), states.copy()
        older[:, : change.shape[1]] += WEEK_DAYS / 2 * change
        return np.maximum(older, 0)


def in_weeks(daily: Floats) -> Floats:
    """Return values by (day, region) by (week, 7 days, region). A last part of a week is filled with its last day."""
    return np.pad(daily, ((0, -len(daily) % WEEK_DAYS), (0, 0)), mode="edge").reshape(-1, WEEK_DAYS, daily.shape[1])


def multipliers_for(equations: Equations, cases: Floats) -> Floats:
    """Return the multipliers of exposure, with shape (week, region), under which the equations have these `cases`.

    The equations must have no dated changes. `cases` has the shape (day, region), and reaches from day 0 to some weeks
    beyond the horizon. Infections are at first taken to precede their cases by the mean delay. They are then corrected
    by what the equations, when run, fall short of each week's cases.
    """
    generations, fitter, days = Generations(equations), Fitter(equations), math.ceil(equations.scenario.horizon_days)
    delay_days, weeks = float(generations.days_to("cases").mean()), np.arange(0, days, WEEK_DAYS)
    onsets = np.arange(WEEK_DAYS * len(weeks)) + delay_days
    middles = np.add.reduceat(np.arange(days), weeks) / np.diff(weeks, append=days)

    def at_onsets(known_days: Floats, values: Floats) -> Floats:
        return np.column_stack([np.exp(np.interp(onsets, known_days, np.log(each))) for each in values.T + _TINY])

    infections = at_onsets(np.arange(float(len(cases))), cases) / generations.per_infection("cases")
    for remaining in range(_CORRECTIONS, -1, -1):
        multipliers: Floats = fitter.fit(
            equations.with_reservoir(equations.start)[None], in_weeks(infections)[:, None]
        )[0][0]
        if remaining:
            wanted, got = (
                np.add.reduceat(each, weeks) + _TINY
                for each in (cases[:days], equations.with_epidemic(weekly=multipliers).undosed.cases)
            )
            infections = infections * at_onsets(middles, np.clip(wanted / got, 0.5, 2))
    return multipliers


def steady_multipliers(equations: Equations, growth: Floats) -> Floats:
    """Return the multipliers of exposure under which the infections of day 0 grow at these rates a day, by region.

    Each is a region's infections, divided by those that the infected of all regions would cause at a multiplier of 1.
    """
    strata, at_risk = equations.strata, at_risk_by_flow(equations, equations.start).sum(axis=0)
    generations = Generations(equations, weights=at_risk * equations.force(equations.start, np.ones(len(strata)))[0])
    equations, growing = equations.without_demography, generations.people(growth)
    pressure, level = (
        equations.pressure(growing)[0],
        equations.spreading(equations.start) / equations.spreading(growing),
    )
    alone = 1 / np.maximum(strata.by_region(at_risk * (equations.transmission.local @ pressure)), _TINY)
    caused = strata.by_region(at_risk * (equations.mixing @ (pressure * strata.from_regions(level))))
    with_travel = np.divide(level, caused, out=alone.copy(), where=level * caused > 0)
    multipliers: Floats = np.maximum(with_travel, _LEAST_LOCAL_SHARE * alone)
    return multipliers
