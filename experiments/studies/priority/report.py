"""The words and the figure for the knapsack rule."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from doseplan import style
from doseplan.control.policies.knapsack import Knapsack
from doseplan.experiments.report.answer import reasons_at_stake, study_report
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import Cell, amount_cell, change, pct, words
from doseplan.messages import note, say, warning

_MOST_BARS = 20
EXCESS_PCT = (100 * (pl.col("knapsack") / pl.col("optimal") - 1)).fill_nan(0).round(4)
"""How much worse the rule is than the exact optimum, in a row of priority.csv."""


def report(run: ReportedRun) -> Report:
    """Return the report of study=priority: the knapsack rule's order, and its excess over the exact optimum."""
    scenario, epidemic = run.scenario, run["epidemic"].row(0, named=True)
    table = run.with_names(run["priority"])
    order = pl.col("name").sort_by("score", descending=True, maintain_order=True)
    orders = table.group_by("objective", "knapsack", "optimal", "pro_rata", maintain_order=True).agg(order=order)
    orders = orders.with_columns(first=pl.col("order").list.first(), excess=EXCESS_PCT)
    flips = run.with_names(run["thresholds"], "first", "first_") if "thresholds" in run else None
    action, reasons = _answer(run, orders, flips) if run.answer else ("", [])
    columns: dict[str, Cell] = {
        say("objective"): lambda row: words(row["objective"]),
        say("order"): lambda row: " → ".join(row["order"][:4] + ["…"] * (len(row["order"]) > 4)),
        say("rule"): amount_cell("knapsack"),
        say("exact optimum"): amount_cell("optimal"),
        say("pro rata"): amount_cell("pro_rata"),
        say("rule against optimum"): lambda row: change(-row["excess"], row["objective"]),
    }
    caption = say("The rule serves each group in turn, in order of the harm that a dose averts at once.")
    notes = [note("R0 is {r0:.3g}, and the reproduction number on day 0 is {r_on_day_0:.3g}.", **epidemic)]
    within = note("The stockpile is within the rule's validity bound of {validity_bound:,.0f} doses.", **epidemic)
    notes.append(warning("{text}", text=doubt) if (doubt := Knapsack().warning(scenario)) else within)
    title, main = say("Priority: {scenario}", **run.fields), Table.of(orders, columns, caption)
    sections = _sections(run, table, flips)
    return study_report(run, title, action, reasons, main, sections, notes=notes)


def _answer(run: ReportedRun, orders: pl.DataFrame, flips: pl.DataFrame | None) -> tuple[str, list[tuple[str, str]]]:
    """Return the action for the scenario's own objective, and its reasons."""
    own = orders.filter(objective=run.objective).row(0, named=True)
    fields = run.fields | {"first": own["first"], "excess": pct(own["excess"])}
    action = say("Serve '{first}' first.", **fields)
    why = say("For {metric} the rule serves {first} first, and by the equations that is the exact optimum.", **fields)
    if run.answer["use"] == "optimal":
        action = say("Use the exact optimum, from study=plan.")
        why = say("For {metric} the rule serves {first} first, which is {excess} worse by the equations.", **fields)
    sure = ""
    if "agreement" in run:
        row = run["agreement"].filter(objective=run.objective).row(0, named=True)
        sure = say("With random inputs, no split beat the rule's in {agreement_pct:.1f}% of {trials:,} trials.", **row)
    turns = [say("No single input that was tried would make the rule serve another first.")]
    if flips is not None and len(flips := flips.filter(objective=run.objective)):
        nearest = flips.sort(pl.col("factor").log().abs()).row(0, named=True)
        turns = [say("The rule would serve {first} first if {key} were {factor:.3g} times as high.", **nearest)]
    others = orders.filter(pl.col("first") != own["first"]).group_by("first", maintain_order=True).agg("objective")
    for first, metrics in others.rows():
        turns.append(say("For {metrics}, it serves {first} first.", metrics=list(map(words, metrics)), first=first))
    names = [say("the best split"), "pro_rata"]
    return action, reasons_at_stake(run, why=why, names=names, sure=sure, would_change=" ".join(turns))


def _sections(run: ReportedRun, table: pl.DataFrame, flips: pl.DataFrame | None) -> Iterator[Section]:
    text = say("Doses under the rule and under the exact optimum, for each objective.")
    yield Section(say("The rule and the optimum"), text, figure=("priority", partial(_doses, table)))
    objective: dict[str, Cell] = {say("objective"): lambda row: words(row["objective"])}
    if flips is not None:
        columns = objective | {say("input"): "{key}", say("times"): "{factor:.4g}", say("at"): "{value:.4g}"}
        columns[say("then first")] = "{first}"
        text = say("With one input changed at a time, by up to a factor of 1,000, for the leading regions or groups.")
        yield Section(say("Where the priority flips"), text, Table.of(flips, columns))
    if "agreement" in run:
        columns = objective | {say("trials"): "{trials:,}", say("agrees"): "{agreement_pct:.1f}%"}
        columns[say("worst excess")] = lambda row: pct(row["worst_excess_pct"])
        text = say(
            "Each trial draws every contact rate at 0.4 to 1.2 times its value, and every rate of recovery and death "
            "at 0.8 to 1.2 times. The rule agrees if no split of a grid beats it on the full equations."
        )
        yield Section(say("Under uncertain inputs"), text, Table.of(run["agreement"], columns))


def _doses(table: pl.DataFrame) -> Figure:
    """Draw each stratum's doses under the rule and under the optimum, with one panel for each objective."""
    most = table.group_by("name", maintain_order=True).agg(doses=(pl.col("rule_doses") + pl.col("optimal_doses")).sum())
    names = most.sort("doses", descending=True, maintain_order=True)["name"].head(_MOST_BARS).to_list()
    panels = table.filter(pl.col("name").is_in(names)).partition_by("objective", maintain_order=True)
    figure, axes = style.panels(1, len(panels), height=style.height_for(2 * len(names)) + 0.4, sharey=True, sharex=True)
    for each, rows in zip(axes, panels, strict=True):
        lines = np.arange(len(rows))
        each.barh(lines - 0.2, rows["rule_doses"], 0.4, color=style.ORANGE, label=say("rule"))
        each.barh(lines + 0.2, rows["optimal_doses"], 0.4, color=style.BLUE, label=say("exact optimum"))
        style.name_rows(each, rows["name"])
        each.set(title=words(rows["objective"][0]), xlabel=say("doses"))
        each.xaxis.set_major_formatter(style.ShortNumbers())
    style.legend_below(figure)
    return figure
