"""Accurate integration of the equations under any policy."""

import gc
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.integrate import solve_ivp

from doseplan.errors import SolveError
from doseplan.model.economy import Activity
from doseplan.model.equations import Equations, Scenario, equations_of
from doseplan.scenario.calendar import day_edges, merge_days
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import Course
from doseplan.simulate.depot import HISTORY_DAYS, Depot, Surveillance, ledger_of
from doseplan.simulate.policy import Policy, Timetable, is_memoryless, sees_truth
from doseplan.simulate.reporting import CaseReports, Reporter, Tally, late_reports
from doseplan.simulate.stepping import with_doses_offered

_RELATIVE_TOLERANCE = 1e-10
# The absolute tolerance is the relative one times this share of the whole population.
_NEGLIGIBLE_SHARE_OF_PEOPLE = 1e-3
# Every stratum that runs out of people to dose costs a dozen shorter steps for all of them, so the tolerance is looser
# where there are many. So it is for a forecast, which is far less sure than either.
_FEW_STRATA, _LOOSER_FOR_MANY = 12, 1000
_EMPTY_STOCK_PER_HEAD = 1e-10

Sending = Callable[[float, Floats], Floats]
"""A function of the time and the state that returns the doses a day leaving the depot, per treatment and stratum."""


def integrate(
    scenario: Scenario,
    policy: Policy,
    *,
    daily: bool = False,
    assumed: Scenario | None = None,
    reporting_delay_days: float = 0.0,
) -> Course:
    """Run a policy through the scenario's equations, without chance or behaviour.

    Clinics give no more doses than their pool and their capacity allow. A timetable acts in continuous time, and so
    does a memoryless rule if the scenario has no decision period and no lockdown.

    Args:
        scenario: The true scenario.
        policy: The way to allocate doses, such as a rule, a plan or your own.
        daily: Whether to hold the rate of doses constant over each day, as a replay does. It is always held if there is
            a reporting delay, a lead time or a weekly capacity.
        assumed: The scenario that the policy believes in, if that is not the true one.
        reporting_delay_days: The delay from onset to case report. With a delay, the policy sees the late case reports
            and a state estimated from them, and not the true state.

    Returns:
        The course of the epidemic.

    Raises:
        InputError: If the policy does not fit the scenario, or returns an allocation that is not valid.
        SolveError: If the equations cannot be integrated.

    Example:
        >>> import doseplan
        >>> scenario = doseplan.two_jurisdictions(horizon_days=14)
        >>> untreated = doseplan.integrate(scenario, doseplan.NoTreatment())
        >>> treated = doseplan.integrate(scenario, doseplan.ProRata())
        >>> treated.totals["infections"] < untreated.totals["infections"]
        True
    """
    reporter = partial(late_reports, reporting_delay_days) if reporting_delay_days else None
    return _Integration(equations_of(scenario), policy, daily, assumed or scenario, reporter).run()


def integrate_reported(scenario: Scenario, policy: Policy, assumed: Scenario, reporter: Reporter) -> Course:
    """Return what `integrate` does, for a policy that sees only the case reports that `reporter` gives."""
    return _Integration(equations_of(scenario), policy, True, assumed, reporter).run()


def sent_in_first(days: int, scenario: Scenario, policy: Policy) -> Floats:
    """Return the doses that a policy sends in so many days, by (day, treatment, stratum). The run stops there."""
    integration = _Integration(equations_of(scenario), policy, True, scenario)
    integration.run_for(days)
    return integration.sent[:days]


def metrics_by_day(scenario: Scenario, policy: Policy) -> dict[str, Floats]:
    """Return each day's part of each metric, such as new infections, with shape (day, region).

    Each day's rate of doses is held, as in `integrate(daily=True)`. The days can add up to less than a course's totals,
    which also count the harm that is still to come at the horizon.
    """
    integration = _Integration(equations_of(scenario), policy, True, scenario)
    integration.run()
    daily = np.diff(integration.running_totals, axis=0, prepend=0).swapaxes(0, 1)
    return dict(zip(integration.equations.outcomes.metrics, daily, strict=True))


def starting_cases_per_day(equations: Equations) -> Floats:
    """Return the onsets a day on day 0, with shape (stratum,)."""
    cases: Floats = equations.starting_flows()[equations.outcomes.counted_flows["cases"]].sum(axis=0)
    return cases


def _can_be_stepped(equations: Equations) -> bool:
    # CasADi and numba are slow to load, and many runs never get here.
    from doseplan.simulate.stepper import is_separable

    is_running = bool(equations.treatments) and not (equations.economy or equations.supply.stockpile.any())
    return is_running and is_separable(equations, "offered", equations.outcomes.metrics)


class _Integration:
    """One run of the equations, which SciPy integrates one interval of `edges` at a time.

    The edges are the days, the decision dates and a timetable's own days, so that no step crosses a jump in the doses
    that are sent or in the dated transmission.
    """

    def __init__(
        self, equations: Equations, policy: Policy, daily: bool, assumed: Scenario, reporter: Reporter | None = None
    ) -> None:
        scenario, is_asked_daily = equations.scenario, daily
        # Only the depot knows what second doses leave of a region's capacity, and case reports come by the day.
        has_capacity = any(each.capacity_per_week is not None for each in scenario.vaccines.values())
        self.has_lead = equations.supply.lead_days[:, None] > 0
        daily = daily or bool(reporter) or has_capacity or bool(self.has_lead.any())
        self.reporter, self.assumed = reporter, equations_of(assumed)
        self.estimate, self.estimated_days = self.assumed.start, 0
        is_forecast = bool(scenario.ensemble or assumed.ensemble)
        is_exact = len(equations.strata) <= _FEW_STRATA and not is_forecast
        self.tolerance = _RELATIVE_TOLERANCE * (1 if is_exact else _LOOSER_FOR_MANY)
        # No step is longer than a day, so at a forecast's tolerance the lower order does it at half the cost.
        self.method = "RK45" if is_forecast else "DOP853"
        self.equations = equations
        self.days = day_edges(scenario.horizon_days)
        controller = policy.start(scenario if sees_truth(policy) else assumed)
        self.timetable = controller if isinstance(controller, Timetable) and not daily else None
        is_held = (
            daily or scenario.decision_days is not None or scenario.lockdown is not None or scenario.has_later_doses
        )
        self.instant = is_memoryless(policy) and not is_held
        """Whether the policy is asked at every evaluation of the derivative, and not only on decision dates."""
        is_check_of_a_plan = isinstance(controller, Timetable) and not is_asked_daily
        self.has_fixed_steps = is_forecast and not (self.instant or is_check_of_a_plan) and _can_be_stepped(equations)
        """Whether fixed steps take SciPy's place. They are ten times as quick, and far more exact than a forecast."""
        knots = self.days if self.timetable is None else np.clip(self.timetable.days, 0, scenario.horizon_days)
        self.edges = merge_days(self.days, equations.decision_edges, knots)
        self.first_interval = self.edges.searchsorted(self.days - 1e-9)
        self.depot = Depot(equations, controller, self.edges, equations.supply.between(self.edges))

        self.state = equations.with_reservoir(equations.start.copy())
        self.sent, self.given = np.zeros((2, len(self.days) - 1, len(equations.treatments), len(equations.strata)))
        self.clinic_stock, self.in_transit, self.arriving_per_day = np.zeros((3, *self.sent[0].shape))
        self.cases = np.zeros((HISTORY_DAYS + len(self.days), len(equations.strata)))
        self.cases[:HISTORY_DAYS] = starting_cases_per_day(equations)
        self.metrics = np.zeros((len(equations.outcomes.metrics), len(equations.strata.regions)))
        groups = len(scenario.groups)
        # Where they can, totals by group follow from these two at the end. That is faster than at each step.
        is_left = groups > 1 and equations.outcomes.is_health_linear and not self.has_fixed_steps
        self.person_days = np.zeros(self.state.shape if is_left else 0)
        self.flow_totals = np.zeros(equations.rates.shape if is_left else 0)
        self.by_group = np.zeros((len(equations.outcomes.of_health), groups) if groups > 1 and not is_left else 0)
        self.running_totals: list[Floats] = []
        self.day, self.people, self.wasted = 0, [self.state], 0.0

    def run_for(self, days: int) -> None:
        equations, first_interval = self.equations, self.first_interval
        if equations.supply.stockpile.any():
            self.open_stockpile()
        for day in range(days):
            self.day = day
            leftover_per_day = self.clinic_stock / (self.days[day + 1] - day)
            allowed_per_day = equations.supply.allowed_on(self.days, self.given[:day]) / (self.days[day + 1] - day)
            self.arriving_per_day = (
                equations.supply.arriving(self.sent)[day] if self.has_lead.any() else 0 * self.sent[0]
            )
            for interval in range(first_interval[day], first_interval[day + 1]):
                (self.step if self.has_fixed_steps else self.advance)(interval, leftover_per_day, allowed_per_day)
            arrived = np.where(self.has_lead, self.arriving_per_day * (self.days[day + 1] - day), self.sent[day])
            self.in_transit = np.maximum(self.in_transit + self.sent[day] - arrived, 0)
            unused = np.maximum(self.clinic_stock + arrived - self.given[day], 0)
            self.clinic_stock = unused * equations.supply.stored[:, None]
            self.wasted += float((unused - self.clinic_stock).sum())
            self.people.append(self.state)
            self.running_totals.append(self.metrics.copy())

    def run(self) -> Course:
        self.run_for(len(self.days) - 1)
        equations, depot, states = self.equations, self.depot, np.array(self.people)
        self.add(equations.at_horizon(self.state, None if depot.activity is None else depot.activity[-1]))
        second_doses, left = equations.second_doses_after(self.given), self.clinic_stock.sum() + self.in_transit.sum()
        return Course(
            strata=equations.strata,
            compartments=equations.compartments,
            treatments=equations.treatments,
            days=self.days,
            people=states[:, : equations.dead + 1],
            stages=equations.structure.stages,
            lagged=states[:, equations.dead + 1 :] if equations.structure.lags else None,
            by_group=self.group_totals(),
            doses_sent=self.sent,
            doses_given=self.given,
            regional=dict(zip(equations.outcomes.metrics, self.metrics, strict=True)),
            ledger=ledger_of(
                equations.supply,
                depot.supplied,
                self.given,
                second_doses,
                depot.lapsed.sum() + self.wasted,
                depot.stock.sum() + left,
            ),
            second_doses=second_doses,
            failed_solves=depot.failed_solves,
            activity=None if depot.activity is None else depot.activity[self.first_interval],
        )

    def group_totals(self) -> dict[str, Floats]:
        outcomes = self.equations.outcomes
        totals = outcomes.by_group(self.person_days, self.flow_totals) if self.person_days.size else self.by_group
        return outcomes.group_totals(totals, self.state)

    def open_stockpile(self) -> None:
        """Send the stockpile to the clinics, and give it at once where their capacity is unlimited."""
        equations = self.equations
        self.sent[0] = self.depot.split_stockpile(self.reports(self.state))
        self.given[0] = np.clip(equations.pool(self.state), 0, self.sent[0]) * equations.supply.at_once
        self.state = equations.dosed_at_once(self.state, self.given[0])
        self.add(equations.outcomes.of_doses(self.given[0]))

    def add(self, amounts: dict[str, Floats]) -> None:
        for metric, amount in amounts.items():
            self.metrics[self.equations.outcomes.metrics.index(metric)] += amount

    def reports(self, state: Floats) -> Surveillance:
        """Return what the policy may see now: the estimated state if case reports are late, and else `state`."""
        cases, late = self.cases[: HISTORY_DAYS + self.day], self.in_transit if self.has_lead.any() else None
        known, (reported, share, delay_days) = state[: self.equations.dead + 1], CaseReports(cases, 1.0, 0.0)
        if self.reporter:
            reported, share, delay_days = self.reporter(cases)
            for day in range(self.estimated_days, self.day):
                self.estimate = self.tally.next_day(
                    self.estimate, reported[HISTORY_DAYS + day] / share, self.given[day]
                )
            known, self.estimated_days = self.estimate, self.day
        return Surveillance(known, reported, self.clinic_stock, self.given.sum(axis=0), share, delay_days, late)

    @cached_property
    def tally(self) -> Tally:
        return Tally(self.assumed, 1.0)

    def sending(self, interval: int) -> Sending:
        """Return the function that gives the doses a day that leave the depot during one interval."""
        start, days = self.edges[interval], self.edges[interval + 1] - self.edges[interval]
        available = (self.depot.stock + self.depot.supplied[interval]) / days
        if self.instant:
            return lambda time, state: self.depot.decide(time, 0.0, available, self.reports(state))
        if self.timetable is None:
            rate = self.depot.send(interval, partial(self.reports, self.state)) / days
            return lambda time, state: rate
        timetable, supply = self.timetable, self.equations.supply
        stored = supply.stored > 0
        mean = supply.drawn(timetable.between(self.edges[interval : interval + 2])[0].sum(axis=1)) / days
        # Stored doses limit only the interval's total; doses that lapse limit the rate at every instant.
        kept = np.where(stored, np.minimum(available, mean) / np.maximum(mean, 1e-300), 1)[supply.source, None]
        ceiling = np.where(stored, np.inf, available)
        # The timetable is read just inside the interval, because its rate may jump at the edges.
        first, last = start + 2e-9, start + days - 2e-9
        affordable, within = supply.affordable, supply.within
        if len(timetable.rates) == 1:
            held = affordable(within(kept * timetable.at(first), ceiling))
            return lambda time, state: held
        return lambda time, state: affordable(within(kept * timetable.at(min(max(time, first), last)), ceiling))

    def step(self, interval: int, leftover_per_day: Floats, allowed_per_day: Floats) -> None:
        """Do what `advance` does, by fixed steps. The doses that are sent must be held over the interval."""
        equations, strata, outcomes = self.equations, self.equations.strata, self.equations.outcomes
        start, end = self.edges[interval : interval + 2]
        sent = self.sending(interval)(start, self.state)
        offered = np.minimum(np.where(self.has_lead, self.arriving_per_day, sent) + leftover_per_day, allowed_per_day)
        before, days = self.state, end - start
        self.state, given, metrics = with_doses_offered(equations, before, start, days, offered)
        if not np.isfinite(self.state).all():
            raise SolveError(f"the equations could not be integrated on day {start:g}")
        self.sent[self.day] += sent * days
        self.given[self.day] += given
        self.cases[HISTORY_DAYS + self.day] += metrics[outcomes.metrics.index("cases")]
        self.metrics += strata.by_region(metrics)
        if equations.structure.prices_workability:
            # This alone ties the strata together, so it is taken at the middle of the interval.
            deviation = equations.deviation(given / days, equations.rule_shares((before + self.state) / 2))
            cost = days * outcomes.workability_cost(deviation, outcomes.discount(start + days / 2))
            self.add(outcomes.with_totals({"workability_cost": cost}))
        if self.by_group.size:
            self.by_group += strata.by_group(metrics[list(map(outcomes.metrics.index, outcomes.of_health))])

    def advance(self, interval: int, leftover_per_day: Floats, allowed_per_day: Floats) -> None:
        """Integrate over one interval.

        `leftover_per_day` is the clinics' stock at dawn, spread over the day, and `allowed_per_day` is the most that
        the least intervals between doses allow. SciPy's vector holds the state, the day's doses sent and given, the
        day's cases, the metrics by region, and what the totals by group need, in that order.
        """
        equations, outcomes = self.equations, self.equations.outcomes
        start, end = self.edges[interval : interval + 2]
        sending = self.sending(interval)
        multiplier = equations.transmission.multiplier((start + end) / 2)
        economy, levels = equations.economy, self.depot.activity
        if levels is not None:
            trend = (levels[interval + 1] - levels[interval]) / (end - start)
            opening = Activity.moving(levels[interval], trend)
        has_stockpile = equations.supply.stockpile[:, None] > 0
        any_stockpile, any_lead = has_stockpile.any(), self.has_lead.any()
        priced = equations.structure.prices_workability

        def spare_per_day(values: Floats) -> Floats:
            """Return the doses a day offered from stock: unlimited while a stockpile lasts, else the leftover rate."""
            sent, given = values[self.state.size :][: 2 * self.clinic_stock.size].reshape(2, *self.clinic_stock.shape)
            in_stock = self.clinic_stock + sent - given > _EMPTY_STOCK_PER_HEAD * equations.population
            return np.where(has_stockpile, np.where(in_stock, np.inf, 0), leftover_per_day)

        def derivative(time: float, values: Floats) -> Floats:
            state = values[: self.state.size].reshape(self.state.shape)
            sent = sending(time, state)
            spare = spare_per_day(values) if any_stockpile else leftover_per_day
            offered = (np.where(self.has_lead, self.arriving_per_day, sent) if any_lead else sent) + spare
            given = equations.clinics.given_per_day(np.minimum(offered, allowed_per_day), equations.pool(state))
            contact, activity, discount = multiplier, None, outcomes.discount(time)
            if economy:
                activity = Activity(abs(opening.level + trend * (time - start)), *opening[1:])
                contact = multiplier * economy.contact(activity.level)
            flows, change, metrics = equations.derivative(
                state,
                equations.force(state, contact, time, imports_on=(start + end) / 2),
                given,
                discount,
                rule_shares=equations.rule_shares(state) if priced else None,
                activity=activity,
            )
            cases = flows[outcomes.counted_flows["cases"]].sum(axis=0)
            for_groups = [state, flows] if self.person_days.size else []
            if self.by_group.size:
                for_groups.append(outcomes.by_group(state, flows, discount))
            return np.concatenate([change, sent, given, cases, *metrics.values(), *for_groups], axis=None)

        parts = [self.state, self.sent[self.day], self.given[self.day], self.cases[HISTORY_DAYS + self.day]]
        totals = [self.metrics, self.person_days, self.flow_totals, self.by_group]
        parts += totals
        values = np.concatenate(parts, axis=None)
        # The metrics follow from the state, so only people and doses decide the length of a step.
        tolerance = np.full(len(values), _NEGLIGIBLE_SHARE_OF_PEOPLE * self.tolerance * equations.population.sum())
        tolerance[-sum(part.size for part in totals) :] = np.inf
        solution = solve_ivp(
            derivative, (start, end), values, self.method, rtol=self.tolerance, atol=tolerance, first_step=end - start
        )
        # SciPy's solver refers to itself, so its 16 copies of the state stay until Python looks for cycles. For a large
        # country, gigabytes of them would pile up first.
        gc.collect(0)
        if not solution.success:
            raise SolveError(f"the equations could not be integrated on day {start:g}: {solution.message}")
        pieces = np.split(solution.y[:, -1], np.cumsum([part.size for part in parts[:-1]]))
        if self.instant or self.timetable is not None:
            self.depot.withdraw(interval, pieces[1].reshape(self.clinic_stock.shape) - self.sent[self.day])
        self.state = pieces[0].reshape(self.state.shape)
        for part, piece in zip(parts[1:], pieces[1:], strict=True):
            part[...] = piece.reshape(part.shape)
