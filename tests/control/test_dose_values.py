"""The value of one more dose, against solving again with a little more supply."""

import runpy
from functools import partial

import numpy as np
import pytest
from cases import ROOT, TWO_DOSES, campaign, country, published
from scipy.optimize import Bounds, LinearConstraint, minimize

import doseplan
from doseplan import Planner
from doseplan.control.gradient.constraints import dose_rows
from doseplan.control.gradient.descent import descend
from doseplan.control.gradient.feasible import Feasible
from doseplan.control.gradient.objectives import OneWorld
from doseplan.control.gradient.rollout import MeanRollout, Rollout, step_days_for
from doseplan.control.rules import RULES
from doseplan.experiments.decision.shipments import shipment_table
from doseplan.experiments.run.breaches import _breaches
from doseplan.inference.ensemble import ensemble_of
from doseplan.model.equations import equations_of

WEEKS, EXTRA = 5, 200
LIMITS = {"floor": 0.75, "ceiling": 1.5, "weekly_change": 0.2}
BUDGET = {"vaccine.price": 2, "budget_per_day": 18_000}
"""It binds in the third week, whose supply is 90,000 doses, and in no other."""
SERIES = {"vaccine.efficacy": None, "vaccine.doses": TWO_DOSES, "vaccine.given_to": "unvaccinated"}
MINIMUMS = {"vaccine.minimum_per_day": {"south": 400, "default": 0}}
SUPPLY, GAPS = [30_000, 60_000, 90_000, 30_000, 60_000], [90_000, 0, 0, 60_000, 0]
CASES = {
    "no limits": (country, {"vaccine.given_to": "unvaccinated"}),
    "floor": (country, {"limits": {"floor": 0.75}}),
    "ceiling": (country, {"limits": {"ceiling": 1.5}}),
    "weekly change": (country, {"limits": {"weekly_change": 0.1}}),
    "all limits": (country, {"limits": LIMITS}),
    "floor equals ceiling": (country, {"limits": {"floor": 1, "ceiling": 1}}),
    "lapsing": (country, {"limits": LIMITS, "vaccine.stored": False}),
    "budget": (country, BUDGET),
    "budget and limits": (country, BUDGET | {"limits": LIMITS}),
    "daily capacity": (country, {"limits": LIMITS, "vaccine.capacity_per_day": {"01": 2500, "default": 9000}}),
    "reserved second doses": (campaign, {"limits": None}),
    "reserved second doses and limits": (campaign, {}),
    "planned second doses and limits": (country, SERIES | {"limits": LIMITS}),
    "minimums": (country, MINIMUMS),
    "minimums and limits": (country, MINIMUMS | {"limits": LIMITS}),
    "empty weeks, floor and ceiling": (country, {"limits": {"floor": 0.75, "ceiling": 1.5}}, GAPS),
    "empty weeks, weekly change": (country, {"limits": {"weekly_change": 0.1}}, GAPS),
    "empty weeks, all limits": (country, {"limits": LIMITS}, GAPS),
    "empty weeks, lapsing": (country, {"limits": LIMITS, "vaccine.stored": False}, GAPS),
    "empty weeks, reserved second doses": (campaign, {}, GAPS),
    "empty first weeks": (
        country,
        {"limits": LIMITS | {"last_multiple": {"north": 1.4, "default": 0.6}}},
        [0, 0, 90_000, 0, 30_000],
    ),
}


def by_day(doses):
    return {7 * week: float(each) for week, each in enumerate(doses)}


def weekly(case, extra=0):
    make, changes, *own = CASES[case]
    deliveries = by_day(np.add(own[0] if own else SUPPLY, extra))
    changes = {"vaccine.deliveries": deliveries, "decision_days": 7, "horizon_days": 7 * WEEKS} | changes
    return make(changes=changes)


def spreads(plan):
    """Yield the extra doses by week, and the plan's value for them: evenly spread, and in each single week."""
    yield np.full(WEEKS, EXTRA / WEEKS), plan.dose_value["vaccine"]
    # A late dose is worth so little that it takes more of them to stand out from the error of a solve.
    yield from zip(np.diag(EXTRA * np.array([1, 1, 1, 4, 4])), plan.dose_values[:, 0], strict=True)


def assert_solving_again_agrees(case, name, **options):
    plan = doseplan.plan(weekly(case), planner=Planner(name=name, starts=1), **options)
    # The difference between two solves is a few parts in 10,000, so those two must be far more exact than usual.
    options["planner"] = Planner(name=name, starts=1, tolerance=1e-8)
    exact = doseplan.plan(weekly(case), start_from=plan, **options)
    for extra, value in spreads(plan):
        fall = exact.objective - doseplan.plan(weekly(case, extra), start_from=exact, **options).objective
        assert value == pytest.approx(fall / extra.sum(), rel=0.02, abs=1e-3 * plan.dose_values.max())


@pytest.mark.parametrize("case", ["all limits", "floor equals ceiling"])
def test_the_limits_move_with_the_supply(case):
    plan, more = (doseplan.plan(weekly(case, extra), planner=Planner(name="gradient", starts=1)) for extra in (0, 400))
    assert plan.dose_value["vaccine"] == pytest.approx((plan.objective - more.objective) / (400 * WEEKS), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=pytest.mark.full if turn % 4 else ()) for turn, case in enumerate(CASES)]
)
def test_the_value_of_a_dose_is_that_of_solving_again(case):
    assert_solving_again_agrees(case, "gradient")


@pytest.mark.full
# Ipopt takes many minutes over eight solves with planned second doses, which have a smaller test below.
@pytest.mark.parametrize("case", [case for case in CASES if not case.startswith(("planned", "floor equals"))])
def test_so_is_the_value_by_collocation(case):
    assert_solving_again_agrees(case, "collocation")


@pytest.mark.full
@pytest.mark.parametrize("limits", [None, LIMITS], ids=["no limits", "all limits"])
def test_collocation_values_a_dose_with_planned_second_doses(limits):
    def scenario(extra=0):
        return doseplan.Scenario(
            horizon_days=7 * WEEKS,
            decision_days=7,
            objective="deaths",
            regions={
                "north": {"population": 5e5, "infectious": 6000},
                "south": {"population": 3e5, "infectious": 1000},
            },
            disease={"r0": 1.6, "latent_days": 3, "infectious_days": 5, "fatality": 0.01},
            vaccine={"doses": TWO_DOSES, "given_to": "unvaccinated", "deliveries": by_day(np.add(SUPPLY, extra))},
            limits=limits,
        )

    plan = doseplan.plan(scenario(), planner=Planner(name="collocation", starts=1))
    # The other planner solves again, since it finds the same optimum far sooner.
    again = partial(doseplan.plan, planner=Planner(name="gradient", starts=1, tolerance=1e-8), start_from=plan)
    before = again(scenario()).objective
    for extra, value in spreads(plan):
        fall = before - again(scenario(extra)).objective
        assert value == pytest.approx(fall / extra.sum(), rel=0.02, abs=1e-3 * plan.dose_values.max())


def least_by_slsqp(scenario, start):
    """Return the least objective and its doses by SciPy, which settles more exactly than a descent does."""
    equations = equations_of(scenario)
    rollout, edges, unit = Rollout(equations), equations.decision_edges, 1e4
    matrix, bounds = dose_rows(equations, edges)
    so_far = np.tri(len(start)) if scenario.vaccine.stored else np.eye(len(start))
    matrix = np.vstack([matrix.toarray(), np.kron(so_far, np.ones(start.shape[-1]))]) * unit
    bounds, size = np.append(bounds, so_far @ equations.supply.between(edges)), np.abs(matrix).max(axis=1)

    def objective(x):
        doses = unit * x.reshape(start.shape)
        return rollout.objective(doses).sum(), unit * rollout.gradient(doses, np.ones(3)).ravel()

    limits = LinearConstraint(matrix / size[:, None], ub=bounds / size)
    found = minimize(
        objective,
        start.ravel() / unit,
        jac=True,
        method="SLSQP",
        bounds=Bounds(0),
        constraints=limits,
        options={"maxiter": 500},
    )
    assert found.success
    return found.fun, unit * found.x.reshape(start.shape)


@pytest.mark.full
@pytest.mark.parametrize(
    ("case", "thousands"),
    [
        ("floor", [60, 90, 90, 15, 15, 90, 90, 15]),
        ("weekly change", [15, 15, 15, 15, 90, 90, 60, 15, 15, 30, 30, 60]),
        ("lapsing", [90, 15, 90, 30, 60, 60, 30, 90, 15, 30, 30, 60]),
    ],
)
def test_the_last_weeks_have_their_value_although_a_descent_leaves_their_doses_misplaced(case, thousands):
    def scenario(extra=0):
        doses = 1000 * np.array(thousands) + extra
        changes = {"vaccine.deliveries": by_day(doses), "decision_days": 7, "horizon_days": 7 * len(doses)}
        return country(changes=changes | CASES[case][1])

    plan = doseplan.plan(scenario(), planner=Planner(name="gradient", starts=1))
    start = plan.timetable.between(7 * np.arange(len(thousands) + 1))
    for extra, value in zip(EXTRA * np.eye(len(thousands))[-4:], plan.dose_values[-4:, 0], strict=True):
        (less, own), (more, other) = (least_by_slsqp(scenario(each), start) for each in (-extra, extra))
        # Pools that run dry make local optima, so each supply is also solved from the other's optimum.
        less = min(less, least_by_slsqp(scenario(-extra), other)[0])
        fall = less - min(more, least_by_slsqp(scenario(extra), own)[0])
        assert value == pytest.approx(fall / (2 * EXTRA), rel=0.02, abs=1e-3 * plan.dose_values.max())


@pytest.mark.parametrize("case", ["empty weeks, weekly change", "empty first weeks"])
@pytest.mark.parametrize("policy", ["optimal", "hotspots"])
def test_one_dose_in_each_empty_week_changes_no_other_shipment(case, policy):
    def sent(extra):
        scenario = weekly(case, extra)
        own = RULES.get(policy) or doseplan.plan(scenario, planner=Planner(name="gradient", starts=1, tolerance=1e-6))
        course = doseplan.integrate(scenario, own)
        assert not list(_breaches(equations_of(scenario), course))
        return course.strata.by_region(course.sent_between(7 * np.arange(WEEKS + 1))[:, 0])

    assert sent(0) == pytest.approx(sent(1), abs=20)


def test_a_week_without_supply_counts_for_the_weekly_change():
    scenario = weekly("empty weeks, weekly change")
    quotas = equations_of(scenario).quotas[0]
    plan = doseplan.plan(scenario, planner=Planner(name="gradient", starts=1))
    sent = quotas.regional(plan.timetable.between(quotas.edges))
    assert np.abs(sent[[0, 3]] / quotas.pro_rata[[0, 3]] - 1).max(axis=1) == pytest.approx([0.1, 0.4], abs=1e-3)


def test_empty_weeks_have_a_value_where_their_first_doses_could_not_keep_up_the_multiples():
    full_clinics = {"vaccine.capacity_per_day": {"north": 1500, "default": 9000}}
    scenario = doseplan.override(weekly("empty weeks, lapsing"), full_clinics)
    values = doseplan.plan(scenario, planner=Planner(name="gradient", starts=1)).dose_values[:, 0]
    assert values[1] > values[2] > values[4] > 0


@pytest.mark.slow
def test_collocation_values_a_dose_where_a_floor_equals_a_ceiling():
    assert_solving_again_agrees("floor equals ceiling", "collocation")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gradient", pytest.param("collocation", marks=pytest.mark.full)])
@pytest.mark.parametrize("case", ["no limits", "all limits"])
def test_an_ad_hoc_plans_caps_move_with_the_supply(case, name):
    assert_solving_again_agrees(case, name, ad_hoc=True)


@pytest.mark.slow
@pytest.mark.parametrize("minimise", ["mean", "tail", "regret"])
@pytest.mark.parametrize("case", ["all limits", "floor equals ceiling", "reserved second doses and limits"])
def test_a_robust_plan_values_a_dose_in_the_worlds_that_count(case, minimise):
    def solved(extra):
        scenario = weekly(case, extra)
        worlds = [doseplan.override(scenario, {"disease.r0": {"north": r0, "default": 1.5}}) for r0 in (1.2, 1.9)]
        plan = doseplan.plan_robust(scenario, worlds, minimise=minimise, tail_share=0.5)
        return plan, np.array([doseplan.integrate(world, plan).totals["deaths"] for world in worlds])

    (plan, deaths), (_, fewer) = solved(0), solved(400)
    mild, severe = (deaths - fewer) / (400 * WEEKS)
    least, most = {"mean": [(mild + severe) / 2] * 2, "tail": [severe] * 2, "regret": [mild, severe]}[minimise]
    assert 0.98 * least < plan.dose_value["vaccine"] < 1.02 * most


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gradient", "collocation"])
def test_a_dose_is_worth_nothing_if_the_supply_already_uses_up_the_budget(name):
    scenario, planner = published(horizon_days=28), Planner(name=name, starts=1)
    budget = {"budget_per_day": scenario.vaccine.price * scenario.vaccine.doses_per_day}
    free, held = (doseplan.plan(doseplan.override(scenario, each), planner=planner) for each in ({}, budget))
    assert held.dose_value["vaccine"] < 0.02 * free.dose_value["vaccine"]


@pytest.mark.slow
@pytest.mark.parametrize("ad_hoc", [False, True])
def test_a_dose_in_a_stockpile_has_the_value_of_solving_again(ad_hoc):
    plan, more = (doseplan.plan(doseplan.three_populations(stockpile=each), ad_hoc=ad_hoc) for each in (5000, 5005))
    assert plan.dose_value["vaccine"] == pytest.approx((plan.objective - more.objective) / 5, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["all limits", "daily capacity", "reserved second doses and limits"])
def test_a_regions_value_is_that_of_sending_it_one_more_dose(case):
    equations = equations_of(weekly(case))
    edges, timetable = equations.decision_edges, doseplan.plan(weekly(case), planner=Planner(name="gradient")).timetable
    doses = timetable.between(edges)
    values = shipment_table(equations, "plan", doses, doses)["dose_value"].to_numpy().reshape(WEEKS, 3)

    def deaths(week, stratum, extra):
        rates = timetable.rates.copy()
        rates[0, week, 0, stratum] += extra / 7
        more = doseplan.Timetable(timetable.strata, timetable.treatments, edges, rates)
        return doseplan.integrate(weekly(case, 100), more).totals["deaths"]

    before = deaths(0, 0, 0)
    for week, region in np.ndindex(2, 3):
        fall = max(before - deaths(week, 2 * region + group, 10) for group in (0, 1)) / 10
        assert values[week, region] == pytest.approx(fall, rel=0.02, abs=1e-3 * values.max())


@pytest.mark.slow
def test_with_hundreds_of_districts_the_value_is_that_of_solving_again(tmp_path):
    # Among so many, some district's pool runs dry with a kink that is sharp enough to spoil a quasi-Newton search.
    folder = runpy.run_path(ROOT / "benchmarks" / "made_up_districts.py")["write_districts"](tmp_path, 500)
    equations = equations_of(doseplan.load_scenario(folder))
    plan, worlds = doseplan.plan(equations.scenario), ensemble_of(equations).for_planning
    rollout = MeanRollout(
        equations, [(weight, each.of(equations)) for weight, each in worlds], step_days_for(equations)
    )
    doses = plan.timetable.between(equations.decision_edges)
    extra = np.zeros(doses.shape[:2])
    extra[0] = doses[0].sum() / 10

    def least_harm(more):
        feasible = Feasible(equations.with_more_supply(more))
        feasible.room = rollout.room(doses)
        limits = {"tolerance": 1e-9, "max_iterations": 150, "deadline": np.inf, "reference": 1.0}
        return descend(OneWorld(rollout, plan.objective), feasible, doses, watch=lambda *_: None, **limits).value

    fall = plan.objective * (least_harm(-extra) - least_harm(extra))
    assert plan.dose_values[0, 0] == pytest.approx(fall / (2 * extra.sum()), rel=0.005)
