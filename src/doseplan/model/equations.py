"""The epidemic's equations, as plain arithmetic on arrays of numbers or of Pyomo expressions.

Arrays have the stratum on their last axis, and the compartment, flow or treatment before it.
"""

from collections import OrderedDict

import numpy as np

from doseplan.model.algebra import NUMBERS, Algebra, Terms
from doseplan.model.costs import Accounts
from doseplan.model.flows import DEAD, INFECTIOUS, compartments_of, declare_flows
from doseplan.model.scenario import Scenario
from doseplan.model.schema import Floats
from doseplan.model.starting_state import population_of, starting_state
from doseplan.model.supply import supply_of
from doseplan.model.transmission import transmission_of


class Equations:
    """A scenario resolved into arrays."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.strata = scenario.strata
        self.treatments = tuple(scenario.treatments)
        self.flows = declare_flows(scenario)
        self.compartments = compartments_of(self.flows)
        self.population = population_of(scenario)
        self.start = starting_state(scenario, self.compartments, self.population)
        self.transmission = transmission_of(scenario, self.population)
        self.supply = supply_of(scenario)
        self.accounts = Accounts(scenario, self.flows, self.compartments, self.population)
        self.economy = self.accounts.economy

        index = self.compartments.index
        self.infectious, self.dead = index(INFECTIOUS), index(DEAD)
        self.sources = [index(flow.source) for flow in self.flows]
        self.targets = [index(flow.target) for flow in self.flows]
        self.flows_of = [
            [row for row, flow in enumerate(self.flows) if flow.treatment == name] for name in self.treatments
        ]
        """The flows of each treatment, one for each compartment that it is given to."""
        self.dose_flows = [rows[0] for rows in self.flows_of]
        """The flow through which each treatment does good."""
        self._shared = [(treatment, rows) for treatment, rows in enumerate(self.flows_of) if len(rows) > 1]
        self.mixing = self.transmission.local + scenario.travel.share * self.transmission.cross

    def fastest_rate_per_day(self) -> float:
        """The largest rate of any timed flow or of transmission, which sets how short a step must be."""
        spread = (self.transmission.local + self.transmission.cross).sum(axis=1) * self.transmission.multipliers
        return float(max(spread.max(), *(flow.rate.max() for flow in self.flows if flow.kind == "timed")))

    def living(self, state: Terms) -> Terms:
        """People alive per stratum."""
        alive: Terms = self.population - state[..., self.dead, :]
        return alive

    def pool(self, state: Terms) -> Terms:
        """People eligible per treatment and stratum."""
        pool = state[..., [self.sources[flow] for flow in self.dose_flows], :]
        for treatment, rows in self._shared:
            pool[..., treatment, :] = state[..., [self.sources[flow] for flow in rows], :].sum(axis=-2)
        return pool

    def stockpile_room(self) -> Floats:
        """The most of a stockpile that each stratum is sent: of a vaccine, one dose for everyone eligible."""
        is_vaccine = np.array([name == "vaccine" for name in self.treatments], dtype=bool)
        return np.where(is_vaccine[:, None], self.pool(self.start), np.inf)

    def leaving_per_day(self, compartment: int) -> Floats:
        """The rate of all timed flows out of a compartment, per stratum."""
        flows = zip(self.flows, self.sources, strict=True)
        rates = (flow.rate for flow, source in flows if flow.kind == "timed" and source == compartment)
        return sum(rates, np.zeros(len(self.strata)))

    def starting_multiplier(self) -> Floats:
        """Of each stratum's exposure on day 0."""
        dated = self.transmission.multiplier(0)
        return dated if self.economy is None else dated * self.economy.contact(self.economy.start)

    def force(self, state: Terms, multiplier: Floats, algebra: Algebra = NUMBERS) -> Terms:
        """Infections a day per susceptible person."""
        if self.scenario.disease.denominator == "living":
            prevalence = algebra.ratio(state[self.infectious], self.living(state))
        else:
            prevalence = state[self.infectious] / self.population
        return algebra.named(multiplier * (self.mixing @ prevalence))

    def doses_by_flow(self, state: Terms, doses: Terms, per_head: Terms | None = None) -> dict[int, Terms]:
        """Each treatment's doses, spread evenly over its pool. `per_head` is doses / pool, if that is known."""
        by_flow = dict(zip(self.dose_flows, doses, strict=True))
        for treatment, rows in self._shared:
            if per_head is None:
                people = np.maximum(state[[self.sources[row] for row in rows]], 0)
                by_flow |= zip(rows, doses[treatment] * NUMBERS.ratio(people, people.sum(axis=0)), strict=True)
            else:
                by_flow |= {row: per_head[treatment] * state[self.sources[row]] for row in rows}
        return by_flow

    def flow_rates(self, state: Terms, force: Terms, doses_per_day: Terms, per_head: Terms | None = None) -> Terms:
        """People a day in each flow."""
        return self.flow_rates_given(state, force, self.doses_by_flow(state, doses_per_day, per_head))

    def dosed_at_once(self, state: Terms, doses: Terms, per_head: Terms | None = None) -> Terms:
        """The state just after these doses."""
        nobody = state * 0.0
        flows = self.flow_rates_given(nobody, nobody[0], self.doses_by_flow(state, doses, per_head))
        after: Terms = state + self.change(flows)
        return after

    def flow_rates_given(self, state: Terms, force: Terms, doses_by_flow: dict[int, Terms]) -> Terms:
        """People a day in each flow. For a given force, this is linear in the state and the doses."""
        rates = np.empty((len(self.flows), len(self.strata)), dtype=state.dtype)
        for row, flow in enumerate(self.flows):
            if flow.kind == "dose":
                rates[row] = flow.rate * doses_by_flow[row]
            elif flow.kind == "timed":
                rates[row] = flow.rate * state[self.sources[row]]
            else:
                rates[row] = flow.rate * state[self.sources[row]] * force
        return rates

    def change(self, flow_rates: Terms) -> Terms:
        """The net flow into each compartment."""
        net = np.zeros((len(self.compartments), len(self.strata)), dtype=flow_rates.dtype)
        for source, target, rate in zip(self.sources, self.targets, flow_rates, strict=True):
            net[source] = net[source] - rate
            net[target] = net[target] + rate
        return net

    def rule_shares(self, state: Terms, algebra: Algebra = NUMBERS) -> Terms:
        """Pro rata shares per treatment and stratum: of the living for a vaccine, of the infectious for a drug."""
        shares = np.empty((*state.shape[:-2], len(self.treatments), len(self.strata)), dtype=state.dtype)
        for row, name in enumerate(self.treatments):
            people = self.living(state) if name == "vaccine" else state[..., self.infectious, :]
            shares[..., row, :] = algebra.ratio(people, algebra.named(people.sum(axis=-1, keepdims=True)))
        return shares

    def deviation(self, doses_per_day: Terms, rule_shares: Terms, algebra: Algebra = NUMBERS) -> Terms:
        """Doses a day above the rule's share of what is given, per treatment and region."""
        total = algebra.named(doses_per_day.sum(axis=-1, keepdims=True))
        return algebra.named(self.strata.by_region(doses_per_day - rule_shares * total))


_recent: OrderedDict[int, Equations] = OrderedDict()


def equations_of(scenario: Scenario) -> Equations:
    """The scenario's equations, shared by the many runs that ask for them."""
    # An entry keeps its scenario alive, so the id cannot be reused while it is here.
    equations = _recent.pop(id(scenario), None) or Equations(scenario)
    _recent[id(scenario)] = equations
    if len(_recent) > 4:
        _recent.popitem(last=False)
    return equations
