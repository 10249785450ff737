import re

import numpy as np
import polars as pl
import pytest
from cases import (
    HEAD,
    MONTH,
    Sends,
    assert_these_are_the_recorded_verdicts,
    country,
    published,
    published_plan,
    reference,
    town,
)
from commands import notes_of
from polars.testing import assert_frame_equal

import doseplan
from doseplan import InputError, ProRata, Replay
from doseplan.experiments.analysis.statistics import Paired

QUICK = {"engine": "counts", "workers": 1, "planner": {"starts": 1}}
UNCERTAIN_EFFICACY = doseplan.Behaviour(uncertain={"efficacy": {"distribution": "uniform", "low": 0.8, "high": 1}})


@pytest.fixture(scope="module")
def stressed():
    policies = {"oldest": doseplan.GroupsInTurn(("old",)), "twin": ProRata(), "none": "none"}
    return doseplan.stress(country(), policies=policies, agents=50_000, replicates=30, gap_replicates=2, workers=1)


def test_the_comparison_follows_from_the_outcomes(stressed):
    deaths = stressed.outcomes.pivot("policy", index="replicate", values="deaths")
    baseline, policy = deaths["pro_rata"].to_numpy(), deaths["oldest"].to_numpy()
    row = stressed.comparison.filter(policy="oldest", metric="deaths").row(0, named=True)
    assert row["gain_pct"] == pytest.approx(100 * (1 - policy.mean() / baseline.mean()))
    assert row["gain_p05"] == pytest.approx(np.percentile(100 * (1 - policy / baseline), 5))
    assert row["win_share"] == (policy < baseline).mean()
    assert row["ci_low"] < row["gain_pct"] < row["ci_high"]
    assert stressed.verdict.startswith("Use oldest, the rule that first serves old. oldest still beats pro_rata")
    regret = (deaths["none"] - deaths.drop("replicate").min_horizontal()).mean()
    assert stressed.summary.filter(policy="none", metric="deaths")["regret"][0] == pytest.approx(regret)


def test_identical_policies_differ_by_exactly_zero(stressed):
    twin = stressed.comparison.filter(policy="twin")
    assert set(twin["gain"]) == set(twin["gain_ci_high"]) == {0}
    assert set(twin["verdict"]) == {"unresolved"}
    assert twin.filter(metric="cost")["gain_pct"][0] is None


def test_the_tables_add_up(stressed):
    outcomes, headline = stressed.outcomes, {"policy": "oldest", "metric": "deaths"}
    main = stressed.comparison.filter(**headline).row(0, named=True)
    np.testing.assert_allclose(
        outcomes["doses_supplied"], outcomes.select("doses_given", "doses_wasted", "doses_left").sum_horizontal()
    )
    assert stressed.regions.filter(**headline)["gain"].sum() == pytest.approx(main["gain"])
    assert stressed.regions["region"].unique(maintain_order=True).to_list() == ["north", "01", "south"]
    dead = (
        stressed.trajectories.filter(day=56)
        .group_by("policy", "replicate", maintain_order=True)
        .agg(pl.col("dead").sum())
    )
    np.testing.assert_allclose(dead["dead"], outcomes["deaths"])
    assert stressed.schedule.filter(policy="pro_rata")["doses"].sum() == pytest.approx(outcomes["doses_supplied"][0])
    equity = dict(stressed.equity.select("policy", "gini_doses_given").rows())
    assert equity["none"] is None
    assert equity["oldest"] > 2 * equity["pro_rata"]


@pytest.mark.slow
def test_the_gap_is_put_down_to_the_behaviour_that_causes_it():
    behaviour = doseplan.Behaviour(drift_to_pro_rata=1, unreported=0.5)
    results = doseplan.stress(
        published(), policies={"plan": published_plan()}, behaviour=behaviour, agents=10**13, replicates=3, **QUICK
    )
    changes = dict(results.gap.select("source", "change_pct").rows())
    assert changes == pytest.approx(
        {"chance": 0, "unreported": 0, "drift_to_pro_rata": -0.297, "interaction": 0, "sampling_error": 0}, abs=0.003
    )


def test_each_term_of_the_gap_is_what_a_replay_with_that_behaviour_alone_gives():
    scenario, policy = country(changes={"horizon_days": 28}), doseplan.GroupsInTurn(("old",))
    levels, huge = {"refusal": 0.6, "drift_to_pro_rata": 0.4}, {"agents": 10**14}

    def gain_pct(**behaviour):
        replay = Replay(scenario, doseplan.Behaviour(**behaviour), engine="counts", **huge)
        return 100 * (1 - replay.run(policy).totals["deaths"] / replay.run(ProRata()).totals["deaths"])

    settings = {"policies": {"oldest": policy}, "behaviour": doseplan.Behaviour(**levels), "replicates": 2}
    changes = dict(doseplan.stress(scenario, **settings, **huge, **QUICK).gap.select("source", "change_pct").rows())
    alone = {name: gain_pct(**{name: level}) - gain_pct() for name, level in levels.items()}
    together = gain_pct(**levels) - gain_pct()
    assert min(abs(change) for change in alone.values()) > 0.1
    assert changes == pytest.approx(
        alone | {"chance": 0, "interaction": together - sum(alone.values()), "sampling_error": 0}, abs=0.02
    )


def test_it_says_plainly_when_the_rule_is_better_or_good_enough():
    settings = {"policies": {"all_to_j2": Sends({"vaccine": [0, 1e5]})}, "behaviour": "none", "replicates": 5, **QUICK}
    assert "pro_rata is the better choice" in doseplan.stress(published(), **settings).verdict
    assert "pro_rata is good enough" in doseplan.stress(published(), negligible_pct=50, **settings).verdict


@pytest.mark.full
def test_precision_runs_until_the_interval_is_that_narrow_or_the_cap():
    settings = {"policies": ["largest_region"], "behaviour": "none", "agents": 20_000, "replicates": 2} | QUICK
    narrow, capped = (
        doseplan.stress(country(changes={"horizon_days": 14, "objective": "infections"}), **settings | more)
        for more in ({"precision": 0.15}, {"precision": 1e-9, "max_replicates": 50})
    )
    row = narrow.comparison.filter(metric="infections").row(0, named=True)
    assert 0.1 < row["ci_high"] - row["ci_low"] <= 0.15
    assert row["replicates"] > 40
    assert capped.manifest["replicates"] == 50
    assert "still wider" in (capped.folder / "report.html").read_text()


@pytest.mark.full
def test_intervals_cover_the_gain_of_the_equations():
    scenario = published(horizon_days=40)
    policies = (ProRata(), Sends({"vaccine": [50_000, 15_000]}))
    replay = Replay(scenario, engine="counts", steps_per_day=16)
    exact = [doseplan.integrate(scenario, policy, daily=True).totals["cases"] for policy in policies]
    cases = np.array([[replay.run(policy, each).totals["cases"] for each in range(8000)] for policy in policies])
    ends = np.array([Paired.of(*trial).interval_pct for trial in np.split(cases, 1000, axis=1)])
    truth = 100 * (1 - exact[1] / exact[0])
    assert 0.93 < ((ends[:, 0] < truth) & (truth < ends[:, 1])).mean() < 0.97


def twins():
    """Two regions under the same constant hazard. Sending to a rather than b gains in proportion to e_a - e_b."""
    regions = {name: {"population": 1e9, "infectious": 1e6} for name in "ab"}
    disease = {"transmission_per_day": 0.1, "latent_days": 1e9, "infectious_days": 1e9}
    scenario = town(regions=regions, disease=disease, horizon_days=2, vaccine={"efficacy": 0.6, "doses_per_day": 1e7})
    policies = {"to_a": Sends({"vaccine": [1e7, 0]}), "to_b": Sends({"vaccine": [0, 1e7]})}
    return {"scenario": scenario, "policies": policies, "baseline": "to_b", "behaviour": "none", "workers": 1}


@pytest.mark.slow
def test_breakeven_recovers_a_known_level_and_maps_it():
    second = {"second_parameter": "scenario.vaccine.efficacy.b", "second_range": (0.1, 0.9), "points": 4}
    results = doseplan.study("breakeven", **twins(), parameter="vaccine.efficacy.a", replicates=20, **second)
    found = results.breakeven.row(0, named=True)
    assert found["ci_low"] < 0.6 < found["ci_high"] < found["ci_low"] + 0.02
    assert re.search(r"to_b is shown to do better at \d+ of the levels below.* to_a is .* above that", results.verdict)
    assert results.story().action.startswith("Use to_a if vaccine.efficacy.a is above about 0.6,")
    assert (results.map["gain_pct"].sign() == (results.map["level"] - results.map["second_level"]).sign()).all()


def test_breakeven_says_when_there_is_none():
    results = doseplan.study("breakeven", **twins(), parameter="vaccine.efficacy.a", range=(0.7, 1), replicates=5)
    assert results.verdict == (
        "There is no break-even in vaccine.efficacy.a from 0.7 to 1. to_a is shown to do better at 7 of the 7 levels."
    )


def test_breakeven_says_when_a_parameter_does_nothing():
    results = doseplan.study("breakeven", **twins(), parameter="behaviour.poor_adherence", points=2, replicates=2)
    assert results.verdict.endswith("poor_adherence has no effect on the gain in this scenario.")


def test_breakeven_does_not_trust_a_straight_line_across_a_bend():
    # The gain rises with a's capacity, is zero at 6e6 a day, and is flat from 1e7 on.
    settings = twins() | {"agents": 10**15, "replicates": 3, "points": 2}
    settings["scenario"] = doseplan.override(
        settings["scenario"], {"vaccine.efficacy.a": 1, "vaccine.capacity_per_day": 1e9}
    )
    found = doseplan.study("breakeven", **settings, parameter="vaccine.capacity_per_day.a", range=(0, 1e9)).breakeven
    assert found["ci_low"][0] < 6e6 < found["ci_high"][0]


def test_the_plan_is_made_on_the_centre_of_an_uncertain_input():
    results = doseplan.study(
        "plan", published(horizon_days=7), policies=["none"], behaviour=UNCERTAIN_EFFICACY, workers=1
    )
    assert results.scenario.vaccine.efficacy == pytest.approx(0.9)


def test_an_outbreak_too_small_for_the_agents_is_refused_or_warned_of():
    scenario = town(
        5e7, {"regions.town.infectious": 15, "horizon_days": 7}, vaccine={"efficacy": 1, "doses_per_day": 9}
    )
    with pytest.raises(InputError, match=r"only 0\.3 would be infected.*engine=counts"):
        doseplan.stress(scenario, policies=["none"], engine="compiled")
    settings = {"policies": ["none"], "behaviour": "none", "replicates": 2, "workers": 1}
    (note,) = [each for each in notes_of(doseplan.stress(scenario, agents=10**6, **settings)) if "few infected" in each]
    assert "agents=50000000" in note
    replay = doseplan.stress(scenario, **settings).manifest["replay"]
    assert (replay["engine"], replay["agents"]) == ("counts", 5e7)


def test_robustness_reports_a_tie():
    worlds = [{"behaviour.refusal": 0}, {"behaviour.refusal": 0.1}]
    results = doseplan.study(
        "robustness",
        published(horizon_days=21),
        policies=["optimal"],
        behaviour="none",
        worlds=worlds,
        replicates=2,
        **QUICK,
    )
    assert "tie as the safest choice" in results.verdict


@pytest.mark.full
def test_sobol_recovers_known_indices_and_the_rule_holds_on_fresh_draws():
    ranges = {"vaccine.efficacy.a": (0, 1), "vaccine.efficacy.b": (0.25, 0.75), "behaviour.unreported": (0, 0.5)}
    results = doseplan.study("sensitivity", **twins(), ranges=ranges, samples=128, fresh_samples=200, agents=10**13)
    np.testing.assert_allclose(
        results.sobol.select("first_order", "total"), [[0.8] * 2, [0.2] * 2, [0] * 2, [0] * 2], atol=0.03
    )
    rule = results.rule.row(0, named=True)
    assert (rule["parameter"], rule["side"]) == ("vaccine.efficacy.a", "below")
    assert rule["threshold"] == pytest.approx(0.5, abs=0.11)
    assert rule["losses_inside"] > 0.8 * max(rule["inside"], rule["losses"])


@pytest.mark.full
@pytest.mark.parametrize(
    ("treatment", "variant"), reference("robustness").select("treatment", "variant").unique(maintain_order=True).rows()
)
def test_robustness_matches_the_reference(treatment, variant):
    scenario = published(treatment=treatment, variant=variant)
    results = doseplan.study("robustness", scenario, behaviour="none", replicates=2, agents=10**13, **QUICK)
    keys = ["immunity", "travel", "policy", "assumed_immunity", "assumed_travel"]
    expected = reference("robustness").filter(treatment=treatment, variant=variant)
    expected = expected.with_columns(pl.col(f"assumed_{key}").fill_null(pl.col(key)) for key in keys[:2])
    both = expected.join(results.robustness.filter(method="equations"), on=keys, suffix="_ours")
    assert len(both) == len(expected) == 20
    np.testing.assert_allclose(both["cost_ours"] / HEAD, both["cost"], rtol=1e-4)
    np.testing.assert_allclose(both["infectious_days"] / HEAD / MONTH, both["infected_months"], rtol=1.5e-4)
    np.testing.assert_allclose(both["infectious_days_pct"], both["infected_months_pct"], atol=0.015)
    worst = expected.filter(policy="optimal").group_by(keys[3:]).agg(pl.col("cost_pct").max()).sort("cost_pct")
    plans = results.regret.filter(method="equations", policy="optimal")
    np.testing.assert_allclose(plans["regret_pct"], worst["cost_pct"], atol=0.01)
    if treatment == "vaccine":
        by_method = (results.robustness.filter(method=method)["regret_pct"] for method in ("agents", "equations"))
        np.testing.assert_allclose(*by_method, atol=0.002, rtol=0.01)
    elif variant == "base":
        assert "safest choice is 'optimal for {}, {}'".format(*worst.row(0)) in results.verdict


@pytest.mark.full
def test_reproduce_matches_the_reference_and_marks_the_claims():
    results = doseplan.study("reproduce", published())
    keys = ["treatment", "variant", "supply", "immunity", "travel"]
    for name, more in (("outcomes", ["policy"]), ("sweeps", ["parameter", "value"])):
        both = results[name].join(reference(name), on=keys + more, suffix="_reference")
        assert len(both) == len(results[name])
        # The reference allows 2e-4 on a mesh of 20 intervals; this one has 31.
        np.testing.assert_allclose(both["cost"], both["cost_reference"], rtol=2e-4)
    assert_these_are_the_recorded_verdicts(results.claims)
    assert results.claims["evidence"].str.starts_with("9 of 12 wrong-world").any()


@pytest.mark.slow
def test_any_number_of_workers_gives_the_same_numbers():
    settings = {
        "policies": ["optimal", "by_incidence"],
        "engine": "compiled",
        "agents": 20_000,
        "replicates": 9,
        "gap_replicates": 1,
        "planner": {"starts": 1},
    }
    one, two = (
        doseplan.stress(country(changes={"horizon_days": 21}), workers=workers, **settings) for workers in (1, 2)
    )
    assert list(one) == list(two)
    for name in one:
        assert_frame_equal(one[name], two[name], check_exact=True)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("stres", {}, "did you mean 'stress'"),
        ("stress", {"policies": {"mine": ProRata}}, "'mine' is not a policy"),
        ("stress", {"policies": ["pro_rata"]}, "at least one besides the baseline"),
        ("breakeven", {"parameter": "behaviour.refusal", "range": (0, 2)}, "behaviour.refusal: must be a share"),
        ("breakeven", {"range": (1, 0)}, "low below high"),
        ("sensitivity", {"samples": 100}, "power of 2"),
        ("sensitivity", {"ranges": {"behaviour.refusl": (0, 1)}}, "did you mean 'refusal'"),
        ("robustness", {"worlds": [{"efficacy": 0.5}]}, "at least two"),
        ("robustness", {"worlds": [{"efficacy": 0.5}, {"treatment": "drug"}]}, "cannot be changed"),
        ("sensitivity", {"ranges": {"efficacy": (0, 1), "vaccine.efficacy.j1": (0, 1)}}, "both set scenario.vaccine"),
        ("breakeven", {"parameter": "scenario.efficacy", "behaviour": UNCERTAIN_EFFICACY}, "both set"),
        ("robustness", {"worlds": [{"efficacy": 0.5}, {"efficacy": 0.9}], "behaviour": UNCERTAIN_EFFICACY}, "both set"),
        ("robustness", {"worlds": [{}, {"disease.qalys_per_death": 3}]}, "same objective and metrics"),
        ("plan", {"precision": 0.1}, "study=stress only"),
    ],
)
def test_bad_studies_are_refused(name, settings, message):
    with pytest.raises(InputError, match=message):
        doseplan.study(name, published(), **settings)
