"""The best schedule from several starts, checked by integrating it independently."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from doseplan.control.collocation import Collocation
from doseplan.control.handoff import Program
from doseplan.control.ipopt import CONVERGED, INFEASIBLE, ipopt_for, resolve_solver
from doseplan.control.mesh import mesh_of, refined
from doseplan.control.plan import Plan, Start
from doseplan.control.rules import ProRata
from doseplan.control.settings import Planner, Solver
from doseplan.errors import InputError, SolveError
from doseplan.model.course import Course
from doseplan.model.equations import Equations, equations_of
from doseplan.model.integrate import integrate
from doseplan.model.policy import Timetable
from doseplan.model.scenario import Scenario
from doseplan.model.schema import Floats

_INTERVAL_DAYS = 2.0
CHECK_TOLERANCE = 1e-3
"""The relative gap between the solver's objective and the integrated one beyond which a plan is refused."""


def plan(
    scenario: Scenario, *, ad_hoc: bool = False, planner: Planner | None = None, solver: Solver | None = None
) -> Plan:
    """The schedule that minimises the scenario's objective. `ad_hoc` holds each stratum within its pro rata share.

    Raises `SolveError` unless Ipopt converged and an independent integration confirms its objective.
    """
    planner, solver = planner or Planner(), solver or Solver()
    equations = equations_of(scenario)
    check_plannable(equations)
    search = _Search(equations, planner, solver.model_copy(update={"name": resolve_solver(solver.name)}), ad_hoc)
    mesh = mesh_of(equations, search.interval_days)
    search.run(mesh, _starts(equations, search.pro_rata, 1 if ad_hoc else planner.starts))
    if planner.refine and search.best and _touches_pool(equations, search.best_course):
        if scenario.decision_days is None:
            search.run(refined(search.best.timetable), [("best, refined", search.best_course)])
        elif not equations.supply.stored.any():
            search.run(mesh, [("best, with clipping", search.best_course)], clipping=True)
    return search.finish()


def check_plannable(equations: Equations) -> None:
    """Refuse, before any solve, a scenario with nothing to plan or with minimums that cannot be met."""
    supply, days = equations.supply, equations.supply.change_days
    if not equations.treatments:
        raise InputError("scenario: there is nothing to plan; give a vaccine or a drug")
    for row, name in enumerate(equations.treatments):
        for stratum in np.flatnonzero(supply.minimum_per_day[row] > supply.capacity_per_day[row]):
            region = equations.strata.names[stratum][0]
            raise InputError(f"infeasible: {name}.minimum_per_day is above {name}.capacity_per_day in '{region}'")
        needed = supply.minimum_per_day[row].sum()
        spare = (supply.doses_per_day[row] - needed) * np.diff(days)
        for spell in np.flatnonzero((np.cumsum(spare) if supply.stored[row] else spare) < -1e-9 * needed):
            raise InputError(
                f"infeasible: {name}.minimum_per_day needs {needed:,.0f} doses a day, "
                f"but from day {days[spell]:g} the supply is {supply.doses_per_day[row, spell]:,.0f}"
            )


class _Search:
    def __init__(self, equations: Equations, planner: Planner, solver: Solver, ad_hoc: bool) -> None:
        self.began = time.perf_counter()
        self.equations, self.solver, self.ad_hoc = equations, solver, ad_hoc
        self.interval_days = planner.interval_days or min(_INTERVAL_DAYS, 1 / equations.fastest_rate_per_day())
        self.pro_rata = integrate(equations.scenario, ProRata(), daily=True)
        self.best_course = self.pro_rata
        self.starts: list[Start] = []
        self.best: Plan | None = None
        self.unconfirmed: Plan | None = None

    def run(self, mesh: Floats, starts: Iterable[tuple[str, Course]], clipping: bool = False) -> None:
        collocation = Collocation(self.equations, self.pro_rata, mesh, by_rule=self.ad_hoc, clipping=clipping)
        program, scenario = Program(collocation.model), self.equations.scenario
        ipopt, least = ipopt_for(program, self.solver), np.inf
        for name, course in starts:
            collocation.start_from(course)
            solution = ipopt.solve(program.start())
            if solution.status not in CONVERGED:
                self.starts.append(Start(name, solution.status, solution.iterations, None))
                continue
            sensitivity = program.load(solution.x, solution.multipliers)
            objective = collocation.objective()
            self.starts.append(Start(name, solution.status, solution.iterations, objective))
            if objective >= least * (1 - 1e-8):
                continue
            timetable = collocation.timetable()
            checked = integrate(scenario, timetable)
            found = Plan(
                timetable=timetable,
                objective=checked.totals[scenario.objective],
                solver_objective=objective,
                solver=self.solver.name,
                status=solution.status,
                dose_values=collocation.dose_values(sensitivity),
            )
            if abs(found.objective - objective) > CHECK_TOLERANCE * abs(found.objective) + 1e-6:
                self.unconfirmed = found
            elif self.best is None or found.objective < self.best.objective:
                self.best, self.best_course, least = found, checked, objective

    def finish(self) -> Plan:
        if self.best is None:
            raise SolveError(f"no {'ad hoc' if self.ad_hoc else 'optimal'} plan: {self.failure()}")
        return replace(self.best, starts=tuple(self.starts), seconds=time.perf_counter() - self.began)

    def failure(self) -> str:
        if self.unconfirmed:
            return (
                f"the solver's objective is {self.unconfirmed.check_gap:.2%} from an accurate integration of its "
                f"schedule; set planner.interval_days below {self.interval_days:g}"
            )
        statuses = sorted({start.status for start in self.starts})
        advice = {
            "Maximum_Iterations_Exceeded": f"raise solver.max_iterations from {self.solver.max_iterations}",
            "Maximum_WallTime_Exceeded": f"raise solver.max_seconds from {self.solver.max_seconds:g}",
        }
        if self.equations.supply.minimum_per_day.any():
            advice[INFEASIBLE] = "the problem is infeasible, as minimum_per_day is more than the eligible can take"
        hint = next((advice[status] for status in advice if status in statuses), "try a shorter planner.interval_days")
        return f"Ipopt stopped with {', '.join(statuses)}; {hint}"


def _starts(equations: Equations, pro_rata: Course, count: int) -> Iterator[tuple[str, Course]]:
    yield "pro rata", pro_rata
    strata, supply = equations.strata, equations.supply
    burden = strata.by_region(equations.start[equations.infectious]) / strata.by_region(equations.population)
    order: list[int] = np.argsort(burden, kind="stable").tolist() if len(burden) > 1 else []
    for turn in range(min(count - 1, len(order))):
        region = order.pop(-(turn % 2))
        # The favoured region takes all that it can; the others share what is left of their pro rata doses.
        favoured = strata.from_regions(np.arange(len(burden)) == region)
        days = np.diff(pro_rata.days)[:, None, None]
        available = supply.between(pro_rata.days)[:, :, None] / days
        room = np.array([supply.limit_per_day(equations.pool(state)) for state in pro_rata.people[:-1]]) * favoured
        first = room * np.minimum(available / np.maximum(room.sum(axis=2, keepdims=True), 1e-300), 1)
        others = equations.population * (1 - favoured)
        rates = first + np.maximum(available - first.sum(axis=2, keepdims=True), 0) * others / others.sum()
        timetable = Timetable(strata, equations.treatments, pro_rata.days, rates[None])
        yield f"{strata.regions[region]} first", integrate(equations.scenario, timetable, daily=True)


def _touches_pool(equations: Equations, course: Course) -> bool:
    limit = equations.supply.pool_share_per_day[:, None] * equations.pool(course.people)
    rate = course.doses_given / np.diff(course.days)[:, None, None]
    return bool((rate > 0.99 * np.minimum(limit[:-1], limit[1:])).any())
