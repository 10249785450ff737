"""What an epidemic and a campaign add up to."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from doseplan.errors import InputError
from doseplan.model.flows import DEAD, INFECTIOUS, Flow
from doseplan.model.scenario import Scenario
from doseplan.model.schema import Floats

DAYS_PER_YEAR = 365.0
COST_PARTS = ("damages", "treatment_cost", "workability_cost")
MONEY = ("cost", *COST_PARTS)


class Accounts:
    """Every metric as a function of the state, the flows and the doses."""

    def __init__(
        self, scenario: Scenario, flows: tuple[Flow, ...], compartments: tuple[str, ...], population: Floats
    ) -> None:
        disease, costs, strata = scenario.disease, scenario.costs, scenario.strata
        self._strata = strata
        self._infectious = compartments.index(INFECTIOUS)
        self.counted_flows = {
            "infections": [row for row, flow in enumerate(flows) if flow.kind == "infection"],
            "cases": [row for row, flow in enumerate(flows) if flow.target == INFECTIOUS],
            "deaths": [row for row, flow in enumerate(flows) if flow.target == DEAD],
        }
        per_death = {"life_years": disease.life_years_per_death, "qalys": disease.qalys_per_death}
        self._per_death = {
            metric: strata.per_stratum(value, f"disease.{metric}_per_death")
            for metric, value in per_death.items()
            if value is not None
        }
        # Pricing the risk of death, not each death, gives the same mean with less noise in a replay.
        deaths_per_day = sum((flows[row].rate for row in self.counted_flows["deaths"]), np.zeros(len(strata)))
        self._damages_per_infectious_day = costs.per_infectious_day + costs.value_of_life * deaths_per_day
        self._prices = np.array([treatment.price for treatment in scenario.treatments.values()])[:, None]
        self._workability = costs.workability_weight / (2 * float(population.sum()) / len(strata.regions))
        self._discount_per_day = costs.discount_per_year / DAYS_PER_YEAR
        self.metrics = (*self.counted_flows, *MONEY, *self._per_death, "infectious_days")
        self._check(scenario.objective)

    def _check(self, objective: str) -> None:
        if objective not in self.metrics:
            raise InputError(f"objective: '{objective}' needs disease.{objective}_per_death")
        if objective == "cost" and not self._damages_per_infectious_day.any():
            raise InputError("objective: 'cost' needs costs.value_of_life (with deaths) or costs.per_infectious_day")
        if objective not in ("cost", "infections") and not self.counted_flows["deaths"]:
            raise InputError(f"objective: '{objective}' needs a disease.fatality above 0")

    def discount(self, day: Any) -> Any:
        """What money on `day` is worth on day 0."""
        return np.exp(-self._discount_per_day * day)

    def rates(
        self, state: NDArray[Any], flows: NDArray[Any], doses: NDArray[Any], deviation: NDArray[Any], discount: Any
    ) -> dict[str, NDArray[Any]]:
        """Each metric per region and day. Leading axes, such as the days of a replay, are kept."""
        counts = {metric: flows[..., rows, :].sum(axis=-2) for metric, rows in self.counted_flows.items()}
        infectious = state[..., self._infectious, :]
        per_stratum = {
            **counts,
            **{metric: loss * counts["deaths"] for metric, loss in self._per_death.items()},
            "infectious_days": infectious,
            "damages": discount * self._damages_per_infectious_day * infectious,
            "treatment_cost": (self._prices * doses).sum(axis=-2) * discount,
        }
        rates = {metric: self._strata.by_region(rate) for metric, rate in per_stratum.items()}
        rates["workability_cost"] = (deviation * deviation).sum(axis=-2) * (discount * self._workability)
        rates["cost"] = rates["damages"] + rates["treatment_cost"] + rates["workability_cost"]
        return {metric: rates[metric] for metric in self.metrics}
