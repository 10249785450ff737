"""The paper's settings, and the quick solves of which its figures need hundreds."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from doseplan.control.lockdown_family import best_activity
from doseplan.control.plan import CONVERGED
from doseplan.control.starts import hard_activity
from doseplan.control.verification import Verifier
from doseplan.errors import SolveError
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.studies.lockdown.search import Branch, Optimum, Solved
from doseplan.model.equations import Scenario, equations_of
from doseplan.presets import from_preset
from doseplan.scenario.schema import Floats
from doseplan.simulate.policy import Timetable

BASE_COST = 7300
SKIBA_COST, SKIBA_PACE = 21_900, 0.0462
"""The published Skiba point."""
DAYS = np.append(np.arange(0.0, 150, 5), np.arange(150, 1096, 15))
"""The days between which activity is linear. It changes fastest at the start."""
_LEAST_FALL = 1e-6


def setting(death_cost: float, r0: float = 2, given_to: str = "all", activity: float = 0.8) -> Scenario:
    """Return the paper's scenario for a value of M, an R0, and a level of activity on day 0."""
    keys = {"death_cost": death_cost, "r0": r0, "vaccine.given_to": given_to, "lockdown.activity": activity}
    return from_preset("lockdown", keys)


@dataclass(frozen=True)
class Point(Optimum):
    """An optimum with its activity on each of `DAYS`."""

    activity: Floats

    def row(self) -> dict[str, float]:
        return super().row() | {"tightens": bool((np.diff(self.activity) < -_LEAST_FALL).any())}


def solve(scenario: Scenario, branch: Branch, near: Point | None) -> Point:
    """Return a local optimum, from the neighbour `near`, or else from the branch's own start."""
    equations = equations_of(scenario)
    assert equations.economy
    if near:
        with contextlib.suppress(SolveError):
            activity, totals = best_activity(equations, DAYS, near.activity)
            return Point(scenario, totals, activity)
    if branch == "light":
        start = equations.economy.reopened(equations.economy.start, DAYS)
    else:
        start = hard_activity(equations, DAYS, equations.supply.between(DAYS)[..., None])
    activity, totals = best_activity(equations, DAYS, start[:, 0])
    return Point(scenario, totals, activity)


def solve_all(
    context: StudyContext, title: str, wanted: Mapping[Any, tuple[Scenario, Branch, Point | None]]
) -> dict[Any, Point]:
    """Solve each (scenario, branch, neighbour) in parallel, and return the optima under the same keys."""
    return context.map(title, {key: partial(solve, *each) for key, each in wanted.items()})


def confirmed(context: StudyContext, points: Mapping[Any, Point]) -> dict[Any, Solved]:
    """Return some points as plans, each of which an accurate integration has confirmed."""
    return context.map("Integrating", {key: partial(_confirmed, point) for key, point in points.items()})


def _confirmed(point: Point) -> Solved:
    equations, verifier = equations_of(point.scenario), Verifier(point.scenario, "casadi")
    days = equations.decision_edges
    rates = (equations.supply.between(days) / np.diff(days)[:, None])[None, :, :, None]
    activity = np.interp(days, DAYS, point.activity)[:, None]
    timetable = Timetable(equations.strata, equations.treatments, days, rates, activity=activity)
    verifier.offer(timetable, point.cost, CONVERGED, np.zeros((len(days) - 1, 1)))
    if verifier.best is None:
        raise SolveError(f"no lockdown plan: {verifier.disagreement()}")
    return Solved.of(point.scenario, *verifier.best)
