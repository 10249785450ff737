"""How the members of an ensemble share the cases that the user's settings add to the forecast."""

import numpy as np

from doseplan.inference.generations import at_risk_by_flow
from doseplan.inference.outlook import Outlook
from doseplan.model.equations import Equations
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.schema import Floats

_SHARE_OF_THE_SPARED = 0.8
"""A member may infect at most this share of the people whom the scenario's own epidemic spares."""
_BEYOND_THE_FIT = 1.2
"""A scenario with over this multiple of its forecast's cases has had its transmission raised."""
_ROUNDS, _TINY = 60, 1e-12


def adds_cases(equations: Equations, outlook: Outlook) -> bool:
    """Return whether a scenario has what its forecast knows nothing of: a variant, imports, seasons or a higher R."""
    scenario, own = equations.scenario, equations.undosed.cases
    is_raised = own.sum() > _BEYOND_THE_FIT * outlook.mean_cases(0, len(own)).sum()
    return bool(scenario.imports or scenario.disease.seasons or len(scenario.strains) > 1 or is_raised)


def within_the_people(departures: Floats, equations: Equations, outlook: Outlook) -> Floats:
    """Return the members' cases over their mean, by (member, week, region), given those `departures` of the forecast.

    A member has the added cases in proportion to its forecast, unless it would then run out of people. Those that it
    cannot have go to the other members, by iterative proportional fitting, so the mean stays the scenario's own.
    """
    if not adds_cases(equations, outlook):
        return departures
    own, weekly = equations.undosed.cases + _TINY, np.zeros(departures.shape[1:])
    np.add.at(weekly, outlook.week_of(np.arange(float(len(own)))), own)
    middles = np.clip(outlook.first_day + WEEK_DAYS * np.arange(len(weekly)) - WEEK_DAYS // 2, 0, len(own) - 1)
    added_share = np.maximum(1 - outlook.mean_cases(0, len(own)) / own, 0)[middles]
    most = own.sum(axis=0) * (1 + _SHARE_OF_THE_SPARED * _spared_per_infection(equations))
    room = np.maximum(most - (departures * weekly * (1 - added_share)).sum(axis=1), _TINY)
    of_added, added = departures.copy(), weekly * added_share
    for _ in range(_ROUNDS):
        of_added *= np.minimum(room / (np.einsum("mwr,wr->mr", of_added, added) + _TINY), 1)[:, None]
        of_added /= of_added.mean(axis=0)
    blend: Floats = departures + added_share * (of_added - departures)
    return blend


def _spared_per_infection(equations: Equations) -> Floats:
    """Return the people who are at risk at the horizon, per infection until then, with shape (region,).

    Each strain's people at risk count by its share of the epidemic.
    """
    undosed, strata = equations.undosed, equations.strata
    by_strain = undosed.pressure.sum(axis=0) + _TINY
    at_risk = at_risk_by_flow(equations, undosed.weekly_states[-1], by_strain / by_strain.sum(axis=0)).sum(axis=0)
    since = undosed.infections[WEEK_DAYS * (len(undosed.weekly_states) - 1) :].sum(axis=0)
    spared: Floats = np.maximum(strata.by_region(at_risk) - since, 0) / (undosed.infections.sum(axis=0) + _TINY)
    return spared
