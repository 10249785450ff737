"""Policies that plan inside a run: `Replan` from the case reports, and `Hindsight` from the true scenario."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from doseplan.control.dispatch import Dispatch
from doseplan.control.gradient.feasible import Feasible
from doseplan.control.gradient.objectives import OneWorld
from doseplan.control.gradient.planner import FAILED, check_for_gradient, improve, plan_by_gradient, rule_doses
from doseplan.control.gradient.rollout import Rollout
from doseplan.control.plan import CONVERGED
from doseplan.control.progress import Progress
from doseplan.control.settings import Planner, Solver
from doseplan.errors import SolveError
from doseplan.inference.estimator import Estimator
from doseplan.model.equations import Equations, Scenario, equations_of
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.schema import Floats
from doseplan.simulate.policy import Allocation, Controller, Observation
from doseplan.supply.sharing import share_covered

_LOOSER = 10
"""The factor on the planner's tolerance. Only a solve's first period is used, and the next solve improves the rest."""


@dataclass(frozen=True, eq=False)
class Replan:
    """A policy that estimates the state, solves again with the gradient planner, and sends the first period's doses.

    It solves at each decision date, or weekly under continuous control. It reads only the case reports and the records
    of doses and stock. If a solve fails, it keeps to its last timetable. See docs/surviving.md.

    Attributes:
        transmission_sd: The standard deviation, in logarithms, of a lasting difference between each region's true
            transmission and the scenario's.
        planner: The settings of each solve. Its tolerance is loosened tenfold.
        solver: The limits on each solve's iterations and time.

    Example:
        >>> import doseplan
        >>> scenario = doseplan.two_jurisdictions(horizon_days=14, decision_days=7)
        >>> course = doseplan.integrate(scenario, doseplan.Replan(transmission_sd=0.1))
        >>> untreated = doseplan.integrate(scenario, doseplan.NoTreatment())
        >>> print(course.totals["infections"] < untreated.totals["infections"])
        True
    """

    transmission_sd: float = 0.0
    planner: Planner = field(default_factory=Planner)
    solver: Solver = field(default_factory=Solver)

    def start(self, scenario: Scenario) -> Controller:
        """Return a controller for one run. Raise `InputError` if the gradient planner cannot plan `scenario`."""
        check_for_gradient(equations_of(scenario), "policies: 'replan'")
        return _Replanning(self, equations_of(scenario))


class _Replanning:
    def __init__(self, policy: Replan, equations: Equations) -> None:
        self._policy, self._equations = policy, equations
        self._rule = rule_doses(equations)
        self._doses = self._rule.copy()
        """The latest doses planned for each period, past or to come, with shape (period, treatment, stratum)."""
        self._estimator, self._state = Estimator(equations, policy.transmission_sd), equations.start
        self._ledger_days, self._ledger = [0.0], [np.zeros_like(self._doses[0])]
        """The days of the decisions so far, and the total doses that had been given by each."""
        self._solved_on = -math.inf
        self._dispatch = Dispatch(equations, has_own_limits=True)
        self.failed_solves = 0

    def decide(self, observation: Observation) -> Allocation:
        equations, day = self._equations, observation.day
        period = min(int(equations.decision_edges.searchsorted(day + 1e-9)), len(self._doses)) - 1
        if day > self._ledger_days[-1]:
            self._ledger_days.append(day)
            self._ledger.append(np.array(list(observation.doses_given.values())))
        if equations.scenario.decision_days or day >= self._solved_on + WEEK_DAYS:
            self._solved_on = day
            try:
                self._doses[period:] = self._solve(period, observation)
            except SolveError:
                self.failed_solves += 1
        available = np.array(list(observation.available_per_day.values()))
        rates = whole_supply(equations, self._doses[: period + 1], available)
        return self._dispatch.allocation(rates, observation, self._state)

    def _solve(self, period: int, observation: Observation) -> Floats:
        """Return the best doses from `period` on, with shape (remaining period, treatment, stratum)."""
        equations, policy = self._equations, self._policy
        self._state, contact = self._estimator.estimate(observation, self._given_per_day)
        rollout = Rollout(
            equations,
            policy.planner.interval_days,
            first=period,
            state=self._state,
            clinic_stock=np.array(list(observation.clinic_stock.values())),
            in_transit=np.array(list(observation.doses_in_transit.values())) if observation.doses_in_transit else None,
            contact=contact,
        )
        planner = policy.planner.model_copy(update={"tolerance": _LOOSER * policy.planner.tolerance})
        unit = float(rollout.objective(self._rule[period:]).sum()) or 1.0
        objective_function = OneWorld(rollout, unit, planner.fairness, planner.equality)
        feasible = Feasible(equations, self._doses[:period], is_fair=planner.fairness > 0)
        reference = objective_function.value(self._rule[period:])
        found = improve(
            objective_function, [rollout], feasible, self._doses[period:], reference, planner, policy.solver, Progress()
        )
        if found.status in FAILED:
            raise SolveError(found.status)
        # An unfinished descent still ends no worse than the last plan, from which it began.
        self.failed_solves += found.status != CONVERGED
        return found.doses

    def _given_per_day(self, day: int) -> Floats:
        """Return the mean doses a day that were given between the decisions before and after a past day."""
        after = min(int(np.searchsorted(self._ledger_days, day + 0.5)), len(self._ledger) - 1)
        rate: Floats = self._ledger[after] - self._ledger[after - 1]
        return rate / (self._ledger_days[after] - self._ledger_days[after - 1])


def whole_supply(equations: Equations, doses: Floats, available_per_day: Floats) -> Floats:
    """Return doses a day with shape (treatment, stratum) that share out all that is available as the plan does.

    `doses` has the shape (period, treatment, stratum), and ends with the current period. Sending only what the forecast
    pool can take would waste doses whenever the epidemic is larger than forecast.
    """
    supply, edges, planned = equations.supply, equations.decision_edges[: len(doses) + 1], doses[-1]
    totals, supplied = supply.drawn(planned.sum(axis=1))[supply.source], supply.between(edges)
    # More than the plan would break a ceiling, or leave too little for later floors or later doses.
    held = [row for quotas in equations.quotas if quotas.is_limited for row in quotas.rows]
    held += [row for series in supply.series if series.later for row in series.rows]
    if supply.budget_share_per_dose is not None:
        days_of_budget = float(supply.budget_share_per_dose @ planned.sum(axis=1))
        return np.asarray(planned / (np.diff(edges)[-1] if held else max(days_of_budget, 1e-100)))
    shares = np.where(totals[:, None] > 0, planned / (totals[:, None] + 1e-300), equations.rule_shares(equations.start))
    left = supplied[:-1].sum(axis=0) - supply.drawn(doses[:-1].sum(axis=(0, 2)))
    expected = (supplied[-1] + supply.stored * left)[supply.source]
    is_held = np.isin(np.arange(len(totals)), held)
    used = np.where(is_held, share_covered(totals, np.maximum(expected, 1e-100)), 1.0)
    rates: Floats = shares * (available_per_day * used)[:, None]
    return rates


@dataclass(frozen=True, eq=False)
class Hindsight:
    """The optimum for the true inputs and drift of each run.

    Nobody could follow it. It is a yardstick for the most that better information could be worth.

    Attributes:
        planner: The settings of the solve, which always uses the gradient planner and one start.
        solver: The limits on the solve's iterations and time.

    Example:
        >>> import doseplan
        >>> scenario = doseplan.two_jurisdictions(horizon_days=14, decision_days=7)
        >>> timetable = doseplan.Hindsight().start(scenario)
        >>> timetable.days.tolist()
        [0.0, 7.0, 14.0]
    """

    planner: Planner = field(default_factory=Planner)
    solver: Solver = field(default_factory=Solver)
    sees_truth: ClassVar[bool] = True

    def start(self, scenario: Scenario) -> Controller:
        """Return the best timetable for `scenario`. A run passes this policy its true scenario, not the assumed one."""
        equations = equations_of(scenario)
        check_for_gradient(equations, "policies: 'hindsight'")
        starts = [("the simple rule", rule_doses(equations))]
        return plan_by_gradient(equations, False, self.planner, self.solver, starts, Progress()).plan.timetable
