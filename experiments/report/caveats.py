"""What is added to every report: the decision, unfinished solves, the files read, and a folder's situation."""

import re
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from doseplan.control.plan import UNFINISHED
from doseplan.country.assumption import ILLUSTRATIVE
from doseplan.experiments.report.campaigns.sections import with_campaigns
from doseplan.experiments.report.candidates import BACKTEST_LIMITS, candidates_section, record_section
from doseplan.experiments.report.content import Report, Subject
from doseplan.experiments.report.diagram import model_section
from doseplan.experiments.report.inputs import with_inputs
from doseplan.experiments.report.opening import action_of, ledger_sentences, reasons_of, why
from doseplan.experiments.report.settings import assumptions_section
from doseplan.experiments.report.strains import strain_section
from doseplan.experiments.report.supply_notes import supply_notes
from doseplan.experiments.report.this_week import this_week
from doseplan.experiments.store.decision import Decision
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.messages import COVID_ASSUMED, Note, listed, note, say, warning
from doseplan.scenario.burden import TOTAL_COSTS

_MOST_MOVED_PCT = 50
"""If another setting moves more of the advised policy's doses than this, the note on that is a warning."""
_SUBJECTS = {
    r"\.hesitancy$": note("how many refuse the vaccine"),
    r"infections_per_case": note("the share of infections that are reported"),
    r"reporting_delay_days": note("the delay of reports"),
    r"^costs\.|\.price$": note("prices"),
    r"onward_share": note("how far an averted case averts others"),
    r"^campaigns": note("how campaigns go"),
    r"^travel": note("travel between regions"),
    r"^limits": note("the limits on shipments"),
    r"^(vaccine|drug|products)\b": note("what a dose does"),
    r"^(model|disease|estimation|burden)\b": note("the course of the disease"),
    r"^behaviour\b": note("how people behave"),
    "": note("some other inputs"),
}
"""What a setting is about, by the first pattern that its key matches. What a user can best know comes first."""


def with_caveats(report: Report, results: StoredRun, *, uses_scenario: bool) -> Report:
    """Return the report with its caveats. They are added in one place, so that no study can leave them out."""
    report = replace(
        report, notes=[*_unfinished_notes(results), *(supply_notes(results) if uses_scenario else ()), *report.notes]
    )
    if not uses_scenario:
        return with_inputs(report, results)
    subject = Subject(results)
    report = replace(
        report,
        sections=[
            *report.sections,
            *strain_section(results),
            *model_section(results.scenario),
            *assumptions_section(results),
        ],
    )
    if results.decision:
        report = _with_decision(report, results, results.decision, subject)
    elif not subject.traits:
        # Version 0.1 stored its answer only in words.
        report = replace(report, verdict=results.verdict, action="", reasons=())
    if subject.is_of_a_folder:
        report = _for_a_folder(report, results, subject)
    return with_inputs(report, results)


def _with_decision(report: Report, results: StoredRun, decision: Decision, subject: Subject) -> Report:
    """Return the report with the decision as its opening. A study with an answer of its own keeps its reasons."""
    action, stored = action_of(decision, subject), results.manifest.get("country", {}).get("no_record")
    because, no_record = " ".join(why(decision, subject)), Note.read(stored) if stored else None
    if report.action:
        reasons = [(say("Why"), because)] * bool(because) + [
            (say("What this study found"), report.verdict),
            *report.reasons[1:],
        ]
    else:
        reasons = reasons_of(decision, subject, no_record)
    decided = replace(
        report,
        action=action,
        reasons=reasons,
        finding="" if report.action else report.verdict,
        verdict=" ".join(filter(None, [action, because, report.verdict])),
        meanings={name: each for name, each in subject.meanings().items() if name != decision.policy},
        sections=[*candidates_section(decision, subject), *record_section(results, subject), *report.sections],
        limits=list(dict.fromkeys([*report.limits, *(map(str, BACKTEST_LIMITS) if decision.record else ())])),
    )
    # A study with an answer of its own keeps its opening.
    is_list = "campaigns" in results and not report.action
    return with_campaigns(decided, subject, decision, no_record) if is_list else decided


def _for_a_folder(report: Report, results: StoredRun, subject: Subject) -> Report:
    """Return the report with the folder's warnings and this week's situation."""
    notes = list(map(Note.read, results.manifest["country"]["notes"]))
    assumed = [replace(each, is_warning=True) for each in notes if each.code == COVID_ASSUMED]
    others = [each for each in notes if each.code != COVID_ASSUMED]
    if report.action and not results.decision:
        others.insert(
            0,
            warning(
                "these gains rest on the forecast alone. study=next_week gives the advice, and tries it on your own "
                "past data."
            ),
        )
    ledger = results["ledger"].row(0, named=True) if "ledger" in results else {}
    has_doses = report.action and ledger and ledger["arrived"] + ledger["stock"]
    doses = [(say("The doses"), ledger_sentences(ledger, subject.scenario.horizon_days))] if has_doses else []
    return replace(
        report,
        title=say("{title} (COVID-19 assumed)", title=report.title) if assumed else report.title,
        reasons=[*report.reasons, *doses],
        notes=[*assumed, *report.notes, *_doses_moved(results, subject), *others, *_illustrative(results, subject)],
        sections=[*report.sections, *this_week(results, subject)],
    )


def _unfinished_notes(results: StoredRun) -> Iterator[Note]:
    """Yield warnings of plans that stopped short of an optimum, and of solves that failed inside a run."""
    plans = results.manifest["plans"] | results.manifest.get("other_plans", {})
    for status, doubt in UNFINISHED.items():
        if names := [name for name, plan in plans.items() if plan["status"] == status]:
            yield warning("{plans} {doubt}.", plans=names, doubt=doubt)
    if failed := sum(results.manifest.get("failed_solves", {}).values()):
        yield warning(
            "{failed:,} solves failed in the replays, and the policy used the best plan that it had.", failed=failed
        )
    table = next((name for name in ("outcomes", "deterministic") if name in results), None)
    if table and "failed_solves" in results.manifest["tables"][table].get("columns", ()):
        for row in (
            results[table]
            .group_by("policy", maintain_order=True)
            .agg(pl.sum("failed_solves"), runs=pl.len())
            .to_dicts()
        ):
            if row["failed_solves"]:
                yield warning(
                    "{failed_solves:,} solves of {policy} failed in {runs:,} runs, and it used the best plan that it "
                    "had.",
                    **row,
                )


def _doses_moved(results: StoredRun, subject: Subject) -> Iterator[Note]:
    """Yield a note on the share of doses that other settings of the estimator would move, if any were tried."""
    if "doses_moved" in results:
        settings = {
            "direct protection alone": say("direct protection alone"),
            "all onward transmission": say("all onward transmission"),
            "half as many infections again per case": say("half as many infections again per case"),
        }
        rows, policy = results["doses_moved"].rows(), results.decision.examined if results.decision else subject.focus
        shares = [
            say("{share:.1f}% with {setting}", share=share, setting=settings.get(name, name)) for name, share in rows
        ]
        found = note(
            "Under other reasonable settings, these shares of the doses of {policy} would go to another region or "
            "week: {shares}.",
            policy=policy,
            shares=shares,
        )
        is_advised = bool(results.decision and results.decision.policy == policy)
        yield replace(found, is_warning=is_advised and max(share for _, share in rows) > _MOST_MOVED_PCT)


def _illustrative(results: StoredRun, subject: Subject) -> Iterator[Note]:
    """Yield a warning that says which inputs are only plausible. Prices count only if money is judged."""
    keys = results["assumptions"].filter(origin=ILLUSTRATIVE)["key"]
    if not (subject.objective in TOTAL_COSTS or "frontier" in results or "supply" in results):
        keys = keys.filter(~keys.str.contains(r"^costs\." if "campaigns" in results else r"^costs\.|\.price$"))
    found = {next(pattern for pattern in _SUBJECTS if re.search(pattern, key)) for key in keys}
    if found:
        yield warning(
            "some defaults are only illustrative: those for {subjects}. The report's last part lists every value with "
            "its source. Give your own in scenario.yaml.",
            subjects=listed([each for pattern, each in _SUBJECTS.items() if pattern in found], len(_SUBJECTS)),
        )
