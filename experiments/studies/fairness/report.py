"""The words and the figure for the price of fairness."""

from functools import partial

import polars as pl
from matplotlib.figure import Figure

from doseplan import style
from doseplan.experiments.report.answer import study_report
from doseplan.experiments.report.content import Report, Section, Table, labelled
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.stakes import how_sure, saves, worse_off
from doseplan.experiments.report.wording import Cell, gain_cell, less_or_more, pct, words
from doseplan.messages import say, warning

_MARKERS = "sD^vPX*<>"
_LEVELLED_DOWN = 0.97
"""The report warns of a plan that gives less than this share of the doses that the optimum gives."""
_MOST_DRAWN = 2
"""How far the chart may extend, in multiples of the frontier's size. A policy further off is drawn at the edge."""


def report(run: ReportedRun) -> Report:
    """Return the report of study=fairness."""
    equality = run.study["equality"]
    table = run["fairness"].with_columns(variation=f"{equality}_variation_pct")
    table = table.with_columns(pl.col("gain_pct").fill_null(0))
    frontier, metric = table.drop_nulls("weight"), run.objective
    best, fairest = frontier.row(0, named=True), frontier.sort("variation").row(0, named=True)
    fields = run.fields | {"thing": run.doses if equality == "doses" else words(metric), "equality": equality}
    if run.answer.get("use") == run.baseline:
        action = say("Keep to {baseline}: no plan gains on it, equal or not.", **fields)
    elif min(fairest["gain_pct"], best["gain_pct"]) > 0:
        fields["kept"] = fairest["gain_pct"] / best["gain_pct"]
        action = say("Choose how equal to make {thing}: the most equal plan keeps {kept:.0%} of the gain.", **fields)
    else:
        action = say("Choose how equal to make {thing}: the most equal plan does not beat {baseline}.", **fields)
    verdict = say(
        "Between regions, the variation in {thing} per head is {best:.1f}% under the optimum, {fairest:.1f}% under "
        "the most equal plan ({plan}) and {rule:.1f}% under {baseline}. Against {baseline}, the optimum has {gain}, "
        "and the most equal plan has {fair_gain}.",
        best=best["variation"],
        fairest=fairest["variation"],
        plan=fairest["policy"],
        rule=table.filter(policy=run.baseline)["variation"].item(),
        gain=less_or_more(best["gain_pct"], metric),
        fair_gain=less_or_more(fairest["gain_pct"], metric),
        **fields,
    )
    names = say("the optimum"), say("the most equal plan")
    plans = [stakes.model_copy(update={"policy": name}) for stakes, name in zip(run.stakes, names, strict=False)]
    losers = {each.policy: worse_off(each.losers, each.against, run) for each in plans}
    reasons = labelled(
        why=verdict,
        saves=" ".join(sentence for stakes in plans for sentence in saves(stakes, run)),
        sure=" ".join(how_sure(plans[0], run)),
        worse_off=" ".join(say("Under {plan}: {losers}", plan=name, losers=text) for name, text in losers.items()),
        would_change=say(
            "Equal doses and equal outcomes call for different plans; study.equality chooses between them. People may "
            "not do as planned, so stress-test the plan that you choose, with planner.equality={equality} and its "
            "weight as planner.fairness.",
            **fields,
        ),
    )
    columns: dict[str, Cell] = {
        say("policy"): "{policy}",
        say("{metric} against {baseline}", **fields): gain_cell("gain_pct", metric),
        say("variation in {doses}", doses=run.doses): "{doses_variation_pct:.1f}%",
        say("variation in outcomes"): "{outcomes_variation_pct:.1f}%",
    }
    text = say(
        "Each point on the line is the plan for one price on inequality; up and to the left is better. Variation is "
        "the coefficient of variation per head between regions, of the doses sent or the outcome over the horizon."
    )
    fewer = frontier.filter(pl.col("doses_given") < _LEVELLED_DOWN * best["doses_given"])["policy"].to_list()
    return study_report(
        run,
        say("The price of fairness: {scenario}", **fields),
        action,
        reasons,
        Table.of(table, columns),
        [Section(say("The frontier"), text, figure=("frontier", partial(_figure, table, run, fields["thing"])))],
        notes=[warning("under {plans}, equality comes in part from giving fewer doses.", plans=fewer)] if fewer else [],
        policies=[run.baseline],
    )


def _figure(table: pl.DataFrame, run: ReportedRun, thing: str) -> Figure:
    """Draw gain against inequality, with a line through the plans and a marker for each other policy."""
    figure, (axes,) = style.panels(height=4.4)
    frontier = table.drop_nulls("weight")
    gains = [0.0, *frontier["gain_pct"]]
    lowest = min(gains) - _MOST_DRAWN * (max(gains) - min(gains) or 1)
    widest = _MOST_DRAWN * max([1.0, *frontier["variation"]])
    axes.plot(frontier["variation"], frontier["gain_pct"], "o-", color=style.BLUE, ms=4, label=say("plans"))
    others = table.filter(pl.col("weight").is_null()).to_dicts()
    for row, marker, colour in zip(others, _MARKERS, style.COLOURS[1:] * 2, strict=False):
        at, label = (min(row["variation"], widest), max(row["gain_pct"], lowest)), f" {style.short(row['policy'], 24)}"
        if at != (row["variation"], row["gain_pct"]):
            label += "\n " + say("(off the chart: {variation:.0f}%, {gain})", gain=pct(row["gain_pct"]), **row)
        axes.plot(*at, marker, color=colour, ms=8, mfc="none", mew=1.6, label=label)
    axes.axhline(0, color="black", lw=0.6)
    axes.set(xlabel=say("variation in {thing} per head between regions (%)", thing=thing), ylabel=run.saving())
    style.legend_beside(axes)
    return figure
