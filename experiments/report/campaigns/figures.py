"""The figures on a list of campaigns, for the report and the request alike."""

import datetime

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from doseplan import style
from doseplan.experiments.report.campaigns.plan import RequestedList
from doseplan.experiments.report.forecast import counted, draw_reports_and_ranges, quantiles_by_date
from doseplan.experiments.report.maps import draw_regions, map_panels, name_regions, shade_regions
from doseplan.experiments.report.wording import saved
from doseplan.messages import local, say

_MOST_ROWS, _MOST_NUMBERED = 40, 60
_KINDS = (style.BLUE, style.GREEN, style.PINK, style.ORANGE, style.RED, style.SKY)


def _colours(plan: RequestedList) -> dict[str, str]:
    """Return the colour of each age range."""
    names = plan.settings.age_ranges(plan.scenario.groups)
    return {name: _KINDS[place % len(_KINDS)] for place, name in enumerate(names)}


def maps(plan: RequestedList) -> Figure:
    """Draw the regions to vaccinate, each with its rank, beside the cases of the last weeks."""
    figure, (first, second) = map_panels(plan.run, 2)
    _draw_list(plan, first)
    _draw_cases(plan, second)
    return figure


def map_of_the_list(plan: RequestedList) -> Figure:
    """Draw the regions to vaccinate."""
    figure, (axes,) = map_panels(plan.run, 1)
    _draw_list(plan, axes)
    return figure


def maps_of_the_cases(plan: RequestedList) -> Figure:
    """Draw the reports per head of the last 26 weeks, and of the last week."""
    figure, (first, second) = map_panels(plan.run, 2)
    title = say("Reported {outcome} per 100,000, up to 26 weeks", outcome=counted(plan.run))
    shade_regions(first, plan.run, dict(plan.rows["region", "reported_per_100k"].rows()), title, "YlOrRd")
    _draw_cases(plan, second)
    return figure


def _draw_cases(plan: RequestedList, axes: Axes) -> None:
    title = say("Reported {outcome} per 100,000, last week", outcome=counted(plan.run))
    shade_regions(axes, plan.run, dict(plan.rows["region", "last_week_per_100k"].rows()), title, "YlOrRd")


def _draw_list(plan: RequestedList, axes: Axes) -> None:
    keys: dict[str, tuple[float, float, float, float]] = {}
    colours, by_ages = {}, _colours(plan)
    for row in plan.rows.sort("chosen", -pl.col("round")).to_dicts():
        if row["chosen"]:
            name = row["ages"] if len(by_ages) > 1 else say("to vaccinate")
            label = say("{kind}, in part", kind=name) if row["why"] == "in_part" else name
            colour = to_rgba(by_ages[row["ages"]], 0.35 if row["why"] == "in_part" else 0.8)
        elif row["why"] in ("excluded", "served"):
            label, colour = plan.why(row), to_rgba("#555555" if row["why"] == "excluded" else "#F0E442")
        else:
            label, colour = say("not on the list"), to_rgba("white")
        colours[row["region"]] = keys[label] = colour
    draw_regions(axes, plan.run, colours, say("The regions to vaccinate, by rank"))
    ranks = plan.chosen.unique("region", keep="first", maintain_order=True).head(_MOST_NUMBERED)
    name_regions(axes, plan.run, {region: str(rank) for region, rank in ranks["region", "rank"].rows()})
    handles = [Patch(facecolor=keys[label], edgecolor=style.GREY, label=f" {label}") for label in sorted(keys)]
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)


def calendar(plan: RequestedList) -> Figure:
    """Draw each campaign as a bar over its days, with a line for each lot."""
    rows, colours = plan.chosen.sort("first", "rank").head(_MOST_ROWS), _colours(plan)
    regions = rows["region"].unique(maintain_order=True).to_list()
    figure, (axes,) = style.panels(height=style.height_for(len(regions)) + 0.4)
    for row in rows.to_dicts():
        days, line = row["last"] - row["first"] + 1, regions.index(row["region"])
        label = f" {row['ages']}" if len(colours) > 1 else say("a campaign")
        axes.barh(line, days, 0.7, row["first"], color=colours[row["ages"]], label=label)
        if row["teams"] and not style.is_narrow():
            axes.text(row["last"] + 1.2, line, say("{teams} teams", teams=row["teams"]), va="center", fontsize=8)
    for day in plan.lots:
        axes.axvline(day, color="black", linestyle="--", linewidth=0.9, label=say("a lot is at hand"))
    style.name_rows(axes, map(plan.run.label, regions), 24)
    first, last = min(plan.lots, default=0), max(rows["last"])
    ticks = range(first, last + 8, 7 * (1 + (last - first) // 56))
    axes.set_xticks(ticks, [_day_label(plan.date(day)) for day in ticks])
    axes.set(
        xlim=(first - 1, last + 2 + 0.12 * (last - first)), xlabel=say("date") if plan.scenario.start else say("day")
    )
    style.legend_below(figure)
    return figure


def _day_label(day: datetime.date | int) -> str:
    return str(day) if isinstance(day, int) else say("{month:02}-{day:02}", month=day.month, day=day.day)


def what_if(plan: RequestedList) -> Figure:
    """Draw what is averted, with its range: after each delay, with other doses, and by each list."""
    rows = plan.run["campaign_what_if"]
    late, scaled = rows.filter(times_the_doses=1), rows.filter(weeks_late=0).sort("times_the_doses")
    lists = plan.run["campaign_lists"].sort("averted", descending=True)
    figure, axes = style.panels(1, 3, height=3.0, sharey=True)
    panels = (
        (late, list(map(str, late["weeks_late"])), say("weeks late")),
        (scaled, [local(each, "g") for each in scaled["times_the_doses"]], say("times the doses")),
        (lists, [style.short(each, 12) for each in lists["policy"]], say("list")),
    )
    for each, (own, labels, across) in zip(axes, panels, strict=True):
        places = np.arange(len(own))
        each.bar(places, own["averted"], 0.6, color=np.where(own["more"] == 0, style.BLUE, style.SKY))
        if plan.has_ranges:
            each.vlines(places, own["averted_p05"], own["averted_p95"], color="black", linewidth=1)
        each.set_xticks(places, labels, rotation=30 * (own is lists))
        each.set_xlabel(across)
        if each.get_ylim()[1] > 2000:
            style.in_thousands(each)
    axes[0].set_ylabel(saved(plan.run.objective))
    return figure


def epidemic_curve(plan: RequestedList, weeks: pl.DataFrame) -> Figure:
    """Draw the weekly reports, their forecast with no vaccine, and the days of the campaigns.

    `weeks` has the `date` on which each past week ends, and all its `reported` cases.
    """
    figure, (axes,) = style.panels(height=3.6)
    ahead = quantiles_by_date(plan.run["forecast_quantiles"], None) if "forecast_quantiles" in plan.run else None
    draw_reports_and_ranges(axes, weeks, ahead, say("median forecast, with no vaccine"))
    top = max([*weeks["reported"], *(() if ahead is None else ahead["0.75"])])
    if len(plan.chosen):
        ends: list[object] = [plan.date(min(plan.chosen["first"])), plan.date(max(plan.chosen["last"]) + 1)]
        axes.axvspan(*ends, color=style.GREEN, alpha=0.25, lw=0, label=say("the campaigns"))  # type: ignore[arg-type]
    axes.set(ylim=(0, 1.5 * max(top, 1)), ylabel=say("reported {outcome} a week", outcome=counted(plan.run)))
    axes.xaxis.set_major_formatter(style.date_labels(AutoDateLocator()))  # type: ignore[no-untyped-call]
    style.legend_below(figure)
    return figure
