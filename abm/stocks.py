"""The doses that the regions hold or await, in many replicates at once."""

import numpy as np

from doseplan.model.equations import Equations
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.schema import Floats
from doseplan.simulate.behaviour_effects import Logistics


class Stocks:
    """Deliveries, clinics and waste, in real doses. Arrays have the shape (replicate, treatment, stratum)."""

    def __init__(self, equations: Equations, logistics: Logistics, replicates: int, days: int) -> None:
        self._supply, self._strata, self._logistics = equations.supply, equations.strata, logistics
        self.in_clinics, self.wasted = np.zeros((2, replicates, *equations.eligible.shape))
        """The unused doses, and those so far that were lost on the way, or have spoilt, expired or lapsed."""
        # These treatments cannot be stored, so what is not given on the day lapses.
        self._lapsing = np.flatnonzero(self._supply.stored == 0).tolist()
        self._has_capacity = bool(np.isfinite(self._supply.capacity_per_day).any())
        self._longest_days = logistics.longest_delay_days + int(self._supply.lead_days.max(initial=0))
        # The doses that arrive, with shape (day, replicate, treatment, stratum). Late ones may pass the horizon.
        self._arriving = np.zeros((days + self._longest_days + 1, *self.wasted.shape))
        # Where in that array, flattened, the doses go that are sent on day 0 and are not late.
        self._on_time = np.arange(self.wasted.size).reshape(self.wasted.shape)
        self._on_time += self._supply.lead_days[:, None] * self.wasted.size
        # For campaigns: all the doses sent so far, with shape (replicate,), and the most that were sent in one day.
        self._sent, self._planned_per_day = np.zeros(replicates), 0 * self.wasted

    def in_transit(self, day: int) -> Floats:
        """Return the doses that were sent before this day and arrive on it or later."""
        doses: Floats = sum(self._arriving[day : day + self._longest_days], 0 * self.wasted)
        return doses

    def open_clinics(self, day: int, days: float, sent: Floats) -> Floats:
        """Take in the day's shipments, and return the doses that clinics can give today.

        `days` is the length of the day, which is 1 unless the horizon cuts it short.
        """
        logistics, supply, strata, week = self._logistics, self._supply, self._strata, day // WEEK_DAYS
        delay = 0 if logistics.delay_days is None else logistics.delay_days[:, week, None]
        if work := logistics.field_work:
            delay = delay + work.delay_days(self._sent)[:, None, None]
            self._sent += sent.sum(axis=(1, 2))
            np.maximum(self._planned_per_day, sent, out=self._planned_per_day)
            # The doses of those who stay away are left in the field.
            self.wasted += sent * (1 - work.turnout)
            sent = sent * work.turnout
        if logistics.arriving_share is not None:
            arriving = sent * logistics.arriving_share[:, week, None]
            self.wasted += sent - arriving
            sent = arriving
        self._arriving.reshape(-1)[self._on_time + (day + delay) * self.wasted.size] += sent
        self.in_clinics += self._arriving[day]
        self._discard(self.in_clinics * logistics.spoilage_per_day)
        doses = work.offered(self.in_clinics, self._planned_per_day) if work else self.in_clinics
        if self._has_capacity:
            doses = np.minimum(doses, supply.capacity_per_day * days)
        if logistics.capacity_per_day is not None:
            booked = supply.drawn(strata.by_region(doses).swapaxes(1, 2)).swapaxes(1, 2)[:, supply.source] + 1e-300
            doses = doses * strata.from_regions(np.minimum(logistics.capacity_per_day * days, booked) / booked)
        offered: Floats = doses * logistics.attendance
        return offered

    def close_clinics(self, day: int, drawn: Floats) -> None:
        """Take the doses `drawn` today from stock, and discard those that do not keep."""
        np.maximum(self.in_clinics - drawn, 0, out=self.in_clinics)
        for row in self._lapsing:
            self.wasted[:, row] += self.in_clinics[:, row]
            self.in_clinics[:, row] = 0
        if (shelf_days := self._logistics.shelf_days) is not None and len(self._lapsing) < len(self._supply.stored):
            # The oldest doses are used first, so any stock beyond what is left of the recent arrivals has expired.
            fresh, kept = 0 * self.wasted, 1 - self._logistics.spoilage_per_day
            for age in range(min(int(shelf_days.max()) - 1, day + 1)):
                fresh += self._arriving[day - age] * (kept ** (age + 1) * (age < shelf_days - 1))
            self._discard(np.maximum(self.in_clinics - fresh, 0))

    def _discard(self, doses: Floats) -> None:
        self.wasted += doses
        self.in_clinics -= doses
