"""The table of flows between compartments. The integrator, the planner and the engines all read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from doseplan.model.scenario import Scenario
from doseplan.model.schema import Floats

SUSCEPTIBLE, EXPOSED, INFECTIOUS, RECOVERED, DEAD = "susceptible", "exposed", "infectious", "recovered", "dead"
VACCINATED = "vaccinated"
"""Exists only where the recovered are offered doses too; otherwise the protected count as recovered."""
DAYS_PER_YEAR = 365.0


@dataclass(frozen=True)
class Flow:
    """People a day from `source` to `target`.

    That is `rate` x source for a timed flow, `rate` x source x force of infection for an infection, and `rate` (the
    efficacy) x doses of `treatment` for a dose.
    """

    source: str
    target: str
    kind: Literal["infection", "timed", "dose"]
    rate: Floats
    treatment: str | None = None


def declare_flows(scenario: Scenario) -> tuple[Flow, ...]:
    """The flows that the scenario needs, and no others."""
    disease, per_stratum = scenario.disease, scenario.strata.per_stratum
    exit_per_day = 1 / per_stratum(disease.infectious_days, "disease.infectious_days")
    fatality = per_stratum(disease.fatality, "disease.fatality")

    flows = [Flow(SUSCEPTIBLE, EXPOSED if disease.latent_days else INFECTIOUS, "infection", np.ones_like(fatality))]
    if disease.latent_days is not None:
        flows.append(Flow(EXPOSED, INFECTIOUS, "timed", 1 / per_stratum(disease.latent_days, "disease.latent_days")))
    flows.append(Flow(INFECTIOUS, RECOVERED, "timed", exit_per_day * (1 - fatality)))
    if fatality.any():
        flows.append(Flow(INFECTIOUS, DEAD, "timed", exit_per_day * fatality))
    to_all = scenario.vaccine is not None and scenario.vaccine.given_to == "all"
    immune = (RECOVERED, VACCINATED) if to_all else (RECOVERED,)
    if disease.immunity_days is not None:
        waning_per_day = 1 / per_stratum(disease.immunity_days, "disease.immunity_days")
        flows += [Flow(source, SUSCEPTIBLE, "timed", waning_per_day) for source in immune]
    for name, treatment in scenario.treatments.items():
        efficacy = per_stratum(treatment.efficacy, f"{name}.efficacy")
        if treatment.given_to == "all":
            flows += [Flow(source, VACCINATED, "dose", efficacy, name) for source in (SUSCEPTIBLE, RECOVERED)]
        else:
            flows.append(Flow(SUSCEPTIBLE if name == "vaccine" else INFECTIOUS, RECOVERED, "dose", efficacy, name))
    if scenario.turnover_per_year:
        # A newborn takes the place of each who dies of other causes, so the number of agents never changes. Births
        # follow the denominator: where that is fixed, they do not fall with the epidemic's toll, and so refill it.
        kept = {SUSCEPTIBLE} if disease.denominator == "fixed" else {SUSCEPTIBLE, DEAD}
        turnover = np.full(len(fatality), scenario.turnover_per_year / DAYS_PER_YEAR)
        flows += [Flow(name, SUSCEPTIBLE, "timed", turnover) for name in compartments_of(flows) if name not in kept]
    return tuple(flows)


def compartments_of(flows: Sequence[Flow]) -> tuple[str, ...]:
    """The compartments that the flows touch, in the order of an infection's course."""
    touched = {DEAD} | {end for flow in flows for end in (flow.source, flow.target)}
    return tuple(name for name in (SUSCEPTIBLE, EXPOSED, INFECTIOUS, RECOVERED, VACCINATED, DEAD) if name in touched)
