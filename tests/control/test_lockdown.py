"""Lockdown and intensive care, against Caulkins et al.'s problem and independent answers to it."""

from dataclasses import dataclass, replace

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from cases import assert_these_are_the_recorded_verdicts, country, reference, town
from commands import notes_of
from pyomo.core.expr import identify_variables
from scipy.integrate import solve_ivp

import doseplan
from doseplan import Allocation, Behaviour, InputError, Planner, ProRata, Replay, Timetable, lockdown
from doseplan.control.collocation.auxiliary import EXPRESSIONS, variables
from doseplan.control.collocation.to_casadi import Program
from doseplan.experiments.papers.caulkins import solving
from doseplan.experiments.studies.lockdown import search as lockdown_search
from doseplan.presets import override
from doseplan.presets.roll_out import PEOPLE

RESTRICTED = {
    "objective": "cost",
    "decision_days": 7,
    "costs.value_of_life": 1e6,
    "lockdown": {"output_per_day": 150, "recovery_days": 30},
    "intensive_care": {
        "beds": 60,
        "share_of_infectious": {"young": 0.004, "old": 0.05},
        "overflow_deaths_per_day": 0.05,
    },
}


def following(scenario, days, levels):
    """The whole steady supply, and this activity."""
    rates = np.full((1, len(days) - 1, 1, 1), scenario.vaccine.doses_per_day)
    return Timetable(scenario.strata, ("vaccine",), np.array(days, float), rates, activity=np.array(levels)[:, None])


@dataclass(frozen=True)
class Holding:
    level: object

    def start(self, scenario):
        return self

    def decide(self, observation):
        return Allocation({}, activity=self.level)


def papers_equations(b, days, levels, death_cost=7300):
    """Cost and total lockdown, written from the paper and sharing nothing with doseplan."""

    def loss(y, gamma):
        return 1 - ((y[0] + y[2] + y[3]) * gamma) ** (2 / 3)

    def change(day, y, u):
        (s, i, r1, r2), gamma, mu = y[:4], np.interp(day, days, levels), 0.01 / 365
        new, dosed = 2 / 15 * gamma**2 * s * i, b / (s + r1)
        deaths = 0.03 * 0.02311 * i + 0.55 / 15 / 5000 * np.logaddexp(0, 5000 * (0.02311 * i - 0.000176))
        cost = loss(y, gamma) + death_cost * deaths + (100 if u < 0 else 500) * u**2
        flows = [mu - new - (dosed + mu) * s, new - (1.01 / 15 + mu) * i, i / 15 - (dosed + mu) * r1, b - mu * r2]
        return [*flows, cost, 1 - gamma]

    y = [53 / 60, 1 / 60, 0.1, 0, 0, 0]
    for first, last, u in zip(days, days[1:], np.diff(levels) / np.diff(days), strict=False):
        y = solve_ivp(change, (first, last), y, args=(u,), rtol=1e-11, atol=1e-14).y[:, -1]
    return y[4] + 365 * loss(y, levels[-1]), y[5]


def test_the_equations_and_the_agents_match_the_papers_equations():
    scenario, days, levels = lockdown(doses_per_year=0.5, horizon_days=200), [0, 20, 100, 200], [0.8, 0.6, 0.7, 0.9]
    cost, total = papers_equations(0.5 / 365, days, levels)
    exact = doseplan.integrate(scenario, following(scenario, days, levels)).totals
    assert (exact["cost"] / PEOPLE, exact["lockdown"]) == pytest.approx((cost, total), rel=1e-8)
    agents = Replay(scenario, engine="counts", agents=10**12).run(following(scenario, days, levels)).totals
    for metric, value in exact.items():
        assert agents[metric] == pytest.approx(value, rel=1e-3, abs=1e-3), metric


def test_the_floor_of_the_smoothed_overflow_is_priced_but_is_no_deaths():
    totals = doseplan.integrate(lockdown(horizon_days=10, **{"regions.country.infectious": 0}), ProRata()).totals
    assert totals["deaths"] == 0
    assert totals["damages"] / 7300 / PEOPLE == pytest.approx(0.002786 * 10 / 1095, rel=1e-3)


def test_overflow_is_the_patients_beyond_the_beds():
    care = {"beds": 100, "share_of_infectious": 0.01, "overflow_deaths_per_day": 0.1, "smoothing": 1e-4}
    course = doseplan.integrate(town(intensive_care=care), ProRata())
    beyond = np.maximum(0.01 * course.people[:, course.compartments.index("infectious"), 0] - 100, 0)
    assert course.totals["overflow_deaths"] == pytest.approx(0.1 * np.trapezoid(beyond), rel=2e-3)
    plain = doseplan.integrate(town(), ProRata()).totals["deaths"]
    assert course.totals["deaths"] == pytest.approx(plain + course.totals["overflow_deaths"])


def check(scenario, plan, row):
    totals = doseplan.integrate(scenario, plan).totals
    assert totals["cost"] / PEOPLE == pytest.approx(row["cost"], rel=0.002)
    assert totals["lockdown"] == pytest.approx(row["lockdown"], rel=0.02)
    assert totals["damages"] / PEOPLE / row["M"] == pytest.approx(row["deaths"], rel=0.02)


@pytest.mark.full
def test_a_plan_whose_epidemic_falls_to_next_to_nothing():
    scenario, row = lockdown(doses_per_year=2), reference("computed_hump", "caulkins").row(14, named=True)
    check(scenario, doseplan.plan(scenario, planner=Planner(lockdown="light")), row)


@pytest.mark.slow
def test_several_regions_are_planned_together_with_the_doses():
    scenario = country(changes=RESTRICTED)
    plan = doseplan.plan(scenario, planner=Planner(lockdown="hard"))
    timetable = plan.timetable
    assert np.ptp(timetable.activity.min(axis=0)) > 0.01
    by_people = np.array([40, 10, 20, 10, 15, 5]) / 100
    others = [
        replace(timetable, activity=None),
        replace(timetable, activity=1 - (1 - timetable.activity) * 0.9),
        replace(timetable, activity=1 - (1 - timetable.activity) * 1.1),
        replace(timetable, activity=timetable.activity[:, ::-1]),
        replace(timetable, rates=timetable.rates.sum(axis=-1, keepdims=True) * by_people),
    ]
    for other in others:
        assert plan.objective < doseplan.integrate(scenario, other).totals["cost"]
    agents = Replay(scenario, engine="counts", agents=10**11).run(plan).totals
    assert agents["cost"] == pytest.approx(plan.objective, rel=2e-3)


def test_people_who_keep_half_of_a_lockdown_spread_as_under_half_of_it():
    def infections(level, behaviour):
        scenario = town(lockdown={"output_per_day": 1, "activity": level})
        return Replay(scenario, behaviour, engine="counts", agents=10**12).run(Holding(level)).totals["infections"]

    assert infections(0.5, Behaviour(lockdown_ignored=0.5)) == infections(0.75, Behaviour())
    tired = infections(0.5, Behaviour(lockdown_fatigue_per_day=0.05))
    changes = {day: (1 - 0.5 * np.exp(-0.05 * 0.5 * day)) ** 2 for day in range(60)}
    dated = town(changes={"disease.transmission_changes": changes})
    assert tired == pytest.approx(doseplan.integrate(dated, ProRata()).totals["infections"], rel=1e-3)


def test_a_policy_reaches_its_activity_by_the_next_decision_and_otherwise_reopens():
    scenario = town(decision_days=10, lockdown={"output_per_day": 1, "activity": 0.8})
    np.testing.assert_allclose(
        doseplan.integrate(scenario, Holding(0.6)).activity[[0, 5, 10, 60], 0], [0.8, 0.7, 0.6, 0.6]
    )
    np.testing.assert_allclose(doseplan.integrate(scenario, ProRata()).activity[[0, 5, 20, 60], 0], [0.8, 0.85, 1, 1])


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="a lockdown is planned for 'cost'"):
        doseplan.plan(lockdown(objective="deaths"))
    with pytest.raises(InputError, match="needs a scenario with a lockdown"):
        doseplan.plan(country(), planner=Planner(lockdown="hard"))
    with pytest.raises(InputError, match="an activity, but the scenario has no lockdown"):
        doseplan.integrate(town(), Holding(0.5))
    for level in (1.5, np.nan, [0.5, 0.5]):
        with pytest.raises(InputError, match="not a share from 0 to 1"):
            doseplan.integrate(lockdown(), Holding(level))
    with pytest.raises(InputError, match="study=lockdown: needs a scenario with lockdown"):
        doseplan.study("lockdown", country())


def test_regions_that_do_not_mix_share_no_term():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), initialize={0: 0.3, 1: -1.2, 2: 2.5})
    weights, terms = np.array([[2, 0, 0.5], [0, 1, 0], [0, 0, 0]]), EXPRESSIONS.exp(variables(model.x, range(3)))
    sums = EXPRESSIONS.weighted_sums(weights, terms[:, None])[:, 0]
    assert list(map(pyo.value, sums)) == pytest.approx(weights @ np.exp([0.3, -1.2, 2.5]))
    assert [sorted(each.index() for each in identify_variables(row)) for row in sums] == [[0, 2], [1], []]


def test_nonlinear_expressions_reach_casadi_with_their_values():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), initialize={0: 0.3, 1: -1.2, 2: 2.5})
    x, model.rows = model.x, pyo.ConstraintList()
    for a, b, c in [(0, 1, 2), (2, 1, 0)]:
        model.rows.add(x[a] + x[a] * x[b] - 2 * pyo.exp(x[b]) / x[c] ** (0.5 + a) + abs(x[b]) * x[a] ** 3 == 0)
    model.objective = pyo.Objective(expr=3 + pyo.log(1 + x[1] ** 2) - 4 * (pyo.sqrt(x[2]) + x[0] * x[1] * x[2]))
    program = Program(model)
    objective, rows = casadi.Function("f", [program.x], [program.objective, program.rows])(program.start())
    assert float(objective) == pytest.approx(pyo.value(model.objective))
    assert rows.full().ravel() == pytest.approx([pyo.value(row.body) for row in model.rows.values()])


@pytest.mark.slow
def test_the_report_says_when_the_epidemic_dies_out_by_chance(tmp_path):
    scenario = lockdown(horizon_days=400, doses_per_year=0, r0=3)
    policies = {"hard": following(scenario, [0, 10, 150, 160, 400], [0.8, 0.2, 0.2, 1, 1]), "pro_rata": "pro_rata"}
    settings = {"behaviour": "none", "engine": "counts", "agents": 20_000, "replicates": 6, "workers": 1}
    results = doseplan.stress(scenario, policies=policies, folder=tmp_path, **settings)
    ends = results["trajectories"].filter(policy="hard", day=400)
    assert (ended := (ends["infectious"] == 0).sum()) > 0
    (note,) = [note for note in notes_of(results) if "died out" in note]
    assert f"under hard the epidemic died out in {ended} of 6" in note
    assert results["schedule"].filter(policy="hard")["activity"][:3].to_list() == pytest.approx([0.5, 0.2, 0.2])
    read_back = doseplan.load_schedule(tmp_path / "schedule.csv", scenario, "hard")
    assert doseplan.integrate(scenario, read_back).totals["cost"] == pytest.approx(results["deterministic"]["cost"][0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("treatment", "changes"),
    [
        pytest.param("drug", {}, marks=pytest.mark.full),
        ("vaccine", {"vaccine": None}),
        ("vaccine", {"lockdown": None, "vaccine.given_to": "all"}),
    ],
)
def test_other_combinations_beat_pro_rata(treatment, changes):
    scenario = country(treatment, RESTRICTED | changes)
    plan = doseplan.plan(scenario, planner=Planner(starts=1))
    assert plan.objective < doseplan.integrate(scenario, ProRata()).totals["cost"]


@pytest.mark.full
def test_the_whole_paper():
    results = doseplan.study("reproduce", lockdown(), replicates=20, workers=1)
    assert_these_are_the_recorded_verdicts(results.claims)
    names = {"value_of_life": "M", "doses_per_year": "b_per_year", "r0": "R0"}
    found = results["lockdown"].filter("best").rename(names).cast({"M": int, "R0": int})
    hump = reference("computed_hump", "caulkins").filter(doses_to="susceptible").with_columns(R0=2)
    for given_to, table in (("all", reference("computed_plane", "caulkins")), ("susceptible", hump)):
        both = found.filter(given_to=given_to).join(table.cast({"R0": int}), on=list(names.values()))
        assert len(both) >= 5
        np.testing.assert_allclose(both["cost"] / PEOPLE, both["cost_right"], rtol=0.002)
        np.testing.assert_allclose(both["lockdown"], both["lockdown_right"], rtol=0.02)
        np.testing.assert_allclose(both["priced_deaths"], both["deaths_right"], rtol=0.02)
    assert any("the hard plan suffers more" in note for note in notes_of(results))


@pytest.mark.slow
def test_an_interrupted_sweep_solves_only_what_is_missing(tmp_path, monkeypatch):
    scenario, solve, solved = lockdown(horizon_days=28), lockdown_search.solve, []
    settings = {"doses_per_year": [0.1, 0.5], "replicates": 2, "workers": 1}

    def counted(*arguments):
        solved.append(arguments)
        if len(solved) == stop_at:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(lockdown_search, "solve", counted)
    stop_at = 0
    unbroken, needed = doseplan.study("lockdown", scenario, **settings), len(solved)
    stop_at = needed + 3
    with pytest.raises(KeyboardInterrupt):
        doseplan.study("lockdown", scenario, folder=tmp_path, **settings)
    resumed = doseplan.study("lockdown", scenario, folder=tmp_path, **settings)
    assert len(solved) - stop_at == needed - 2
    assert resumed["lockdown"].equals(unbroken["lockdown"])
    gain = doseplan.integrate(scenario, doseplan.ProRata()).totals["cost"] - doseplan.plan(scenario).objective
    assert resumed.manifest["stakes"][0]["gains"]["cost"]["gain"] == pytest.approx(gain, rel=0.01)


@pytest.mark.slow
def test_less_lockdown_is_not_advised_for_a_vaccine_that_does_nothing():
    scenario = override(lockdown(horizon_days=14), {"vaccine.efficacy": 0})
    results = doseplan.study("lockdown", scenario, doses_per_year=[0, 1], replicates=2, workers=1)
    assert np.ptp(results["lockdown"]["lockdown"].to_numpy()) < 1e-4
    assert results.story().action == "The vaccine's pace does not change how much you should lock down."


@pytest.mark.slow
def test_the_quick_solver_of_the_paper_agrees_with_the_reference():
    for row in reference("computed_plane", "caulkins").filter(R0=2, b_per_year=0.35).to_dicts()[:3]:
        scenario = lockdown_search.at_pace(solving.setting(row["M"]), row["b_per_year"])
        found = solving.solve(scenario, "light", None)
        assert found.cost / PEOPLE == pytest.approx(row["cost"], rel=0.002)
        assert found.lockdown == pytest.approx(row["lockdown"], rel=0.02)


@pytest.mark.full
def test_the_general_planner_confirms_the_counterexample_to_corollary_6():
    scenarios = [lockdown(death_cost=1400, doses_per_year=pace) for pace in (0.5, 0.51)]
    plans = [doseplan.plan(each, planner=Planner(lockdown="light")) for each in scenarios]
    slower, faster = (doseplan.integrate(*pair).totals["lockdown"] for pair in zip(scenarios, plans, strict=True))
    assert np.diff(plans[0].timetable.activity[:, 0]).min() > -1e-5
    assert (faster - slower) / 0.01 == pytest.approx(18, abs=3)
