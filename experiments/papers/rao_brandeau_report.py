"""The figures of Rao and Brandeau, from the computed tables."""

from collections.abc import Iterator
from functools import partial

import polars as pl
from matplotlib.figure import Figure

from doseplan import style
from doseplan.experiments.papers.claims import claims_table, claims_verdict
from doseplan.experiments.papers.published import published_section
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.experiments.studies.calibrate.report import parameter_warnings

_NO_DATA = (
    "The calibration to New York was left out, as its data may not be redistributed. Set study.file to a CSV of date, "
    "cases and deaths: the state's rows of us-states.csv in github.com/nytimes/covid-19-data."
)


def report(results: StoredRun) -> Report:
    """Return the report of study=reproduce for the two-ages preset."""
    published = published_section(results["published"])
    figure = "rule", partial(_rule, results["rule_and_search"], results["large_supplies"])
    text = "Table 3, and the rule beside the exact optimum over two years, far beyond the bound."
    return Report(
        title="Reproduction: Rao and Brandeau (2021)",
        verdict=claims_verdict(results["claims"]),
        table=claims_table(results["claims"]),
        notes=[
            published.text,
            *(parameter_warnings(results["calibration"]) if "calibration" in results else [_NO_DATA]),
        ],
        sections=[Section("Where the rule holds", text, figure=figure), *_calibration(results), published],
        limits=[
            "Source: Mathematical Biosciences 337, 108621, doi:10.1016/j.mbs.2021.108621, without its supplement.",
            "Outside Table 6, the groups' shares are the unrounded 0.83518 and 0.16482, as Table 3 needs.",
            "The claims are paraphrased, and the test of each is this project's reading.",
        ],
    )


def _calibration(results: StoredRun) -> Iterator[Section]:
    if "new_york" in results:
        fits = results["new_york_fits"]
        rows = [[name, *(f"{value:.3g}" for value in values)] for name, *values in fits.rows()]
        text = "Data from The New York Times, based on reports from state and local health agencies."
        yield Section(
            "New York", text, Table(fits.columns, rows), ("new_york", partial(_new_york, results["new_york"]))
        )


def _rule(searched: pl.DataFrame, large: pl.DataFrame) -> Figure:
    """Draw the validity bound, and the rule beside the exact optimum at supplies that go far beyond it."""
    figure, (bounds, doses, excess) = style.panels(1, 3)
    cases = searched.unique(["multiplier", "distancing", "horizon"], maintain_order=True).filter(
        pl.col("horizon") <= 180
    )
    for colour, horizon in zip(style.COLOURS, cases.partition_by("horizon", maintain_order=True), strict=False):
        for distancing in (False, True):
            rows = horizon.filter(distancing=distancing)
            label = None if distancing else f"{rows['horizon'][0]} days"
            bounds.plot(
                rows["multiplier"], 100 * rows["bound"], "o--" if distancing else "o-", color=colour, ms=3, label=label
            )
    bounds.set(
        title="Validity bound (dashed: distancing)", xlabel="multiplier", ylabel="% of the population", ylim=(0, None)
    )
    for colour, rows in zip(
        style.COLOURS, large.filter(group="old").partition_by("objective", maintain_order=True), strict=False
    ):
        label = rows["objective"][0]
        doses.plot(rows["supply"], rows["rule_doses"], "--", color=colour)
        doses.plot(rows["supply"], rows["optimal_doses"], "o", color=colour, ms=4, label=label)
        excess.plot(
            rows["supply"], 100 * (rows["knapsack"] / rows["optimal"] - 1), "o-", color=colour, ms=3, label=label
        )
    doses.set(title="Doses to the old (dashed: the rule)", xlabel="supply, as a share of the population")
    style.in_thousands(doses)
    excess.set(title="The rule's excess (%)", xlabel="supply, as a share of the population")
    for each in (bounds, doses, excess):
        each.legend()
    return figure


def _new_york(days: pl.DataFrame) -> Figure:
    """Draw New York's reported deaths and cases, and the deaths and infections under each of the three fits."""
    figure, (deaths, cases, fitted, infected) = style.panels(2, 2, height=6.2)
    for each, series in ((deaths, "deaths"), (cases, "cases")):
        each.bar(days["day"], days[series], color=style.SKY, label="daily")
        each.plot(days["day"], days[f"{series}_mean"], color="black", label="7-day mean")
        each.set(title=f"Reported {series}")
    fitted.plot(days["day"], days["deaths_mean"], ".", color="black", label="7-day mean")
    low, high = (times * days["cases_mean"] for times in (5, 10))
    infected.fill_between(
        days["day"], low, high, color=style.GREY, alpha=0.3, lw=0, label="5 to 10 times the mean cases"
    )
    for colour, name in zip(style.COLOURS, ("published", "best_draw", "refined"), strict=False):
        fitted.plot(days["day"], days[f"{name}_deaths"], color=colour, label=name.replace("_", " "))
        infected.plot(days["day"], days[f"{name}_infections"], color=colour, label=name.replace("_", " "))
    fitted.set(title="Figure 3(a): deaths a day")
    infected.set(title="Figure 3(b): new infections a day")
    for each in (deaths, cases, fitted, infected):
        each.set_xlabel("days from 1 March 2020")
        each.legend()
        style.in_thousands(each)
    return figure
