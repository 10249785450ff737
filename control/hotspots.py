"""The rule `hotspots`, which follows the case reports."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from doseplan.control.rules import Rule, fill_in_turn, room_per_day, within_regions
from doseplan.inference.observation import Record
from doseplan.inference.trend import latest
from doseplan.model.equations import Equations, Scenario, equations_of
from doseplan.scenario.schema import Floats
from doseplan.simulate.policy import Controller, Observation

_SHARPNESS = 6
"""The power of the risk. With it, a region at twice another's risk gets 64 times as many doses a head."""
_PROTECTION_POWER = 3
"""Doses have yet to show in the reports, and they act over several generations, so protection counts this often."""
_MOST_COVERAGE = 0.8
_PRIOR_CASES = 2.0
"""Cases added to both fortnights, in the national ratio, so that growth from a few cases counts for little."""


@dataclass(frozen=True)
class Hotspots(Rule):
    """The rule `hotspots`: doses go to the regions with the most cases per head, the more so if those are rising and
    few people there are protected yet.

    Each region's weight is people x (incidence x sqrt(growth) x unprotected^3)^6. Incidence is the last week's reports
    per head, growth is the last two weeks' over the two before, and unprotected is 1 - efficacy x coverage. No region
    goes beyond 80% coverage while another is below it. A drug goes pro rata.

    Example:
        >>> import doseplan
        >>> scenario = doseplan.two_jurisdictions(horizon_days=7, decision_days=7)
        >>> calm, hot = doseplan.integrate(scenario, doseplan.Hotspots()).doses_sent.sum(axis=(0, 1))
        >>> print(hot > 2 * calm)
        True
    """

    memoryless: ClassVar[bool] = False
    _record: Record | None = field(default=None, repr=False, compare=False)

    def start(self, scenario: Scenario) -> Controller:
        """Return a controller for one run, which also reads the scenario's `history` of reports."""
        return Rule.start(replace(self, _record=Record(equations_of(scenario))), scenario)

    def split(self, equations: Equations, observation: Observation, state: Floats, available: Floats) -> Floats:
        """Return the `available` doses a day by each region's weight, with shape (treatment, stratum)."""
        assert self._record is not None
        strata, doses = equations.strata, available * equations.rule_shares(state)
        risk = _risk(self._record.so_far(observation)[0], strata.by_region(equations.population))
        room, days = room_per_day(equations, observation, state), max(observation.days, 1.0)
        for row, vaccine in zip(equations.first_doses, equations.layout.vaccines.values(), strict=True):
            people = strata.by_region(equations.population * equations.eligible[row]) + 1e-100
            dosed = _dosed(equations, observation)
            protected = strata.by_region(dosed * vaccine.doses[0].efficacy) / strata.by_region(equations.population)
            weights = risk * np.maximum(1 - protected, 1e-3) ** _PROTECTION_POWER
            weights = people * np.maximum(weights / weights.max(), 1e-6) ** _SHARPNESS
            can_take = strata.by_region(room[row])
            below_most = np.clip((_MOST_COVERAGE * people - strata.by_region(dosed)) / days, 0, can_take)
            rooms, ranks = np.append(below_most, can_take - below_most), np.repeat([0.0, 1.0], len(people))
            regional = fill_in_turn(ranks, rooms, available[row, 0], np.tile(weights, 2)).reshape(2, -1).sum(axis=0)
            doses[row] = within_regions(equations, row, regional, room[row])
        return doses


def _risk(counts: Floats, people: Floats) -> Floats:
    """Return each region's incidence x sqrt(growth), from reports with shape (day, region) and NaN if missing."""
    is_known, counts = np.isfinite(counts), np.nan_to_num(counts)
    week, fortnight, month = (latest(is_known, weeks) for weeks in (1, 2, 4))
    last, recent, before = (
        7 * weeks * (counts * days).sum(axis=0) / np.maximum(days.sum(axis=0), 1)
        for weeks, days in ((1, week), (2, fortnight), (2, month & ~fortnight))
    )
    before = np.where((month & ~fortnight).any(axis=0), before, recent)
    national = (recent.sum() + 1) / (before.sum() + 1)
    growth = (recent + _PRIOR_CASES * national) / (before + _PRIOR_CASES)
    # Half a case in a region of average size keeps a region without any from having no weight at all.
    risk: Floats = (last / people + 0.5 / people.mean()) * np.sqrt(growth)
    return risk


def _dosed(equations: Equations, observation: Observation) -> Floats:
    """Return the people who have had a first dose or have one on its way, with shape (stratum,)."""
    dosed: Floats = equations.start[list(equations.structure.dosed)].sum(axis=0)
    for doses in (observation.doses_given, observation.clinic_stock, observation.doses_in_transit):
        dosed = dosed + (equations.first_doses_in(np.array(list(doses.values()))) if doses else 0.0)
    return dosed
