"""The words and the chart for a folder's forecast."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import polars as pl

from doseplan.experiments.report.content import Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import about, amount, words
from doseplan.messages import say
from doseplan.scenario.calendar import WEEK_DAYS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_REGIONS_DRAWN, _MOST_REGIONS_LISTED, _WEEKS_DRAWN = 5, 10, 16
_FEW_REPORTS, _RECENT_WEEKS = 30, 4
"""With fewer reports than this in so many weeks, the report says why the range is wide."""
_MOST_ABOVE = 1.6
"""The chart ends at this multiple of the largest report or upper quartile, so that the reports stay legible."""


def counted(run: ReportedRun) -> str:
    """Return the outcome that the reports count, in words."""
    reported = run.scenario.reported
    return words(reported.reported_outcome if reported else "cases")


def recent_per_100k(run: ReportedRun) -> dict[str, float]:
    """Return each region's reports of the last two weeks, per 100,000 people."""
    equations, past = run.equations, run["forecast"].drop_nulls("reported")
    recent = past.filter(pl.col("date").is_in(past["date"].unique().sort().tail(2 * WEEK_DAYS).to_list()))
    counts = dict(recent.group_by("region").agg(pl.sum("reported")).rows())
    people = zip(run.scenario.regions, equations.strata.by_region(equations.population), strict=True)
    return {region: 1e5 * counts.get(region, 0.0) / size for region, size in people}


def forecast_section(run: ReportedRun) -> Iterator[Section]:
    """Yield the section on the reports and their forecast, if the run has them."""
    if "forecast" not in run:
        return
    title = say("The reports and the forecast")
    if "forecast_quantiles" in run:
        text = " ".join([*forecast_sentences(run), *_on_the_chart(run)])
        yield Section(title, text, ranges(run), ("forecast", partial(_chart, run)), "top")
    else:
        values = {"outcome": counted(run), "baseline": run.baseline}
        text = say("The reported {outcome}, and then their mean forecast under {baseline}.", **values)
        yield Section(title, text, None, ("forecast", partial(_line, run)), "top")


def forecast_sentences(run: ReportedRun) -> Iterator[str]:
    """Yield sentences on the last week's reports, on the ranges of those to come, and on how earlier forecasts did."""
    weekly, totals = (quantiles_by_date(run[name], None) for name in ("forecast_quantiles", "forecast_totals"))
    past, outcome = _past_weeks(run, None) if "forecast" in run else None, counted(run)
    if past is not None:
        date, count = past["date"][-1], amount(past["reported"][-1])
        yield say("In the week to {date}, {count} {outcome} were reported.", date=date, count=count, outcome=outcome)
    yield say(
        "With no further doses, the forecast is {median} reported {outcome} in the week to {date} (90% range {low} to "
        "{high}).",
        outcome=outcome,
        **_quantiles(weekly, 0),
    )
    total = _quantiles(totals, -1) | {"weeks": len(totals)}
    yield say("In the {weeks} weeks to {date} it is {median} in all (90% range {low} to {high}).", **total)
    if run.scenario.history and run.scenario.history.forecast:
        yield say("That is the forecast that you gave.")
    if run.scenario.imports or run.scenario.disease.seasons:
        yield say("Any variant, imports or seasons that you stated are added to it, and are taken as certain.")
    if past is not None and (recent := past["reported"].tail(_RECENT_WEEKS).sum()) < _FEW_REPORTS:
        yield say(
            "The range is wide because the last four weeks had only {count:.0f} in all: so few cannot tell the start "
            "of an outbreak from a cluster that dies out.",
            count=recent,
        )
    if "forecast_record" not in run:
        yield say("There are too few reports to try the forecast on their past.")
        return
    rows = run["forecast_record"]
    held, sums = rows["reported"].round().is_between(rows["p05"], rows["p95"]).sum(), rows.sum().row(0, named=True)
    yield say("The built-in forecast was tried at {count} earlier dates.", count=rows["made_on"].n_unique())
    yield say("Up to four weeks ahead, its 90% range held {held} of {all} weekly totals.", held=held, all=len(rows))
    if regions := sums["regions"]:
        yield say("In regions with cases it held {share:.0%} of the counts.", share=sums["regions_held"] / regions)
    if no_change := sums["no_change_loss"]:
        yield say("Its error was {ratio:.2f} times that of expecting no change.", ratio=sums["loss"] / no_change)


def ranges(run: ReportedRun) -> Table:
    """Return the ranges of the reports to come, in all and in the regions that matter most."""
    rows, last = [], run["forecast_totals"]["date"][-1]
    for region in (None, *_regions_that_matter(run)[:_MOST_REGIONS_LISTED]):
        weekly, totals = (quantiles_by_date(run[name], region) for name in ("forecast_quantiles", "forecast_totals"))
        past = amount(_past_weeks(run, region)["reported"][-1]) if "forecast" in run else say("n/a")
        name = say("All regions") if region is None else run.label(region)
        ahead = (say("{median} ({low} to {high})", **_quantiles(*each)) for each in ((weekly, 0), (totals, -1)))
        rows.append([name, past, *ahead])
    caption = say("Reported {outcome} with no further doses: the median, and the 90% range.", outcome=counted(run))
    return Table(
        [say("region"), say("last week"), say("next week"), say("in all, to {date}", date=last)], rows, caption
    )


def _on_the_chart(run: ReportedRun) -> Iterator[str]:
    if "deterministic" in run:
        yield say("The forecast is a median. This page's other totals are means, which the largest epidemics raise.")
    yield say("The chart may cut off the top of the range.")
    if run["forecast_totals"]["region"].n_unique() > 2:
        by_size = say("The regions shown have the largest forecast.")
        yield say("The regions shown are sent most doses.") if {"shipments", "campaigns"} & set(run) else by_size


def _quantiles(table: pl.DataFrame, row: int) -> dict[str, Any]:
    """Return a template's fields for a row of `quantiles_by_date`: its date, its median and its 90% range."""
    levels = {"low": "0.05", "median": "0.5", "high": "0.95"}
    return {"date": table["date"][row]} | {name: about(round(table[level][row])) for name, level in levels.items()}


def quantiles_by_date(table: pl.DataFrame, region: str | None) -> pl.DataFrame:
    """Return a region's quantiles, or the total's for None, with a row for each date and a column for each level."""
    return table.filter(pl.col("region").eq_missing(region)).pivot("quantile", index="date", values="cases")


def _past_weeks(run: ReportedRun, region: str | None) -> pl.DataFrame:
    """Return the reports of the last weeks, each by its last date, in a region or for None in all."""
    table = run["forecast"]
    # The rows are in the order of their dates, and years of them would be slow to search.
    end = table["reported"].count()
    most = WEEK_DAYS * _WEEKS_DRAWN * run["forecast_totals"]["region"].drop_nulls().n_unique()
    rows = table[max(end - most, 0) : end]
    daily = (rows if region is None else rows.filter(region=region)).group_by("date").agg(pl.sum("reported"))
    daily = daily.sort("date").tail(WEEK_DAYS * max(min(len(daily) // WEEK_DAYS, _WEEKS_DRAWN), 1))
    weeks = daily.group_by(pl.int_range(pl.len()).alias("week") // WEEK_DAYS, maintain_order=True)
    return weeks.agg(pl.last("date"), pl.sum("reported"))


def _regions_that_matter(run: ReportedRun) -> list[str]:
    """Return the regions, first by the doses that the advice sends them and then by the size of their forecast."""
    totals = run["forecast_totals"].drop_nulls("region")
    rows = totals.filter(date=totals["date"][-1]).group_by("region", maintain_order=True).agg(pl.mean("cases"))
    sent: dict[str, float] = {}
    if "shipments" in run:
        advised = run["shipments"].filter(policy=run["shipments"]["policy"][0])
        sent = dict(advised.group_by("region").agg(pl.sum("doses")).rows())
    if "campaigns" in run:
        requested = run["campaign_lists"].filter("requested")["policy"].item()
        sent = dict(run["campaigns"].filter(policy=requested).group_by("region").agg(pl.sum("doses")).rows())
    ranked = sorted(rows.rows(), key=lambda row: (-sent.get(row[0], 0), -row[1]))
    return [region for region, _ in ranked] if len(rows) > 1 else []


def _chart(run: ReportedRun) -> "Figure":
    """Draw the weekly reports as bars and the forecast as ranges, in all and in the regions that matter most."""
    from doseplan import style

    regions = _regions_that_matter(run)
    regions = regions[: 2 if style.is_narrow() or len(regions) < _MOST_REGIONS_DRAWN else _MOST_REGIONS_DRAWN]
    lines = -(-(len(regions) + 1) // 3)
    figure, axes = style.panels(lines, (len(regions) + 1) // lines, height=0.9 + 2.2 * lines)
    for each, region in zip(axes, (None, *regions), strict=True):
        _draw(each, run, region)
        title = say("All regions") if region is None else style.short(run.label(region), 28)
        each.set(title=title, ylabel=say("reported {outcome} a week", outcome=counted(run)))
        if each.get_ylim()[1] > 10:
            style.in_thousands(each)
    style.legend_below(figure)
    return figure


def _line(run: ReportedRun) -> "Figure":
    """Draw the daily total, for a run without an ensemble."""
    from doseplan import style

    figure, (axes,) = style.panels()
    for column, colour, label in (("reported", style.SKY, say("reported")), ("forecast", "black", say("forecast"))):
        rows = run["forecast"].drop_nulls(column).group_by("date").agg(pl.sum(column)).sort("date")
        axes.plot(rows["date"].str.to_date(), rows[column], color=colour, label=label)
    axes.set(ylabel=say("{outcome} a day", outcome=counted(run)), ylim=(0, None))
    axes.legend()
    figure.autofmt_xdate()
    return figure


def draw_reports_and_ranges(axes: "Axes", past: pl.DataFrame, ahead: pl.DataFrame | None, median_label: str) -> None:
    """Draw the weeks' `reported` counts as bars, and any forecast from `quantiles_by_date` as a line in its ranges."""
    from doseplan import style

    axes.bar(past["date"], past["reported"], 6, color=style.SKY, label=say("reported"))
    if ahead is not None:
        dates = ahead["date"].str.to_date()
        axes.plot(dates, ahead["0.5"], color="black", label=median_label)
        for low, high, shade in (("0.25", "0.75", 0.3), ("0.05", "0.95", 0.15)):
            label = say("{share:.0%} range", share=float(high) - float(low))
            axes.fill_between(dates, ahead[low], ahead[high], color="black", alpha=shade, linewidth=0, label=label)


def _draw(axes: "Axes", run: ReportedRun, region: str | None) -> None:
    from matplotlib.dates import AutoDateLocator

    from doseplan import style

    past, ahead = _past_weeks(run, region), quantiles_by_date(run["forecast_quantiles"], region)
    draw_reports_and_ranges(axes, past.with_columns(pl.col("date").str.to_date()), ahead, say("median"))
    if region is None and "forecast_record" in run:
        earlier = run["forecast_record"]
        errors = [earlier["p50"] - earlier["p05"], earlier["p95"] - earlier["p50"]]
        keys: dict[str, Any] = {"fmt": "o", "markersize": 2.5, "linewidth": 0.9, "color": "#D55E00"}
        axes.errorbar(
            earlier["date"].str.to_date(), earlier["p50"], errors, label=say("earlier forecasts, 90%"), **keys
        )
    usual, most = (max(past["reported"].to_numpy().max(), ahead[level].to_numpy().max()) for level in ("0.75", "0.95"))
    axes.set_ylim(0, max(min(_MOST_ABOVE * usual, 1.05 * most), min(most, 10), 1))
    locator: Any = AutoDateLocator(minticks=2, maxticks=5)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(style.date_labels(locator, show_offset=False))
    axes.xaxis.set_major_locator(locator)
