"""The knapsack rule, against Rao and Brandeau's numbers and independent answers."""

import numpy as np
import polars as pl
import pytest
from cases import SHARED, assert_these_are_the_recorded_verdicts, country, needs_shared, reference, split_of, town

import doseplan
from doseplan import InputError, Knapsack, Replay, reproduction_number, two_ages
from doseplan.control.policies.knapsack import validity_bound
from doseplan.experiments.papers import new_york, rao_brandeau
from doseplan.experiments.studies.priority import study as priority
from doseplan.model.equations import equations_of
from doseplan.presets import override
from doseplan.presets.two_ages import PEOPLE

OBJECTIVES = ("infections", "deaths", "life_years", "qalys")
NEW_YORK = SHARED / "reference" / "rao-brandeau" / "new_york_2020.csv"


def table(name):
    return reference(name, "rao-brandeau")


def case(row, **keys):
    return two_ages(multiplier=row["multiplier"], distancing=bool(row["distancing"]), horizon=row["horizon"], **keys)


@pytest.mark.parametrize("row", table("computed_outcomes").to_dicts()[::5], ids=str)
def test_outcomes_of_fixed_splits_by_the_equations_and_by_agents(row):
    scenario = case(row)
    split = split_of(scenario, [row["v1"] * PEOPLE, row["v2"] * PEOPLE])
    exact = doseplan.integrate(scenario, split).totals
    agents = Replay(scenario, engine="counts", agents=10**12).run(split).totals
    for objective in OBJECTIVES:
        assert exact[objective] / PEOPLE == pytest.approx(row[objective], rel=1e-4)
        assert agents[objective] / PEOPLE == pytest.approx(row[objective], rel=2e-3)


def test_table_3():
    for row in table("table3").to_dicts():
        percent = 100 * validity_bound(equations_of(case(row))) / PEOPLE
        assert percent == pytest.approx(row["computed_percent"], abs=0.005)
        assert percent == pytest.approx(row["published_percent"], abs=0.1)


def test_thresholds_and_reproduction_numbers():
    rows = [row for each in rao_brandeau.bounds_and_thresholds().values() for row in each]
    assert [row["quantity"] for row in rows if not row["matches"]] == ["mu_2 / mu_1", "R0"]
    assert [row["published"] for row in rows[:24]] == table("table3")["published_percent"].to_list()
    own = dict(table("thresholds").select("quantity", "computed").rows())
    order = ["b11_divided_by", "b22_times", "b21_times", "mu2_over_mu1", "L1_over_L2", "L1_over_L2"]
    wanted = [own[name] for name in (*order, "R0", "R_lowest", "R_highest")]
    assert [row["computed"] for row in rows[24:30] + rows[31:]] == pytest.approx(wanted, abs=0.001)


def test_r0_is_the_one_that_a_scenario_asks_for():
    assert reproduction_number(country(changes={"travel.share": 0})) == pytest.approx(1.8)
    assert reproduction_number(town(), on_day_0=True) == pytest.approx(1.8 * 0.99)


@pytest.mark.parametrize(
    ("objective", "wanted"),
    [("infections", [0.04, 0.01]), ("deaths", [0.01, 0.04]), ("life_years", [0.01, 0.04]), ("qalys", [0.01, 0.04])],
)
def test_with_floors_the_rule_is_the_optimum(objective, wanted):
    scenario = two_ages(objective=objective, **{"vaccine.stockpile_floor": 0.01 * PEOPLE})
    np.testing.assert_allclose(doseplan.integrate(scenario, Knapsack()).doses_sent[0, 0] / PEOPLE, wanted)
    np.testing.assert_allclose(doseplan.plan(scenario).timetable.stockpile[0] / PEOPLE, wanted, atol=1e-7)
    assert Knapsack().warning(scenario) is None


def test_far_beyond_its_bound_the_rule_fails_and_says_so():
    scenario = two_ages(horizon=730, supply=0.8, objective="infections")
    plan, rule = doseplan.plan(scenario), doseplan.integrate(scenario, Knapsack()).totals["infections"]
    assert 100 * (rule / plan.objective - 1) == pytest.approx(96.55, abs=0.5)
    assert plan.timetable.stockpile[0, 1] / PEOPLE == pytest.approx(0.0831, abs=0.002)
    assert "stockpile is 15,562,849" in Knapsack().warning(scenario)


def test_week_by_week_the_order_follows_the_epidemic():
    scenario = doseplan.Scenario(
        horizon_days=42,
        regions={"early": {"population": 1e6, "infectious": 5000}, "late": {"population": 1e6, "infectious": 1000}},
        disease={"r0": {"early": 0.7, "late": 1.6}, "infectious_days": 5},
        vaccine={"efficacy": 0.9, "doses_per_day": 1000, "minimum_per_day": 100},
    )
    course = doseplan.integrate(scenario, Knapsack())
    force = course.people[:-1:7, course.compartments.index("infectious")] * [0.7, 1.6]
    first = force.argmax(axis=1)
    assert set(first) == {0, 1}
    np.testing.assert_allclose(course.doses_sent[:, 0], 100 + 800 * np.eye(2)[np.repeat(first, 7)])
    agents = Replay(scenario, engine="counts").run(Knapsack())
    np.testing.assert_allclose(agents.doses_sent, course.doses_sent)


def test_the_rule_needs_a_vaccine_and_its_objective():
    with pytest.raises(InputError, match="rule for a vaccine"):
        Knapsack().start(country("drug"))
    with pytest.raises(InputError, match=r"needs disease\.qalys_per_death"):
        Knapsack("qalys").start(country())


def test_the_study_on_three_regions(tmp_path):
    scenario = doseplan.three_populations(case="network", horizon_days=20)
    results = doseplan.study("priority", scenario, trials=3, folder=tmp_path, workers=1)
    deaths = results["priority"].filter(objective="deaths")
    # Force of infection by hand: (2 x 150 + 0.2 x 640) / 10,000 and so on.
    force = np.array([428 / 10_000, 590 / 20_000, 878 / 40_000])
    np.testing.assert_allclose(deaths["score"], force / force[0])
    np.testing.assert_allclose(deaths["rule_doses"], [9850, 150, 0])
    assert deaths["knapsack"][0] > deaths["optimal"][0]
    flip = results["thresholds"].filter(objective="deaths", key="vaccine.efficacy.p1").row(0, named=True)
    assert (flip["factor"], flip["first_region"]) == (pytest.approx(force[1] / force[0]), "p2")
    assert results["agreement"]["agreement_pct"].max() < 100
    assert "rests on an expansion" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_the_study_answers_for_an_objective_that_the_paper_lacks():
    results = doseplan.study("priority", override(two_ages(horizon=14), {"objective": "cases"}), trials=1, workers=1)
    cases, infections = (results["priority"].filter(objective=each) for each in ("cases", "infections"))
    # With no latent stage, every infection is a case at once.
    np.testing.assert_allclose(cases["score", "knapsack"], infections["score", "knapsack"])
    assert results.verdict.startswith("For cases the rule serves young first")


@pytest.mark.full
def test_the_whole_paper():
    results = doseplan.study("reproduce", two_ages(), workers=1)
    assert_these_are_the_recorded_verdicts(results.claims)
    for row in table("table6").to_dicts():
        found = results["agreement"].filter(case=f"{row['horizon']} days", objective=row["objective"])
        assert found["agreement_pct"][0] == pytest.approx(row["printed_shares"], abs=2)


@pytest.mark.full
@pytest.mark.parametrize("row", table("computed_rule_vs_search").filter(pl.col("supply") >= 0.5).to_dicts(), ids=str)
def test_large_supplies(row):
    rows = priority.rule_and_optimum(case(row, supply=row["supply"]), row["objective"])
    assert rows["rule_doses"][1] / PEOPLE == pytest.approx(row["rule_v2"], abs=1e-4)
    assert 100 * (rows["knapsack"][0] / rows["optimal"][0] - 1) == pytest.approx(row["rule_excess_percent"], abs=0.5)


@pytest.mark.full
@needs_shared
def test_the_calibration_to_new_york(monkeypatch):
    monkeypatch.setattr(rao_brandeau, "TRIALS", 10)
    results = doseplan.study("reproduce", two_ages(), file=str(NEW_YORK), workers=1)
    fits = {row["fit"]: row for row in results["new_york_fits"].to_dicts()}
    assert new_york.observed(NEW_YORK)["deaths_mean"][-1] == pytest.approx(514, abs=0.5)
    assert fits["published"]["rmse"] == pytest.approx(35.8, abs=0.1)
    assert fits["refined"]["rmse"] <= fits["best_draw"]["rmse"] < 20
    assert 3.5 < fits["best_draw"]["r0"] < 4.6
    assert not results["calibration"].filter(pl.col("parameter") != "infectious")["identified"].any()


def test_the_search_for_a_flip_stops_at_values_that_the_scenario_refuses():
    regions = {name: {"population": 1e5, "infectious": ill} for name, ill in (("a", 1000), ("b", 500))}
    vaccine = {"efficacy": 0.3, "efficacy_against_death": 0.4, "stockpile": 1e4, "given_to": "unvaccinated"}
    rows = pl.DataFrame(priority.thresholds(town(regions=regions, vaccine=vaccine))).filter(objective="infections")
    factors = dict(rows.select("key", "factor").rows())
    assert factors["vaccine.efficacy.a"] == pytest.approx(0.5, rel=0.02)
    assert "vaccine.efficacy.b" not in factors
