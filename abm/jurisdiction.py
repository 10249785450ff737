"""A region's health authority: it holds stock, runs clinics and reports cases."""

from typing import Any

import mesa
import numpy as np
from mesa.discrete_space import FixedAgent

from doseplan.model.equations import Equations
from doseplan.scenario.schema import Floats
from doseplan.simulate.behaviour_effects import Logistics
from doseplan.simulate.reporting import delayed


class Jurisdiction(FixedAgent):  # type: ignore[misc]
    """One region, as a node of the travel network.

    Its arrays of doses have shape (treatment, group), and count real doses rather than doses for agents. `stock` is a
    view of this region's part of the model's `clinic_stock`.
    """

    def __init__(self, model: mesa.Model, cell: Any, strata: slice, logistics: Logistics) -> None:
        super().__init__(model)
        self.cell = cell
        self.name: str = cell.coordinate
        self.stock = model.clinic_stock[:, strata]
        self._strata, self._logistics = strata, logistics
        equations: Equations = model.prepared.equations
        self._supply = equations.supply
        self.population = float(equations.population[strata].sum())
        # These treatments cannot be stored, so what is not given on the day lapses.
        self._lapsing = [row for row, stored in enumerate(equations.supply.stored) if not stored]
        capacity = equations.supply.capacity_per_day[:, strata]
        self._capacity_per_day = capacity if np.isfinite(capacity).any() else None
        # The doses that arrive on each day, with shape (day, treatment, group). Late ones may pass the horizon.
        longest = max(logistics.delay_days) + self._supply.lead_days.max(initial=0)
        self._arriving = np.zeros((len(model.days) + longest, *self.stock.shape))
        self._wasted = np.zeros_like(self.stock)

    @property
    def doses_wasted(self) -> float:
        """The doses so far that were lost on the way, or have spoilt, expired or lapsed."""
        return float(self._wasted.sum())

    @property
    def doses_in_transit(self) -> float:
        """The total of the doses that have been sent and have not yet arrived."""
        return float(self.late_doses.sum())

    @property
    def late_doses(self) -> Floats:
        """The doses in transit, with shape (treatment, group)."""
        doses: Floats = self._arriving[self.model.day :].sum(axis=0)
        return doses

    @property
    def reported_cases(self) -> Floats:
        """The new cases reported on each past day, starting a week before day 0, with shape (day,)."""
        cases: Floats = self.model.reported_cases[:, self._strata].sum(axis=1)
        return cases

    def open_clinics(self, day: int, days: float, sent: Floats, offered: Floats) -> None:
        """Take in the day's shipment, and write the doses that this region's clinics can give today into `offered`.

        `days` is the length of the day, which is 1 unless the horizon cuts it short. `sent` and `offered` cover all
        regions, and have shape (treatment, stratum).
        """
        logistics, shipment = self._logistics, sent[:, self._strata]
        if (share := logistics.arriving_share[day]) < 1:
            self._wasted += shipment * (1 - share)
            shipment = shipment * share
        self._arriving[day + logistics.delay_days[day] + self._supply.lead_days, range(len(shipment))] += shipment
        self.stock += self._arriving[day]
        if logistics.spoilage_per_day:
            self._discard(self.stock * logistics.spoilage_per_day)
        doses = self.stock
        if self._capacity_per_day is not None:
            doses = np.minimum(doses, self._capacity_per_day * days)
        if logistics.capacity_per_day is not None:
            booked = np.maximum(self._supply.drawn(doses.sum(axis=1))[self._supply.source], 1e-300)
            doses = doses * (np.minimum(logistics.capacity_per_day * days, booked) / booked)[:, None]
        offered[:, self._strata] = doses * logistics.attendance

    def close_clinics(self, day: int, drawn: Floats) -> None:
        """Take the doses `drawn` today, with shape (treatment, stratum), from stock. Discard those that do not keep."""
        np.maximum(self.stock - drawn[:, self._strata], 0, out=self.stock)
        for row in self._lapsing:
            self._wasted[row] += self.stock[row]
            self.stock[row] = 0
        if (shelf_days := self._logistics.shelf_days) is not None and len(self._lapsing) < len(self.stock):
            # The oldest doses are used first, so any stock beyond what is left of the recent arrivals has expired.
            recent = self._arriving[max(day + 2 - shelf_days, 0) : day + 1]
            unspoilt = (1 - self._logistics.spoilage_per_day) ** np.arange(len(recent), 0, -1)
            self._discard(np.maximum(self.stock - np.tensordot(unspoilt, recent, 1), 0))

    def report(self, row: int, cases: Floats, reported: Floats) -> None:
        """Fill in this region's part of a row of `reported` from the true `cases`. Both have shape (day, stratum)."""
        late = delayed(cases[:, self._strata], row, self._logistics.reporting_delay_days)
        reported[row, self._strata] = late * self._logistics.reported_share

    def _discard(self, doses: Floats) -> None:
        self._wasted += doses
        self.stock -= doses
