"""From a folder of tables to a scenario and a shipment table."""

import datetime
import shutil

import numpy as np
import openpyxl
import polars as pl
import pytest
from cases import ROOT, SHARED, made_up, needs_shared
from commands import notes_of, run

import doseplan
from doseplan.inference.ensemble import ensemble_of
from doseplan.model.equations import equations_of
from doseplan.simulate.integrate import metrics_by_day

EXAMPLE = ROOT / "examples" / "country"
NO_CHECKS = {"checks": {"past_dates": 0, "other_settings": False}}


def table(folder, name):
    return pl.read_csv(folder / f"{name}.csv", schema_overrides={"region": pl.String})


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "country")


def test_the_example_is_what_its_script_makes(tmp_path):
    made_up(tmp_path)
    for file in tmp_path.glob("*.csv"):
        assert file.read_text() == (EXAMPLE / file.name).read_text()


@pytest.mark.parametrize("change", ["deleted", "changed"])
def test_reports_after_the_start_change_nothing(change, folder):
    before, cases = doseplan.load_scenario(folder), table(folder, "cases")
    later = pl.col("date") > "2031-01-06"
    noise = pl.Series(np.random.default_rng(0).integers(0, 10**6, len(cases)))
    altered = cases.with_columns(cases=pl.when(later).then(pl.col("cases") * 2 + noise.sort()).otherwise("cases"))
    (cases.filter(~later) if change == "deleted" else altered).write_csv(folder / "cases.csv")
    assert doseplan.load_scenario(folder) == before
    cases.filter(pl.col("date") < "2031-01-06").write_csv(folder / "cases.csv")
    assert doseplan.load_scenario(folder) != before


def test_the_forecast_s_range_holds_an_epidemic_that_goes_on_as_it_was(tmp_path):
    """The reports come from a separately written model, with a delay, a weekly rhythm and under-reporting.

    The regions are large and the epidemic is small, so that neither chance nor immunity bends the trend.
    """
    made_up(
        tmp_path,
        4,
        ages=False,
        reproduction=np.tile([1.0, 1.08, 1.16, 1.24], (14, 1)),
        prevalence=1e-4,
        size=100,
        supply_from_week=8,
    )
    scenario = doseplan.load_scenario(tmp_path, "2030-08-26", {"horizon_days": 21})
    cases = table(tmp_path, "cases")
    reported = cases.filter(date="2030-09-16")["cases"] - cases.filter(date="2030-08-26")["cases"]
    low, median, high = np.quantile(
        ensemble_of(equations_of(scenario)).reports[:, :3].sum(axis=1), [0.05, 0.5, 0.95], 0
    )
    assert (low < reported.to_numpy()).all()
    assert (reported.to_numpy() < high).all()
    assert (np.diff(median) > 0).all()


@pytest.mark.parametrize("away", [0, 1])
def test_transmission_is_fitted_after_coupling(away, folder):
    """With the user's own R of 1 and the same incidence everywhere, cases stay level however much people travel."""
    table(folder, "travel").with_columns(pl.col("travellers") * 10).write_csv(folder / "travel.csv")
    own = {"r": 1, "immune": 0.2, "weekly_infections_per_100k": 7}
    scenario = doseplan.load_scenario(folder, changes={"estimation": own, "travel.day_share_away": away})
    cases = metrics_by_day(scenario, doseplan.NoTreatment())["cases"]
    assert cases[[0, 20]] == pytest.approx(np.tile(table(folder, "regions")["population"] / 1e5, (2, 1)), rel=0.01)


def test_excluded_dates_do_not_move_the_trend(folder):
    def onsets(**estimation):
        scenario = doseplan.load_scenario(folder, changes={"estimation": estimation, "horizon_days": 14})
        return metrics_by_day(scenario, doseplan.NoTreatment())["cases"].sum()

    usual, cases = onsets(), table(folder, "cases")
    new = pl.col("cases").diff().fill_null(pl.col("cases")) * pl.when(pl.col("date") > "2030-12-31").then(
        0.6
    ).otherwise(1)
    cases.with_columns(cases=new.cum_sum().over("region").round()).write_csv(folder / "cases.csv")
    assert onsets() < 0.8 * usual
    assert onsets(exclude=["2031-01-01..2031-01-06"]) == pytest.approx(usual, rel=0.15)


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    changes = {"vaccine.capacity_per_week": {"01": 16_050, "default": 1e6}, "horizon_days": 56, **NO_CHECKS}
    # The plan then sends that region all that its clinics can give.
    changes["estimation.r"] = {"01": 1.4}
    scenario, out = doseplan.load_scenario(EXAMPLE, changes=changes), tmp_path_factory.mktemp("planned")
    return doseplan.study("plan", scenario, folder=out, workers=1), out


def test_shipments_are_whole_boxes_within_supply_and_capacity(planned):
    supply = table(EXAMPLE, "supply").head(8)
    for _, rows in planned[0]["shipments"].group_by("policy"):
        weekly = rows.group_by("date").agg(pl.sum("doses")).sort("date")
        assert weekly["date"].cast(pl.String).equals(supply["date"])
        left = supply["doses"].cum_sum() - weekly["doses"].cum_sum()
        assert left.min() >= 0
        assert left[-1] < 0.05 * supply["doses"].sum()
        assert (rows["doses"] == 100 * rows["boxes"]).all()
        assert (rows["doses"] == rows["first_doses"] + rows["second_doses"]).all()
        assert rows.filter(region="01")["doses"].max() == 16_000
        for _, own in rows.group_by("region"):
            assert own["second_doses"].to_list() == [0, 0, 0, *own["first_doses"][:-3]]


def test_shipments_keep_their_limits_and_name_those_that_bind(planned):
    rows = planned[0]["shipments"].filter(pl.col("pro_rata") > 0, policy="optimal")
    assert (rows["first_doses"] >= 0.75 * rows["pro_rata"] - 200).all()
    assert (rows["first_doses"] <= 1.5 * rows["pro_rata"] + 200).all()
    floor = rows.filter(binding_limit="floor")
    assert len(floor)
    assert floor["first_doses"].to_numpy() == pytest.approx(0.75 * floor["pro_rata"].to_numpy(), abs=200)
    assert set(rows.filter(binding_limit="capacity")["region"]) == {"01"}


def test_the_workbook_holds_the_same_shipments(planned):
    results, out = planned
    heading, *rows = openpyxl.load_workbook(out / "shipments.xlsx")["Plan"].values
    found = [(row[heading.index("region")], row[heading.index("doses")]) for row in rows]
    assert found == results["shipments"].filter(policy="optimal").select("region", "doses").rows()


def test_with_ages_the_report_separates_them_from_places(planned):
    results, _ = planned
    deaths = dict(results.deterministic.select("policy", "deaths").rows())
    assert results.scenario.objective == "deaths"
    assert "oldest_first" not in results.comparison["policy"]
    assert deaths["optimal"] <= deaths["optimal_ages"] <= deaths["oldest_first"] * (1 + 1e-5) < deaths["pro_rata"]
    assert any(note.startswith("Ages against places") for note in notes_of(results))


def test_defaults_are_stated_and_told_from_the_users_own(planned):
    origins = dict(planned[0]["assumptions"].select("key", "origin").rows())
    keys = ("limits.weekly_change", "limits.floor", "disease.latent_days", "disease.fatality")
    assert [origins[key] for key in keys] == ["default", "yours", "illustrative", "from the tables"]
    report = planned[0].story()
    (assumed,) = (each for each in report.sections if each.title == "Every value in force")
    assert ["limits.weekly_change", "0.25", "a choice"] in [row[:3] for row in assumed.table.rows]
    assert any("are only illustrative" in warning for warning in report.warnings)


@pytest.mark.slow
def test_without_ages_or_history_the_report_says_so(tmp_path):
    made_up(tmp_path, 3, ages=False, supply_from_week=5)
    results = doseplan.study("plan", doseplan.load_scenario(tmp_path, "2030-08-05", {"horizon_days": 28}), workers=1)
    assert "That is because there is too little history" in results.story().opening
    assert results.recommended == "pro_rata"
    assert "untested" in results.decision.passed_over.values()
    assert any("no age tables" in note for note in notes_of(results))
    assert 0 < results["doses_moved"]["doses_moved_pct"].max() < 50


def test_what_was_delivered_is_a_policy_with_the_same_supply(folder):
    def replayed():
        scenario = doseplan.load_scenario(folder, changes={"horizon_days": 21, **NO_CHECKS})
        return doseplan.study("plan", scenario, policies=["delivered"], workers=1)

    sent = replayed()["schedule"].filter(policy="delivered").group_by("region").agg(pl.sum("doses")).sort("region")
    real = table(folder, "deliveries").head(18).group_by("region").agg(pl.sum("doses")).sort("region")
    assert sent["doses"].to_numpy() == pytest.approx(real["doses"].to_numpy())
    table(folder, "deliveries").with_columns(pl.col("doses") * 11 // 10).write_csv(folder / "deliveries.csv")
    with pytest.raises(doseplan.InputError, match="same doses as the others"):
        replayed()


@pytest.mark.slow
def test_next_week_follows_this_weeks_files(folder, tmp_path):
    """Three weeks were shipped, and the second doses of the first of them fall due now."""
    for name in ("cases", "deliveries"):
        table(folder, name).filter(pl.col("date") < "2031-01-27").write_csv(folder / f"{name}.csv")
    words = ("study=next_week", "scenario=folder", f"scenario.path={folder}", "scenario.horizon_days=28", "workers=1")
    assert run(*words, "scenario.checks.past_dates=0", f"hydra.run.dir={tmp_path / 'out'}") == 0
    results = doseplan.load(tmp_path / "out")
    assert any("not on the 2031-01-06 of scenario.yaml" in each for each in results.story().warnings)
    rows = results["next_week"].filter(policy="optimal")
    supply = table(folder, "supply")["doses"]
    assert set(rows["date"].cast(pl.String)) == {"2031-01-27"}
    assert supply[3] - 600 <= rows["doses"].sum() <= supply[3]
    assert rows["second_doses"].sum() == pytest.approx(supply[0], rel=0.01)


def test_a_study_of_tables_can_be_run_again(planned, tmp_path):
    results, out = planned
    assert run(f"rerun={out}", "workers=1", f"hydra.run.dir={tmp_path / 'again'}") == 0
    assert doseplan.load(tmp_path / "again")["shipments"].equals(results["shipments"])


@pytest.mark.parametrize(
    ("start", "changes", "message"),
    [
        ("2030-07-10", {"vaccine.doses_per_day": 1000}, "a forecast needs 14 days"),
        ("2030-09-02", {}, "the doses run from 2031-01-06"),
        ("2032-01-01", {"vaccine.doses_per_day": 1000}, "the case reports end on"),
        ("next week", {}, "scenario.start"),
        (None, {"ensemble.onward_shares": [1, 0.5]}, "give the least first"),
        (None, {"estimaton.immune": 1}, "estimation"),
        (None, {"estimation.r": {"Atlantis": 1.2}}, "Atlantis"),
        (None, {"limits.floor": 1.2}, "limits.floor"),
    ],
)
def test_bad_settings_are_refused_by_name(start, changes, message):
    with pytest.raises(doseplan.InputError, match=message):
        doseplan.load_scenario(EXAMPLE, start, changes)


def test_scenario_yaml_beside_tables_is_only_data(folder, monkeypatch):
    monkeypatch.setenv("SECRET", "hidden")
    (folder / "scenario.yaml").write_text(
        "start: 2031-01-06\nname: ${oc.env:SECRET}\ntables: {supply: {cumulative: false}}"
    )
    assert doseplan.load_scenario(folder).name == "${oc.env:SECRET}"
    (folder / "scenario.yaml").write_text("start: 2031-01-06\nname: !!python/name:os.getcwd\n")
    with pytest.raises(doseplan.InputError, match=r"scenario\.yaml"):
        doseplan.load_scenario(folder)


@needs_shared
@pytest.mark.parametrize(
    ("name", "people", "doses"), [("us-states", 328_239_523, 193_349_685), ("italy-provinces", 60_359_546, 13_554_481)]
)
def test_real_folders_need_nothing_but_a_date(name, people, doses):
    scenario = doseplan.load_scenario(SHARED / "data" / name, datetime.date(2021, 1, 4))
    assert sum(region.population for region in scenario.regions.values()) == people
    assert sum(scenario.vaccine.deliveries.values()) == doses
