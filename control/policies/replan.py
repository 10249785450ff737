"""Policies that plan inside a run: `Replan` from the case reports, and `Hindsight` from the true scenario."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from doseplan.control.dispatch import Dispatch
from doseplan.control.gradient.feasible import Feasible
from doseplan.control.gradient.objectives import OneWorld
from doseplan.control.gradient.planner import FAILED, check_for_gradient, improve, plan_by_gradient, rule_doses
from doseplan.control.gradient.rollout import Rollout, step_days_for
from doseplan.control.plan import CONVERGED
from doseplan.control.policies.ledger import Ledger
from doseplan.control.progress import Progress
from doseplan.control.settings import Planner, Solver
from doseplan.errors import SolveError
from doseplan.inference.estimator import Estimator
from doseplan.inference.reforecast import Reforecaster
from doseplan.messages import note
from doseplan.model.equations import Equations, Scenario, equations_of
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.schema import Floats
from doseplan.simulate.policy import Allocation, Controller, Observation, available_in, stacked
from doseplan.simulate.policy_traits import REPLANNING, PolicyTraits
from doseplan.supply.sharing import share_covered

_LOOSER, _LOOSER_FOR_A_FORECAST = 10, 100
"""The factor on the planner's tolerance. Only a solve's first period is used, and the next solve improves the rest.
A forecast moves from week to week by far more than the last steps of a descent would gain."""


@dataclass(frozen=True, eq=False)
class Replan:
    """A policy that estimates the state, solves again with the gradient planner, and sends the first period's doses.

    It solves at each decision date, or weekly under continuous control. It reads only the case reports and the records
    of doses and stock. It learns from those what clinics can give, and stays near pro rata while the gain that it
    expects is within its own error. If a solve fails, it keeps to its last timetable. See docs/reference/policies.md.

    Attributes:
        transmission_sd: The standard deviation, in logarithms, of a lasting difference between each region's true
            transmission and the scenario's.
        planner: The settings of each solve. Its tolerance is loosened tenfold, or for a forecast a hundredfold.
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

    def _traits(self, scenario: Scenario) -> PolicyTraits:
        meaning = note("a plan that is optimised again at each decision, from the latest reports")
        return PolicyTraits(meaning, REPLANNING)


class _Replanning:
    def __init__(self, policy: Replan, equations: Equations) -> None:
        self._policy, self._equations = policy, equations
        self._rule = rule_doses(equations)
        self._doses = self._rule.copy()
        """The doses of each period, as sent or as last planned, with shape (period, treatment, stratum)."""
        has_forecast = equations.scenario.history and not policy.transmission_sd
        self._estimator = Reforecaster(equations) if has_forecast else Estimator(equations, policy.transmission_sd)
        looser = _LOOSER_FOR_A_FORECAST if has_forecast else _LOOSER
        self._planner = policy.planner.model_copy(update={"tolerance": looser * policy.planner.tolerance})
        self._state = equations.start
        self._ledger = Ledger(equations)
        self._solved_on = -math.inf
        self._dispatch = Dispatch(equations, has_own_limits=True)
        self.failed_solves = 0

    def decide(self, observation: Observation) -> Allocation:
        equations, day = self._equations, observation.day
        period = min(int(equations.decision_edges.searchsorted(day + 1e-9)), len(self._doses)) - 1
        self._ledger.note(observation)
        if equations.scenario.decision_days or day >= self._solved_on + WEEK_DAYS:
            self._solved_on = day
            try:
                self._doses[period:] = self._solve(period, observation)
            except SolveError:
                self.failed_solves += 1
        rates = whole_supply(equations, self._doses[: period + 1], available_in(observation))
        allocation = self._dispatch.allocation(rates, observation, self._state)
        self._ledger.note_sending(np.array(list(allocation.doses_per_day.values())), self._state)
        return allocation

    def _solve(self, period: int, observation: Observation) -> Floats:
        """Return the doses from `period` on, with shape (remaining period, treatment, stratum)."""
        equations, policy, planner = self._equations, self._policy, self._planner
        self._state, estimated, error_sd = self._estimator.estimate(observation, self._ledger.given_per_day)
        rollout = Rollout(
            estimated,
            # The assumed equations set the step, as each other number of steps would be compiled anew.
            policy.planner.interval_days or step_days_for(equations),
            first=period,
            state=self._state,
            clinic_stock=stacked(observation.clinic_stock),
            in_transit=stacked(observation.doses_in_transit) if observation.doses_in_transit else None,
        )
        unit = float(rollout.objective(self._rule[period:]).sum()) or 1.0
        objective_function = OneWorld(rollout, unit, planner.fairness, planner.equality)
        feasible = Feasible(equations, self._doses[:period], is_fair=planner.fairness > 0)
        self._keep_to_the_clinics(feasible, period)
        reference = objective_function.value(self._rule[period:])
        found = improve(
            objective_function, [rollout], feasible, self._doses[period:], reference, planner, policy.solver, Progress()
        )
        if found.status in FAILED:
            raise SolveError(found.status)
        # An unfinished descent still ends no worse than the last plan, from which it began.
        self.failed_solves += found.status != CONVERGED
        return self._near_the_rule(found.doses, rollout, feasible, error_sd) if error_sd.any() else found.doses

    def _keep_to_the_clinics(self, feasible: Feasible, period: int) -> None:
        """Lower the bounds of `feasible` to what the ledger shows that clinics can give.

        They still allow the rule, and the quickest way back to it that the limit on weekly change leaves.
        """
        strata, days = self._equations.strata, np.diff(self._equations.decision_edges)[period:, None, None]
        useful, planned = self._ledger.useful_per_day() * days, self._doses[period:] + 1e-3 * self._rule[period:] + 1e-9
        if np.isfinite(useful).any():
            # The bounds are by stratum, so a region's limit is split among its groups as its doses were last planned.
            most = planned * strata.from_regions(useful / strata.by_region(planned))
            rule = self._rule[period:]
            least = np.maximum(rule, feasible.nearest(rule) * (1 + 1e-7))
            feasible.most = np.minimum(feasible.most, np.maximum(most, least))

    def _near_the_rule(self, doses: Floats, rollout: Rollout, feasible: Feasible, error_sd: Floats) -> Floats:
        """Return the doses, drawn toward the rule if the gain from departing from it now is within its own error.

        The gain is the sum over regions of the extra doses times their worth. If each region's worth is off by the
        share `error_sd`, independently, those terms give the gain's error too. The departure that is kept is
        (gain / error)^2, or all of it if that is more. Only the split between regions changes.
        """
        equations, strata = self._equations, self._equations.strata
        shares = strata.by_region(equations.rule_shares(rollout.states(doses)[:-1]))
        regional = strata.by_region(doses)
        split = np.where(strata.from_regions(regional) > 1e-6, doses, self._rule[-len(doses) :] + 1e-100)
        rule = split * strata.from_regions(regional.sum(axis=2, keepdims=True) * shares / strata.by_region(split))
        now = slice(1 if equations.scenario.decision_days else WEEK_DAYS)
        worth = -rollout.gradient(rule, np.ones(len(strata.regions)))
        gains = strata.by_region((worth * (doses - rule))[now].sum(axis=(0, 1)))
        if (error := float(np.linalg.norm(gains * error_sd))) <= abs(gains.sum()):
            return doses
        return feasible.nearest(rule + (gains.sum() / error) ** 2 * (doses - rule))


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
    """The optimum for the true inputs and epidemic of each run.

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
        found = plan_by_gradient(equations, False, self.planner, self.solver, starts, Progress(), values_doses=False)
        return found.plan.timetable

    def _traits(self, scenario: Scenario) -> PolicyTraits:
        meaning = note("the best timetable for someone who knew the future, which nobody can follow")
        return PolicyTraits(meaning, REPLANNING, can_be_backtested=False)
