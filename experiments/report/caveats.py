"""What is added to every report: the advice, unfinished solves, the files read, and a folder's record."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from doseplan.control.plan import UNFINISHED
from doseplan.country.assumption import ILLUSTRATIVE
from doseplan.country.disease import COVID_ASSUMED
from doseplan.experiments.analysis.equivalents import has_equivalents
from doseplan.experiments.analysis.recommendation import PLAN, Candidate
from doseplan.experiments.report.advice import with_advice
from doseplan.experiments.report.content import (
    Report,
    Section,
    Subject,
    Table,
    change,
    is_named,
    labelled,
    less_or_more,
    listed,
    words,
)
from doseplan.experiments.report.diagram import model_section
from doseplan.experiments.report.inputs import with_inputs
from doseplan.experiments.report.policy_words import meaning
from doseplan.experiments.report.recommendation import recommendation_section, recommendation_sentence
from doseplan.experiments.report.stakes import Stakes
from doseplan.experiments.report.supply_notes import supply_notes
from doseplan.experiments.report.this_week import this_week
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.inputs.behaviours import behaviour
from doseplan.inputs.tables.account import WARNING
from doseplan.presets import PRESETS as PUBLISHED
from doseplan.scenario.burden import TOTAL_COSTS

BACKTEST_LIMITS = (
    "The windows of a backtest overlap, so its dates are far from independent tests.",
    "In a backtest people's behaviour does not respond to the allocation, and transmission is reconstructed with the "
    "scenario's own under-reporting and vaccine efficacy.",
)
_MOST_LETTERS = 600


def with_caveats(report: Report, results: StoredRun, *, uses_scenario: bool) -> Report:
    """Return the report with its caveats. They are added in one place, so that no study can leave them out."""
    report = replace(
        report, notes=[*_unfinished_notes(results), *(supply_notes(results) if uses_scenario else ()), *report.notes]
    )
    if uses_scenario:
        report = replace(report, sections=[*report.sections, *model_section(results.scenario)])
    if not uses_scenario:
        return with_inputs(report, results)
    subject, own_verdict = Subject(results), report.verdict
    report = replace(
        report,
        notes=list(dict.fromkeys([*_unfinished_notes(results), *_borrowed_behaviour(results, subject), *report.notes])),
    )
    report = (_for_a_folder if "country" in results.manifest else _with_choice)(report, results, subject)
    if "recommendation" in results:
        report = with_advice(replace(report, own_verdict=own_verdict), results, subject)
    return _with_meanings(with_inputs(report, results), subject)


def _for_a_folder(report: Report, results: StoredRun, subject: Subject) -> Report:
    """Return the report with the folder's record, its warnings, this week's situation and its assumptions."""
    notes = results.manifest["country"]["notes"]
    assumed = [f"{WARNING}{note}" for note in notes if note.startswith(COVID_ASSUMED)]
    others = [note for note in notes if not note.startswith(COVID_ASSUMED)]
    return replace(
        _with_record(report, results, subject),
        title=report.title + (" (COVID-19 assumed)" if assumed else ""),
        notes=list(
            dict.fromkeys(
                [*assumed, *report.notes, *_doses_moved(results, subject), *others, *_illustrative(results, subject)]
            )
        ),
        sections=[
            *recommendation_section(results, subject),
            *_record(results, subject),
            *report.sections,
            *this_week(results, subject),
            _assumptions_section(results),
        ],
        limits=[*report.limits, *(BACKTEST_LIMITS if "record" in results else ())],
    )


def _with_meanings(report: Report, subject: Subject) -> Report:
    """Return the report with the verdict as its reason if it has no other, and with every policy explained."""
    if report.action and not report.reasons:
        report = replace(report, reasons=[("Why", report.verdict)])
    opening = report.opening
    meanings = {name: text for name in subject.kinds if (text := meaning(name, subject)) not in opening}
    named = {
        name: text for name, text in meanings.items() if report.action and name != "none" and is_named(name, opening)
    }
    if named:
        sentences = " ".join(f"{name} is {text}." for name, text in named.items())
        report = replace(report, reasons=[*report.reasons, ("The policies", sentences)])
    tables = [
        each
        for each in (report.table, *(section.table for section in report.sections if section.place != "end"))
        if each
    ]
    shown = (name for name in meanings if name not in named and any(table.names(name) for table in tables))
    return replace(report, meanings={name: meanings[name] for name in shown})


def _with_choice(report: Report, results: StoredRun, subject: Subject) -> Report:
    """Return a report with the recommendation, for a campaign, or where it is not the answer that the report gives."""
    if "recommendation" not in results or subject.focus == subject.baseline:
        return report
    expected = subject.focus if report.wins else subject.baseline
    if results["recommendation"]["policy"][0] == expected and not has_equivalents(subject.scenario):
        return report
    sections = [*report.sections[:1], *recommendation_section(results, subject), *report.sections[1:]]
    return replace(report, verdict=f"{report.verdict} {recommendation_sentence(results, subject)}", sections=sections)


def _borrowed_behaviour(results: StoredRun, subject: Subject) -> Iterator[str]:
    """Yield a note if a replay of what may be another disease uses a preset's figures for COVID-19."""
    scenario, study = subject.scenario, results.manifest["experiment"]["study"]
    is_replayed = "replay" in results.manifest or study.get("range_replicates") or study["name"] == "sensitivity"
    if not is_replayed or scenario.pathogen == "covid19" or scenario.preset in PUBLISHED:
        return
    presets = [behaviour(name) for name in ("moderate", "severe")]
    for_covid = [
        f"behaviour.{key}={getattr(subject.behaviour, key):g}"
        for key in ("refusal", "unreported")
        if any(getattr(subject.behaviour, key) == getattr(each, key) for each in presets)
    ]
    if for_covid:
        yield f"{WARNING}the replay assumes COVID-19's figures in the US for {listed(for_covid)}; set your own."


def _unfinished_notes(results: StoredRun) -> Iterator[str]:
    """Yield warnings of plans that stopped short of an optimum, and of solves that failed inside a run."""
    plans = results.manifest["plans"] | results.manifest.get("other_plans", {})
    for status, doubt in UNFINISHED.items():
        if names := [name for name, plan in plans.items() if plan["status"] == status]:
            yield f"Warning: {listed(names)} {doubt}."
    if failed := sum(results.manifest.get("failed_solves", {}).values()):
        yield f"Warning: {failed:,} solves failed in the replays, and the policy used the best plan that it had."
    table = next((name for name in ("outcomes", "deterministic") if name in results), None)
    if table and "failed_solves" in results.manifest["tables"][table].get("columns", ()):
        for name, failed, runs in (
            results[table].group_by("policy", maintain_order=True).agg(pl.sum("failed_solves"), pl.len()).rows()
        ):
            if failed:
                yield (
                    f"Warning: {failed:,} solves of {name} failed in {runs:,} runs, and it used the best plan that "
                    "it had."
                )


def survives(realised_gains_pct: pl.Series, negligible_pct: float) -> bool:
    """Return whether a policy gained at most dates, and more than is negligible once its worst date counts twice."""
    gains = realised_gains_pct.fill_null(0).to_numpy()
    score = Candidate("", PLAN, tuple(gains)).score(needs_record=True)
    return bool(score > negligible_pct and (gains > 0).mean() > 0.5)


def record_sentence(rows: pl.DataFrame, subject: Subject, policy: str) -> str:
    """Return a clause that compares the gain that a policy claimed in a backtest with the gain that it realised."""
    claimed, real = (rows[f"{kind}_gain_pct"].fill_null(0).to_numpy() for kind in ("claimed", "realised"))
    worst = less_or_more(real.min(), subject.objective)
    dates = f"{len(rows)} dates from {rows['start'][0]} to {rows['start'][-1]}" if len(rows) > 1 else rows["start"][0]
    return (
        f"planned at {dates}, {policy} claimed {less_or_more(claimed.mean(), subject.objective)} than "
        f"{subject.baseline} and realised {less_or_more(real.mean(), subject.objective)}"
        + (f" on average, winning at {(real > 0).sum()} of them; at worst it had {worst}." if len(rows) > 1 else ".")
    )


def _with_record(report: Report, results: StoredRun, subject: Subject) -> Report:
    """Return the report with the record before the study's own verdict, and any recommendation after it.

    If the record speaks against the policy in focus, the study's own advice gives way to the baseline.
    """
    focus, baseline, reason = subject.focus, subject.baseline, results.manifest["country"].get("no_record")
    if focus == baseline or not (reason or "record" in results):
        return report
    if reason:
        record = f"This plan has no record on the folder's own past, as {reason}."
    else:
        record = f"On this folder's own past, {record_sentence(results['record'], subject, focus)}"
    told = f"{record} {report.verdict}"
    if "recommendation" in results:
        return replace(report, verdict=f"{told} {recommendation_sentence(results, subject)}")
    if reason:
        advice = baseline if report.wins is False else f"{baseline}, until a backtest shows that such gains survive"
    elif not survives(results["record"]["realised_gain_pct"], subject.setup["negligible_pct"]):
        advice = f"{baseline}, the simple rule, as the gain did not survive in the past"
    elif report.wins is False:
        advice = f"{baseline}, the simple rule, as no gain is shown this time"
    else:
        worth = f" Recommendation: {focus}, if a gain of that size is worth the departure from {baseline}."
        reasons = [*report.reasons, ("Its record", record)] if report.reasons else []
        return replace(report, verdict=told + worth * bool(report.wins), reasons=reasons)
    return replace(
        report,
        verdict=f"{told} Recommendation: {advice}.",
        action=f"Keep to {baseline}, {meaning(baseline, subject)}.",
        reasons=_reasons_overruled(report, results, subject, record),
    )


def _reasons_overruled(report: Report, results: StoredRun, subject: Subject, record: str) -> list[tuple[str, str]]:
    """Return the reasons to keep to the baseline, where the folder's record does not bear out a study's own advice."""
    stakes = Stakes.stored(results, subject)
    is_about_baseline = subject.baseline in (stakes.policy, stakes.against)
    others = labelled(
        worse_off=stakes.losers(under=subject.baseline) if is_about_baseline else "",
        would_change="A gain that holds both on the forecast and on your own past. Run this again with later reports.",
    )
    found = f"{report.verdict} {dict(report.reasons).get('What it saves', '')}".strip()
    return [*labelled(why=record), ("What this study found", found), *others]


def _record(results: StoredRun, subject: Subject) -> Iterator[Section]:
    """Yield the section with a row for each date of the backtest, if there was one."""
    if "record" in results:
        chosen, others = results["recommendation"]["policy"][0] if "recommendation" in results else None, {}
        if chosen != subject.focus and "records" in results and len(own := results["records"].filter(policy=chosen)):
            others = {f"realised by {chosen}": own["realised_gain_pct"]}
        rows = [
            [
                row["start"],
                change(row["claimed_gain_pct"], subject.objective),
                change(row["realised_gain_pct"], subject.objective),
                *(change(gains[place], subject.objective) for gains in others.values()),
                f"{row['forecast_error']:.2f}",
                f"{row['no_change_error']:.2f}",
            ]
            for place, row in enumerate(results["record"].to_dicts())
        ]
        text = (
            f"The {words(subject.objective)} against {subject.baseline}, over "
            f"{results['record']['horizon_days'][0]:g} days, "
            "had this campaign begun at each date: planned from the reports up to then, and scored on the "
            "transmission that followed. No report from after the start is used. An error is the mean of "
            "|log(forecast / reported)| over weeks and regions."
        )
        headings = ["planned on", f"claimed by {subject.focus}", f"realised by {subject.focus}", *others]
        headings += ["forecast error", "error of 'no change'"]
        yield Section("How such plans did before", text, Table(headings, rows))


def _doses_moved(results: StoredRun, subject: Subject) -> Iterator[str]:
    """Yield a note on the share of doses that other settings of the estimator would move, if any were tried."""
    if "doses_moved" in results:
        shares = ", ".join(f"{share:.1f}% with {setting}" for setting, share in results["doses_moved"].rows())
        yield (
            "Doses that would go to another region or week under other reasonable settings, in the plan "
            f"{subject.focus}: {shares}. Levelling is the forecast's assumption that regions return towards the "
            "national level."
        )


def _illustrative(results: StoredRun, subject: Subject) -> Iterator[str]:
    """Yield a warning that names the settings whose values are only plausible. Prices count only if money is judged."""
    keys = results["assumptions"].filter(origin=ILLUSTRATIVE)["key"]
    if not (subject.objective in TOTAL_COSTS or "frontier" in results or "supply" in results):
        keys = keys.filter(~keys.str.contains(r"^costs\.|\.price$"))
    if len(keys):
        yield (
            f"{WARNING}the defaults for {listed(keys.to_list(), 4)} are only illustrative. Give your own in "
            "scenario.yaml; assumptions.csv lists all that was assumed."
        )


def _assumptions_section(results: StoredRun) -> Section:
    """Return the section that lists each setting with its value, origin and meaning."""
    rows = [[key, _shown(value), *rest] for key, value, *rest in results["assumptions"].rows()]
    text = "Illustrative values are plausible, and have no better claim than your own."
    return Section(
        "What the tables left open", text, Table(["setting", "value", "origin", "meaning"], rows), place="end"
    )


def _shown(text: str) -> str:
    """Return a JSON value in short form. Numbers by name become a range, and long text is cut."""
    value = json.loads(text)
    if isinstance(value, dict) and value and all(isinstance(each, float | int) for each in value.values()):
        low, high = np.min(list(value.values())), np.max(list(value.values()))
        return f"{low:,.4g} to {high:,.4g}" if high < 1e4 else f"{low:,.0f} to {high:,.0f}"
    if isinstance(value, float | int) and not isinstance(value, bool):
        return f"{value:.4g}" if value < 1e4 else f"{value:.0f}"
    text = value if isinstance(value, str) else text.replace('"', "").replace(", ", ",")
    return text if len(text) <= _MOST_LETTERS else text[: _MOST_LETTERS - 1] + "…"
