"""The national stock: it asks the policy when a decision is due, and never sends more than it has."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from doseplan.errors import InputError, suggest
from doseplan.model.equations import Equations
from doseplan.model.policy import Controller, Observation, Timetable
from doseplan.model.schema import Floats

HISTORY_DAYS = 7
"""Days of reports that a policy has before day 0."""


class Reports(NamedTuple):
    """What the regions tell the depot; see `Observation`."""

    compartments: Floats
    reported_cases: Floats
    clinic_stock: Floats
    doses_given: Floats


def day_edges(horizon_days: float, every_days: float = 1.0) -> Floats:
    """0, every_days, ... and the horizon."""
    return np.append(np.arange(max(1, math.ceil(horizon_days / every_days - 1e-9))) * every_days, horizon_days)


def merge_days(*edges: Floats) -> Floats:
    """All the edges in order, without those that differ only by rounding."""
    days = np.unique(np.concatenate(edges))
    kept: Floats = days[np.append(np.diff(days) > 1e-9, True)]
    kept[0] = days[0]
    return kept


def decision_edges(equations: Equations) -> Floats:
    """The decision dates and the horizon. A change in supply is a decision date too."""
    scenario = equations.scenario
    return merge_days(day_edges(scenario.horizon_days, scenario.decision_days or 1.0), equations.supply.change_days)


class Depot:
    """Sends doses over the intervals of `edges`, which must include the decision dates."""

    def __init__(self, equations: Equations, controller: Controller, edges: Floats) -> None:
        self._equations = equations
        self._controller = controller
        self._edges: list[float] = edges.tolist()
        self.supplied = equations.supply.between(edges)
        """Per interval and treatment."""
        self.stock = np.zeros(len(equations.treatments))
        self.lapsed = np.zeros(len(equations.treatments))
        self._rate = np.zeros((len(equations.treatments), len(equations.strata)))
        self._planned = self._controller.between(edges) if isinstance(self._controller, Timetable) else None
        due: list[int] = edges.searchsorted(decision_edges(equations) - 1e-9).tolist()
        self._next_decision = dict(itertools.pairwise(due))

    def send(self, interval: int, reports: Callable[[], Reports]) -> Floats:
        """Doses per treatment and stratum over one interval."""
        day = self._edges[interval]
        if self._planned is not None:
            doses = self._planned[interval]
        else:
            if until := self._next_decision.get(interval):
                days = self._edges[until] - day
                available = (self.stock + self.supplied[interval:until].sum(axis=0)) / days
                self._rate = self.decide(day, days, available, reports())
            doses = self._rate * (self._edges[interval + 1] - day)
        return self.withdraw(interval, doses)

    def withdraw(self, interval: int, doses: Floats) -> Floats:
        """Take up to `doses` from what is in stock over one interval."""
        available = self.stock + self.supplied[interval]
        doses = within(doses, available)
        unused = np.maximum(available - doses.sum(axis=1), 0)
        self.stock = unused * self._equations.supply.stored
        self.lapsed += unused - self.stock
        return doses

    def decide(self, day: float, days: float, available_per_day: Floats, reports: Reports) -> Floats:
        """The policy's doses a day, checked and scaled down to what is available."""
        equations = self._equations
        treatments = equations.treatments
        observation = Observation(
            day=day,
            days=days,
            strata=equations.strata,
            available_per_day=dict(zip(treatments, available_per_day.tolist(), strict=True)),
            clinic_stock=dict(zip(treatments, reports.clinic_stock.copy(), strict=True)),
            doses_given=dict(zip(treatments, reports.doses_given.copy(), strict=True)),
            reported_cases=reports.reported_cases.copy(),
            compartments=dict(zip(equations.compartments, np.maximum(reports.compartments, 0), strict=True)),
        )
        rate = np.zeros_like(self._rate)
        for name, doses in self._controller.decide(observation).doses_per_day.items():
            row = np.asarray(doses, dtype=float)
            if name not in treatments:
                raise self._fault(day, f"the unknown treatment '{name}'; {suggest(name, treatments)}")
            if row.shape != rate.shape[1:]:
                raise self._fault(day, f"{row.size} numbers for {rate.shape[1]} strata")
            if not (row.min() >= 0 and row.max() < math.inf):
                raise self._fault(day, "doses that are negative or not numbers")
            rate[treatments.index(name)] = row
        return within(rate, available_per_day)

    def _fault(self, day: float, what: str) -> InputError:
        return InputError(f"on day {day:g} the policy {type(self._controller).__name__} returned {what}")


def within(doses: Floats, available: Floats) -> Floats:
    """Doses per treatment and stratum, scaled down where a treatment's total is more than is available."""
    wanted = doses.sum(axis=-1)
    if (wanted <= available).all():
        return doses
    scaled: Floats = doses * (np.minimum(wanted, available) / np.maximum(wanted, 1e-300))[..., None]
    return scaled
