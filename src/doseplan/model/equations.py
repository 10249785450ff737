"""The epidemic's equations, as plain arithmetic on arrays of numbers or of Pyomo expressions.

Arrays have the stratum on their last axis, and the compartment, flow or treatment before it.
"""

from collections import OrderedDict
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from doseplan.model.costs import Accounts
from doseplan.model.flows import DEAD, INFECTIOUS, compartments_of, declare_flows
from doseplan.model.scenario import Scenario
from doseplan.model.schema import Floats
from doseplan.model.starting_state import population_of, starting_state
from doseplan.model.supply import supply_of
from doseplan.model.transmission import transmission_of

Terms: TypeAlias = NDArray[Any]


class Algebra:
    """The steps that a planner turns into auxiliary variables, to keep every constraint quadratic."""

    def named(self, terms: Terms) -> Terms:
        """Terms that will be multiplied by others."""
        return terms

    def ratio(self, part: Terms, whole: Terms) -> Terms:
        """part / whole, and 0 where the whole is 0."""
        quotient: Terms = part / np.maximum(whole, 1e-300)
        return quotient


NUMBERS = Algebra()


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

        index = self.compartments.index
        self.infectious, self.dead = index(INFECTIOUS), index(DEAD)
        self.sources = [index(flow.source) for flow in self.flows]
        self.targets = [index(flow.target) for flow in self.flows]
        self.dose_flows = [row for row, flow in enumerate(self.flows) if flow.kind == "dose"]
        """The flow of each treatment."""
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
        return state[..., [self.sources[flow] for flow in self.dose_flows], :]

    def force(self, state: Terms, multiplier: Floats, algebra: Algebra = NUMBERS) -> Terms:
        """Infections a day per susceptible person."""
        if self.scenario.disease.denominator == "living":
            prevalence = algebra.ratio(state[self.infectious], self.living(state))
        else:
            prevalence = state[self.infectious] / self.population
        return algebra.named(multiplier * (self.mixing @ prevalence))

    def flow_rates(self, state: Terms, force: Terms, doses_per_day: Terms) -> Terms:
        """People a day in each flow."""
        rates = np.empty((len(self.flows), len(self.strata)), dtype=state.dtype)
        for row, flow in enumerate(self.flows):
            if flow.kind == "dose":
                rates[row] = flow.rate * doses_per_day[self.dose_flows.index(row)]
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
