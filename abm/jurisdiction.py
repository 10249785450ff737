"""A region's health authority, as an agent of the Mesa model."""

from typing import Any

import mesa
from mesa.discrete_space import FixedAgent

from doseplan.scenario.schema import Floats


class Jurisdiction(FixedAgent):  # type: ignore[misc]
    """One region, as a node of the travel network. It shows the region's part of the model's doses and case reports.

    Its arrays of doses have shape (treatment, group), and count real doses rather than doses for agents. `stock` is a
    view of this region's part of the model's `clinic_stock`, so a change to it takes effect.
    """

    def __init__(self, model: mesa.Model, cell: Any, strata: slice) -> None:
        super().__init__(model)
        self.cell = cell
        self.name: str = cell.coordinate
        self.stock = model.clinic_stock[:, strata]
        self.population = float(model.prepared.equations.population[strata].sum())
        self._strata = strata

    @property
    def doses_wasted(self) -> float:
        """The doses so far that were lost on the way, or have spoilt, expired or lapsed."""
        return float(self.model.batch.stocks.wasted[0, :, self._strata].sum())

    @property
    def doses_in_transit(self) -> float:
        """The total of the doses that have been sent and have not yet arrived."""
        return float(self.late_doses.sum())

    @property
    def late_doses(self) -> Floats:
        """The doses in transit, with shape (treatment, group)."""
        doses: Floats = self.model.batch.stocks.in_transit(self.model.day)[0, :, self._strata]
        return doses

    @property
    def reported_cases(self) -> Floats:
        """The new cases reported on each past day, starting a week before day 0, with shape (day,)."""
        cases: Floats = self.model.reported_cases[:, self._strata].sum(axis=1)
        return cases
