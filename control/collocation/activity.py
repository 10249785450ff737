"""The level of activity under a lockdown as variables of the collocation, with its rates of closing and reopening."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from doseplan.control.collocation.auxiliary import assign, variables
from doseplan.model.economy import Activity, Economy
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import Course

# The economy's output has an infinite derivative at zero activity, so the solver is kept away from there.
LEAST_ACTIVITY = 1e-3
TYPICAL_CHANGE_PER_DAY = 0.01
"""The unit of the variables for closing and reopening, which scales them to about 1."""


class ActivityControls:
    """Each region's level of activity at each edge of `periods`, and its steady rate of change between the edges."""

    def __init__(self, model: Any, economy: Economy, periods: Floats) -> None:
        self._periods, self._start = periods, economy.start
        edges, regions = range(len(periods)), range(len(economy.start))
        model.activity = pyo.Var(edges[1:], regions, bounds=(LEAST_ACTIVITY, 1))
        # Closing and reopening have different prices. One signed rate would put a kink in the cost at zero.
        model.closing = pyo.Var(edges[:-1], regions, bounds=(0, None))
        model.reopening = pyo.Var(edges[:-1], regions, bounds=(0, None))
        self._levels = np.vstack([economy.start.astype(object), variables(model.activity, edges[1:], regions)])
        self._closing = variables(model.closing, edges[:-1], regions)
        self._reopening = variables(model.reopening, edges[:-1], regions)
        model.activity_moves = pyo.ConstraintList()
        moves = (self._reopening - self._closing) * (np.diff(periods)[:, None] * TYPICAL_CHANGE_PER_DAY)
        for change, move in zip((self._levels[1:] - self._levels[:-1]).flat, moves.flat, strict=True):
            model.activity_moves.add(change == move)

    def at(self, period: int, day: float) -> Activity:
        """Return the regions' activity and its rates of change on a day within a period, as Pyomo expressions."""
        first, last = self._periods[period : period + 2].tolist()
        along = (day - first) / (last - first)
        level = self._levels[period] * (1 - along) + self._levels[period + 1] * along
        return Activity(level, *(rate[period] * TYPICAL_CHANGE_PER_DAY for rate in (self._closing, self._reopening)))

    def start_from(self, course: Course) -> None:
        """Set every variable from a simulated course."""
        assert course.activity is not None
        levels = np.column_stack([np.interp(self._periods, course.days, each) for each in course.activity.T])
        activity = Activity.moving(levels, np.diff(levels, axis=0) / np.diff(self._periods)[:, None])
        assign(self._levels[1:], np.maximum(levels[1:], LEAST_ACTIVITY))
        assign(self._closing, activity.closing_per_day / TYPICAL_CHANGE_PER_DAY)
        assign(self._reopening, activity.reopening_per_day / TYPICAL_CHANGE_PER_DAY)

    def levels(self) -> Floats:
        """Return the levels of activity at the variables' current values, with shape (edge, region)."""
        levels: Floats = np.clip(np.vectorize(pyo.value, otypes=[float])(self._levels), 0, 1)
        return levels
