"""What each region can take of the vaccine in each decision period, and what the limits allow it."""

import numpy as np

from doseplan.errors import InputError
from doseplan.model.periods import WEEK_DAYS
from doseplan.model.scenario import Limits, Scenario
from doseplan.model.schema import Floats
from doseplan.model.supply import Supply

# Deaths shrink the pool, and a floor that asked for the last willing person could not be met.
_SURE_SHARE_OF_POOL = 0.97


class Quotas:
    """Arrays are per period of `edges` and region, in first doses.

    `shares` are the regions' pro rata shares, and `pool` their people who can still have a dose, if that is bounded.
    """

    def __init__(self, scenario: Scenario, supply: Supply, edges: Floats, shares: Floats, pool: Floats) -> None:
        assert scenario.vaccine is not None
        strata, self.edges, self._second_doses = scenario.strata, edges, supply.second_doses
        self.weeks = np.diff(edges) / WEEK_DAYS
        per_week = scenario.vaccine.capacity_per_week
        capacity = np.inf + shares if per_week is None else strata.per_region(per_week, "vaccine.capacity_per_week")
        self.capacity: Floats = np.outer(self.weeks, capacity)
        """For first and second doses together."""
        if self._second_doses:
            for _, region in np.argwhere(self._second_doses.owed > self.capacity):
                raise InputError(
                    f"vaccine.capacity_per_week: '{strata.regions[region]}' cannot give the second doses that it owes"
                )

        self.limits = scenario.limits or Limits()
        self.last_multiple = strata.per_region(self.limits.last_multiple, "limits.last_multiple")
        self.pro_rata = np.zeros_like(self.capacity)
        """What pro rata sends, as far as clinics can give it."""
        clinics = np.outer(np.diff(edges), strata.by_region(supply.capacity_per_day[0]))
        stock, pool = 0.0, _SURE_SHARE_OF_POOL * pool
        for period, supplied in enumerate(supply.between(edges)[:, 0]):
            room = np.minimum(np.minimum(self.room(period, self.pro_rata), clinics[period]), pool)
            sent = self.pro_rata[period] = np.minimum(shares * (stock + supplied), room)
            stock, pool = supply.stored[0] * max(stock + supplied - sent.sum(), 0), pool - sent
        self.pro_rata[self.pro_rata < 1e-9 * self.pro_rata.max()] = 0

    @property
    def is_limited(self) -> bool:
        """Whether there is a floor, a ceiling or a limit on change."""
        limits = self.limits
        return (limits.floor, limits.ceiling, limits.weekly_change) != (None, None, None)

    def period_of(self, day: float) -> int:
        """The period that a day lies in."""
        return int(self.edges.searchsorted(day + 1e-9)) - 1

    def room(self, period: int, sent: Floats) -> Floats:
        """The first doses that clinics have time for, after those `sent` in earlier periods."""
        second = self._second_doses
        if second is None:
            return np.array(self.capacity[period])
        taken = second.owed[period] + second.due[period, :period] @ sent[:period]
        room: Floats = np.maximum(self.capacity[period] - taken, 0) / (1 + second.due[period, period])
        return room

    def multiples_allowed(self, period: int, last_multiple: Floats) -> tuple[Floats, Floats]:
        """The least and the most multiple of pro rata. Going straight to pro rata is allowed when a plan begins."""
        limits = self.limits
        change = np.inf if limits.weekly_change is None else limits.weekly_change * self.weeks[period]
        least, most = np.minimum(last_multiple - change, 1), np.maximum(last_multiple + change, 1)
        return np.maximum(least, limits.floor or 0.0), np.minimum(most, limits.ceiling or np.inf)

    def multiples_after(self, sent: Floats) -> Floats:
        """The latest multiple of pro rata that each region has had, after `sent` in the first periods."""
        multiples = self.last_multiple
        for doses, pro_rata in zip(sent, self.pro_rata, strict=False):
            multiples = np.where(pro_rata > 0, doses / np.maximum(pro_rata, 1e-300), multiples)
        return multiples

    def held(self, wanted: Floats, sent: Floats) -> Floats:
        """The nearest doses to `wanted` that the limits allow in the period after those `sent`, as many if possible."""
        period, last = len(sent), self.multiples_after(sent)
        pro_rata, (least, most) = self.pro_rata[period], self.multiples_allowed(period, last)
        if period and self.limits.weekly_change is not None:
            change = self.limits.weekly_change * self.weeks[period]
            least, most = np.clip(last - change, least, most), np.clip(last + change, least, most)
        # Using more than pro rata does could leave too little for the next period's floors.
        total = min(wanted.sum(), pro_rata.sum())
        high = np.minimum(np.minimum(most, 1e12) * pro_rata, self.room(period, sent))
        low = np.minimum(least * pro_rata, high)
        # Adding the same multiple of pro rata everywhere makes the total piecewise linear in that multiple.
        corners = np.sort(
            np.concatenate([low - wanted, np.minimum(high, total) - wanted]) / np.tile(pro_rata + 1e-9, 2)
        )
        totals = np.clip(wanted + corners[:, None] * pro_rata, low, high).sum(axis=1)
        doses: Floats = np.clip(wanted + np.interp(total, totals, corners) * pro_rata, low, high)
        return doses
