"""The words and the figure for the best split of a stockpile."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from doseplan import style
from doseplan.experiments.report.answer import reasons_at_stake, study_report
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import Cell, amount, amount_cell, gain_cell, less_or_more, words
from doseplan.messages import say

GAIN_PCT = (100 * (1 - pl.col("optimal") / pl.col("pro_rata"))).fill_nan(0)
"""The best split's gain over pro rata, in a row of stockpile.csv."""


def report(run: ReportedRun) -> Report:
    """Return the report of study=stockpile: the best split and its gain over pro rata, at each size."""
    table, metric = run.with_names(run["stockpile"]).with_columns(gain=GAIN_PCT), run.objective
    sizes = table.sort("doses", descending=True).unique("stockpile", keep="first").sort("stockpile")
    best = sizes.filter(stockpile=run.answer.get("stockpile", sizes["stockpile"][0])).row(0, named=True)
    fields = run.fields | {"doses": amount(best["stockpile"]), "change": less_or_more(best["gain"], metric)}
    action = say("Share the stockpile by population (pro rata): no other split gains enough to count.")
    if run.answer.get("use") == "optimal":
        action = say("Split the stockpile unevenly, as the table shows, and not by population (pro rata).")
    optima = max(table["local_optima"])
    several = say("The search met up to {count} local optima at one size, and kept the best.", count=optima)
    reasons = reasons_at_stake(
        run,
        why=say("The best split gains most with {doses} doses, when it has {change} than pro rata.", **fields),
        names=[say("the best split"), "pro_rata"],
        sure=several if optima > 1 else "",
        would_change=say("The best split can jump from one size to the next, so give your own as study.sizes."),
    )
    columns: dict[str, Cell] = {
        say("stockpile"): amount_cell("stockpile"),
        say("best split"): run.quantity_cell("optimal"),
        say("pro rata"): run.quantity_cell("pro_rata"),
        say("difference"): gain_cell("gain", metric),
        say("most doses to"): lambda row: f"{row['name']} ({row['doses'] / row['stockpile']:.0%})",
        say("local optima found"): "{local_optima}",
    }
    caption = say("The {metric} for each size of stockpile. stockpile.csv has each split in full.", **fields)
    text = say("The best split at each size, and its {metric} beside those of pro rata.", **fields)
    section = Section(say("Split and outcome"), text, figure=("stockpile", partial(splits, {"": table}, words(metric))))
    title, main = say("Stockpile: {scenario}", **fields), Table.of(sizes, columns, caption)
    return study_report(run, title, action, reasons, main, [section])


def splits(tables: Mapping[str, pl.DataFrame], objective: str) -> Figure:
    """Draw two panels for each titled table: the strata's doses, stacked, and the outcome, against the size.

    The tables have a `name` for each stratum.
    """
    alone = len(tables) == 1
    figure, axes = style.panels(*((1, 2) if alone else (2, len(tables))), height=3.6 if alone else 5.4, sharex=True)
    for (title, table), top, bottom in zip(tables.items(), axes, axes[len(tables) :], strict=False):
        sizes = table.unique("stockpile", maintain_order=True)
        doses = table["doses"].to_numpy().reshape(len(sizes), -1)
        bands = style.largest_bands(doses, table["name"].to_list(), doses.sum(axis=0))
        # Lines would suggest a gradual change, but the best split can jump from one size to the next.
        width, below = 0.85 * np.diff(sizes["stockpile"], prepend=0).min(), np.zeros(len(sizes))
        for label, band in bands.items():
            top.bar(sizes["stockpile"], band, width, bottom=below, label=label)
            below = below + band
        top.set(title=title or say("The best split"))
        bottom.plot(sizes["stockpile"], sizes["optimal"], "o-", color=style.BLUE, ms=3, label=say("best split"))
        bottom.plot(sizes["stockpile"], sizes["pro_rata"], "--", color=style.GREY, label=say("pro rata"))
        for each in (top, bottom):
            style.in_thousands(each)
            each.xaxis.set_major_formatter(style.ShortNumbers())
        for each in (top, bottom) if alone else (bottom,):
            each.set_xlabel(say("doses in the stockpile"))
        bottom.set(title=say("Its outcome") if alone else "", ylim=(0, 1.05 * sizes["pro_rata"].to_numpy().max() or 1))
    for each, label in ((axes[0], say("doses")), (axes[len(tables)], objective)):
        each.set_ylabel(label)
        each.legend()
    return figure
