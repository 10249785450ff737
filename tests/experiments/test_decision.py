"""There is one decision: it is the same in every study, by any name, and a report's opening only words it."""

import datetime
import gettext
import json
import re

import numpy as np
import polars as pl
import pytest
from cases import ROOT, town
from commands import run
from hypothesis import given, settings
from hypothesis import strategies as st

import doseplan
from doseplan.experiments.analysis.statistics import Paired
from doseplan.experiments.analysis.tables import EQUATIONS, RECORD, REPLAY, SCENARIO
from doseplan.experiments.cli.command import composed
from doseplan.experiments.cli.config import Request, experiment_of
from doseplan.experiments.decision.comparisons import Comparisons
from doseplan.experiments.decision.estimates import Runs
from doseplan.experiments.decision.rule import Evidence, choose, passed_over, turns_on
from doseplan.experiments.studies.stress.report import CAUSES
from doseplan.messages import note, translated_by
from doseplan.scenario.behaviour import SWITCHES
from doseplan.simulate.policy_traits import REPLANNING, RULE, SIMPLE_RULE, TIMETABLE, PolicyTraits

FAULTS = ROOT / "tests" / "faults" / "advice"
REGIONS = ["Port", "Hill", "Lake"]
FEW = {"replicates": 6, "workers": 1}
KINDS = {
    "pro_rata": PolicyTraits(note(""), SIMPLE_RULE),
    "none": PolicyTraits(note(""), SIMPLE_RULE, gives_doses=False),
    "rule": PolicyTraits(note(""), RULE),
    "optimal": PolicyTraits(note(""), TIMETABLE, is_optimised=True),
    "mine": PolicyTraits(note(""), TIMETABLE),
    "yours": PolicyTraits(note(""), TIMETABLE),
    "replan": PolicyTraits(note(""), REPLANNING),
    "hindsight": PolicyTraits(note(""), REPLANNING, sees_truth=True),
}


def evidence_of(now, past=None, baseline="pro_rata", is_real=True, noise=None, negligible_pct=0.0):
    """Each policy's cases this time and at past dates. With `noise` they are replayed."""
    comparisons = Comparisons(None, negligible_pct)
    table = pl.DataFrame({"policy": list(now), "cases": list(map(float, now.values()))})
    comparisons.add_all_pairs(Runs.of(SCENARIO, EQUATIONS, table), now, ["cases"])
    if noise:
        runs = pl.concat(table.with_columns(replicate=each) for each in range(8))
        runs = runs.with_columns(pl.col("cases") + np.random.default_rng(0).normal(0, noise, len(runs)))
        comparisons.add_all_pairs(Runs.of(SCENARIO, REPLAY, runs), now, ["cases"])
    for date, cases in enumerate(zip(*(past or {}).values(), strict=True)):
        table = pl.DataFrame({"policy": [*past, "pro_rata"], "cases": [*map(float, cases), 100.0]})
        comparisons.add_all_pairs(Runs.of(RECORD, "realised", table, str(date)), table["policy"], ["cases"])
    traits = {name: KINDS[name] for name in now}
    return Evidence(comparisons.table, traits, baseline, "cases", negligible_pct, is_real)


def chosen(*arguments, **keys):
    return choose(evidence_of(*arguments, **keys)).standings[0].policy


@pytest.mark.parametrize(
    ("now", "past", "wanted"),
    [
        ({"optimal": 95}, {"optimal": (98, 98, 98, 109.6, 98, 98, 98)}, "pro_rata"),
        ({"optimal": 95, "rule": 96}, {"optimal": (101, 101, 100), "rule": (89, 88, 90)}, "rule"),
        ({"replan": 97, "rule": 97.2}, {"replan": (97,) * 3, "rule": (97.2,) * 3}, "rule"),
        ({"replan": 97, "rule": 98}, {"replan": (97,) * 3, "rule": (98,) * 3}, "replan"),
        ({"rule": 100.1}, {"rule": (90,) * 3}, "pro_rata"),
        ({"optimal": 91, "replan": 92}, None, "replan"),
        ({"replan": 99.5}, None, "pro_rata"),
        ({"mine": 95, "none": 120}, None, "mine"),
    ],
)
def test_the_rule_weighs_the_record_its_worst_date_and_simplicity(now, past, wanted):
    assert chosen({"pro_rata": 100} | now, past) == wanted


@pytest.mark.parametrize(
    ("past", "matters"),
    [
        # The rule scores (3 + 1 + 2) / 5 = 1.2, and replan at most (4 x its past gain + that gain + 1) / 5.
        ({"rule": (99,) * 3, "replan": (98.8,) * 3}, True),
        ({"rule": (99,) * 3, "replan": (98.9,) * 3}, False),
        (None, True),
    ],
)
def test_a_candidate_that_trails_by_the_equations_matters_if_a_replay_could_lift_it(past, matters):
    evidence = evidence_of({"pro_rata": 100, "rule": 97, "replan": 99.8}, past)
    assert choose(evidence).standings[0].policy == "rule"
    assert turns_on(evidence, "replan") == matters


def test_a_gain_that_the_replay_cannot_tell_from_none_is_not_advised():
    assert [chosen({"pro_rata": 100, "rule": 97}, noise=each) for each in (0.1, 20)] == ["rule", "pro_rata"]


@pytest.mark.parametrize(
    ("now", "keys", "wanted"),
    [
        ({"optimal": 95}, {"past": {"optimal": (101, 102)}}, {"optimal": "lost"}),
        ({"optimal": 95}, {"past": {"optimal": (98, 98, 98, 109.6, 98, 98, 98)}}, {"optimal": "unreliable"}),
        ({"optimal": 95, "none": 110}, {}, {"optimal": "untested"}),
        ({"optimal": 95, "rule": 96}, {"past": {"optimal": (99, 99), "rule": (90, 90)}}, {"optimal": "outscored"}),
        ({"replan": 97, "rule": 97.2}, {"is_real": False}, {"replan": "less simple"}),
        ({"rule": 99}, {"is_real": False, "negligible_pct": 2}, {"rule": "negligible"}),
        ({"rule": 90}, {"noise": 20}, {"rule": "not shown"}),
        ({"hindsight": 80, "rule": 90}, {}, {"hindsight": "sees truth"}),
        ({"optimal": 101, "rule": 90}, {}, {}),
    ],
)
def test_a_policy_that_looks_better_and_is_not_advised_has_its_reason(now, keys, wanted):
    evidence = evidence_of({"pro_rata": 100} | now, **keys)
    assert passed_over(evidence, choose(evidence)) == wanted


def test_a_verdict_agrees_with_its_interval_however_many_are_compared():
    random, comparisons, names = np.random.default_rng(0), Comparisons(None, 0.0), list("abcdef")
    for world in range(60):
        cases = 100 + random.normal(0, 3, len(names)) + random.normal(0, 2, (4, len(names)))
        table = pl.DataFrame({"replicate": np.arange(4).repeat(6), "policy": names * 4, "cases": cases.ravel()})
        rows = comparisons.add(Runs.of(str(world), REPLAY, table), "a", ["cases"])
        own = [Paired.of(cases[:, 0], each).interval_pct for each in cases.T[1:]]
        is_clear = [low * high > 0 for low, high in own]
        is_withheld = (rows["verdict"] == "unresolved") & pl.Series(is_clear)
        assert (np.isclose(rows["ci_low"], [low for low, _ in own]) != is_withheld.to_numpy()).all()
    rows = comparisons.table
    assert set(rows.filter(pl.col("ci_low") > 0)["verdict"]) == {"better"}
    assert set(rows.filter(pl.col("ci_high") < 0)["verdict"]) == {"worse"}
    assert set(rows.filter(pl.col("ci_low") * pl.col("ci_high") <= 0)["verdict"]) == {"unresolved"}
    assert len(rows.filter(pl.col("p_adjusted").is_between(0.05, 0.1))) > 10


OUTCOMES = st.lists(st.integers(50, 150), min_size=len(KINDS), max_size=len(KINDS), unique=True)
NOISE = st.sampled_from([None, 0.1, 30])


@settings(max_examples=20)
@given(OUTCOMES, st.sampled_from(list(KINDS)), st.booleans())
def test_a_policy_that_sees_the_truth_is_never_advised(cases, baseline, is_real):
    assert chosen(dict(zip(KINDS, cases, strict=True)) | {"hindsight": 1}, None, baseline, is_real) != "hindsight"


@settings(max_examples=25)
@given(OUTCOMES, st.sets(st.sampled_from(["pro_rata", "none", "rule", "optimal"])), NOISE, st.booleans())
def test_swapping_the_baseline_of_two_fixed_schedules_does_not_change_the_winner(cases, others, noise, is_real):
    now = dict(zip(["mine", "yours", *sorted(others)], cases, strict=False))
    first, second = (chosen(now, None, baseline, is_real, noise) for baseline in ("mine", "yours"))
    assert first == second
    if not others and noise != 30:
        assert first == min(now, key=now.get)


def folder(path, seed, past_dates=1):
    """A made-up outbreak, in which one region has most of the cases, with enough weeks for a record."""
    random = np.random.default_rng(seed)
    new = random.poisson(random.permutation([90, 12, 3]) * np.exp(random.uniform(-0.02, 0.04) * np.arange(22)[:, None]))
    dates = [datetime.date(2030, 1, 5) + datetime.timedelta(7 * week) for week in range(len(new))]
    rows = {
        "date": np.repeat(dates, 3).tolist(),
        "region": REGIONS * len(new),
        "cumulative_cases": new.cumsum(axis=0).ravel(),
    }
    pl.DataFrame(rows).write_csv(path / "cases.csv")
    pl.DataFrame({"region": REGIONS, "population": [200_000] * 3}).write_csv(path / "regions.csv")
    keys = {"pathogen": "ebola", "horizon_days": 28, "vaccine.doses_per_day": 2000, "ensemble.members": 32}
    return doseplan.load_scenario(
        path, dates[-1], keys | {"checks": {"past_dates": past_dates, "other_settings": False}}
    )


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return folder(tmp_path_factory.mktemp("outbreak"), 0)


def numbers_in(data):
    if isinstance(data, dict | list):
        return [number for each in (data.values() if isinstance(data, dict) else data) for number in numbers_in(each)]
    return [abs(data)] if isinstance(data, int | float) else []


def assert_only_words_the_decision(results):
    """Every number in the opening is one of the stored decision's, to the figures that are shown."""
    stored = json.loads((results.folder / "manifest.json").read_text())["decision"]
    text, known = results.story().opening, numbers_in(stored)
    for date in re.findall(r"\d{4}-\d\d-\d\d", text):
        assert date in json.dumps(stored)
        text = text.replace(date, "")
    shown = re.findall(r"(?<![\w-])(\d[\d,]*(?:\.\d+)?)(?![\w-])( [mb]illion)?", text)
    assert len(shown) > 2
    for digits, unit in shown:
        digits = digits.replace(",", "")
        figures = max(len(digits.replace(".", "").strip("0")), 1)
        value = float(digits) * {"": 1, " million": 1e6, " billion": 1e9}[unit]
        assert any(float(f"{each:.{figures}g}") == pytest.approx(value) for each in known), (digits, text)


def assert_contradicts_nothing(results):
    """No verdict is at odds with the interval beside it, and no sentence gives the win to a policy not advised."""
    report, advised = results.story(), results.decision.policy
    for table in filter(None, (report.table, *(each.table for each in report.sections))):
        for row in (dict(zip(table.headings, cells, strict=True)) for cells in table.rows):
            if "95% interval" in row and row.get("verdict") in ("better", "worse", "unresolved"):
                sides = set(re.findall("fewer|lower|more|higher", row["95% interval"]))
                assert (len(sides) == 1) == (row["verdict"] != "unresolved"), row
    text = " ".join([report.verdict, report.opening, *report.findings, *(each.text for each in report.sections)])
    assert set(re.findall(r"(?<!Whether )\b(\w+) (?:still beats|beats|is the better|is good enough)", text)) <= {
        advised
    }
    gains = dict(results["comparison"].filter(metric=results.scenario.objective)["policy", "gain_pct"].rows())
    if (own := gains.get(advised, 0.0)) is not None:
        assert all(name in dict(report.reasons)["Why"] for name, gain in gains.items() if gain and gain > own)


@pytest.mark.parametrize(
    "seed",
    [pytest.param(0, marks=pytest.mark.slow), *(pytest.param(each, marks=pytest.mark.full) for each in (1, 2, 3))],
)
def test_every_study_that_advises_gives_the_same_decision_and_first_shipment(seed, tmp_path):
    scenario = folder(tmp_path, seed)
    own = {
        "stress": {"gap_replicates": 1},
        "plan": {},
        "next_week": {},
        "backtest": {"starts": ["2030-03-16"], "range_replicates": 0},
        "breakeven": {"parameter": "behaviour.missed_appointments", "range": [0, 0.2], "points": 2},
    }
    runs = {name: doseplan.study(name, scenario, **FEW, **keys) for name, keys in own.items()}
    stress = runs["stress"]
    assert sum(stress.decision.first_shipment.values()) == pytest.approx(14_000, abs=3)
    for name, results in runs.items():
        assert results.decision == stress.decision == doseplan.load(results.folder).decision
        assert results.recommended == stress.decision.policy
        assert results["shipments"].equals(stress["shipments"])
        assert results.story().action == stress.story().action
        assert_contradicts_nothing(results)
        if name != "breakeven":
            assert results.story().opening == stress.story().opening
    assert (
        dict(runs["next_week"]["next_week"].filter(policy=stress.recommended).select("region", "doses").rows())
        == stress.decision.first_shipment
    )
    assert_only_words_the_decision(stress)


@pytest.mark.slow
def test_a_report_that_keeps_to_the_rule_says_once_why_the_replay_s_favourite_is_not_advised(tmp_path):
    scenario = folder(tmp_path, 0, past_dates=0)
    results = doseplan.study("next_week", scenario, policies=["optimal", "none"], replicates=12, workers=1)
    assert results["comparison"].filter(policy="optimal", metric="infections")["verdict"].item() == "better"
    assert results.verdict.startswith(
        "Keep to pro_rata, the simple rule that shares doses by population. optimal looks better this time, but such a "
        "gain is not trusted until it has held on your own past data. optimal is not advised, though"
    )
    assert_contradicts_nothing(results)
    assert_only_words_the_decision(results)


@pytest.mark.parametrize(
    ("written", "typed", "start"),
    [(None, None, "2030-06-02"), ("2030-05-05", None, "2030-05-05"), ("2030-05-05", "latest", "2030-06-02")],
)
def test_next_week_begins_after_the_last_report_only_if_no_start_is_given(written, typed, start, tmp_path):
    folder(tmp_path, 0)
    keys = {"pathogen": "ebola", "start": written, "horizon_days": 14, "vaccine": {"doses_per_day": 9}}
    (tmp_path / "scenario.yaml").write_text(json.dumps({key: value for key, value in keys.items() if value}))
    words = ["study=next_week", "scenario=folder", f"scenario.path={tmp_path}", "scenario.ensemble.members=8"]
    words += [f"scenario.start={typed}"] * bool(typed)
    assert str(experiment_of(Request(composed(words), words, tmp_path)).scenario.start) == start


@pytest.mark.slow
def test_next_week_warns_of_the_reports_that_an_earlier_start_leaves_out_and_takes_paths(tmp_path):
    folder(tmp_path, 0)
    keys = {"pathogen": "ebola", "horizon_days": 7, "vaccine.doses_per_day": 9, "checks.past_dates": 0}
    keys |= {"tables.cases.file": tmp_path / "cases.csv"}
    settings = {"policies": ["pro_rata"], "cache": tmp_path / "cache", "workers": 1}
    for start, count in (("2030-05-05", 1), ("latest", 0)):
        results = doseplan.study("next_week", doseplan.load_scenario(tmp_path, start, keys), **settings)
        assert sum("later reports, which go up to 2030-06-01" in each for each in results.story().warnings) == count


@pytest.mark.slow
def test_the_evidence_is_about_the_advised_policy(scenario):
    results = doseplan.stress(
        scenario, policies=["lowest_prevalence", "hotspots"], gap_replicates=1, **FEW | {"replicates": 20}
    )
    assert results.recommended == results.decision.examined == "hotspots"
    assert set(results["gap"]["policy"]) == set(results["record"]["policy"]) == {"hotspots"}
    gain = results["comparison"].filter(policy="hotspots", metric="infections").row(0, named=True)
    assert results["gap"]["change_pct"].sum() == pytest.approx(gain["gain_pct"] - gain["deterministic_gain_pct"])
    assert results.decision.stakes.gains["infections"].gain == gain["gain"]
    reasons = dict(results.story().reasons)
    assert reasons["How sure"].startswith("Nine in ten")
    favoured, losing = (
        {name for name in REGIONS if name in reasons[key]} for key in ("What it does", "Who is worse off")
    )
    assert favoured
    assert losing
    assert not favoured & losing
    assert not re.search(r"\w\.\w+_\w", " ".join(each for each in results.story().warnings if "illustrative" in each))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hotspots", "optimal", pytest.param("replan", marks=pytest.mark.full)])
def test_a_name_and_its_object_get_the_same_advice(name, scenario):
    made = {"hotspots": doseplan.Hotspots, "replan": doseplan.Replan, "optimal": lambda: doseplan.plan(scenario)}[
        name
    ]()
    named, given_as_object = (doseplan.study("plan", scenario, policies={name: each}, **FEW) for each in (name, made))
    assert named.decision.record
    assert named.decision == given_as_object.decision
    assert named.story().opening == given_as_object.story().opening


@pytest.mark.slow
def test_a_candidate_is_replayed_on_the_same_luck_before_it_is_advised(scenario):
    settings = FEW | {"gap_replicates": 0, "control_variate": False}
    listed = doseplan.stress(scenario, policies=["none", "hotspots"], **settings | {"replicates": 20})
    settings |= {"policies": ["none"], "candidates": ["hotspots", "lowest_prevalence"], "gap_replicates": 1}
    weighed = doseplan.stress(scenario, **settings | {"replicates": 24})
    assert weighed.recommended == "hotspots"
    assert weighed.decision.stakes == listed.decision.stakes
    rows = weighed["comparison"].filter(metric="infections")
    assert dict(rows["policy", "replicates"].rows()) == {"none": 24, "hotspots": 20, "lowest_prevalence": None}
    assert "gap" not in weighed


class FollowTheCases:
    def start(self, scenario):
        return self

    def decide(self, observation):
        cases = observation.stages["ill"] + 1e-9
        return doseplan.Allocation({"vaccine": observation.available_per_day["vaccine"] * cases / cases.sum()})


@pytest.mark.slow
def test_a_policy_of_your_own_gets_a_record_and_can_win(scenario):
    decision = doseplan.study("plan", scenario, policies={"mine": FollowTheCases()}, **FEW).decision
    assert (decision.policy, decision.record.dates) == ("mine", 1)


class Seer(doseplan.Hotspots):
    sees_truth = True


def two_towns():
    regions = {"hot": {"population": 1e5, "exposed": 800}, "cold": {"population": 1e5, "exposed": 5}}
    return town(regions=regions, horizon_days=28, decision_days=7, vaccine={"efficacy": 0.9, "doses_per_day": 500})


def test_whatever_sees_the_truth_is_not_advised_under_any_name():
    results = doseplan.study("plan", two_towns(), policies={"mine": Seer()}, workers=1)
    assert results.decision.stakes.gains["infections"].gain > 0
    assert results.recommended == "pro_rata"


@pytest.mark.parametrize(("policy", "objective"), [("highest_incidence", "cost"), ("lowest_prevalence", "deaths")])
def test_every_number_in_an_opening_is_in_the_stored_decision(policy, objective):
    scenario = doseplan.two_jurisdictions(horizon_days=14, decision_days=7)
    settings = {"policies": [policy, "none"], "engine": "counts", "gap_replicates": 0, "objective": objective}
    results = doseplan.stress(scenario, **settings, **FEW)
    assert_only_words_the_decision(results)
    results.manifest["decision"]["stakes"]["gains"][objective]["gain_pct"] = 77.7
    with pytest.raises(AssertionError, match=r"77\.7"):
        assert_only_words_the_decision(results)


@pytest.mark.slow
@pytest.mark.parametrize("baseline", ["good", "bad"])
def test_the_better_of_two_schedules_of_your_own_wins(baseline, tmp_path):
    path = FAULTS / "own-baseline-always-wins"
    words = [f"policy.{name}.schedule={path / 'lists' / name}.csv" for name in ("good", "bad")]
    words += ["study=plan", "scenario=folder", f"scenario.path={path}", "policies=[good,bad]", f"baseline={baseline}"]
    assert run(*words, "replicates=4", "workers=1", f"hydra.run.dir={tmp_path}") == 0
    assert doseplan.load(tmp_path).recommended == "good"


@pytest.mark.slow
def test_the_words_for_a_priority_match_its_shipments():
    scenario = doseplan.load_scenario(FAULTS / "oldest-first-serves-youngest", changes={"estimation.immune": 0.5})
    results = doseplan.study("plan", scenario, policies=["pro_rata"], **FEW)
    assert (
        results["shipments"]
        .filter(policy="oldest_first", day=results.decision.first_shipping_day)["for_groups"][0]
        .startswith("0-4: 100%")
    )
    assert results.story().action.endswith("in each region first serves 0-4.")


def test_every_cause_of_the_gap_is_explained():
    assert set(SWITCHES) <= set(CAUSES)


class Capitals(gettext.NullTranslations):
    """A language in which every template is in capitals, apart from its fields. Its months are French."""

    def info(self):
        return {"language": "fr"}

    def gettext(self, message):
        return re.sub(r"(\{[^}]*\})|([^{]+)", lambda found: found[1] or found[2].upper(), message)

    def ngettext(self, msgid1, msgid2, n):
        return self.gettext(msgid1 if n == 1 else msgid2)


@pytest.mark.slow
def test_a_folder_s_report_can_be_translated(scenario):
    results = doseplan.stress(scenario, policies=["hotspots", "none"], gap_replicates=1, **FEW)
    with translated_by(Capitals()):
        report = results.story()
        sections = [each for each in report.sections if each.place != "end"]
        tables = [each for each in (report.table, *(section.table for section in sections)) if each]
        texts = [report.title, report.opening, report.finding, *report.warnings, *report.findings, *report.limits]
        texts += [
            *(f"{each.title} {each.text}" for each in sections),
            *(" ".join(map(str, [each.caption, *each.headings])) for each in tables),
        ]
    names = {
        "avr",
        "juin",
        "juil",
        "hotspots",
        "pro_rata",
        "none",
        results.scenario.name.lower(),
        *(name[1:] for name in REGIONS),
    }
    words = set(re.findall(r"[a-z_]{3,}", " ".join(texts)))
    assert {word for word in words if not any(word in name for name in names)} == set()
