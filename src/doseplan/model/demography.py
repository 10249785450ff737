"""The rates of births, of ageing, and of deaths from other causes."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from doseplan.errors import InputError, suggest
from doseplan.model.flows import DAYS_PER_YEAR
from doseplan.scenario.age_bands import age_spans
from doseplan.scenario.description import Description
from doseplan.scenario.schema import Floats


class Demography(NamedTuple):
    """Rates a day, with shape (stratum,)."""

    births: Floats
    """Per living person of the whole region. It is 0 in every group but the first."""
    ageing: Floats
    """The rate of moving to the next stratum. It is 0 in the last group."""
    deaths: Floats

    def carried(self, shares: Floats, people: Floats, days: float) -> Floats:
        """Return the `shares` of people who have something lasting, such as immunity, after some days.

        They have the shape (..., region, group). A group's share p follows dp/dt = (arrivals / people) (their share
        - p), where newborns have none. The `people`, by (region, group), are taken to keep their proportions.
        """
        births, ageing, _ = (each.reshape(people.shape) for each in self)
        from_younger = np.roll(ageing * people, 1, axis=1) / people
        arriving = from_younger + births * people.sum(axis=1, keepdims=True) / people
        groups = people.shape[1]
        rates = from_younger[:, :, None] * np.eye(groups, k=-1) - arriving[:, :, None] * np.eye(groups)
        later: Floats = np.einsum("rgh,...rh->...rg", expm(rates * days), shares)
        return later


def demography_of(scenario: Description) -> Demography:
    """Return the scenario's rates, which are 0 unless it has `births` or `ageing`."""
    strata, per_year = scenario.strata, np.zeros((3, len(scenario.strata)))
    if births := scenario.births:
        per_year[0, :: len(strata.groups)] = strata.per_region(births.per_year, "births.per_year")
        per_year[2] = strata.per_stratum(births.deaths_per_year, "births.deaths_per_year")
    if scenario.ageing:
        per_year[1] = np.column_stack([*(1 / each for each in _years(scenario)), np.zeros(len(strata.regions))]).ravel()
    return Demography(*per_year / DAYS_PER_YEAR)


def _years(scenario: Description) -> list[Floats]:
    """Return the mean years in each group but the last, each with shape (region,)."""
    assert scenario.ageing is not None
    strata, given, spans = scenario.strata, scenario.ageing.years, age_spans(scenario.groups)
    if unknown := [name for name in given if name not in strata.groups[:-1]]:
        fault = "is the last group, which nobody ages out of" if unknown[0] in strata.groups else "is no group"
        raise InputError(f"ageing.years: '{unknown[0]}' {fault}; {suggest(unknown[0], strata.groups[:-1])}")
    ordered = [spans[group] for group in strata.groups if group in spans]
    if ordered != sorted(ordered):
        raise InputError("groups: list them from the youngest to the oldest, as people age from each to the next")
    years = []
    for group in strata.groups[:-1]:
        width = spans[group].end_years - spans[group].first_years if group in spans else math.inf
        if group not in given and width == math.inf:
            raise InputError(f"ageing.years.{group}: is missing; give the years that people spend in that group")
        years.append(strata.per_region(given.get(group, width), f"ageing.years.{group}"))
    return years
