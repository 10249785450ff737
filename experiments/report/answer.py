"""The report of a study that has an answer of its own. All such reports have the same parts and limits."""

from collections.abc import Iterable, Mapping, Sequence

from doseplan.experiments.report.content import Report, Section, Table, labelled
from doseplan.experiments.report.replay_notes import scale_notes
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.stakes import how_sure, saves, worse_off
from doseplan.messages import Note, say


def study_report(
    run: ReportedRun,
    title: str,
    action: str,
    reasons: Sequence[tuple[str, str]],
    table: Table,
    sections: Iterable[Section],
    *,
    verdict: str = "",
    more: Mapping[str, str] | None = None,
    notes: Iterable[Note] = (),
    limits: Iterable[str] = (),
    policies: Sequence[str] = (),
) -> Report:
    """Return the report, with the notes and limits that every study shares.

    The verdict is by default the first of the `reasons`. `more` holds further paragraphs by their labels, of which the
    empty ones are left out. `policies` are those that the report explains.
    """
    return Report(
        title=title,
        verdict=verdict or (reasons[0][1] if reasons else ""),
        action=action,
        reasons=[*reasons, *((label, text) for label, text in (more or {}).items() if text)],
        table=table,
        notes=[*notes, *(scale_notes(run) if "replay" in run.manifest else ())],
        sections=list(sections),
        limits=[*limits, *shared_limits(run)],
        meanings=run.meanings(*policies) if policies else {},
    )


def reasons_at_stake(
    run: ReportedRun, *, why: str, where: str = "", sure: str = "", would_change: str, names: Sequence[str] = ()
) -> list[tuple[str, str]]:
    """Return the paragraphs of a study's own answer, with the first stakes that it stored.

    `where` is a sentence on the world that they are for. `names` are words for the two choices, in place of their own.
    """
    stakes = run.stakes[0]
    if names:
        stakes = stakes.model_copy(update={"policy": names[0], "against": names[1]})
    return labelled(
        why=why,
        saves=" ".join([where, *saves(stakes, run)]),
        sure=" ".join([*how_sure(stakes, run), sure]),
        worse_off=worse_off(stakes.losers, stakes.against, run),
        would_change=would_change,
    )


def shared_limits(run: ReportedRun) -> list[str]:
    """Return what any answer rests on and leaves out: the limits of the replay, the model and the planners."""
    of_the_replay = [
        say("A 95% interval is Monte Carlo error only. It says nothing of wrong inputs that were not given a range."),
        say("The behaviour presets are illustrative, apart from the refusal and reporting that a scenario gives."),
    ]
    if not ("replay" in run.manifest or "skiba_replay" in run):
        of_the_replay = [say("No replay was run: people are assumed to do as planned. study=stress tests that.")]
    return [
        *of_the_replay,
        say("Everything rests on the scenario's numbers. Only a backtest checks them against a real epidemic."),
        say("In the equations people mix evenly within a region and group, and the stay in each stage is exponential."),
        say("New infections after the horizon do not count, so a plan can gain by delay.")
        if run.scenario.count_running_infections
        else say("Harm after the horizon does not count, so a plan can gain by delay."),
        say("The solver's bound takes each campaign's effect as it is beside the others on the list.")
        if run.scenario.campaigns
        else say("A plan is the best of the local optima that its starts found, not a proven global one."),
    ]
