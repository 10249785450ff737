"""Puts a whole report together: the study's own part, the decision as its opening, and what none may leave out."""

from dataclasses import replace

from doseplan.experiments.report import appendix
from doseplan.experiments.report.campaigns.sections import with_campaigns
from doseplan.experiments.report.candidates import BACKTEST_LIMITS, candidates_section, record_section
from doseplan.experiments.report.caveats import caveats, doses_moved_notes, illustrative_notes
from doseplan.experiments.report.content import Report, labelled
from doseplan.experiments.report.opening import action_of, ledger_sentences, reasons_of, why
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.this_week import this_week
from doseplan.experiments.store.decision import Decision
from doseplan.messages import COVID_ASSUMED, Note, say, warning


def assembled(report: Report, run: ReportedRun, *, uses_scenario: bool) -> Report:
    """Return a study's `report` with all that is added to it. That is done here, so that no study can leave it out."""
    report = replace(report, notes=[*caveats(run, uses_scenario=uses_scenario), *report.notes])
    if uses_scenario:
        added = [
            *appendix.strain_section(run),
            *appendix.model_section(run.scenario),
            *appendix.assumptions_section(run),
        ]
        report = replace(report, sections=[*report.sections, *added])
        if run.decision:
            report = _with_decision(report, run, run.decision)
        elif not run.traits:
            # Version 0.1 stored its answer only in words.
            report = replace(report, verdict=run.verdict, action="", reasons=())
        report = _for_a_folder(report, run) if run.is_of_a_folder else report
    report = appendix.with_inputs(report, run)
    return replace(report, sections=[*report.sections, *(appendix.settings_sections(run) if uses_scenario else ())])


def _with_decision(report: Report, run: ReportedRun, decision: Decision) -> Report:
    """Return the report with the decision as its opening. A study with an answer of its own keeps its reasons."""
    action, stored = action_of(decision, run), run.manifest.get("country", {}).get("no_record")
    because, no_record = " ".join(why(decision, run)), Note.read(stored) if stored else None
    if report.action:
        found = f"{report.verdict} " + say("That does not change the advice, which is for the scenario as you gave it.")
        reasons = [*labelled(why=because), (say("What this study found"), found), *report.reasons[1:]]
    else:
        reasons = reasons_of(decision, run, no_record)
    decided = replace(
        report,
        action=action,
        reasons=reasons,
        finding="" if report.action else report.verdict,
        verdict=" ".join(filter(None, [action, because, report.verdict])),
        meanings={name: each for name, each in run.meanings().items() if name != decision.policy},
        sections=[*candidates_section(decision, run), *record_section(run), *report.sections],
        limits=list(dict.fromkeys([*report.limits, *(map(str, BACKTEST_LIMITS) if decision.record else ())])),
    )
    # A study with an answer of its own keeps its opening.
    is_list = "campaigns" in run and not report.action
    return with_campaigns(decided, run, decision, no_record) if is_list else decided


def _for_a_folder(report: Report, run: ReportedRun) -> Report:
    """Return the report with the folder's warnings and this week's situation."""
    notes = list(map(Note.read, run.manifest["country"]["notes"]))
    assumed = [replace(each, is_warning=True) for each in notes if each.code == COVID_ASSUMED]
    others = [each for each in notes if each.code != COVID_ASSUMED]
    if report.action and not run.decision:
        untried = warning(
            "these gains rest on the forecast alone. study=next_week gives the advice, and tries it on your own past "
            "data."
        )
        others.insert(0, untried)
    ledger = run["ledger"].row(0, named=True) if "ledger" in run else {}
    has_doses = report.action and ledger and ledger["arrived"] + ledger["stock"]
    doses = [(say("The doses"), ledger_sentences(ledger, run.scenario.horizon_days))] if has_doses else []
    return replace(
        report,
        title=say("{title} (COVID-19 assumed)", title=report.title) if assumed else report.title,
        reasons=[*report.reasons, *doses],
        notes=[*assumed, *report.notes, *doses_moved_notes(run), *others, *illustrative_notes(run)],
        sections=[*report.sections, *this_week(run)],
    )
