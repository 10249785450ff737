"""The report of a calibration, with its warnings and its figure."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from doseplan import style
from doseplan.experiments.report.content import Report, Section, Table, labelled
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import Cell, amount, span, words
from doseplan.messages import Note, note, plural, say, warning

_MOST_PANELS = 6
_FEW_DRAWS = 100


def report(run: ReportedRun) -> Report:
    """Return the report of study=calibrate."""
    table, quality = run["calibration"], run["fit_quality"].row(0, named=True)
    loose = table.filter(~pl.col("identified"))["parameter"].to_list()
    answer = run.answer.get("use")
    fields = {"series": words(run.study["series"]), "days": run.study["smoothing_days"], "loose": loose}
    verdict = say(
        "The fit misses the {days}-day mean by {error} {series} a day (root mean square; the data average {mean}), and "
        "has R0 {r0:.3g}.",
        error=amount(quality["rmse"]),
        mean=amount(quality["mean_observed"]),
        r0=quality["r0"],
        **fields,
    )
    action, pinned = say("Plan with the fitted values."), say("The data pin down every fitted parameter.")
    if loose:
        pinned = say("The data do not pin down {loose}.", **fields)
    if answer == "refit":
        action = plural(
            "Take {loose} from other sources, and fit again before you plan.",
            "Take one of {loose} from other sources, and fit again before you plan.",
            len(loose),
            loose=loose,
        )
    elif answer == "none":
        action = say("Do not plan with these values yet: the model does not follow the reported {series}.", **fields)
    sure = say("The table's intervals take the model, and every number that is not fitted, as true.")
    use = say("The fitted scenario is scenario.yaml in this folder, for scenario=folder.")
    if "samples" in run:
        use += " " + say("samples.csv has joint draws. Give it as behaviour.samples to a stress test or a robust plan.")
    interval, low, high, unknown = say("90% interval"), "p05", "p95", say("not identified")
    if low not in table.columns:
        # Results that were stored in format 1 may have no draws.
        interval, low, high = say("rough 95% interval"), "ci_low", "ci_high"
    columns: dict[str, Cell] = {
        say("parameter"): "{parameter}",
        say("fitted"): "{value:.4g}",
        interval: lambda row: span(row[low], row[high], "{:.4g}".format) if row["identified"] else unknown,
        say("sought in"): lambda row: say("{low:g} to {high:g}", **row),
    }
    fit = run["fit"].with_columns(
        name=pl.col("region").replace({each: run.label(each) for each in run.scenario.regions})
    )
    text = say("Reported {series}, their {days}-day mean, and the same mean of the fitted equations.", **fields)
    return Report(
        title=say("Calibration: {scenario}", **run.fields),
        verdict=f"{verdict} {pinned}",
        action=action,
        reasons=[*labelled(why=f"{verdict} {pinned}", sure=sure), (say("How to use it"), use)],
        table=Table.of(table, columns),
        notes=[*parameter_warnings(table), *_doubts(run, quality)],
        sections=[Section(say("The fit"), text, figure=("fit", partial(_curves, fit, fields["series"])))],
        limits=[
            say("Every case or death is taken to be reported study.reporting_delay_days after it happens."),
            say("The search keeps the best of a few local minima, not a proven global one."),
        ],
    )


def _doubts(run: ReportedRun, quality: dict[str, Any]) -> Iterator[Note]:
    """Yield any doubt about the fit, the data and the joint draws. `quality` is the row of fit_quality.csv."""
    if run.answer.get("use") == "none":
        yield warning("the fit is poor. Look at its figure before you use these values.")
    if quality.get("counts_left_out"):
        yield warning(
            "{counts_left_out:,} daily counts were taken to be missing, as a busy region fell to zero for a week or "
            "the last days look incomplete.",
            **quality,
        )
    if quality.get("effective_draws", math.inf) < _FEW_DRAWS:
        yield warning(
            "the draws are worth only {effective_draws:.0f} independent ones, so the intervals are rough. Narrow the "
            "ranges, fit fewer parameters, or raise study.samples.",
            **quality,
        )
    if "samples" in run:
        for row in run["calibration"].filter(~pl.col("value").is_between("p05", "p95"), "identified").to_dicts():
            yield note("The fitted {parameter} follows the largest counts. The draws' median is {median:.4g}.", **row)


def parameter_warnings(table: pl.DataFrame) -> Iterator[Note]:
    """Yield warnings of parameters that the data cannot tell apart, say little about, or push to a range's edge."""
    told: set[str] = set()
    for row in table.to_dicts():
        if row["parameter"] in told:
            continue
        if row["confused_with"]:
            # The column is a list of keys.
            told |= set(row["confused_with"].split(", "))
            yield warning("the data cannot tell {parameter} from {confused_with}; fit fewer of them.", **row)
        elif not row["identified"]:
            yield warning("the data say little about {parameter}; its value reflects its range.", **row)
        elif row["at_bound"]:
            yield warning("{parameter} ended at the edge of its range; widen it.", **row)


def _curves(fit: pl.DataFrame, series: str) -> Figure:
    """Draw the data and the fitted model, with a panel for each of the regions that have the highest counts."""
    regions = [rows for rows in fit.partition_by("region", maintain_order=True) if rows["observed"].is_not_null().any()]
    regions = sorted(regions, key=lambda rows: -rows["observed"].sum())[:_MOST_PANELS]
    lines = 1 if len(regions) <= 3 else 2
    figure, axes = style.panels(lines, -(-len(regions) // lines), height=0.6 + 3 * lines)
    for each, rows in zip(axes, regions, strict=False):
        each.plot(rows["day"], rows["observed"], ".", color=style.GREY, ms=4, label=say("reported"))
        each.plot(rows["day"], rows["observed_mean"], color="black", lw=1, label=say("their mean"))
        each.plot(rows["day"], rows["fitted_mean"], color=style.ORANGE, lw=2, alpha=0.8, label=say("fitted"))
        each.set(title=style.short(rows["name"][0]), xlabel=say("day"), ylabel=say("{outcome} a day", outcome=series))
    for each in axes[len(regions) :]:
        each.set_visible(False)
    axes[0].legend()
    return figure
