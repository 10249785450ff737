"""Runs of the equations with doses that are known. Their steps are fixed, so they are quick."""

from functools import partial
from typing import NamedTuple

import numpy as np

from doseplan.model.equations import Equations
from doseplan.model.runge_kutta import steps_in
from doseplan.scenario.calendar import day_edges
from doseplan.scenario.schema import Floats


class Stretch(NamedTuple):
    """The state after some days, and the people who passed through each flow meanwhile."""

    state: Floats
    flows: Floats


def advanced(
    equations: Equations, state: Floats, day: float, days: float, doses_per_day: Floats, contact: Floats | float = 1.0
) -> Stretch:
    """Return the state some `days` after `day`, and the flows meanwhile.

    No dated change of transmission may fall within those days. `contact` is a further multiplier of exposure.
    """
    # CasADi and numba are slow to load, and many runs never get here.
    from doseplan.simulate.simulator import WholeRun
    from doseplan.simulate.stepper import Stepper

    steps = steps_in(days, equations.fastest_rate_per_day(equations.transmission.multiplier(day + days / 2) * contact))
    edges, start = day + np.arange(steps + 1) * (days / steps), np.vstack([state, np.zeros(doses_per_day.shape)])
    run = (WholeRun if equations.structure.has_demography else Stepper)(equations, "given", (), start, edges, contact)
    states, flows = run.run(np.tile(doses_per_day, (steps, 1, 1)))
    return Stretch(states[-1, : len(state)].copy(), flows)


def with_doses_offered(
    equations: Equations, state: Floats, day: float, days: float, offered_per_day: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the state some `days` after `day`, the doses that clinics gave, and every metric by (metric, stratum).

    No dated change of transmission may fall within those days, and the equations must be `is_separable`.
    """
    from doseplan.simulate.stepper import Stepper

    fastest = equations.fastest_rate_per_day(equations.transmission.multiplier(day + days / 2))
    # A pool that runs dry puts a kink in the doses, which needs shorter steps than a smooth rate does.
    steps = steps_in(days, max(fastest, *equations.supply.pool_share_per_day * 1.5))
    edges, start = day + np.arange(steps + 1) * (days / steps), np.vstack([state, np.zeros(offered_per_day.shape)])
    run = Stepper(equations, "offered", equations.outcomes.metrics, start, edges)
    states, metrics = run.run(np.tile(offered_per_day, (steps, 1, 1)))
    return states[-1, : len(state)].copy(), -states[-1, len(state) :], metrics


def total_with(equations: Equations, metric: str, doses_given: Floats) -> Floats:
    """Return a metric's totals, with shape (case,), for the doses with shape (case, day, treatment, stratum)."""
    total: Floats = totals_with(equations, (metric,), doses_given)[:, 0].sum(axis=-1)
    return total


def totals_with(equations: Equations, metrics: tuple[str, ...], doses_given: Floats) -> Floats:
    """Return some metrics' totals, with shape (case, metric, region), for the same doses."""
    from doseplan.simulate.simulator import WholeRun
    from doseplan.simulate.stepper import Stepper, is_separable

    days = day_edges(equations.scenario.horizon_days)
    lengths, multipliers = np.diff(days), equations.transmission.multiplier((days[:-1] + days[1:]) / 2)
    steps = list(map(steps_in, lengths, map(equations.fastest_rate_per_day, multipliers)))
    edges = np.append(0, np.repeat(lengths / steps, steps).cumsum())
    start = np.vstack([equations.with_reservoir(equations.start), np.zeros(doses_given.shape[2:])])
    kind = partial(Stepper, keeps_states=False) if is_separable(equations, "given", metrics) else WholeRun
    run = kind(equations, "given", metrics, start, edges)
    return np.array([run.totals(np.repeat(each / lengths[:, None, None], steps, axis=0)) for each in doses_given])
