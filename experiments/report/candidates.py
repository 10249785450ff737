"""The sections with a decision's evidence: how each candidate stands, and the record on a folder's own past."""

from collections.abc import Iterator

import polars as pl

from doseplan.experiments.report.content import Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import Cell, gain_cell
from doseplan.experiments.store.decision import Decision
from doseplan.messages import note, say

BACKTEST_LIMITS = (
    note("The windows of a backtest overlap, so its dates are far from independent tests."),
    note(
        "In a backtest people's behaviour does not respond to the allocation, and transmission is reconstructed with "
        "the scenario's own under-reporting and vaccine efficacy."
    ),
)
FORECAST_ERROR = note(
    "An error is the mean of |log(median forecast / reported)| over weeks and regions; 0.69 is a factor of two."
)


def candidates_section(decision: Decision, run: ReportedRun) -> Iterator[Section]:
    """Yield the table of all the candidates, for a folder. Elsewhere a score is simply the gain in the main table."""
    rows = run["recommendation"].filter(pl.col("policy") != decision.yardstick)
    columns: dict[str, Cell] = {
        say("policy"): lambda row: run.marked(row["policy"]),
        say("this time"): gain_cell("forecast_gain_pct", run.objective),
        say("past, mean"): gain_cell("past_gain_pct", run.objective),
        say("past, worst"): gain_cell("worst_past_gain_pct", run.objective),
        say("score"): "{score_pct:.3g}",
    }
    text = say(
        "The change in {metric} from {yardstick}. The gain this time is that of the replay, or by the equations for a "
        "policy that was not replayed. A score only ranks the policies, and is not a gain to expect. It averages the "
        "past gains, the worst of them again, and the gain this time, which counts for at most one point more than "
        "the past mean. A policy that is not shown to gain this time scores at most 0, as {yardstick} does. The "
        "simplest policy within a tenth of the best score is advised.",
        yardstick=decision.yardstick,
        **run.fields,
    )
    if len(rows) and run.is_of_a_folder:
        yield Section(say("How the policy was chosen"), text, Table.of(rows, columns))


def record_section(run: ReportedRun) -> Iterator[Section]:
    """Yield the section with a row for each date of the record, if there is one."""
    if "record" in run:
        text = say(
            "The {metric} under {policy} against {baseline}, over {days:g} days, had this campaign begun at each date: "
            "planned from the reports up to then, and scored on the transmission that followed. No report from after "
            "the start is used.",
            **run.fields | {"policy": run["record"]["policy"][0], "days": run["record"]["horizon_days"][0]},
        )
        columns = {say("planned on"): "{start}", **past_gain_columns(run.objective), **error_columns()}
        yield Section(say("How it did before"), f"{text} {FORECAST_ERROR}", Table.of(run["record"], columns))


def past_gain_columns(metric: str) -> dict[str, Cell]:
    """Return the cells of a policy's gains at a past date, by their headings."""
    headings = {"claimed": say("claimed"), "realised": say("realised"), "direct": say("direct alone")}
    return {heading: gain_cell(f"{kind}_gain_pct", metric) for kind, heading in headings.items()}


def error_columns() -> dict[str, Cell]:
    """Return the cells of the forecast's errors at a past date, by their headings."""
    return {say("forecast error"): "{forecast_error:.2f}", say("error of 'no change'"): "{no_change_error:.2f}"}
