"""What each outcome adds to life years, QALYs, DALYs and the cost of care. See docs/how-to/value-for-money.md."""

import numpy as np
from scipy.special import exprel

from doseplan.errors import InputError, suggest
from doseplan.model.flows import DAYS_PER_YEAR
from doseplan.scenario.burden import WEIGHTS, Burden
from doseplan.scenario.description import Description
from doseplan.scenario.schema import Floats

CARE = "care"
HEALTH_LOSSES = ("life_years", *WEIGHTS)
"""The metrics that are discounted at the rate for health."""

Weights = dict[tuple[str, str], Floats]
"""By measure and outcome, what one person or day adds, with shape (stratum,). A measure is `CARE` or a health loss."""


def discounted_years(years: Floats, rate_per_year: float) -> Floats:
    """Return what a stream of so many years is worth at its start: (1 - exp(-rate x years)) / rate."""
    worth: Floats = years * exprel(-rate_per_year * years)
    return worth


def weights_of(scenario: Description, can_die: bool) -> Weights:
    """Return the weights that the scenario gives, with each lasting loss discounted to the day on which it begins."""
    declared = scenario.model.outcomes if scenario.model else {}
    counts_days = dict.fromkeys(("infections", "cases", "deaths"), False) | {"infectious_days": True}
    counts_days |= {"admissions": False} if scenario.disease.admission_share is not None else {}
    counts_days |= {name: bool(each.time_in) for name, each in declared.items()}
    weights: Weights = {}
    for outcome, burden in scenario.burden.items():
        if outcome not in counts_days:
            raise InputError(f"burden.{outcome}: the model has no such outcome; {suggest(outcome, counts_days)}")
        weights |= _of_outcome(scenario, outcome, burden, counts_days[outcome])
    of_deaths = _of_deaths(scenario, weights)
    for measure, key in (("qalys", "qalys_per_death"), ("dalys", "life_years_per_death")):
        if can_die and any(each == measure for each, _ in weights) and (measure, "deaths") not in weights | of_deaths:
            raise InputError(f"disease.{key}: is missing, so {measure} would leave out deaths; give it, or 0")
    return of_deaths | weights


def _of_outcome(scenario: Description, outcome: str, burden: Burden, counts_days: bool) -> Weights:
    key = f"burden.{outcome}"
    given = {name: scenario.strata.per_stratum(value, f"{key}.{name}") for name, value in burden if value is not None}
    if counts_days and burden.lasts:
        raise InputError(f"{key}: counts days already, so it takes neither days nor years")
    years = given.get("years", given.get("days", np.ones(1)) / DAYS_PER_YEAR)
    if not counts_days:
        years = discounted_years(years, scenario.costs.health_discount_per_year)
    weights = {(CARE, outcome): given["price"]} if "price" in given else {}
    for measure, weight in WEIGHTS.items():
        if weight in given and not (counts_days or burden.lasts):
            raise InputError(f"{key}.{weight}: needs days or years, for how long it lasts")
        if measure in given or weight in given:
            weights[measure, outcome] = given[measure] if measure in given else given[weight] * years
    return weights


def _of_deaths(scenario: Description, others: Weights) -> Weights:
    """Return what a death adds through the two keys under `disease`. It is lost evenly over the years of life left."""
    disease, rate, per_stratum = scenario.disease, scenario.costs.health_discount_per_year, scenario.strata.per_stratum
    weights: Weights = {}
    years = per_stratum(disease.life_years_per_death or 0.0, "disease.life_years_per_death")
    if disease.life_years_per_death is not None:
        weights["life_years", "deaths"] = discounted_years(years, rate)
    if disease.qalys_per_death is not None:
        qalys = per_stratum(disease.qalys_per_death, "disease.qalys_per_death")
        if ("qalys", "deaths") in others:
            raise InputError("burden.deaths: would count QALYs beside disease.qalys_per_death; set that to null")
        if rate and (qalys[years == 0] > 0).any():
            raise InputError(
                "disease.qalys_per_death: to be discounted, it needs disease.life_years_per_death, the years over "
                "which they are lost; give QALYs that are discounted already as burden.deaths.qalys"
            )
        weights["qalys", "deaths"] = qalys * exprel(-rate * years)
    if disease.life_years_per_death is not None and any(measure == "dalys" for measure, _ in others):
        # A figure under `burden.deaths` takes the place of this one.
        weights["dalys", "deaths"] = weights["life_years", "deaths"]
    return weights
