"""The mesh: the days on which collocation's intervals, or the gradient planner's steps, begin and end."""

import itertools
import math

import numpy as np

from doseplan.errors import InputError
from doseplan.model.equations import Equations
from doseplan.scenario.calendar import day_edges, merge_days
from doseplan.scenario.schema import Floats
from doseplan.simulate.policy import Timetable

_MOST_REFINED, _PARTS = 10, 8
"""Refinement cuts at most this many intervals, each into this many parts."""
_LEAST_BEND = 0.01
"""The second difference of the dose rate, as a share of the largest rate, above which an interval has a corner."""
_MOST_INTERVALS = 100_000


def mesh_of(equations: Equations, interval_days: float, held: bool = False) -> Floats:
    """Return the edges of intervals that are no longer than `interval_days`.

    The intervals also break at every decision date, when its doses arrive, and at every dated change of supply or
    transmission. A scenario with continuous control has no decision dates, but with `held` each of its days counts as
    one.
    """
    horizon, changes = equations.scenario.horizon_days, equations.transmission.change_days
    if horizon / interval_days > _MOST_INTERVALS:
        raise InputError(
            f"planner.interval_days: steps of {interval_days:.2g} days are too many for {horizon:g} days; lengthen "
            "them, or check the disease's fastest rate"
        )
    fixed = merge_days(equations.supply.change_days, changes[changes < horizon])
    arrivals = np.add.outer(equations.supply.lead_days[equations.supply.lead_days > 0], equations.decision_edges)
    fixed = merge_days(fixed, arrivals[arrivals < horizon])
    if equations.scenario.decision_days is None and not held:
        return merge_days(day_edges(horizon, interval_days), fixed)
    spans = itertools.pairwise(merge_days(equations.decision_edges, fixed))
    return merge_days(*(np.linspace(a, b, math.ceil((b - a) / interval_days - 1e-9) + 1) for a, b in spans))


def refined(timetable: Timetable) -> Floats:
    """Return the mesh of a plan with continuous control, cut finer where the dose rate has corners.

    A corner arises where a stratum's doses reach the most that its pool can take. If that happens inside an interval,
    the objective is barely affected, but the values of doses have a first-order error. That error moves the whole plan
    when regions are nearly tied.
    """
    opening, middle, closing = timetable.rates / (timetable.rates.max() or 1.0)
    bend = np.abs(opening - 2 * middle + closing).max(axis=(1, 2))
    # The solver may also have moved a corner onto the edge between two intervals, where it is a change of slope.
    turn = np.abs((middle - opening)[1:] - (closing - middle)[:-1]).max(axis=(1, 2), initial=0)
    bend = np.maximum(bend, np.maximum(np.append(turn, 0), np.append(0, turn)))
    corners = [interval for interval in np.argsort(-bend)[:_MOST_REFINED] if bend[interval] > _LEAST_BEND]
    days = timetable.days
    return merge_days(days, *(np.linspace(days[each], days[each + 1], _PARTS + 1) for each in corners))
