"""The opening and the first sections of a report on a list of campaigns."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from doseplan.experiments.report.campaigns.plan import RequestedList, Row
from doseplan.experiments.report.content import Report, Section, Table, drawn_later
from doseplan.experiments.report.opening import on_the_past, why
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import Cell, saved
from doseplan.experiments.store.decision import Decision
from doseplan.experiments.store.folder import REQUEST_FILES
from doseplan.messages import Note, filled, local, plural, say

_SHOWN_BELOW_THE_CUT = 5


def with_campaigns(report: Report, run: ReportedRun, decision: Decision, no_record: Note | None) -> Report:
    """Return the report with the list as its opening. The reasons for the choice of policy go with the evidence."""
    plan = RequestedList(run)
    is_advised = plan.policy == decision.policy
    if is_advised:
        chosen = [say("It is the advised list."), *why(decision, run)]
    else:
        chosen = [say("You asked for it; the advised list is {policy}.", policy=decision.policy)]
    if plan.policy == decision.examined:
        chosen += [
            say("It is set against {baseline}.", baseline=decision.baseline),
            *on_the_past(decision, run, no_record),
        ]
    paragraphs = {
        say("The list"): plan.what_it_is(),
        say("What it averts"): plan.impact(),
        say("What changed"): plan.changes(),
        say("What delay costs"): plan.delay(),
        say("Fewer or more doses"): plan.other_doses(),
        say("Other lists"): [*plan.other_lists(), *plan.how_near_the_best()],
        say("Why this list"): chosen,
    }
    reasons = [(label, text) for label, sentences in paragraphs.items() if (text := " ".join(sentences))]
    evidence = " ".join([report.action, *(text for _, text in report.reasons)])
    return replace(
        report,
        action=plan.action(),
        reasons=reasons,
        verdict=" ".join([plan.action(), report.verdict]),
        table=list_table(plan, plan.rows.head(len(plan.chosen) + _SHOWN_BELOW_THE_CUT), is_short=True),
        is_table_whole=True,
        notes=[*plan.warnings(), *report.notes],
        sections=[*_sections(plan), Section(say("The choice of policy"), evidence, report.table), *report.sections],
        limits=[*limits(), *report.limits],
    )


def limits() -> list[str]:
    """Return what a list of campaigns leaves out."""
    return [
        say("A campaign reaches people at random, whatever their risk, and one in part does so across its region."),
        say("Teams move between regions overnight, and nothing limits transport or the cold chain."),
    ]


def list_table(plan: RequestedList, rows: pl.DataFrame, *, is_short: bool = False) -> Table:
    """Return some of the ranked regions, with the cut line after the chosen ones."""

    def if_chosen(template: str) -> Cell:
        return lambda row: filled(template, row) if row["chosen"] else ""

    def number(column: str, form: str) -> Cell:
        return lambda row: "" if row[column] is None else local(row[column], form)

    def per_1000(row: Row) -> str:
        return "" if row["averted_per_1000_doses"] is None else plan.figure(row["averted_per_1000_doses"])

    columns: dict[str, Cell] = {
        say("rank"): "{rank}",
        say("region"): "{name}",
        **({say("ages"): number("ages", "")} if len(plan.settings.ages) > 1 else {}),
        say("first day"): if_chosen("{first_day}"),
        say("last day"): if_chosen("{last_day}"),
        say("doses"): number("doses_needed", ","),
        **({say("teams"): if_chosen("{teams:,}")} if plan.chosen["teams"].sum() else {}),
        saved(plan.run.objective): lambda row: plan.with_range(row) if row["chosen"] else "",
        say("per 1,000 doses"): per_1000,
    }
    if plan.has_ranges:
        columns[say("futures")] = number("share_of_futures", ".0%")
    if plan.has_ranges and not is_short:
        columns[say("last week, per 100,000")] = number("last_week_per_100k", ",.0f")
    table = Table.of(rows, columns | {say("why"): plan.why})
    cut = ["", say("— the cut —"), *[""] * (len(table.headings) - 2)]
    lines = [*table.rows[: len(plan.chosen)], *[cut] * (len(rows) > len(plan.chosen)), *table.rows[len(plan.chosen) :]]
    caption = [say("If fewer doses are granted, cut the list from the bottom.")]
    if plan.has_ranges:
        caption.append(say("'Futures' is the share of the forecast's futures in which a region belongs on the list."))
    return Table(table.headings, lines, " ".join(caption))


def what_if_table(plan: RequestedList) -> Table:
    """Return what is averted as planned, after each delay, with other doses, and by each other list."""

    def name(row: Row) -> str:
        if row["policy"] != plan.policy:
            return say("the list {policy}", policy=row["policy"])
        if row["weeks_late"]:
            return plural("one week late", "{count} weeks late", row["weeks_late"])
        return {0.5: say("half the doses"), 1: say("as planned"), 2: say("twice the doses")}[row["times_the_doses"]]

    others = plan.run["campaign_lists"].filter(~pl.col("requested"))
    columns: dict[str, Cell] = {
        say("what if"): name,
        say("regions"): "{regions}",
        say("doses"): "{doses:,}",
        saved(plan.run.objective): plan.with_range,
        say("against the plan"): lambda row: plan.difference(row) if row["more"] else "",
    }
    return Table.of(pl.concat([plan.run["campaign_what_if"], others], how="diagonal_relaxed"), columns)


def _sections(plan: RequestedList) -> Iterator[Section]:
    def figure(name: str) -> Any:
        return f"campaign_{name}", drawn_later("campaigns.figures", name, plan)

    text = say(
        "Above the cut, the figures are those of the list. Below it, they are what a whole campaign would need, and "
        "would avert from the day of the last lot. campaigns.csv has the same for every list."
    )
    links = dict(zip((say("The request, to edit"), say("Its workbook")), REQUEST_FILES, strict=True))
    table = list_table(plan, plan.rows)
    on_map = figure("maps") if "boundaries" in plan.run else None
    yield Section(say("Every region, ranked"), text, table, on_map, "top", links)
    if len(plan.chosen):
        lots = plan.lots_in_words()
        yield Section(say("The calendar"), say("The lots are {lots}.", lots=lots), None, figure("calendar"), "top")
    text = say(
        "All figures are against no vaccine, over the same {days:g} days, if all goes as planned. With other doses, "
        "the list is chosen again.",
        days=plan.scenario.horizon_days,
    )
    if plan.has_ranges:
        text += " " + say("Each is a mean, with the range of nine in ten of the forecast's futures.")
    yield Section(say("What if"), text, what_if_table(plan), figure("what_if"), "top")
