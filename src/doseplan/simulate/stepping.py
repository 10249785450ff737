"""Short runs of the equations with doses that are known, stepped on numbers, as they would not repay a compilation."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from doseplan.model.equations import Equations
from doseplan.model.outcomes import Discount
from doseplan.scenario.calendar import day_edges
from doseplan.scenario.schema import Floats
from doseplan.simulate.runge_kutta import runge_kutta_step

_EVENTS_PER_STEP = 0.8
"""The most that a Runge-Kutta step's length, times the fastest rate in the equations, may be."""


class Stretch(NamedTuple):
    """The state after some days, and the people who passed through each flow meanwhile."""

    state: Floats
    flows: Floats


def advanced(equations: Equations, state: Floats, multiplier: Floats, doses_per_day: Floats, days: float) -> Stretch:
    """Return the state after some days at this multiplier of exposure, and the flows meanwhile."""

    def derivative(people: Floats, along: float) -> tuple[Floats, Floats]:
        flows = equations.flow_rates(people, equations.force(people, multiplier), doses_per_day)
        return equations.motion(people, flows), flows

    steps, passed = steps_in(days, equations.fastest_rate_per_day(multiplier)), np.zeros(1)
    for _ in range(steps):
        state, flows = runge_kutta_step(derivative, state, days / steps)
        state, passed = np.maximum(state, 0), passed + flows
    return Stretch(state, passed)


def steps_in(days: float, fastest_rate_per_day: float) -> int:
    """Return how many Runge-Kutta steps some days need."""
    return max(math.ceil(days * fastest_rate_per_day / _EVENTS_PER_STEP), 1)


def total_with(equations: Equations, metric: str, doses_given: Floats, force: Floats | None = None) -> Floats:
    """Return a metric's totals, with shape (case,), if the doses with shape (case, day, treatment, stratum) are given.

    With a `force` of infection, of shape (day, stratum), the doses cannot change it, and so they protect only the
    people who have them.
    """
    state = np.repeat(equations.with_reservoir(equations.start)[None], len(doses_given), axis=0)
    total: Floats = np.zeros(len(state))
    for day, days in enumerate(np.diff(day_edges(equations.scenario.horizon_days)).tolist()):
        multiplier, discount = equations.transmission.multiplier(day + days / 2), equations.outcomes.discount(day + 0.5)
        derivative = partial(_derivative, equations, metric, multiplier, discount, doses_given[:, day] / days)
        steps = steps_in(days, equations.fastest_rate_per_day(multiplier))
        for _ in range(steps):
            state, added = runge_kutta_step(
                partial(derivative, None if force is None else force[day]), state, days / steps
            )
            state, total = np.maximum(state, 0), total + added.sum(axis=-1)
    if (closing := equations.at_horizon(state).get(metric)) is not None:
        total += closing.sum(axis=-1)
    return total


def _derivative(
    equations: Equations,
    metric: str,
    multiplier: Floats,
    discount: Discount,
    doses_per_day: Floats,
    force: Floats | None,
    state: Floats,
    along: float,
) -> tuple[Floats, Floats]:
    force = equations.force(state, multiplier) if force is None else force
    _, change, metrics = equations.derivative(state, force, doses_per_day, discount)
    return change, metrics[metric]
