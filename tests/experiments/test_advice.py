"""A report's opening says what to do, and its numbers are those of the tables."""

import re

import pytest
from cases import town

import doseplan
from doseplan.experiments.report.content import change, change_span

REGIONS = {"hot": {"population": 1e5, "exposed": 800}, "cold": {"population": 1e5, "exposed": 5}}


def study(name, policies, **settings):
    scenario = town(regions=REGIONS, horizon_days=42, decision_days=7, vaccine={"efficacy": 0.9, "doses_per_day": 500})
    return doseplan.study(name, scenario, policies=policies, workers=1, **settings)


def numbers_in(text):
    return [float(each.replace(",", "")) for each in re.findall(r"\d[\d,]*\.?\d*", text)]


def test_a_winner_is_named_and_explained_with_what_it_saves_and_who_loses():
    results = study("stress", ["highest_incidence"], behaviour="none", engine="counts", replicates=10)
    report, gains = results.story(), results["comparison"].filter(metric="infections").row(0, named=True)
    reasons = dict(report.reasons)
    assert report.action.startswith("Use highest_incidence, the rule that sends everything to the region with most")
    assert list(reasons) == ["What it does", "What it saves", "How sure", "Who is worse off", "What would change this"]
    assert "pro_rata (the simple rule that shares doses by population)" in reasons["What it does"]
    assert "moves 50% of all its doses to hot (which then gets 100%)" in reasons["What it does"]
    assert numbers_in(reasons["What it saves"])[0] == pytest.approx(gains["gain"], rel=0.05)
    total = results["summary"].filter(policy="pro_rata", metric="infections")["mean"].item()
    assert numbers_in(reasons["What it saves"])[-1] == pytest.approx(total, rel=0.05)
    assert f"in {round(10 * gains['win_share'])} of 10 simulated epidemics" in reasons["How sure"]
    loss = -results["regions"].filter(metric="infections", region="cold")["gain"].item()
    assert reasons["Who is worse off"].startswith("The region cold has about")
    assert numbers_in(reasons["Who is worse off"]) == [pytest.approx(loss, rel=0.05)]


def test_the_simple_rule_is_advised_just_as_plainly():
    results = study("plan", ["lowest_prevalence", "none"])
    report, infections = results.story(), dict(results["deterministic"].select("policy", "infections").rows())
    reasons = dict(report.reasons)
    assert report.action == "Keep to pro_rata, the simple rule that shares doses by population."
    assert "more infections" in reasons["Why"]
    loss, saved = (infections[name] - infections["pro_rata"] for name in ("lowest_prevalence", "none"))
    assert numbers_in(reasons["Why"])[0] == pytest.approx(loss, rel=0.05)
    assert numbers_in(reasons["What it saves"])[0] == pytest.approx(saved, rel=0.05)


def test_money_has_its_unit_and_the_solver_comes_last():
    results = doseplan.study("plan", doseplan.two_jurisdictions(horizon_days=14), policies=["optimal"], workers=1)
    report = results.story()
    assert re.search(r"lower cost, or USD \d", report.opening)
    assert "Solve_Succeeded" not in str([report.opening, report.table, report.notes])
    (solver,) = (each for each in report.sections if each.table and "Solve_Succeeded" in str(each.table))
    assert solver.place == "end"
    assert "within the 14 days planned" in solver.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (change(0.172, "cost"), "0.172% lower"),
        (change(-2, "deaths"), "2.00% more"),
        (change(1e-9, "cases"), "the same"),
        (change_span(-3, -1, "cases"), "1.00% to 3.00% more"),
        (change_span(-1, 3, "cost"), "1.00% higher to 3.00% lower"),
    ],
)
def test_gains_are_worded_without_signs(text, expected):
    assert text == expected
