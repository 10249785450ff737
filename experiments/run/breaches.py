"""Finding where a policy breaks the scenario's limits, as a user's own may, since it is run as it is given."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from doseplan.control.plan import Plan
from doseplan.control.rules import NoTreatment
from doseplan.experiments.analysis.tables import frame, with_dates
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.model.equations import Equations, equations_of
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import Course
from doseplan.simulate.integrate import integrate
from doseplan.simulate.policy import Policy, Timetable, tracing_of

_WILLING = "the willing"
_TOLERANCE, _ROUNDING_DOSES = 1e-3, 1.0
"""A timetable may miss a limit by this share plus this many doses, so that a rounded copy of a plan breaks none."""


def write_breaches(context: StudyContext) -> None:
    """Write breaches.csv, if any policy breaks a limit by the equations or else in the replay's first replicate.

    The user's own policies, `delivered` and rings are checked. The others are held to the limits as they decide.
    """
    experiment = context.experiment
    scenario, equations = experiment.scenario, equations_of(experiment.scenario)
    if not (experiment.study.uses_scenario and (scenario.limits or equations.is_campaign)) or scenario.campaigns:
        return
    rows: list[dict[str, Any]] = []
    for name, kind in experiment.policies.items():
        if kind in ("delivered", "ring") or not isinstance(kind, str | NoTreatment):
            found = _breaches_of(experiment, context.policies([name])[name])
            rows += [{"policy": name, **row} for row in found]
    if rows:
        context.folder.write_table("breaches", with_dates(frame(rows), scenario))


def _breaches_of(experiment: Experiment, policy: Policy) -> list[dict[str, Any]]:
    """Return a policy's rows, each with the `run` that it was found in."""
    scenario = experiment.scenario
    # The equations have no contacts, so they do not show what a ring sends.
    if not (tracing_of(policy) and experiment.replays):
        found = _breaches(equations_of(scenario), integrate(scenario, policy))
        if rows := [row | {"run": "equations"} for row in found]:
            return rows
    if not (experiment.replays and scenario.limits) or isinstance(policy, Timetable | Plan):
        return []
    # What officials do to a policy's shipments is not that policy's breach, and nor is sending lost doses again.
    replay = experiment.replay(behaviour=experiment.behaviour.model_copy(update={"drift_to_pro_rata": 0.0}))
    found = _breaches(equations_of(replay.truth()), replay.run(policy))
    return [row | {"run": "replay"} for row in found if row["limit"] != _WILLING]


def _breaches(equations: Equations, course: Course) -> Iterator[dict[str, Any]]:
    """Yield a row for each period, region and limit that a course's doses of vaccine break."""
    strata, edges = equations.strata, equations.decision_edges
    sent = course.sent_between(edges)
    first = strata.by_region(equations.first_doses_in(sent))
    dead = strata.by_region(course.people[-1, equations.dead])
    for period, day in enumerate(edges[:-1]):
        willing = np.maximum(strata.by_region(equations.willing) - first[:period].sum(axis=0), 0)
        found = list(_beyond(first[period], {}, {_WILLING: willing}))
        for quotas in (each for each in equations.quotas if each.is_limited):
            limits, pro_rata, regional = quotas.limits, quotas.pro_rata[period], quotas.regional(sent)
            # Those who have died no longer need their part of a floor.
            later = strata.by_region(sent[period, quotas.rows[1:]].sum(axis=0))
            allowed = quotas.allowed(regional[:period], np.maximum(willing - dead, 0) + later)
            least = {"floor": np.minimum((limits.floor or 0) * pro_rata, allowed.least), "weekly change": allowed.least}
            most = {"ceiling": limits.ceiling * pro_rata} if limits.ceiling else {}
            found += _beyond(regional[period], least, most | {"weekly change": allowed.most})
        for column, limit, doses, bound in sorted(found, key=lambda breach: breach[0]):
            yield {"day": day, "region": strata.regions[column], "limit": limit, "doses": doses, "allowed": bound}


def _beyond(
    doses: Floats, least: dict[str, Floats], most: dict[str, Floats]
) -> Iterator[tuple[int, str, float, float]]:
    """Yield the region's position, the limit, the doses and the bound for each breach. Arrays have shape (region,)."""
    for column, own in enumerate(doses):
        slack = _TOLERANCE * own + _ROUNDING_DOSES
        broken = {limit: bound[column] for limit, bound in most.items() if own > bound[column] + slack}
        broken |= {limit: bound[column] for limit, bound in least.items() if own < bound[column] - slack}
        # The bounds on change include the floor and the ceiling, so they are blamed only if neither is broken.
        if broken.keys() & {"floor", "ceiling"}:
            broken.pop("weekly change", None)
        yield from ((column, limit, own, bound) for limit, bound in broken.items())
