"""Activity under a lockdown: what it does to transmission, and what it costs."""

from typing import NamedTuple

import numpy as np

from doseplan.algebra import Terms, sum_of_rows
from doseplan.model.structure import Structure
from doseplan.scenario.description import Lockdown
from doseplan.scenario.schema import Floats


class Activity(NamedTuple):
    """The share of the economy that is open, and how fast that falls or rises. Each has the shape (..., region)."""

    level: Terms
    closing_per_day: Terms
    reopening_per_day: Terms

    @classmethod
    def moving(cls, level: Floats, change_per_day: Floats) -> "Activity":
        """Return the activity for a signed rate of change, which is negative for closing."""
        return cls(level, np.maximum(-change_per_day, 0), np.maximum(change_per_day, 0))


class Economy:
    """A scenario's `lockdown` as arrays. A `level` is the share of the economy that is open, per region."""

    def __init__(self, lockdown: Lockdown, structure: Structure, population: Floats) -> None:
        strata = structure.strata
        self.settings, self._strata, self._population = lockdown, strata, population
        self._off_work = [*structure.infectious, len(structure.compartments) - 1]
        self._people = strata.by_region(population)
        self._output_per_day = strata.per_region(lockdown.output_per_day, "lockdown.output_per_day") * self._people
        self.start = strata.per_region(lockdown.activity, "lockdown.activity")

    def contact(self, level: Terms) -> Terms:
        """Return the multiplier of exposure, level ^ transmission_power, with shape (..., stratum)."""
        return self._strata.from_regions(level**self.settings.transmission_power)

    def reopened(self, level: Floats, days: Floats) -> Floats:
        """Return the level after each of `days` in which no policy sets it, with shape (day, region)."""
        return np.minimum(level + self.settings.reopening_per_day * days[:, None], 1.0)

    def output_lost_per_day(self, state: Terms, level: Terms) -> Terms:
        """Return the money lost a day to closures, illness and death, with shape (..., region).

        That is full output x (1 - (share of people who can work x level) ^ output_power).
        """
        working = self._strata.by_region(self._population - sum_of_rows(state, self._off_work))
        # abs() only absorbs rounding: where everyone has died, -1e-16 to a fractional power would be NaN.
        working = abs(working) if working.dtype == float else working
        lost: Terms = self._output_per_day * (1 - (working / self._people * level) ** self.settings.output_power)
        return lost

    def adjustment_cost_per_day(self, activity: Activity) -> Terms:
        """Return the money a day that closing and reopening cost, with shape (..., region)."""
        _, closing, reopening = activity
        settings = self.settings
        days_of_output = settings.closing_cost * closing * closing + settings.reopening_cost * reopening * reopening
        cost: Terms = self._output_per_day * days_of_output
        return cost

    def closed(self, level: Terms) -> Terms:
        """Return each region's closed share, weighted by its share of all people, with shape (..., region)."""
        share: Terms = (1 - level) * (self._people / self._people.sum())
        return share
