"""How many steps a day a replay takes by default."""

import contextlib
import math

import numpy as np

from doseplan.abm.replicates import Replicates
from doseplan.abm.runner import Runner
from doseplan.errors import InputError
from doseplan.model.equations import Equations, Scenario, equations_of
from doseplan.scenario.behaviour import Behaviour
from doseplan.scenario.schema import Floats
from doseplan.simulate.policy import Timetable

_STEPS_PER_FASTEST_EVENT, _LEAST_BY_RATE = 14, 4
_TRIED_STEPS = ((1, 2), (2, 4))
_CASES_ERROR, _GAIN_ERROR, _NEGLIGIBLE_GAIN = 2.5e-3, 1e-2, 5e-5
"""The errors that a step may cause: as a share of the cases, and as a share of a gain or else of the cases."""


def default_steps_per_day(scenario: Scenario, follows_cases: bool = False) -> int:
    """Return the steps a day, which by the fastest rate keep the error in the number of cases near 0.05%.

    A forecast is far less sure than that, and its fastest rate may be that of one small region in one week. There the
    error is measured instead, unless individuals' contacts are followed. It falls with the square of the steps, so two
    runs give it for any number of them (Richardson's method).
    """
    equations = equations_of(scenario)
    by_rate = max(_LEAST_BY_RATE, math.ceil(_STEPS_PER_FASTEST_EVENT * equations.fastest_rate_per_day()))
    if (
        not scenario.ensemble
        or follows_cases
        or scenario.lockdown
        or scenario.drugs
        or equations.supply.stockpile.any()
    ):
        return by_rate
    for few, more in _TRIED_STEPS:
        # A long step can have too many routes through it.
        with contextlib.suppress(InputError):
            coarse, fine = (_cases_and_gain(equations, steps) for steps in (few, more))
            error_in_one_step = np.abs(coarse - fine) / (few**-2 - more**-2)
            allowed = [_CASES_ERROR * fine[0], max(_GAIN_ERROR * abs(fine[1]), _NEGLIGIBLE_GAIN * fine[0])]
            needed = math.ceil(math.sqrt((error_in_one_step / np.maximum(allowed, 1e-300)).max()))
            return min(max(needed, few), by_rate)
    return by_rate


def _cases_and_gain(equations: Equations, steps_per_day: int) -> Floats:
    """Return the expected cases under pro rata, and how many fewer there are if doses go where the cases will be."""
    scenario, edges = equations.scenario, equations.decision_edges
    people = round(equations.population.sum())
    runner = Runner(scenario, scenario, Behaviour(), "counts", people, steps_per_day, None, is_expected=True)
    even, coming = equations.pro_rata_doses(), equations.strata.from_regions(equations.undosed.cases.sum(axis=0))
    weighted = even * coming / equations.strata.from_regions(equations.strata.by_region(equations.population))
    focused = weighted * even.sum(axis=2, keepdims=True) / np.maximum(weighted.sum(axis=2, keepdims=True), 1e-300)
    rates = (doses / np.diff(edges)[:, None, None] for doses in (even, focused))
    policies = [Timetable(equations.strata, equations.treatments, edges, each[None]) for each in rates]
    usual, own = (course.totals["cases"] for _, course in runner.courses(policies, Replicates(0, (0,))))
    return np.array([usual, usual - own])
