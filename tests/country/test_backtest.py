"""The backtest, on made-up epidemics whose truth is known."""

import datetime

import numpy as np
import polars as pl
import pytest
from cases import SHARED, made_up, needs_shared
from commands import finish

import doseplan
from doseplan.country.realised import Afterwards, realised
from doseplan.country.source import separated
from doseplan.experiments.analysis.tables import by_policy
from doseplan.experiments.report.wording import about
from doseplan.inference.ensemble import ensemble_of
from doseplan.model.equations import equations_of

WEEKS, STARTS = 24, ["2030-08-12", "2030-09-09", "2030-10-07"]
GAPS = np.array([-0.09, -0.05, -0.02, 0.02, 0.05, 0.09])


def country(folder, reshuffled, start=STARTS[0], **changes):
    """Regional differences that last, or that turn round every four weeks, on each date of planning."""
    signs = (-1) ** ((np.arange(WEEKS) + 2) // 4) if reshuffled else np.ones(WEEKS)
    reproduction = 1.03 + np.outer(signs, GAPS * (2 if reshuffled else 1))
    made_up(folder, ages=False, reproduction=reproduction, prevalence=2e-3, supply_from_week=WEEKS - 2)
    (folder / "deliveries.csv").unlink()
    own = {"horizon_days": 42, "vaccine.doses_per_day": 30_000, "checks.other_settings": False}
    return doseplan.load_scenario(folder, start, own | changes)


def backtest(scenario, **settings):
    settings = {
        "policies": ["optimal"],
        "starts": STARTS,
        "range_replicates": 0,
        "replicates": 4,
        "workers": 1,
    } | settings
    return doseplan.study("backtest", scenario, **settings)


@pytest.mark.slow
def test_lasting_differences_confirm_the_claim(tmp_path):
    results = backtest(country(tmp_path, reshuffled=False), range_replicates=10)
    plan, ceiling = (results["backtest"].filter(policy=name) for name in ("optimal", "hindsight"))
    assert plan["claimed_gain_pct"].min() > 0.5
    # The forecast expects differences to fade, so where they last it claims too little.
    assert (plan["realised_gain_pct"] > plan["claimed_gain_pct"]).all()
    assert (plan["direct_gain_pct"] < plan["typical_gain_pct"]).all()
    assert (plan["typical_gain_pct"] < plan["realised_gain_pct"]).all()
    assert (ceiling["realised_gain_pct"] >= plan["realised_gain_pct"] - 0.01).all()
    assert (plan["gain_p05"] < plan["gain_p95"]).all()
    assert f"It did better at {len(STARTS)} of them" in results.verdict
    forecasts = results["forecasts"]
    assert forecasts["forecast_error"].max() < 0.25
    assert forecasts["worst_reconstruction_pct"].max() < 5
    regional = by_policy(results["backtest_regions"], "infections")
    gains = (regional["pro_rata"] - regional["optimal"]).reshape(len(STARTS), -1)
    assert gains.sum(axis=1) == pytest.approx(plan["realised_gain"].to_numpy())
    assert f"or about {about(gains.sum(axis=1).mean())}." in results.verdict


@pytest.mark.slow
def test_differences_that_reshuffle_expose_it(tmp_path):
    results = backtest(country(tmp_path, reshuffled=True))
    plan = results["backtest"].filter(policy="optimal")
    assert plan["claimed_gain_pct"].min() > 0
    assert plan["realised_gain_pct"].mean() < 0.25 * plan["claimed_gain_pct"].mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reshuffled", "advice"),
    [(False, "Use optimal"), pytest.param(True, "Keep to pro_rata", marks=pytest.mark.full)],
)
def test_a_report_opens_with_the_record_and_follows_it(reshuffled, advice, tmp_path):
    results = doseplan.study("plan", country(tmp_path, reshuffled, "2030-12-02"), policies=["optimal"], workers=1)
    gain = results.comparison.filter(metric="infections").row(0, named=True)
    assert gain["verdict"] == "better"
    if reshuffled:
        assert results.decision.passed_over["optimal"] in ("lost", "unreliable")
    else:
        assert gain["deterministic_gain_pct"] > 0.5
    assert results.verdict.startswith(advice)
    assert "past dates in your data" in results.story().opening
    assert results["record"]["start"].max() <= "2030-10-17"


@pytest.mark.slow
def test_a_study_of_a_policy_that_lost_before_opens_with_the_decision(tmp_path):
    settings = {"policies": ["optimal"], "points": 2, "replicates": 8, "workers": 1}
    results = doseplan.study("breakeven", country(tmp_path, True, "2030-12-02"), **settings)
    assert results.decision.record.mean_gain_pct < results.decision.stakes.gains["infections"].expected_gain_pct
    assert "disease.latent_days" in results["assumptions"]["key"]
    assert results.story().action.startswith("Keep to pro_rata")


@pytest.mark.full
def test_a_study_that_does_not_decide_says_that_it_rests_on_the_forecast(tmp_path):
    results = doseplan.study("fairness", country(tmp_path, True, "2030-12-02"), weights=[1], rules=[], workers=1)
    assert any("rest on the forecast alone" in each for each in results.story().warnings)


@pytest.mark.full
def test_shards_and_sweeps_keep_the_record_and_the_shipments(tmp_path):
    words = ["scenario=example_country", "replicates=4", "study.gap_replicates=0", "scenario.checks.past_dates=1"]
    words += ["scenario.horizon_days=28", "scenario.checks.other_settings=false", "policies=[optimal]"]
    assert finish(*words, "hydra.run.dir=one", cwd=tmp_path)[0] == 0
    status, printed, error = finish(
        "-m", *words, "shards=2", "shard=0,1", "seed=0,1", "hydra.sweep.dir=many", cwd=tmp_path
    )
    assert status == 0, error
    assert "in the past" in printed
    whole = doseplan.load(tmp_path / "one")
    both = map(doseplan.load, (tmp_path / "many/collected/joined").iterdir())
    (joined,) = (each for each in both if each.manifest["experiment"]["setup"]["seed"] == 0)
    assert (joined.verdict, joined.decision) == (whole.verdict, whole.decision)
    assert set(joined) == set(whole)
    assert all(joined[name].equals(whole[name]) for name in ("record", "shipments", "comparison"))
    assert (joined.folder / "shipments.xlsx").exists()


def test_the_forecast_s_range_is_sized_by_the_folder_s_own_past(tmp_path):
    def spread(reshuffled):
        reports = ensemble_of(equations_of(country(tmp_path / str(reshuffled), reshuffled, "2030-12-02"))).reports[:, 3]
        return np.log(reports / reports.sum(axis=1, keepdims=True)).std(axis=0).mean()

    assert spread(True) > 1.5 * spread(False)


def test_dates_that_cannot_be_scored_are_refused_at_once(tmp_path):
    with pytest.raises(doseplan.InputError, match=r"2030-12-09 has too few reports.*choose from 2030-07-23"):
        backtest(country(tmp_path, reshuffled=False), starts=["2030-12-09"])
    with pytest.raises(doseplan.InputError, match="needs a folder of tables"):
        backtest(doseplan.two_jurisdictions())


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("name", ["us-states", pytest.param("italy-provinces", marks=pytest.mark.full)])
def test_the_real_doses_on_the_reconstruction_give_back_the_reports(name):
    folder, start = SHARED / "data" / name, datetime.date(2021, 1, 4)
    misses = realised(Afterwards.of(separated(doseplan.load_scenario(folder, start))[1])).misses
    assert len(misses) == len(pl.read_csv(folder / "regions.csv"))
    assert (np.abs(misses) < 0.1).mean() >= 0.9
