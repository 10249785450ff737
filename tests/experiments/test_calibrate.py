"""study=calibrate recovers what generated the data, and says what it cannot."""

import datetime
import runpy

import numpy as np
import pytest
from cases import ROOT, country, outbreak, town
from commands import notes_of

import doseplan
from doseplan import InputError, NoTreatment, ProRata, Replay
from doseplan.experiments.studies.calibrate.fitting import Range
from doseplan.experiments.studies.calibrate.observed import read_counts
from doseplan.inputs.tables import TableOptions


def write_deaths(path, course, start=None):
    dead = course.strata.by_region(course.people[1:, course.compartments.index("dead")])
    lines = [
        f"{start + datetime.timedelta(day) if start else day},{region},{count:.0f}"
        for day, row in enumerate(dead)
        for region, count in zip(course.strata.regions, row, strict=True)
    ]
    path.write_text("\n".join([f"{'date' if start else 'day'},region,cumulative deaths", *lines]))
    return str(path)


def calibrate(scenario, file, parameters, **settings):
    return doseplan.study(
        "calibrate", scenario, file=file, parameters=parameters, workers=1, **{"draws": 60, "samples": 100} | settings
    )


@pytest.mark.slow
def test_known_values_are_recovered_from_agents(tmp_path):
    truth = country(changes={"disease.fatality.old": 0.2})
    file = write_deaths(tmp_path / "deaths.csv", Replay(truth, engine="counts").run(NoTreatment()), truth.start)
    parameters = {"disease": {"r0": {"north": [1, 3], "01": [1, 3]}}, "disease.fatality.old": [0.01, 0.5]}
    results = calibrate(country(changes={"disease.r0": 1.3}), file, parameters, folder=tmp_path / "fit")
    assert results["calibration"]["value"].to_list() == pytest.approx([1.5, 1.8, 0.2], rel=0.06)
    assert results["calibration"]["identified"].all()
    fitted = doseplan.load_scenario(tmp_path / "fit")
    assert (fitted.disease.r0["01"], fitted.horizon_days) == (results["calibration"]["value"][1], 56)


@pytest.mark.slow
def test_a_stay_in_a_declared_model_is_recovered(tmp_path):
    file = write_deaths(tmp_path / "deaths.csv", doseplan.integrate(outbreak(), NoTreatment()))
    guess = outbreak({"model.compartments.ill.days": 8, "disease.r0.hills": 1.1})
    results = calibrate(guess, file, {"model.compartments.ill.days": [2, 10], "disease.r0.hills": [1, 3]})
    assert results["calibration"]["value"].to_list() == pytest.approx([5, 1.8], rel=0.02)
    assert results.story().action == "Plan with the fitted values."


@pytest.mark.full
def test_parameters_that_only_act_as_a_product_are_named(tmp_path):
    file = write_deaths(tmp_path / "deaths.csv", doseplan.integrate(town(1e8), NoTreatment()))
    parameters = {"disease.r0": [1, 3], "disease.fatality": [0.005, 0.05], "reported_share": [0.2, 1]}
    results = calibrate(town(1e8, {"disease.denominator": "living"}), file, parameters)
    r0, fatality, reported = results["calibration"].to_dicts()
    assert fatality["value"] * reported["value"] == pytest.approx(0.01, rel=0.02)
    assert not fatality["identified"]
    assert "reported_share" in fatality["confused_with"]
    assert (r0["value"], r0["identified"]) == (pytest.approx(1.8, rel=0.01), True)
    assert any("cannot tell" in note for note in notes_of(results))
    assert results.story().action.startswith("Take one of disease.fatality and reported_share from other sources")


@pytest.mark.slow
def test_data_that_arose_under_a_policy(tmp_path):
    truth = town(1e8, horizon_days=20, vaccine={"efficacy": 0.7, "doses_per_day": 2e6})
    file = write_deaths(tmp_path / "deaths.csv", doseplan.integrate(truth, ProRata()))
    results = calibrate(truth, file, {"vaccine.efficacy": [0.1, 1]}, policy="pro_rata", draws=2)
    assert results["calibration"]["value"][0] == pytest.approx(0.7, abs=0.005)


def test_counts_are_placed_by_date_whatever_the_order(tmp_path):
    file = tmp_path / "cases.csv"
    file.write_text("Date;Cases\n2021-01-05;30\n\n2021-01-03;10\n2021-01-04;15\n2021-01-07;50\n")
    totals = read_counts(file, country(), "cases", TableOptions(cumulative=True))
    np.testing.assert_array_equal(totals.daily[:, 0], [5, 15, 10, 10])
    new = read_counts(file, country(), "cases", TableOptions(cumulative=False, missing="unknown"), "2021-01-05")
    np.testing.assert_array_equal(new.daily[:, 0], [15, 30])


def test_a_rare_gap_in_daily_counts_is_left_out_of_the_fit(tmp_path):
    (file := tmp_path / "deaths.csv").write_text(RISING.replace("7,49\n", ""))
    daily = read_counts(file, town(), "deaths", TableOptions()).daily[:, 0]
    np.testing.assert_array_equal(daily[5:10], [9, 11, np.nan, np.nan, 17])


@pytest.mark.slow
@pytest.mark.parametrize("form", ["totals", "iso weeks"])
def test_weekly_counts_give_the_same_r0_as_daily_ones(tmp_path, form):
    start, truth = datetime.date(2021, 1, 4), town(1e8, horizon_days=56, start="2021-01-04")
    course = doseplan.integrate(truth, NoTreatment())
    dead = course.people[::7, course.compartments.index("dead"), 0].round()
    sundays = [start + datetime.timedelta(7 * week - 1) for week in range(len(dead))]
    lines = [
        "week ending;cumulative deaths",
        *(f"{day:%d.%m.%Y};{count:.0f}" for day, count in zip(sundays, dead, strict=True)),
    ]
    if form == "iso weeks":
        lines = [
            "week,new deaths",
            *(f"{day:%G-W%V},{n:.0f}" for day, n in zip(sundays[1:], np.diff(dead), strict=True)),
        ]
    (file := tmp_path / "deaths.csv").write_text("\n".join(lines))
    results = calibrate(truth, str(file), {"disease.r0": [1, 3]}, draws=10)
    assert results["calibration"]["value"][0] == pytest.approx(1.8, rel=0.002)
    assert f"{dead[-1]:,.0f} deaths by the end" in " ".join(notes_of(results))


RISING = "day,cumulative deaths\n" + "".join(f"{day},{day**2}\n" for day in range(20))


@pytest.mark.parametrize(
    ("text", "parameters", "message"),
    [
        (RISING, {}, "name what to fit"),
        (RISING, {"disease.fatalty": [0, 1]}, "did you mean 'fatality'"),
        (RISING, {"disease.r0": [2, 1]}, "low must be below high"),
        (RISING, {"disease.fatality": [0, 2]}, "must be a share"),
        (RISING + "3,10\n", {"disease.r0": [1, 2]}, "row 5 and row 22 are both for"),
        (RISING + "20,many\n", {"disease.r0": [1, 2]}, "row 22: 'many' under 'cumulative deaths' is not a number"),
        ("day,cumulative deaths\n0,5\n1,3\n2,6\n3,2\n", {"disease.r0": [1, 2]}, "cumulative=false"),
        ("day,cumulative deaths\n0,5\n1,6\n", {"disease.r0": [1, 2]}, "too few"),
        ("date,deaths\n4/1/21,5\n", {"disease.r0": [1, 2]}, "date_order=day_first"),
        ("day,region,deaths\n0,twon,5\n", {"disease.r0": [1, 2]}, "did you mean 'town'"),
        ("day,cases\n0,5\n", {"disease.r0": [1, 2]}, "no column is clearly the deaths"),
    ],
)
def test_bad_input_is_refused(tmp_path, text, parameters, message):
    (tmp_path / "deaths.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        calibrate(town(), str(tmp_path / "deaths.csv"), parameters)


@pytest.mark.slow
def test_a_folder_is_not_reused_for_changed_data(tmp_path):
    file = tmp_path / "deaths.csv"
    file.write_text(RISING)
    calibrate(town(), str(file), {"disease.r0": [1, 2]}, folder=tmp_path / "fit", draws=2)
    file.write_text(RISING + "20,400\n")
    with pytest.raises(InputError, match=r"the contents of deaths\.csv"):
        calibrate(town(), str(file), {"disease.r0": [1, 2]}, folder=tmp_path / "fit", draws=2)


@pytest.mark.slow
def test_late_and_incomplete_reports_do_not_bias_the_fit(tmp_path):
    dead = doseplan.integrate(town(1e8), NoTreatment()).by_stage()["dead"][:, 0]
    daily = np.append(np.zeros(6), np.diff(dead))[:40] * np.append(np.ones(37), [0.7, 0.3, 0.05])
    (tmp_path / "deaths.csv").write_text(
        "day,deaths\n" + "".join(f"{day},{each:.0f}\n" for day, each in enumerate(daily))
    )
    settings = {"reporting_delay_days": 6, "cumulative": False}
    results = calibrate(town(1e8), str(tmp_path / "deaths.csv"), {"disease.r0": [1, 3]}, **settings)
    assert results["calibration"]["value"].item() == pytest.approx(town().disease.r0, rel=0.005)
    assert results["fit_quality"]["counts_left_out"].item() == 3


@pytest.fixture(scope="module")
def benchmark():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "benchmarks")
        return runpy.run_path(ROOT / "benchmarks" / "economics.py")


def test_the_draws_follow_a_ridge_from_end_to_end(benchmark):
    """If the data fix only a x b = 0.01, flat priors leave a with a density of 1 / a, from 0.01 to 0.05."""
    ranges = {"a": Range(low=0.005, high=0.05), "b": Range(low=0.2, high=1)}
    draws = benchmark["draws_from"](ranges, lambda at: np.full(30, 1e6 * at["a"] * at["b"]), np.full(30, 1e4), 0)
    np.testing.assert_allclose(draws.prod(axis=1), 0.01, rtol=0.01)
    levels = np.array([0.05, 0.5, 0.95])
    np.testing.assert_allclose(np.quantile(draws[:, 0], levels), 0.01 * 5**levels, rtol=0.1)


@pytest.mark.full
@pytest.mark.parametrize("noise", ["each case by chance", pytest.param("negative binomial", marks=pytest.mark.full)])
def test_the_intervals_cover_the_truth_nine_times_in_ten(benchmark, noise):
    curve, replayed = benchmark["cases_by_r0"](100), benchmark["replayed_cases"](100, 0, 200)
    epidemics = enumerate(benchmark["replayed_cases"](100, 1, 300))
    held = np.mean([benchmark["covers"](curve, seed, noise, cases, replayed) for seed, cases in epidemics], axis=0)
    assert 0.85 <= held.min() <= held.max() <= 0.95


@pytest.mark.slow
def test_a_fit_flows_into_a_stress_test_and_a_robust_plan(tmp_path):
    vaccine = {"efficacy": 0.7, "doses_per_day": 2000}
    truth = town(vaccine=vaccine, decision_days=10)
    deaths = np.random.default_rng(0).poisson(
        np.diff(doseplan.integrate(truth, NoTreatment()).by_stage()["dead"][:, 0])
    )
    (file := tmp_path / "deaths.csv").write_text(
        "day,new deaths\n" + "".join(f"{at},{n}\n" for at, n in enumerate(deaths))
    )
    parameters = {"disease.r0": [1, 3], "regions.town.infectious": [1000, 50_000]}
    fitted = calibrate(truth, str(file), parameters, folder=tmp_path / "fit", samples=200)
    samples = fitted["samples"]
    assert np.abs((samples.mean().row(0) - np.array([1.8, 10_000])) / samples.std().row(0)).max() < 3
    behaviour = doseplan.Behaviour(samples=str(tmp_path / "fit" / "samples.csv"))
    settings = {"engine": "counts", "replicates": 60, "workers": 1, "robust": {"draws": 4}, "gap_replicates": 2}
    drawn = doseplan.stress(truth, policies=["robust"], behaviour=behaviour, **settings)["outcomes"]
    # More cases at the start explain the same deaths with slower growth.
    for table in (samples, drawn):
        assert np.corrcoef(table[list(parameters)].to_numpy().T)[0, 1] < -0.5
