"""From weekly reports of a clustered outbreak to a backtest, a recommendation and next week's shipments."""

import datetime

import numpy as np
import polars as pl
import pytest
from commands import notes_of
from polars.testing import assert_frame_equal

import doseplan
from doseplan.country.realised import Afterwards, realised
from doseplan.country.source import separated
from doseplan.experiments.analysis.equivalents import Equivalents
from doseplan.experiments.run.backtesting import Trial, _score
from doseplan.simulate.integrate import metrics_by_day

START, REGIONS = datetime.date(2030, 3, 4), ("port", "hills", "plain", "island")


def folder(path, later=1.0):
    """Weekly reports, mostly from the port, with a few cases in two regions and none in the last."""
    weeks = np.arange(24)[:, None]
    new = np.random.default_rng(1).poisson(np.array([90, 6, 2, 0]) * np.exp(0.03 * weeks))
    dates = [datetime.date(2030, 1, 5) + datetime.timedelta(7 * week) for week in range(len(new))]
    new = np.where(np.array(dates)[:, None] > START, new[:, ::-1] * later if later != 1 else new, new)
    rows = {"date": np.repeat(dates, 4).tolist(), "region": REGIONS * len(new), "cases": new.cumsum(axis=0).ravel()}
    path.mkdir(exist_ok=True)
    pl.DataFrame(rows).write_csv(path / "cases.csv")
    pl.DataFrame({"region": REGIONS, "population": [200_000] * 4}).write_csv(path / "regions.csv")
    settings = {"pathogen": "ebola", "horizon_days": 42, "vaccine.doses_per_day": 2000}
    return doseplan.load_scenario(path, START, settings | {"checks": {"past_dates": 0, "other_settings": False}})


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return folder(tmp_path_factory.mktemp("outbreak"))


def test_hotspots_follows_its_formula_and_stops_at_most_people(scenario):
    course = doseplan.integrate(scenario, doseplan.Hotspots())
    history = np.array(list(scenario.history.reports.values()))
    recent, before = history[:, -14:].sum(axis=1), history[:, -28:-14].sum(axis=1)
    # In this run the first reports are prompt, and only a late one leaves the history as it is.
    first = doseplan.integrate(scenario, doseplan.Hotspots(), reporting_delay_days=7).doses_sent[0, 0]
    weights = ((recent + 0.5) * (recent + 5 * (recent.sum() + 1) / (before.sum() + 1)) / (before + 5)) ** 4
    assert first == pytest.approx(2000 * weights / weights.sum(), rel=1e-4, abs=1e-6)
    assert course.doses_sent.sum() == pytest.approx(42 * 2000)
    plenty = doseplan.integrate(doseplan.override(scenario, {"vaccine.doses_per_day": 13_000}), doseplan.Hotspots())
    assert plenty.doses_sent.sum(axis=(0, 1)).max() == pytest.approx(160_000, rel=0.01)


def test_a_few_cases_are_reconstructed_and_policies_read_the_real_reports(scenario):
    source = separated(scenario)[1]
    followed = realised(Afterwards.of(source))
    assert followed.share_reconstructed == 1
    cases = np.vstack([np.zeros((7, 4)), followed.reports.real_cases[:14]])
    seen = followed.reports(cases)
    real = pl.read_csv(source.folder / "cases.csv").filter(date="2030-03-16")["cases"]
    real -= pl.read_csv(source.folder / "cases.csv").filter(date="2030-03-09")["cases"]
    assert seen.counts[-7:].sum(axis=0) == pytest.approx(real.to_numpy())
    # The last report, of Saturday, is two days old on Monday, on top of the five days that reports take.
    assert seen.delay_days == 6
    assert followed.reports(cases / 2).counts[-1] == pytest.approx(seen.counts[-1] / 2, abs=1e-6)


def test_direct_protection_is_what_the_dosed_are_spared(scenario):
    followed = realised(Afterwards.of(separated(scenario)[1]))
    untreated, dosed = (
        _score(followed, each, scenario, False) for each in (doseplan.NoTreatment(), doseplan.ProRata())
    )
    infections = untreated.course.totals["infections"]
    assert untreated.direct == pytest.approx(infections, rel=0.002)
    days = np.arange(42) + 0.5
    protected = 0.84 * 2000 / 800_000 * days
    by_day = metrics_by_day(followed.scenario, doseplan.NoTreatment())["infections"].sum(axis=1)
    assert 1 - dosed.direct / untreated.direct == pytest.approx(protected @ by_day / by_day.sum(), rel=0.03)
    assert dosed.course.totals["infections"] < dosed.direct


def test_pro_rata_with_the_extra_doses_matches_the_gain(scenario):
    rule, own = (doseplan.integrate(scenario, each) for each in (doseplan.ProRata(), doseplan.Hotspots()))
    found = Equivalents.of(scenario).columns(own)
    more = doseplan.override(scenario, {"vaccine.doses_per_day": 2000 + found["extra_doses"] / 42})
    gain = rule.totals["infections"] - doseplan.integrate(more, doseplan.ProRata()).totals["infections"]
    assert gain == pytest.approx(rule.totals["infections"] - own.totals["infections"], rel=0.02)
    assert found["multiple_of_pro_rata"] > 2


@pytest.mark.slow
def test_later_reports_change_no_plan_and_no_first_shipment(scenario, tmp_path):
    settings = {"policies": ["optimal", "hotspots"], "candidates": ["replan"], "replicates": 4, "workers": 1}
    settings |= {"starts": [START], "range_replicates": 0}
    one, other = (doseplan.study("backtest", each, **settings) for each in (scenario, folder(tmp_path, later=3)))
    fixed = (pl.col("policy") == "optimal") | ((pl.col("date") == str(START)) & (pl.col("policy") != "hindsight"))
    shipped = [each["backtest_shipments"] for each in (one, other)]
    assert shipped[0].filter(fixed).equals(shipped[1].filter(fixed))
    assert not shipped[0].filter(policy="replan").equals(shipped[1].filter(policy="replan"))
    assert shipped[0].filter(policy="replan")["first_doses"].sum() == pytest.approx(42 * 2000)
    gains = one["backtest"].filter(pl.col("policy") != "hindsight")
    assert (gains["realised_gain_pct"] > gains["direct_gain_pct"]).all()
    assert (gains["direct_gain_pct"] > 5).all()
    assert one.recommended in ("hotspots", "replan")
    assert one.verdict.startswith(f"Use {one.recommended}, ")


@pytest.mark.slow
def test_next_week_leads_with_the_recommended_policy(scenario):
    results = doseplan.study("next_week", scenario, workers=1)
    assert results["recommendation"]["policy"].sort().to_list() == ["hotspots", "none", "optimal", "pro_rata", "replan"]
    assert results.recommended in ("hotspots", "replan")
    assert results["next_week"]["policy"][0] == results["shipments"]["policy"][0] == results.recommended
    assert results.story().action.startswith(f"Use {results.recommended},")
    assert results.story().table.caption.startswith(f"What {results.recommended} sends")
    assert results["deterministic"].filter(policy=results.recommended)["multiple_of_pro_rata"].item() > 1.5
    assert "COVID-19" not in " ".join(notes_of(results))


@pytest.mark.slow
def test_what_is_borrowed_from_covid_19_is_said_first(scenario):
    settings = {"policies": ["hotspots"], "replicates": 2, "gap_replicates": 0, "workers": 1}
    assert "COVID-19" not in " ".join(notes_of(doseplan.stress(scenario, **settings)))
    unnamed = separated(scenario)[1].with_fields({"pathogen": None})
    unnamed = doseplan.load_scenario(unnamed.folder, changes=unnamed.given)
    assert doseplan.stress(unnamed, **settings).story().warnings[0].startswith("COVID-19 is assumed")


@pytest.mark.slow
def test_next_week_tries_only_the_past_dates_that_are_new_or_revised(tmp_path, monkeypatch):
    tried, of = [], Trial.of
    monkeypatch.setattr(
        Trial, "of", lambda known, *given, **more: tried.append(known.source.start) or of(known, *given, **more)
    )
    folder(tmp_path / "tables")

    def record(weeks_later, cache="plans"):
        tried.clear()
        settings = {"pathogen": "ebola", "horizon_days": 14, "vaccine.doses_per_day": 2000}
        settings["checks"] = {"past_dates": 2, "other_settings": False}
        scenario = doseplan.load_scenario(tmp_path / "tables", START + datetime.timedelta(weeks=weeks_later), settings)
        options = {"policies": ["hotspots"], "candidates": [], "replicates": 2, "workers": 1}
        return doseplan.study("plan", scenario, cache=str(tmp_path / cache), **options)["record"]

    first = record(8)
    assert len(tried) == 2
    later = record(10)
    assert list(map(str, tried)) == [later["start"][-1]]
    assert later.row(0) == first.row(1)
    assert_frame_equal(later, record(10, cache="empty"))
    cases = pl.read_csv(file := tmp_path / "tables" / "cases.csv")
    cases.with_columns(pl.col("cases") + 40 * (pl.col("date") > later["start"][0])).write_csv(file)
    assert record(10).row(0) != later.row(0)
    assert len(tried) == 2
