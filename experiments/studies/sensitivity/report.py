"""The words and the figures for a sensitivity study."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from doseplan import style
from doseplan.experiments.report.answer import reasons_at_stake, study_report
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import Cell, short_name
from doseplan.messages import say


def report(run: ReportedRun) -> Report:
    """Return the report of study=sensitivity: the Sobol indices, and where the examined policy loses."""
    rule = run["rule"].to_dicts()
    sobol = run["sobol"].sort("total", descending=True, maintain_order=True)
    fields = run.fields | {"input": short_name(run.answer.get("driver") or "")}
    if not rule[0]["losses"]:
        action = say("Use {policy}: it never loses to {baseline} over these ranges of the inputs.", **fields)
    elif fields["input"]:
        action = say("Find out {input} before you choose between {policy} and {baseline}.", **fields)
    else:
        action = say("No single input settles the choice between {policy} and {baseline}.", **fields)
    reasons = reasons_at_stake(
        run,
        why=" ".join([_driver(sobol, fields), *_losses(run, rule)]),
        where=say("These figures are means over the ranges."),
        would_change=say("An input with a narrower range matters less, so give what you know as study.ranges."),
    )
    columns: dict[str, Cell] = {
        say("input"): lambda row: short_name(row["parameter"]),
        say("range"): lambda row: "" if row["parameter"] == "chance" else say("{low:g} to {high:g}", **row),
        say("first order"): "{first_order:.2f} ± {first_order_error:.2f}",
        say("total"): "{total:.2f} ± {total_error:.2f}",
    }
    caption = say("The share of the gain's variance that each input explains: alone, and with its interactions.")
    indices = say("With 95% bootstrap intervals. Chance is the luck that is left in the mean of mirrored runs.")
    fresh = say("Fresh draws, which were not used to find the rule. The shaded part is where the rule says it loses.")
    scatter = partial(_scatter, run, sobol, rule)
    sections = [
        Section(say("What moves the gain"), indices, figure=("sobol", partial(_indices, sobol))),
        Section(say("Where {policy} loses", **fields), fresh, figure=("losses", scatter)),
    ]
    return study_report(
        run,
        say("Sensitivity: {scenario}, gain of {policy} over {baseline}", **fields),
        action,
        reasons,
        Table.of(sobol, columns, caption),
        sections,
        limits=[say("Indices and shares hold for these ranges, with inputs uniform and independent.")],
        policies=[run.examined, run.baseline],
    )


def _driver(sobol: pl.DataFrame, fields: dict[str, Any]) -> str:
    """Return a sentence on which input moves the gain most, if any clearly does."""
    if sobol["total"].is_null().all():
        return say("Nothing moves the gain in {metric}: it is the same in every draw.", **fields)
    if fields["input"]:
        return say("Of these inputs, {input} moves the gain in {metric} most.", **fields)
    return say("None of these inputs clearly moves the gain in {metric} most.", **fields)


def _losses(run: ReportedRun, rule: list[dict[str, Any]]) -> Iterator[str]:
    """Yield sentences on how often the examined policy loses in the fresh draws, and under which conditions."""
    draws, losses, inside, both = (rule[0][key] for key in ("fresh_draws", "losses", "inside", "losses_inside"))
    yield say("{policy} loses to {baseline} in {losses} of {fresh_draws} fresh draws.", **run.fields, **rule[0])
    # The conditions are worth stating only if losses are more frequent where they hold than among all draws.
    if rule[0]["parameter"] and both * draws > losses * inside:
        conditions = [
            say("{input} is above {threshold:g}", input=short_name(row["parameter"]), **row)
            if row["side"] == "above"
            else say("{input} is below {threshold:g}", input=short_name(row["parameter"]), **row)
            for row in rule
        ]
        yield say("The best short rule is that it loses when {conditions}.", conditions=conditions)
        yield say("It does in {losses_inside} of the {inside} such draws.", **rule[0])
    elif losses:
        yield say("No short rule marks out where.")


def _indices(sobol: pl.DataFrame) -> Figure:
    figure, (axes,) = style.panels(height=style.height_for(len(sobol)) + 0.5)
    lines, numbers = np.arange(len(sobol)), sobol.fill_null(np.nan)
    for shift, key, label in ((-0.2, "first_order", say("first order")), (0.2, "total", say("total"))):
        errors = numbers[f"{key}_error"].to_numpy()
        axes.barh(lines + shift, numbers[key], 0.4, xerr=errors, label=label, error_kw={"lw": 0.8})
    style.name_rows(axes, map(short_name, sobol["parameter"]))
    axes.set(xlabel=say("Sobol index"))
    axes.legend(loc="lower right")
    return figure


def _scatter(run: ReportedRun, sobol: pl.DataFrame, rule: list[dict[str, Any]]) -> Figure:
    """Draw the fresh draws' wins and losses over two inputs, and shade where the conditions predict a loss."""
    conditions, draws = [row for row in rule if row["parameter"]], run["draws"].filter(set="fresh")
    inputs = [*(row["parameter"] for row in conditions), *sobol.filter(pl.col("parameter") != "chance")["parameter"]]
    x, y = list(dict.fromkeys([*inputs, "gain_pct"]))[:2]
    figure, (axes,) = style.panels(height=4.4)
    for loses, verdict, label in ((False, "better", say("wins or ties")), (True, "worse", say("loses"))):
        own, (colour, marker) = draws.filter((pl.col("gain_pct") < 0) == loses), style.VERDICT_MARKS[verdict]
        axes.plot(own[x], own[y], marker, color=colour, ms=4.5, mew=0, label=label)
    box = {x: list(axes.get_xlim()), y: list(axes.get_ylim())}
    axes.set(xlabel=short_name(x), ylabel=short_name(y), xlim=box[x], ylim=box[y])
    for row in conditions:
        end = 1 if row["side"] == "below" else 0
        box[row["parameter"]][end] = row["threshold"]
    if conditions:
        axes.fill_between(box[x], box[y][0], box[y][1], color=style.RED, alpha=0.12, lw=0, label=say("the rule"))
    style.legend_beside(axes)
    return figure
