"""What an epidemic and a campaign add up to: infections, deaths, costs and the other metrics.

The smoothed overflow of intensive care is above zero even with nobody ill. As in Caulkins and others (2023) that floor
is priced, but it is never counted as deaths.
"""

from typing import Any, NamedTuple

import numpy as np

from doseplan.algebra import NUMBERS, Algebra, Terms, sum_of_rows
from doseplan.errors import InputError, suggest
from doseplan.model.burden import CARE, HEALTH_LOSSES
from doseplan.model.economy import Activity, Economy
from doseplan.model.parameters import Parameters
from doseplan.model.structure import Structure
from doseplan.scenario.burden import NET_COST, TOTAL_COSTS
from doseplan.scenario.schema import Floats

COST_PARTS = ("damages", "treatment_cost", "workability_cost")
MONEY = ("cost", *COST_PARTS)
LOCKDOWN_COSTS = ("output_lost", "adjustment_cost", "recovery_cost")
"""The further parts of `cost` in a scenario with a lockdown."""
SPENDING = "spending"
_SPENDING_PARTS = (CARE, "treatment_cost")
"""The money that is really paid. Workability is not: its price only keeps a plan for `cost` near pro rata."""
_NEEDS = {
    "life_years": "disease.life_years_per_death",
    "qalys": "disease.qalys_per_death, or QALYs under burden",
    "dalys": "a disability_weight or DALYs under burden, as in burden.cases.dalys",
    NET_COST: "costs.willingness_to_pay",
}
"""The setting without which a metric is not counted."""


class Discount(NamedTuple):
    """What money and health at some time are worth on day 0."""

    money: Any = 1.0
    health: Any = 1.0


_UNDISCOUNTED = Discount()


class Outcomes:
    """Every metric as a function of the state, the flows and the doses. docs/methods/model.md gives each formula.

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
        self._weights = dict(zip(structure.weighted, parameters.weights, strict=True))
        self._per_death = {measure: each for (measure, outcome), each in self._weights.items() if outcome == "deaths"}
        measures = {measure for measure, _ in structure.weighted}
        always, declared = [each.name for each in structure.counted[:3]], [each.name for each in structure.counted[3:]]
        others = [
            *(each for each in HEALTH_LOSSES if each in measures),
            "infectious_days",
            *(["admissions"] if structure.counts_admissions else []),
            *declared,
        ]
        self.of_health = (*always, *others)
        """The metrics that are not money, and are also known by group."""
        self.of_harm = (*self.of_health, "damages", *([CARE] if CARE in measures else []))
        """What `of_illness` returns. The damages include the care."""
        self.metrics: tuple[str, ...] = (
            *always,
            *MONEY,
            *others,
            *(["overflow_deaths"] if structure.has_intensive_care else []),
            *(["lockdown", *LOCKDOWN_COSTS] if economy else []),
            SPENDING,
            *([NET_COST] if structure.paid_effect else []),
        )

    def check_counted(self, metric: str, known: tuple[str, ...], key: str) -> None:
        """Refuse a metric that is not among those `known`, or is not counted. `key` is the setting that names it."""
        if metric in _NEEDS and metric not in self.metrics:
            raise InputError(f"{key}: '{'net_benefit' if metric == NET_COST else metric}' needs {_NEEDS[metric]}")
        if metric not in known:
            raise InputError(f"{key}: unknown {key.rpartition('.')[2]} '{metric}'; {suggest(metric, known)}")

    def check_effect(self, effect: str, key: str) -> None:
        """Refuse what is no metric of health, or one that would be zero under every policy."""
        self.check_counted(effect, self.of_health, key)
        outcomes = {outcome for measure, outcome in self._weights if measure == effect} or {effect}
        dying = self._parameters.flow_rates[self.counted_flows["deaths"]]
        if outcomes == {"deaths"} and not (dying.any() or self._structure.has_intensive_care):
            raise InputError(f"{key}: '{effect}' needs a disease.fatality above 0, or a model with a way to die")

    def check_objective(self, objective: str) -> None:
        """Refuse an objective that is not counted, or that would be zero under every policy."""
        parameters = self._parameters
        self.check_counted(objective, (*TOTAL_COSTS, *self.of_health), "objective")
        if objective not in TOTAL_COSTS:
            self.check_effect(objective, "objective")
        is_priced = (
            parameters.damages_per_day.any()
            or any(each.any() for (measure, _), each in self._weights.items() if measure == CARE)
            or (self._structure.has_intensive_care and parameters.value_of_life)
        )
        if objective == "cost" and not (is_priced or self._economy):
            raise InputError("objective: 'cost' needs costs.value_of_life (with deaths) or costs.per_infectious_day")

    def discount(self, day: Any, algebra: Algebra = NUMBERS) -> Discount:
        """Return what money and health on a day, or on an array of days, are worth on day 0."""
        money = algebra.exp(-self._parameters.discount_per_day * day)
        if not self._structure.discounts_health:
            return Discount(money)
        return Discount(money, algebra.exp(-self._parameters.health_discount_per_day * day))

    def with_totals(self, amounts: dict[str, Terms]) -> dict[str, Terms]:
        """Return the metrics among some amounts, with the sums of money that they add up to."""
        nothing = np.zeros(np.shape(next(iter(amounts.values()))))

        def total(*parts: str) -> Terms:
            return sum((amounts[part] for part in parts if part in amounts), start=nothing)

        amounts = amounts | {"cost": total(*COST_PARTS, *LOCKDOWN_COSTS), SPENDING: total(*_SPENDING_PARTS)}
        if effect := self._structure.paid_effect:
            amounts[NET_COST] = self._parameters.willingness_to_pay * total(effect) + amounts[SPENDING]
        return {metric: amounts[metric] for metric in self.metrics if metric in amounts}

    def of_doses(self, doses: Terms) -> dict[str, Terms]:
        """Return what is spent on `doses` that are given at once on day 0. They have shape (treatment, stratum)."""
        spent = self._by_region((self._parameters.course_prices * doses).sum(axis=-2))
        return self.with_totals({"treatment_cost": spent})

    def recovery_cost(self, state: Terms, level: Terms) -> Terms:
        """Return the output that is lost after the horizon, while the economy recovers from this level of activity."""
        assert self._economy is not None
        discounted_days = self._economy.settings.recovery_days * self._parameters.discount_at_horizon
        lost: Terms = self._economy.output_lost_per_day(state, level) * discounted_days
        return lost

    def of_illness(self, state: Terms, flows: Terms, discount: Discount = _UNDISCOUNTED) -> dict[str, Terms]:
        """Return the amounts `of_harm`, with shape (..., stratum). All are linear.

        People and flows a day give rates a day. Person-days and the total of each flow give totals. Deaths for want
        of intensive care are left out.
        """
        parameters = self._parameters
        amounts = {metric: sum_of_rows(flows, rows) for metric, rows in self.counted_flows.items()}
        amounts |= {metric: sum_of_rows(state, rows) for metric, rows in self._counted_days.items()}
        amounts["infectious_days"] = sum_of_rows(state, self._infectious)
        if self._structure.counts_admissions:
            cases = flows.take(self.counted_flows["cases"], axis=-2)
            amounts["admissions"] = (parameters.admission_share * cases).sum(axis=-2)
        for (measure, outcome), weight in self._weights.items():
            added = weight * amounts[outcome]
            amounts[measure] = amounts[measure] + added if measure in amounts else added
        damages = (parameters.damages_per_day * state.take(self._harmful, axis=-2)).sum(axis=-2)
        amounts["damages"] = damages + amounts[CARE] if CARE in amounts else damages
        return self._discounted(amounts, discount)

    def still_to_come(self, state: Terms) -> dict[str, Terms]:
        """Return what the infections that are running at the horizon add to `of_illness`, if they count."""
        infected, parameters = state.take(self._structure.infected, axis=-2), self._parameters
        harm = {
            metric: (each * infected).sum(axis=-2)
            for metric, each in zip(self.of_harm, parameters.harm_to_come, strict=False)
        }
        return self._discounted(harm, Discount(parameters.discount_at_horizon, parameters.health_discount_at_horizon))

    @property
    def is_health_linear(self) -> bool:
        """Whether `by_group` of a run's person-days and total flows gives its totals."""
        return not (self._structure.has_intensive_care or self._structure.discounts_health)

    def by_group(self, state: Floats, flows: Floats, discount: Discount = _UNDISCOUNTED) -> Floats:
        """Return what the metrics `of_health` gain a day, with shape (..., metric, group)."""
        strata, amounts = self._structure.strata, self.of_illness(state, flows, discount)
        if self._structure.has_intensive_care:
            in_need, priced = self._overflow(state, NUMBERS)
            per_patient = NUMBERS.ratio(priced - self._parameters.deaths_when_empty, self._by_region(in_need))
            deaths = in_need * strata.from_regions(per_patient)
            losses = {"deaths": deaths} | {measure: each * deaths for measure, each in self._per_death.items()}
            amounts |= {metric: amounts[metric] + each for metric, each in self._discounted(losses, discount).items()}
        return strata.by_group(np.stack([amounts[metric] for metric in self.of_health], axis=-2))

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
        discount: Discount,
        activity: Activity | None = None,
        algebra: Algebra = NUMBERS,
    ) -> dict[str, Terms]:
        """Return what each metric gains a day.

        `flows` are people a day, `doses` are those given a day, and `deviation` is `Dynamics.deviation` of those.
        """
        parameters, economy = self._parameters, self._economy
        rates = {metric: self._by_region(rate) for metric, rate in self.of_illness(state, flows, discount).items()}
        rates["treatment_cost"] = self._by_region((parameters.course_prices * doses).sum(axis=-2) * discount.money)
        rates["workability_cost"] = self.workability_cost(deviation, discount)
        if self._structure.has_intensive_care:
            self._add_overflow(rates, state, discount, algebra)
        if economy and activity:
            rates["lockdown"] = economy.closed(activity.level)
            rates["output_lost"] = economy.output_lost_per_day(state, activity.level) * discount.money
            rates["adjustment_cost"] = economy.adjustment_cost_per_day(activity) * discount.money
            rates["recovery_cost"] = np.zeros(rates["damages"].shape)
        return self.with_totals(rates)

    def workability_cost(self, deviation: Terms, discount: Discount) -> Terms:
        """Return the cost a day of a `Dynamics.deviation`, with shape (..., region)."""
        cost: Terms = (deviation * deviation).sum(axis=-2) * (discount.money * self._parameters.workability_price)
        return cost

    def _discounted(self, amounts: dict[str, Terms], discount: Discount) -> dict[str, Terms]:
        """Return amounts `of_harm` as they are valued on day 0. Counts of people and of days are not discounted."""
        factors = dict.fromkeys(("damages", CARE), discount.money)
        factors |= dict.fromkeys(HEALTH_LOSSES if self._structure.discounts_health else (), discount.health)
        return amounts | {metric: factor * amounts[metric] for metric, factor in factors.items() if metric in amounts}

    def _overflow(self, state: Terms, algebra: Algebra) -> tuple[Terms, Terms]:
        """Return each stratum's people who need a bed, and each region's deaths a day among those who find none.

        Those deaths follow a smooth max(patients - beds, 0).
        """
        parameters, smoothing = self._parameters, self._parameters.bed_smoothing
        in_need = (parameters.intensive_care_share * state.take(self._infectious, axis=-2)).sum(axis=-2)
        overflow = algebra.softplus((self._by_region(in_need) - parameters.beds) / smoothing)
        return in_need, parameters.overflow_deaths_per_day * smoothing * overflow

    def _add_overflow(self, rates: dict[str, Terms], state: Terms, discount: Discount, algebra: Algebra) -> None:
        parameters, (in_need, priced) = self._parameters, self._overflow(state, algebra)
        patients = self._by_region(in_need)
        deaths = rates["overflow_deaths"] = priced - parameters.deaths_when_empty
        rates["deaths"] = rates["deaths"] + deaths
        rates["damages"] = rates["damages"] + priced * (discount.money * parameters.value_of_life)
        losses = {
            measure: deaths * algebra.ratio(self._by_region(each * in_need), patients)
            for measure, each in self._per_death.items()
        }
        for measure, loss in self._discounted(losses, discount).items():
            for metric in (measure, "damages") if measure == CARE else (measure,):
                rates[metric] = rates[metric] + loss
