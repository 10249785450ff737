"""The chart, the equations, the planners and the agents all have the same epidemics."""

import sys
from functools import cache

import numpy as np
import pytest
from cases import ROOT, town

import doseplan
from doseplan.abm import runner
from doseplan.abm.replicates import Replicates
from doseplan.abm.truth import with_future
from doseplan.inference.ensemble import ensemble_of, typical_onward_share
from doseplan.model.equations import equations_of
from doseplan.simulate.depot import HISTORY_DAYS
from doseplan.simulate.integrate import metrics_by_day
from doseplan.simulate.stepping import total_with

NOTHING = doseplan.NoTreatment()


@cache
def example(name="outbreak", **changes):
    return doseplan.load_scenario(ROOT / "examples" / name, changes={"horizon_days": 56, **changes})


@pytest.mark.parametrize("name", ["outbreak", "country"])
def test_the_equations_have_the_mean_of_the_forecast(name):
    scenario = example(name)
    outlook = ensemble_of(equations_of(scenario)).outlook
    first = outlook.first_day % 7
    week = (first - outlook.first_day) // 7
    cases = metrics_by_day(scenario, NOTHING)["cases"][first : first + 49].reshape(7, 7, -1).sum(axis=1)
    wanted = outlook.counts.expected.mean(axis=0)[week : week + 7] * outlook.cases_per_report
    assert cases == pytest.approx(wanted, rel=0.03)


@pytest.mark.parametrize("name", ["outbreak", "country"])
def test_each_member_has_its_own_forecast(name):
    """SciPy integrates the member's scenario, and so shares nothing with the fit of its transmission."""
    scenario = example(name)
    ensemble = ensemble_of(equations_of(scenario))
    outlook, expected = ensemble.outlook, ensemble.outlook.counts.expected
    first = outlook.first_day % 7
    week, order = (first - outlook.first_day) // 7, expected.sum(axis=(1, 2)).argsort()
    for member in (3, 128, 252):
        cases = metrics_by_day(with_future(scenario, ensemble.member(member)), NOTHING)["cases"][first : first + 49]
        wanted = expected[order[member], week : week + 7] * outlook.cases_per_report
        assert cases.sum(axis=0) == pytest.approx(wanted.sum(axis=0), rel=0.1)


class Watching:
    """A policy that sends nothing, and keeps the reports that it was last shown."""

    def __init__(self):
        self.reports = []

    def start(self, scenario):
        self._rule, self._last_day = NOTHING.start(scenario), scenario.horizon_days - 7
        return self

    def decide(self, observation):
        if observation.day == self._last_day:
            self.reports.append(observation.reported_cases)
        return self._rule.decide(observation)


@pytest.mark.full
def test_without_behaviour_or_doses_the_replay_s_reports_have_the_forecast_s_quantiles():
    scenario, watching = example(horizon_days=91), Watching()
    ensemble = ensemble_of(equations_of(scenario))
    list(doseplan.Replay(scenario, doseplan.behaviour("none"), engine="counts").run_many(watching, range(1024)))
    # Week 1 is the first whose cases all began after day 0.
    first = HISTORY_DAYS + ensemble.outlook.first_day + ensemble.delay_days + 7
    replayed = np.array(watching.reports)[:, first : first + 70].reshape(1024, 10, 7, -1).sum(axis=2)
    forecast = ensemble.reports[:, 1:11]
    for level in (0.05, 0.25, 0.5, 0.75, 0.95):
        totals = replayed.sum(axis=2) <= np.quantile(forecast.sum(axis=2), level, axis=0)
        # The forecast's quantiles are themselves those of 256 members.
        assert totals.mean(axis=0) == pytest.approx(level, abs=2.5 * np.sqrt(level * (1 - level) / 256))
        assert (replayed <= np.quantile(forecast, level, axis=0)).mean() == pytest.approx(level, abs=0.03)


def test_a_replicate_is_its_truth_and_forecast_error_0_is_the_mean_epidemic():
    scenario = example()
    replay = doseplan.Replay(scenario, engine="counts", agents=10**11)
    for replicate in (0, 1):
        exact = doseplan.integrate(replay.truth(replicate), doseplan.ProRata(), daily=True).totals["cases"]
        assert replay.run(doseplan.ProRata(), replicate).totals["cases"] == pytest.approx(exact, rel=0.02)
    steady = doseplan.Replay(scenario, doseplan.Behaviour(), engine="counts", agents=10**11).run(NOTHING)
    assert steady.totals["cases"] == pytest.approx(doseplan.integrate(scenario, NOTHING).totals["cases"], rel=5e-3)


@pytest.mark.parametrize("in_pairs", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_replicates_are_spread_evenly_over_the_members(seed, in_pairs):
    members = Replicates(seed, tuple(range(100)), in_pairs=in_pairs).members(256)
    assert np.abs(np.bincount(members // 32) - 12.5).max() <= 3.5


@pytest.mark.full
def test_optimal_minimises_the_mean_over_the_members():
    scenario = example(**{"ensemble.members": 48})
    equations = equations_of(scenario)
    alone = (doseplan.override(scenario, {"ensemble": None, "disease.onward_share": each}) for each in (0, 1))
    worlds = [with_future(scenario, ensemble_of(equations).member(each)) for each in range(48)]
    plans = [doseplan.ProRata(), doseplan.plan(scenario), doseplan.plan_robust(scenario, worlds)]
    plans += map(doseplan.plan, alone)
    doses = np.array([doseplan.integrate(scenario, each, daily=True).doses_given for each in plans])
    means = np.mean([total_with(equations_of(each), scenario.objective, doses) for each in worlds], axis=0)
    optimal, over_all_members, *others = means[0] - means[1:]
    assert optimal > 0.99 * over_all_members > 0
    assert optimal > max(others)


def test_the_user_s_own_change_of_transmission_reaches_the_chart_and_every_member():
    usual, halved = (example(**changes) for changes in ({}, {"disease.transmission_changes.14": 0.5}))
    effect = doseplan.integrate(halved, NOTHING).totals["cases"] / doseplan.integrate(usual, NOTHING).totals["cases"]
    assert effect < 0.8
    before, after = (ensemble_of(equations_of(each)).reports.mean(axis=0).sum(axis=1) for each in (usual, halved))
    assert after[:2] == pytest.approx(before[:2], rel=1e-3)
    assert after[-1] < 0.4 * before[-1]
    runs = [doseplan.Replay(each, engine="counts").run_many(NOTHING, range(32)) for each in (usual, halved)]
    before, after = (np.array([course.totals["cases"] for course in each]) for each in runs)
    assert after.sum() / before.sum() == pytest.approx(effect, rel=0.15)


def test_the_typical_onward_share_averts_as_much_as_the_range():
    # Over three generations, the mean of 1 + s + s^2 for s from 0 to 1 is 11 / 6.
    share = typical_onward_share(0, 1, generations=6)
    assert 1 + share + share**2 == pytest.approx(11 / 6, abs=3e-3)
    assert typical_onward_share(0.3, 0.3, generations=20) == 0.3


def test_a_scenario_that_names_a_drift_opens_with_an_ensemble():
    data = town().model_dump(exclude={"ensemble"}) | {"drift": {"regional_sd": 0.1}}
    replay = doseplan.Replay(doseplan.Scenario(**data), engine="counts")
    cases = np.array([each.totals["cases"] for each in replay.run_many(NOTHING, range(16))])
    assert cases.std() > 0.05 * cases.mean()


@pytest.mark.slow
def test_the_value_of_a_dose_is_the_fall_in_the_members_mean():
    less, usual, more = (
        doseplan.plan(example(**{"vaccine.doses_per_day": each}), planner=doseplan.Planner(tolerance=1e-7))
        for each in (1900, 2000, 2100)
    )
    fall = (less.starts[-1].objective - more.starts[-1].objective) / (200 * 56)
    assert usual.dose_value["vaccine"] == pytest.approx(fall, rel=0.02)


def test_a_raised_transmission_gives_no_member_more_cases_than_people():
    equations = equations_of(example(**{"disease.transmission_changes.0": 1.4, "horizon_days": 182}))
    cases = (ensemble_of(equations).over_mean(np.arange(182) + 0.5) * equations.undosed.cases).sum(axis=1)
    assert cases.mean(axis=0).sum() > 0.3 * equations.population.sum()
    assert cases.sum(axis=1).max() < equations.population.sum()


@pytest.mark.parametrize("changes", [{}, {"vaccine.doses_per_day": 3e5, "vaccine.lead_days": 3, "limits": None}])
def test_a_forecast_s_fixed_steps_agree_with_scipy(changes, monkeypatch):
    scenario = example("country", horizon_days=28, **changes)
    stepped = doseplan.integrate(scenario, doseplan.Hotspots())
    monkeypatch.setitem(vars(sys.modules[metrics_by_day.__module__]), "_can_be_stepped", lambda _: False)
    exact = doseplan.integrate(scenario, doseplan.Hotspots())
    assert stepped.totals != exact.totals
    for metric in ("infections", "cases", "deaths", "doses_given", "damages", "cost"):
        assert stepped.totals[metric] == pytest.approx(exact.totals[metric], rel=2e-4 if metric != "cost" else 0.01)
    assert stepped.by_group["deaths"] == pytest.approx(exact.by_group["deaths"], rel=2e-4)


def test_one_step_a_day_gives_a_fast_disease_s_forecast_however_few_days_are_kept(monkeypatch):
    scenario = example(pathogen="cholera")
    exact, policy = doseplan.integrate(scenario, doseplan.ProRata()).totals, doseplan.ProRata()

    def replayed():
        replay = doseplan.Replay(scenario, doseplan.Behaviour(), engine="counts", agents=10**15)
        assert replay.steps_per_day == 1
        return replay.run(policy)

    whole = replayed()
    for metric in ("cases", "infectious_days"):
        assert whole.totals[metric] == pytest.approx(exact[metric], rel=0.0025)
    monkeypatch.setattr(runner, "_STRATUM_DAYS_KEPT", 50)
    in_parts = replayed()
    assert in_parts.totals == pytest.approx(whole.totals, rel=1e-12)
    np.testing.assert_array_equal(in_parts.new_cases, whole.new_cases)
