"""What an epidemic and a campaign add up to: infections, deaths, costs and the other metrics."""

from typing import Any

import numpy as np

from doseplan.algebra import NUMBERS, Algebra, Terms, sum_of_rows
from doseplan.errors import InputError, suggest
from doseplan.model.economy import Activity, Economy
from doseplan.model.parameters import Parameters
from doseplan.model.structure import Structure
from doseplan.scenario.schema import Floats

COST_PARTS = ("damages", "treatment_cost", "workability_cost")
MONEY = ("cost", *COST_PARTS)
LOCKDOWN_COSTS = ("output_lost", "adjustment_cost", "recovery_cost")
"""The further parts of `cost` in a scenario with a lockdown."""


class Outcomes:
    """Every metric as a function of the state, the flows and the doses. docs/model.md gives each formula.

    Unless it says otherwise, a method returns arrays with shape (..., region), by metric.
    Leading axes, such as a replay's days, are kept.
    """

    def __init__(self, structure: Structure, parameters: Parameters, economy: Economy | None) -> None:
        self._structure, self._parameters, self._economy = structure, parameters, economy
        self._by_region = structure.strata.by_region
        self._infectious, self._harmful = list(structure.infectious), list(structure.harmful)
        self.counted_flows = {each.name: list(each.flows) for each in structure.counted if not each.compartments}
        """The rows of the flows that each of these metrics adds up."""
        self._counted_days = {each.name: list(each.compartments) for each in structure.counted if each.compartments}
        losses = {"life_years": parameters.life_years_per_death, "qalys": parameters.qalys_per_death}
        self._per_death = {metric: losses[metric] for metric in structure.losses_per_death}
        always, declared = [each.name for each in structure.counted[:3]], [each.name for each in structure.counted[3:]]
        others = [
            *self._per_death,
            "infectious_days",
            *(["admissions"] if structure.counts_admissions else []),
            *declared,
        ]
        self.of_health = (*always, *others)
        """The metrics that are not money, and are also known by group."""
        self.metrics: tuple[str, ...] = (
            *always,
            *MONEY,
            *others,
            *(["overflow_deaths"] if structure.has_intensive_care else []),
            *(["lockdown", *LOCKDOWN_COSTS] if economy else []),
        )

    def check_objective(self, objective: str) -> None:
        """Refuse an objective that is not counted, or that would be zero under every policy."""
        structure, parameters = self._structure, self._parameters
        if objective in ("life_years", "qalys") and objective not in self.metrics:
            raise InputError(f"objective: '{objective}' needs disease.{objective}_per_death")
        if objective not in (known := ("cost", *self.of_health)):
            raise InputError(f"objective: unknown objective '{objective}'; {suggest(objective, known)}")
        has_beds = structure.has_intensive_care
        is_priced = parameters.damages_per_day.any() or parameters.outcome_prices.any()
        if objective == "cost" and not (is_priced or (has_beds and parameters.value_of_life) or self._economy):
            raise InputError("objective: 'cost' needs costs.value_of_life (with deaths) or costs.per_infectious_day")
        dying = parameters.flow_rates[self.counted_flows["deaths"]]
        if objective in ("deaths", *self._per_death) and not (dying.any() or has_beds):
            raise InputError(f"objective: '{objective}' needs a disease.fatality above 0, or a model with a way to die")

    def discount(self, day: Any, algebra: Algebra = NUMBERS) -> Any:
        """Return what money on a day, or on an array of days, is worth on day 0."""
        return algebra.exp(-self._parameters.discount_per_day * day)

    def of_doses(self, doses: Terms) -> dict[str, Terms]:
        """Return what is spent on `doses` that are given at once on day 0. They have shape (treatment, stratum)."""
        spent = self._by_region((self._parameters.course_prices * doses).sum(axis=-2))
        return dict.fromkeys(("treatment_cost", "cost"), spent)

    def of_recovery(self, state: Terms, level: Terms) -> dict[str, Terms]:
        """Return the output that is lost after the horizon, while the economy recovers from this level of activity."""
        assert self._economy is not None
        discounted_days = self._economy.settings.recovery_days * self._parameters.discount_at_horizon
        return dict.fromkeys(
            ("recovery_cost", "cost"), self._economy.output_lost_per_day(state, level) * discounted_days
        )

    def of_illness(self, state: Terms, flows: Terms, discount: Any) -> dict[str, Terms]:
        """Return the metrics `of_health` and the damages, with shape (..., stratum). All are linear.

        People and flows a day give rates a day. Person-days and the total of each flow give totals. Deaths for want
        of intensive care are left out.
        """
        parameters = self._parameters
        amounts = {metric: sum_of_rows(flows, rows) for metric, rows in self.counted_flows.items()}
        amounts |= {metric: sum_of_rows(state, rows) for metric, rows in self._counted_days.items()}
        damages = (parameters.damages_per_day * state.take(self._harmful, axis=-2)).sum(axis=-2)
        for outcome, price in zip(self._structure.counted, parameters.outcome_prices, strict=True):
            if outcome.is_priced:
                damages = damages + price * amounts[outcome.name]
        amounts |= {metric: loss * amounts["deaths"] for metric, loss in self._per_death.items()}
        amounts |= {"infectious_days": sum_of_rows(state, self._infectious), "damages": discount * damages}
        if self._structure.counts_admissions:
            cases = flows.take(self.counted_flows["cases"], axis=-2)
            amounts["admissions"] = (parameters.admission_share * cases).sum(axis=-2)
        return amounts

    def still_to_come(self, state: Terms) -> dict[str, Terms]:
        """Return what the infections that are running at the horizon add to `of_illness`, if they count."""
        infected, parameters = state.take(self._structure.infected, axis=-2), self._parameters
        harm = {
            metric: (each * infected).sum(axis=-2)
            for metric, each in zip((*self.of_health, "damages"), parameters.harm_to_come, strict=False)
        }
        return harm and harm | {"damages": harm["damages"] * parameters.discount_at_horizon}

    def by_group(self, state: Floats, flows: Floats) -> Floats:
        """Return what the metrics `of_health` gain a day, with shape (..., metric, group)."""
        rates = self.illness_by_group(state, flows)
        return rates + self.overflow_by_group(state) if self._structure.has_intensive_care else rates

    def illness_by_group(self, state: Floats, flows: Floats) -> Floats:
        """Return the part of `by_group` that is linear, and so turns person-days and total flows into totals."""
        amounts = self.of_illness(state, flows, 1.0)
        return self._structure.strata.by_group(np.stack([amounts[metric] for metric in self.of_health], axis=-2))

    def overflow_by_group(self, state: Floats) -> Floats:
        """Return the part of `by_group` that comes from deaths for want of intensive care."""
        strata, (in_need, priced) = self._structure.strata, self._overflow(state, NUMBERS)
        per_patient = NUMBERS.ratio(priced - self._parameters.deaths_when_empty, self._by_region(in_need))
        deaths = in_need * strata.from_regions(per_patient)
        losses: dict[str, Any] = {"deaths": 1.0, **self._per_death}
        return strata.by_group(np.stack([losses.get(metric, 0.0) * deaths for metric in self.of_health], axis=-2))

    def group_totals(self, by_group: Floats, closing_state: Floats) -> dict[str, Floats]:
        """Return a run's sums of `by_group` by metric, with what is still to come. With one group there are none."""
        strata, later = self._structure.strata, self.still_to_come(closing_state)
        if len(strata.groups) == 1:
            return {}
        totals = zip(self.of_health, np.moveaxis(by_group, -2, 0), strict=True)
        return {metric: total + (strata.by_group(later[metric]) if later else 0.0) for metric, total in totals}

    def rates(
        self,
        state: Terms,
        flows: Terms,
        doses: Terms,
        deviation: Terms,
        discount: Any,
        activity: Activity | None = None,
        algebra: Algebra = NUMBERS,
    ) -> dict[str, Terms]:
        """Return what each metric gains a day.

        `flows` are people a day, `doses` are those given a day, and `deviation` is `Dynamics.deviation` of those.
        """
        parameters, economy = self._parameters, self._economy
        rates = {metric: self._by_region(rate) for metric, rate in self.of_illness(state, flows, discount).items()}
        rates["treatment_cost"] = self._by_region((parameters.course_prices * doses).sum(axis=-2) * discount)
        rates["workability_cost"] = (deviation * deviation).sum(axis=-2) * (discount * parameters.workability_price)
        if self._structure.has_intensive_care:
            self._add_overflow(rates, state, discount, algebra)
        rates["cost"] = rates["damages"] + rates["treatment_cost"] + rates["workability_cost"]
        if economy and activity:
            rates["lockdown"] = economy.closed(activity.level)
            rates["output_lost"] = economy.output_lost_per_day(state, activity.level) * discount
            rates["adjustment_cost"] = economy.adjustment_cost_per_day(activity) * discount
            rates["recovery_cost"] = np.zeros(rates["cost"].shape)
            rates["cost"] = rates["cost"] + rates["output_lost"] + rates["adjustment_cost"]
        return {metric: rates[metric] for metric in self.metrics}

    def _overflow(self, state: Terms, algebra: Algebra) -> tuple[Terms, Terms]:
        """Return each stratum's people who need a bed, and each region's deaths a day among those who find none.

        Those deaths follow a smooth max(patients - beds, 0).
        """
        parameters, smoothing = self._parameters, self._parameters.bed_smoothing
        in_need = (parameters.intensive_care_share * state.take(self._infectious, axis=-2)).sum(axis=-2)
        overflow = algebra.softplus((self._by_region(in_need) - parameters.beds) / smoothing)
        return in_need, parameters.overflow_deaths_per_day * smoothing * overflow

    def _add_overflow(self, rates: dict[str, Terms], state: Terms, discount: Any, algebra: Algebra) -> None:
        parameters, (in_need, priced) = self._parameters, self._overflow(state, algebra)
        patients = self._by_region(in_need)
        deaths = rates["overflow_deaths"] = priced - parameters.deaths_when_empty
        rates["deaths"] = rates["deaths"] + deaths
        rates["damages"] = rates["damages"] + priced * (discount * parameters.value_of_life)
        for metric, loss in self._per_death.items():
            rates[metric] = rates[metric] + deaths * algebra.ratio(self._by_region(loss * in_need), patients)
