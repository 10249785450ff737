"""A report's opening says what to do, and its numbers are those of the tables."""

import re
from types import SimpleNamespace
from urllib.parse import unquote

import numpy as np
import polars as pl
import pytest
from cases import town
from commands import SMALL, finish, notes_of

import doseplan
from doseplan.control.rules import RULES
from doseplan.experiments.decision.comparisons import Comparisons
from doseplan.experiments.decision.estimates import Runs
from doseplan.experiments.report.stakes import saves
from doseplan.experiments.report.wording import change, change_span
from doseplan.experiments.store.decision import Gain, Stakes

REGIONS = {"hot": {"population": 1e5, "exposed": 800}, "cold": {"population": 1e5, "exposed": 5}}


def towns(changes=None):
    vaccine = {"efficacy": 0.9, "doses_per_day": 500}
    return town(changes=changes, regions=REGIONS, horizon_days=42, decision_days=7, vaccine=vaccine)


def study(name, policies, changes=None, **settings):
    return doseplan.study(name, towns(changes), policies=policies, workers=1, **settings)


def numbers_in(text):
    return [float(each.replace(",", "")) for each in re.findall(r"\d[\d,]*\.?\d*", text)]


def test_a_winner_is_named_and_explained_with_what_it_saves_and_who_loses():
    results = study("stress", ["highest_incidence"], behaviour="none", engine="counts", replicates=10)
    report, gains = results.story(), results["comparison"].filter(metric="infections").row(0, named=True)
    reasons = dict(report.reasons)
    assert report.action.startswith("Use highest_incidence, the rule that sends everything to the region with most")
    assert list(reasons) == ["What it does", "What it saves", "How sure", "Who is worse off", "What would change this"]
    assert "pro_rata, the simple rule that shares doses by population" in reasons["What it does"]
    assert "moves 50% of the doses to hot, which gets 100% of them in all" in reasons["What it does"]
    assert numbers_in(reasons["What it saves"])[1] == pytest.approx(gains["gain"], rel=0.05)
    total = results["summary"].filter(policy="pro_rata", metric="infections")["mean"].item()
    assert numbers_in(reasons["What it saves"])[-1] == pytest.approx(total, rel=0.05)
    assert f"in {round(10 * gains['win_share'])} of 10." in reasons["How sure"]
    loss = -results["regions"].filter(metric="infections", region="cold")["gain"].item()
    assert reasons["Who is worse off"].startswith("1 of the 2 regions has more infections than under pro_rata: cold (")
    assert numbers_in(reasons["Who is worse off"])[2:] == [pytest.approx(loss, rel=0.05)]


def test_the_simple_rule_is_advised_just_as_plainly():
    results = study("plan", ["lowest_prevalence", "none"])
    report, infections = results.story(), dict(results["deterministic"].select("policy", "infections").rows())
    reasons = dict(report.reasons)
    assert report.action == "Keep to pro_rata, the simple rule that shares doses by population."
    assert "more infections" in reasons["Why"]
    loss, saved = (infections[name] - infections["pro_rata"] for name in ("lowest_prevalence", "none"))
    assert numbers_in(reasons["Why"])[1] == pytest.approx(loss, rel=0.05)
    assert numbers_in(reasons["What it saves"])[0] == pytest.approx(saved, rel=0.05)


def by_the_equations(changes, policy, against=None, other_changes=None):
    """Each town's infections averted. With as many agents as `EXACT` has, a replay gives the same."""
    own = doseplan.integrate(towns(changes), policy)
    other = doseplan.integrate(towns(other_changes or changes), against or doseplan.ProRata())
    return other.regional["infections"] - own.regional["infections"]


EXACT = {"behaviour": "none", "engine": "counts", "agents": 10**13, "replicates": 4}
ALL_TO_HOT = RULES["highest_incidence"]
STOCKPILE = {"vaccine.doses_per_day": 0, "vaccine.stockpile": 20_000, "decision_days": None}
PRICED = {"vaccine.price": 1, "costs": {"effect": "infections", "willingness_to_pay": 1000}}
STRONG, WEAK = {"vaccine.efficacy": 0.95}, {"vaccine.efficacy": 0.5}
ASKED = {
    "breakeven": (None, EXACT | {"parameter": "vaccine.efficacy", "range": [0.5, 0.95], "points": 2}, STRONG),
    "sensitivity": (
        None,
        EXACT | {"ranges": {"vaccine.efficacy": [0.899, 0.901]}, "samples": 4, "fresh_samples": 2},
        None,
    ),
    "economics": (PRICED, EXACT, None),
}
"""A study's changes to the scenario, its settings, and the world in which it should state the rule's stakes."""


def check_opening(results, gains):
    """The opening has every part, and its figures are `gains`, the infections averted in the towns hot and cold."""
    reasons = dict(results.story().reasons)
    assert {"What it saves", "How sure", "Who is worse off", "What would change this"} <= reasons.keys()
    stakes = {key: results.manifest["stakes"][0][key] for key in ("world", "policy", "against")}
    rows = results["comparisons"].filter(metric="infections", **stakes)
    rows = rows.filter(evidence=rows.filter(axis="region")["evidence"][0]).sort(
        pl.col("axis") != "all", maintain_order=True
    )
    assert rows["name"].to_list() == [None, "hot", "cold"]
    assert rows["gain"].to_list() == pytest.approx([gains.sum(), *gains], rel=0.02)
    saved = re.search(r"about ([\d,.]+) fewer infections", reasons["What it saves"])[1]
    assert numbers_in(saved) == [pytest.approx(gains.sum(), rel=0.06)]
    losers = [(name, pytest.approx(-gain, rel=0.06)) for name, gain in zip(REGIONS, gains, strict=True) if gain < 0]
    named = re.findall(r"(\w+) \(about ([\d,.]+) more\)", reasons["Who is worse off"])
    assert [(name, *numbers_in(loss)) for name, loss in named][:1] == losers


@pytest.mark.slow
@pytest.mark.parametrize("name", ASKED)
def test_a_study_of_a_rule_says_what_it_saves_and_who_loses(name):
    changes, settings, world = ASKED[name]
    check_opening(study(name, ["highest_incidence"], changes, **settings), by_the_equations(world, ALL_TO_HOT))


@pytest.mark.slow
def test_where_the_rule_never_wins_the_stakes_are_those_of_the_baseline():
    results = study("breakeven", ["lowest_prevalence"], **ASKED["breakeven"][1])
    assert results.story().action.startswith("Keep to pro_rata")
    check_opening(results, by_the_equations(WEAK, doseplan.ProRata(), RULES["lowest_prevalence"]))


@pytest.mark.slow
def test_a_rule_that_never_loses_is_advised_at_every_level():
    results = study(
        "breakeven", ["highest_incidence"], parameter="vaccine.doses_per_day", range=[0, 500], points=2, **EXACT
    )
    assert results["curve"]["verdict"].to_list()[-2:] == ["unresolved", "better"]
    assert results.story().action.startswith("Use highest_incidence at every level")


@pytest.mark.slow
def test_the_stakes_of_buying_more_are_against_today_s_supply():
    results = study("supply", ["highest_incidence"], PRICED, multiples=[2], **EXACT)
    assert "a supply of 42,000 doses leaves" in results.story().opening
    check_opening(results, by_the_equations({"vaccine.doses_per_day": 1000}, ALL_TO_HOT, ALL_TO_HOT, PRICED))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "settings"),
    [
        ("stockpile", STOCKPILE, {"sizes": [20_000]}),
        ("priority", STOCKPILE, {"trials": 2}),
        ("fairness", {}, {"weights": [1], "rules": []}),
        ("robustness", {}, EXACT | {"worlds": [{"vaccine.efficacy": 0.899}, {"vaccine.efficacy": 0.901}]}),
    ],
)
def test_a_study_of_plans_says_what_the_best_saves_and_who_loses(name, changes, settings):
    check_opening(
        study(name, ["optimal"], changes, **settings), by_the_equations(changes, doseplan.plan(towns(changes)))
    )


@pytest.mark.slow
def test_a_supply_that_is_too_dear_is_told_the_price_at_which_it_would_pay():
    results = study("supply", ["pro_rata"], PRICED | {"vaccine.price": 5000}, multiples=[2], **EXACT)
    averted = by_the_equations(None, doseplan.ProRata(), RULES["none"]).sum()
    assert results.story().action.endswith("buy no doses.")
    (price,) = numbers_in(dict(results.story().reasons)["What would change this"])
    assert price == pytest.approx(1000 * averted / 21_000, rel=0.01)


def test_no_region_is_named_as_a_loser_by_chance():
    regions = {f"r{each}": {"population": 1e4, "infectious": 100} for each in range(200)}
    scenario = town(regions=regions, horizon_days=7, decision_days=7, vaccine={"efficacy": 0.5, "doses_per_day": 1})
    nothing, noise = np.zeros((20, 200)), np.random.default_rng(0).normal(size=(20, 200))
    noise[:, 7] += 5
    runs = pl.concat(
        pl.DataFrame(
            {"policy": name, "replicate": range(20), "infections": each.sum(axis=1), "regional.infections": list(each)}
        )
        for name, each in (("own", 100 + noise), ("other", 100 + nothing))
    )
    runs = Runs.of("", "replay", runs.sort("replicate", maintain_order=True))
    rows = Comparisons(scenario, 0).add(runs, "other", ["infections"], by_place=True).filter(axis="region")
    assert (noise.mean(axis=0) > 2.1 * noise.std(axis=0, ddof=1) / 20**0.5).sum() > 2
    assert rows.filter(pl.col("ci_high") < 0)["name"].to_list() == ["r7"]
    assert rows.filter(verdict="worse")["name"].to_list() == ["r7"]


@pytest.mark.slow
def test_a_sweep_says_which_policy_to_use_with_which_setting(tmp_path):
    words = ["study=plan", "policies=[optimal]", "scenario.horizon_days=14", "planner.starts=1", "negligible_pct=0,50"]
    status, printed, error = finish("-m", *words, "hydra.sweep.dir=out", cwd=tmp_path)
    assert status == 0, error
    assert doseplan.load(tmp_path / "out" / "collected").jobs["recommended"].to_list() == ["optimal", "pro_rata"]
    assert re.search(r"Use optimal with \[negligible_pct=0\]. Use pro_rata with \[negligible_pct=50\]", printed)


@pytest.mark.slow
def test_a_sweep_compares_its_jobs_in_people_and_links_to_them(tmp_path):
    words = [
        *SMALL[:3],
        "policies=[by_incidence]",
        "engine=counts",
        "study.gap_replicates=0",
        "replicates=6",
        "workers=1",
    ]
    status, printed, error = finish(
        "-m", *words, "scenario.vaccine.lead_days=0,10", "hydra.sweep.dir=out", cwd=tmp_path
    )
    assert status == 0, error
    collected, sweep = doseplan.load(tmp_path / "out" / "collected"), doseplan.load(tmp_path / "out")
    soon, late = (
        sweep["outcomes"].filter(pl.col("scenario.vaccine.lead_days") == days, policy=policy)["deaths"].mean()
        for days, policy in collected.jobs.select("scenario.vaccine.lead_days", "recommended").rows()
    )
    row = collected["comparisons"].filter(metric="deaths").row(0, named=True)
    assert (row["against"], row["verdict"], row["gain"]) == (
        collected.jobs["job"][0],
        "worse",
        pytest.approx(soon - late),
    )
    assert "[scenario.vaccine.lead_days=0] has the fewest" in printed
    links = re.findall(r'<a href="([^"]+)"', (collected.folder / "report.html").read_text())
    assert [(collected.folder / unquote(each)).is_file() for each in links] == [True, True]


@pytest.mark.slow
def test_second_doses_are_not_said_to_be_owed_by_a_policy_that_was_not_run():
    changes = {"vaccine.given_to": "unvaccinated", "vaccine.second_dose_days": 21, "regions.hot.second_doses_owed": 900}
    notes = notes_of(study("fairness", ["optimal"], changes | {"regions.hot.vaccinated": 900}, weights=[], rules=[]))
    assert [note for note in notes if note.startswith("Under optimal")] == []


def test_money_has_its_unit_and_the_solver_comes_last():
    results = doseplan.study("plan", doseplan.two_jurisdictions(horizon_days=14), policies=["optimal"], workers=1)
    report = results.story()
    assert re.search(r"lower cost, or USD \d", report.opening)
    assert "That is not money paid" in report.opening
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
        (change_span(20, 150, "cases"), "20.0% to 100% fewer"),
        (change_span(-1, 3, "cost"), "1.00% higher to 3.00% lower"),
    ],
)
def test_gains_are_worded_without_signs(text, expected):
    assert text == expected


@pytest.mark.parametrize(("saving", "said"), [(0.005, "the same"), (5000, "$5,000 lower")])
def test_a_solvers_rounding_is_no_saving_in_money(saving, said):
    gains = {"cost": Gain(gain=1e6, gain_pct=1, out_of=1e8)}
    gains["spending"] = Gain(gain=saving, gain_pct=100 * saving / 1e7, out_of=1e7)
    run = SimpleNamespace(money=lambda value, show: f"${show(value)}")
    assert f"What is paid for doses and care is {said}." in saves(Stakes(metric="cost", gains=gains), run)
