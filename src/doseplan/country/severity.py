"""Defaults for how severe an infection is, from the tables where they tell."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from doseplan.country.assumption import (
    FROM_TABLES,
    ILLUSTRATIVE,
    Assumption,
    named,
    transformed,
)
from doseplan.country.reports import Reports
from doseplan.country.tables import Country
from doseplan.errors import InputError
from doseplan.inference.generations import Generations
from doseplan.model.equations import Scenario
from doseplan.scenario.dotted import get_dotted
from doseplan.scenario.estimation import Estimation
from doseplan.scenario.shorthand import proper_key
from doseplan.scenario.strata import Strata

_DEATH_LAG_DAYS, _DEATH_WINDOW_DAYS, _LEAST_DEATHS = 21, 56, 20
"""Fatality is estimated from a window of deaths and the cases a lag earlier, if there are enough deaths."""
_FATALITY, _ADMISSIONS_PER_DEATH, _QALYS_PER_YEAR = 0.007, 4, 0.8
"""Illustrative values."""


def covid_severity(
    country: Country, estimation: Estimation, given: Mapping[str, Any], cases: Reports | None, deaths: Reports | None
) -> Iterator[Assumption]:
    """Yield the fatality and the share of admissions of COVID-19."""

    def column(name: str) -> dict[str, float]:
        return named(country.groups, country.by_group("severity", name))

    fatality: Any = _FATALITY
    origin, meaning = ILLUSTRATIVE, "deaths per infection"
    if country.has("severity", "ifr"):
        fatality, origin = column("ifr"), FROM_TABLES
    elif (
        cases
        and deaths
        and estimation.reported_outcome == "cases"
        and (found := _fatality(country, estimation, cases, deaths))
    ):
        fatality, origin = found, FROM_TABLES
        meaning += f": the last {_DEATH_WINDOW_DAYS} days' deaths over the infections {_DEATH_LAG_DAYS} days earlier"
    yield Assumption("disease.fatality", fatality, origin, meaning)
    if country.has("severity", "admission_share"):
        yield Assumption("disease.admission_share", column("admission_share"), FROM_TABLES, "admissions per infection")
    else:
        share = transformed(given.get("disease.fatality", fatality), lambda each: min(_ADMISSIONS_PER_DEATH * each, 1))
        meaning = f"admissions per infection: {_ADMISSIONS_PER_DEATH} for each death"
        yield Assumption("disease.admission_share", share, ILLUSTRATIVE, meaning)


def model_severity(country: Country, frame: Scenario, generations: Generations) -> Iterator[Assumption]:
    """Yield the severity table's fatality, which is per infection, as the share that a declared model needs.

    Deaths are proportional to that share, so the model's own pair of them gives the factor. `frame` has the model's own
    fatality.
    """
    path = frame.model.shorthand.get("fatality") if frame.model else None
    if not country.has("severity", "ifr"):
        return
    if frame.model and path is None:
        raise InputError(
            f"{country.files['severity']}: the model does not say where ifr goes; give model.shorthand.fatality"
        )
    own = get_dotted(frame.model_dump(), proper_key(frame.model_dump(), "disease.fatality"))
    deaths = float(generations.per_infection("deaths").mean())
    factor = own / deaths if isinstance(own, float) and deaths else 1.0
    shares = named(country.groups, np.minimum(factor * country.by_group("severity", "ifr"), 1))
    yield Assumption("disease.fatality", shares, FROM_TABLES, "such that deaths per infection are the table's")


def years_lost(country: Country, given: Mapping[str, Any]) -> Iterator[Assumption]:
    """Yield the life years and the QALYs that a death costs."""
    known = country.has("severity", "life_expectancy")
    years: Any = named(country.groups, country.by_group("severity", "life_expectancy")) if known else 12
    yield Assumption("disease.life_years_per_death", years, FROM_TABLES if known else ILLUSTRATIVE, "years lost")
    qalys = transformed(given.get("disease.life_years_per_death", years), lambda each: _QALYS_PER_YEAR * each)
    yield Assumption("disease.qalys_per_death", qalys, ILLUSTRATIVE, f"{_QALYS_PER_YEAR} for each year lost")


def _fatality(country: Country, estimation: Estimation, cases: Reports, deaths: Reports) -> float | None:
    """Return the deaths per infection that recent reports imply, or None if they are too few or impossibly many.

    Regions that have never reported a death are left out of the infections too.
    """
    shift = cases.row_of(deaths.first_date) - _DEATH_LAG_DAYS
    rows = np.arange(max(-shift, 0), min(len(deaths.counts), len(cases.counts) - shift))[-_DEATH_WINDOW_DAYS:]
    per_case = Strata(country.regions, ()).per_region(estimation.infections_per_case, "estimation.infections_per_case")
    reporting = deaths.counts.any(axis=0) | (deaths.earlier > 0)
    died, infected = deaths.counts[rows].sum(), (cases.counts[rows + shift] @ (per_case * reporting)).sum()
    return float(f"{died / infected:.3g}") if _LEAST_DEATHS <= died < infected else None
