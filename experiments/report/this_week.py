"""What a report has on top: the first shipments and, for a folder, the ledger of doses, the map and the forecast."""

import datetime
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from babel.dates import format_date

from doseplan.experiments.analysis.tables import first_period
from doseplan.experiments.report.content import Section, Table
from doseplan.experiments.report.forecast import counted, forecast_section, recent_per_100k
from doseplan.experiments.report.opening import ledger_sentences
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import amount, change, saved
from doseplan.messages import language, local, say
from doseplan.scenario.schema import Floats
from doseplan.simulate.policy_traits import REPLANNING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 15
_MOST_UNSORTED = 25
"""A longer table of shipments is sorted by doses, so that a reader sees the largest first."""


def this_week(run: ReportedRun) -> Iterator[Section]:
    """Yield the sections on the ledger, the map and the forecast, for a run that has what they need."""
    if "ledger" in run:
        yield Section(
            say("The ledger of doses"),
            ledger_sentences(run["ledger"].row(0, named=True), run.scenario.horizon_days),
            place="top",
        )
    if "boundaries" in run and "campaigns" not in run and (shades := _shades(run)):
        text = " ".join(sentence for _, sentence in shades.values())
        values = {title: each for title, (each, _) in shades.items()}
        yield Section(say("The map"), text, figure=("regions_map", partial(_map, run, values)), place="top")
    yield from forecast_section(run)


def _shades(run: ReportedRun) -> dict[str, tuple[Floats, str]]:
    """Return what the maps show, by title: a value for each region, and a sentence with its total."""
    equations, regions = run.equations, run.scenario.regions
    people, shades = equations.strata.by_region(equations.population), {}
    if "shipments" in run:
        rows = first_shipments(run)
        sent = dict(rows.group_by("region").agg(pl.sum("doses")).rows())
        doses = np.array([sent[each] for each in regions])
        sentence = say(
            "The first map shows where {policy} sends the {doses:,} doses for {period}.",
            policy=rows["policy"][0],
            doses=doses.sum(),
            period=period_of(rows, run),
        )
        shades[say("Doses per 1,000 people ({doses:,} in all)", doses=doses.sum())] = 1000 * doses / people, sentence
    if "forecast" in run:
        rates, outcome = np.array(list(recent_per_100k(run).values())), counted(run)
        sentence = say(
            "The last two weeks had {count} reported {outcome}.", count=amount(rates @ people / 1e5), outcome=outcome
        )
        shades[say("Reported {outcome} per 100,000, last two weeks", outcome=outcome)] = rates, sentence
    return shades


def _map(run: ReportedRun, values: dict[str, Floats]) -> "Figure":
    """Draw the regions once for each of `values`, which have the shape (region,)."""
    from doseplan import style
    from doseplan.experiments.report.maps import map_panels, name_regions, shade_regions

    regions, (figure, axes) = run.scenario.regions, map_panels(run, len(values))
    for each, (title, own), colours in zip(axes, values.items(), ("YlGnBu", "YlOrRd")[-len(values) :], strict=True):
        shade_regions(each, run, dict(zip(regions, own, strict=True)), title, colours)
        if len(regions) <= _MOST_NAMED:
            labels = {name: style.short(run.label(name), 14).replace(" ", "\n", 1) for name in regions}
            name_regions(each, run, labels)
    return figure


def first_shipments(run: ReportedRun) -> pl.DataFrame:
    """Return the advised policy's rows for the first period in which it sends any doses."""
    return first_period(run["shipments"]).filter(policy=run["shipments"]["policy"][0])


def shipments_section(run: ReportedRun) -> Iterator[Section]:
    """Yield the first shipments, which go on top if they have real dates."""
    if "shipments" in run:
        names = run["shipments"]["policy"].unique(maintain_order=True).to_list()
        text = say("shipments.csv and shipments.xlsx hold every period, for {policies}.", policies=names)
        if run.equations.supply.second_doses:
            text += " " + say("The comparison with pro rata is in first doses.")
        place: Any = "top" if run.scenario.start or "next_week" in run else "middle"
        title = say("Shipments for {period}", period=period_of(first_shipments(run), run))
        yield Section(title, text, shipments_shown(run), place=place)


def period_of(rows: pl.DataFrame, run: ReportedRun) -> str:
    """Return the decision period of some shipments in words, as in "6 January to 12 January 2031" or "days 7 to 13"."""
    start, edges = run.scenario.start, run.equations.decision_edges
    day = round(rows["day"][0])
    days = round(edges[edges > rows["day"][0] + 1e-6][0]) - day
    if start is None:
        return say("days {first} to {last}", first=day, last=day + days - 1) if days > 1 else say("day {day}", day=day)
    first, last = start + datetime.timedelta(day), start + datetime.timedelta(day + days - 1)
    end = format_date(last, "d MMMM y", language())
    return say("{low} to {high}", low=format_date(first, "d MMMM", language()), high=end) if days > 1 else end


def shipments_shown(run: ReportedRun) -> Table:
    """Return the first shipments as a table for a reader, without the columns that would add nothing."""
    rows = first_shipments(run)
    rows = rows.sort("doses", descending=True, maintain_order=True) if len(rows) > _MOST_UNSORTED else rows
    columns: dict[str, list[Any]] = {say("region"): [say("All regions"), *map(run.label, rows["region"])]}
    columns |= {say("treatment"): ["", *rows["treatment"]]} if len(run.scenario.treatments) > 1 else {}
    counts = {
        "doses": say("doses"),
        "boxes": say("boxes"),
        "first_doses": say("first doses"),
        "second_doses": say("second doses"),
    }
    for name, heading in counts.items():
        if name == "doses" or (rows[name] != (0 if name == "second_doses" else rows["doses"])).any():
            columns[heading] = [local(count, ",") for count in (rows[name].sum(), *rows[name])]
    columns[say("against pro rata")] = ["", *(change(-each, "doses", "{:,}".format) for each in rows["difference"])]
    if "for_groups" in rows.columns:
        columns[say("for")] = ["", *rows["for_groups"].fill_null("")]
    if "forecast" in run:
        recent = recent_per_100k(run)
        heading = say("{outcome} per 100,000, last two weeks", outcome=counted(run))
        columns[heading] = ["", *(amount(recent[each]) for each in rows["region"])]
    policy = rows["policy"][0]
    caption = say("What {policy} sends for {period}.", policy=policy, period=period_of(rows, run))
    traits = run.traits.get(policy)
    # A rule does not go by the forecast, so the forecast's value of a dose would not explain its shipments.
    if traits and (traits.is_optimised or traits.complexity == REPLANNING):
        values = (run.quantity(1000 * each, run.objective) for each in rows["dose_value"])
        columns[say("{saved} by 1,000 more", saved=saved(run.objective))] = ["", *values]
        caption += " " + say(
            "The value of 1,000 more doses is what they would add, in the mean epidemic and within the {days:.0f} days "
            "planned, to all that the region is sent now and later. So it can be lowest where most is sent.",
            days=run.scenario.horizon_days,
        )
    if (rows["binding_limit"] != "supply").any():
        columns[say("limit that binds")] = ["", *rows["binding_limit"]]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption)
