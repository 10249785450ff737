"""The figures of a plan and of a stress test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from doseplan import style
from doseplan.experiments.analysis.statistics import gains_pct
from doseplan.experiments.analysis.tables import by_policy, people_in
from doseplan.experiments.report.reported_run import MOST_LINES, ReportedRun
from doseplan.experiments.report.wording import amount, change, saved
from doseplan.messages import say
from doseplan.scenario.schema import Floats, Ints

_MOST_DRAWN_REPLICATES = 2000
_MOST_BANDED_REPLICATES = 200
_MOST_BARS, _MOST_PLANS_DRAWN = 10, 4
_ROWS_IN_A_PANEL = 55
"""The most labelled rows that fit down an A4 page. A longer figure has two panels, and then leaves out its middle."""


def overview(run: ReportedRun) -> Figure:
    """Draw the doses, the epidemic and, if there was a replay, the paired gains, as panels side by side."""
    replayed = "outcomes" in run and run.examined in run.policies
    figure, axes = style.panels(1, 3 if replayed else 2, height=4.4)
    supply = run.equations.supply
    if supply.stockpile.any() and not supply.doses_per_day.any():
        _split(axes[0], run)
    elif run.scenario.treatments:
        _schedules(axes[0], run)
    else:
        axes[0].set_visible(False)
    _epidemic(axes[1], run)
    if replayed:
        _differences(axes[2], run)
    for each in axes:
        if each.get_legend_handles_labels()[0]:
            each.legend(loc="upper left", bbox_to_anchor=(-0.05, -0.2), handlelength=1.6)
    return figure


def _doses_per_day(run: ReportedRun, policy: str) -> tuple[Floats, Floats]:
    """Return the edges of the periods in days, and a policy's doses a day, with shape (period, region)."""
    rows = run["schedule"].filter(policy=policy)
    rows = rows.group_by("day", "days", "region", maintain_order=True).agg(pl.sum("doses"))
    rates = (rows["doses"] / rows["days"]).to_numpy().reshape(-1, len(run.scenario.regions))
    return np.append(rows["day"].unique(maintain_order=True), run.scenario.horizon_days), rates


def _with_total(policy: str, doses: Floats) -> str:
    return " " + say("{policy}: {doses} in all", policy=style.short(policy, 18), doses=amount(doses.sum()))


def _split(axes: Axes, run: ReportedRun) -> None:
    """Draw how the examined policy and the baseline split a stockpile, for the strata where they differ most."""
    totals = run["schedule"].group_by("policy", "region", "group", maintain_order=True).agg(pl.sum("doses"))
    own, other = (totals.filter(policy=name)["doses"].to_numpy() for name in (run.examined, run.baseline))
    shown = _largest(np.abs(own - other), _MOST_BARS)
    lines = np.arange(len(shown))
    axes.barh(lines - 0.2, own[shown], 0.4, color=style.GREEN, label=_with_total(run.examined, own))
    axes.barh(lines + 0.2, other[shown], 0.4, color=style.PINK, label=_with_total(run.baseline, other))
    _name_strata(axes, run, shown, say("The split of the stockpile"))


def _largest(values: Floats, most: int) -> Ints:
    """Return the positions of the largest values, in their own order."""
    return np.sort(np.argsort(-values, kind="stable")[:most])


def _name_strata(axes: Axes, run: ReportedRun, shown: Ints, title: str) -> None:
    """Label a panel with a bar of doses for each of the strata at the positions `shown`."""
    has_groups, names = len(run.scenario.groups) > 1, (run.scenario.strata.names[each] for each in shown)
    style.name_rows(axes, (run.label(region) + f", {group}" * has_groups for region, group in names), 24)
    axes.set(title=title, xlabel=say("doses"))
    axes.xaxis.set_major_formatter(style.ShortNumbers())


def _schedules(axes: Axes, run: ReportedRun) -> None:
    """Draw the doses a day under the examined policy and the baseline, for the regions where they differ most."""
    regions = list(map(run.label, run.scenario.regions))
    edges, focus = _doses_per_day(run, run.examined)
    _, baseline = _doses_per_day(run, run.baseline)
    moved = np.diff(edges) @ np.abs(focus - baseline)
    for colour, region in zip(style.COLOURS, _largest(moved, MOST_LINES), strict=False):
        label = f" {style.short(regions[region], 18)}"
        axes.stairs(focus[:, region], edges, baseline=None, color=colour, lw=1.6, label=label)
        axes.stairs(baseline[:, region], edges, baseline=None, color=colour, lw=1, ls="--")
    axes.plot([], [], color="black", lw=1.6, label=_with_total(run.examined, np.diff(edges) @ focus))
    axes.plot([], [], color="black", lw=1, ls="--", label=_with_total(run.baseline, np.diff(edges) @ baseline))
    title = say("{doses} sent a day", doses=run.doses.capitalize())
    if len(regions) > MOST_LINES:
        title = say("{doses} sent a day,\nwhere most are moved", doses=run.doses.capitalize())
    axes.set(title=title, xlabel=say("day"), ylim=(0, None))
    style.in_thousands(axes)


def dose_mix(run: ReportedRun) -> Figure:
    """Draw the examined policy's doses, stacked by treatment: by period, and for the strata that are sent the most."""
    scenario, colours = run.scenario, style.treatment_colours(run.scenario)
    rows, strata = run["schedule"].filter(policy=run.examined), scenario.strata
    doses = rows["doses"].to_numpy().reshape(-1, len(strata), len(colours))
    edges = np.append(rows["day"].unique(maintain_order=True), scenario.horizon_days)
    shown = _largest(doses.sum(axis=(0, 2)), _MOST_BARS)
    per_day, totals = doses.sum(axis=1) / np.diff(edges)[:, None], doses.sum(axis=0)[shown]
    figure, (when, where) = style.panels(1, 2)
    bands = {f" {name}": per_day[:, row] for row, name in enumerate(colours)}
    style.stack(when, edges, bands, colours.values())
    for row, colour in enumerate(colours.values()):
        where.barh(range(len(shown)), totals[:, row], left=totals[:, :row].sum(axis=1), color=colour)
    when.set(title=say("Doses sent a day"), xlabel=say("day"))
    style.in_thousands(when)
    _name_strata(where, run, shown, say("Doses sent in all"))
    style.legend_below(figure, 4)
    return figure


def _epidemic(axes: Axes, run: ReportedRun) -> None:
    """Draw the infectious people by the equations as lines, and the middle 90% of any replicates as bands."""
    names = dict.fromkeys([run.examined, run.baseline, *(["none"] if "none" in run.policies else [])])
    runs, infectious = None, people_in(run.equations.layout.history.infectious).sum().alias("infectious")
    if "trajectories" in run:
        runs = (
            pl.scan_parquet(run.folder / "trajectories.parquet", glob=False)
            .filter(pl.col("replicate") < _MOST_BANDED_REPLICATES * run.setup["shards"])
            .group_by("policy", "replicate", "day")
            .agg(infectious)
            .collect(engine="streaming")
        )
    for name, colour, width in zip(names, (style.GREEN, "#000000", "#999999"), (2.2, 1, 1), strict=False):
        curve = run["deterministic_trajectories"].filter(policy=name).group_by("day").agg(infectious)
        axes.plot(*curve.sort("day"), color=colour, lw=width, label=f" {style.short(name, 18)}")
        if runs is not None and name in run.policies:
            low, high = (pl.col("infectious").quantile(share, "linear").alias(str(share)) for share in (0.05, 0.95))
            day, *ends = runs.filter(policy=name).group_by("day").agg(low, high).sort("day")
            if name == run.baseline:
                # The baseline's band is only outlined. It nearly covers the other, and two fills would mix to grey.
                axes.plot(day, np.transpose(ends), color=colour, lw=0.7, ls=":")
            else:
                axes.fill_between(day, ends[0], ends[1], color=colour, alpha=0.22, lw=0)
    if runs is not None:
        axes.fill_between([], [], color=style.GREY, alpha=0.3, lw=0, label=say("replay, 5 to 95%"))
    axes.set(title=say("People infectious\n(lines: the equations)"), xlabel=say("day"), ylim=(0, None))
    style.in_thousands(axes)


def _differences(axes: Axes, run: ReportedRun) -> None:
    """Draw a histogram of each replicate's gain, and mark the gain by the agents and the gain by the equations."""
    row = run.main_gain
    rows = _MOST_DRAWN_REPLICATES * len(run.policies)
    values = by_policy(run.head("outcomes", rows), run.objective)
    gains = gains_pct(values[run.baseline], values[run.examined])
    across = say("{saved} (%)", saved=saved(run.objective))
    axes.set(title=say("The gain in each\nsimulated epidemic"), xlabel=across, ylabel=say("replicates"))
    if row["gain_pct"] is None or np.isnan(gains).any():
        return
    axes.hist(gains, bins=min(max(len(gains) // 5, 5), 40), color=style.SKY, alpha=0.7)
    axes.axvline(0, color="black", lw=0.6)
    label = say("replay: {change}", change=change(row["gain_pct"], run.objective))
    axes.axvline(row["gain_pct"], color=style.BLUE, lw=1.6, label=label)
    if row["ci_low"] is not None:
        axes.axvspan(row["ci_low"], row["ci_high"], color=style.BLUE, alpha=0.3, lw=0, label=say("its 95% interval"))
    if (expected := row["deterministic_gain_pct"]) is not None:
        label = say("equations: {change}", change=change(expected, run.objective))
        axes.axvline(expected, color=style.RED, ls="--", label=label)


def allocation(run: ReportedRun) -> Figure:
    """Draw the examined policy as a heat map by region and day, of doses per head relative to the whole country's."""
    equations = run.equations
    people, regions = equations.strata.by_region(equations.population), equations.strata.regions
    edges, rates = _doses_per_day(run, run.examined)
    total = rates.sum(axis=1, keepdims=True)
    multiple = rates / np.where(total > 1e-6 * total.max(), total, np.nan) * (people.sum() / people)
    order = np.argsort(-(np.diff(edges) @ rates) / people, kind="stable")
    figure, parts = _in_panels(order.tolist())
    scale, label = TwoSlopeNorm(1, 0, 3), say("{doses},\ntimes the share by population", doses=run.doses)
    for axes, rows in parts:
        cells = axes.pcolormesh(
            edges, np.arange(len(rows) + 1), multiple[:, rows].T, cmap=style.DIVERGING, norm=scale, rasterized=True
        )
        axes.set_yticks(np.arange(len(rows)) + 0.5, [style.short(run.label(regions[index]), 24) for index in rows])
        axes.set(xlabel=say("day"), ylim=(len(rows), 0))
    figure.colorbar(cells, ax=axes, label=label, extend="max", shrink=min(1, 20 / len(rows)))
    return figure


def _in_panels(rows: list[Any]) -> tuple[Figure, list[tuple[Axes, list[Any]]]]:
    """Return a figure for some labelled rows, and each of its one or two panels with the rows that it shows."""
    half = min(-(-len(rows) // 2), _ROWS_IN_A_PANEL)
    parts = [rows] if len(rows) <= _ROWS_IN_A_PANEL else [rows[:half], rows[max(half, len(rows) - half) :]]
    figure, axes = style.panels(1, len(parts), height=style.height_for(max(len(parts[0]), 3)), sharex=True)
    if len(rows) > 2 * half:
        axes[0].set_title(say("The first {shown} of {all:,}", shown=half, all=len(rows)))
        axes[1].set_title(say("The last {shown} of {all:,}", shown=half, all=len(rows)))
    return figure, list(zip(axes, parts, strict=True))


def gains(run: ReportedRun) -> Figure:
    """Draw each policy's gain. The policy `none` is left out when there are others, as its loss would dwarf them."""
    rows = run["comparison"].filter(metric=run.objective).drop_nulls("verdict").to_dicts()
    rows = [row for row in rows if row["policy"] != "none"] or rows
    return _forest([row["policy"] for row in rows], rows, run.saving())


def regions(run: ReportedRun) -> Figure:
    """Draw each region's gain under the examined policy."""
    rows = (
        run["regions"]
        .filter(policy=run.examined, metric=run.objective)
        .sort("gain_pct", descending=True, nulls_last=True)
        .to_dicts()
    )
    return _forest([style.short(run.label(row["region"]), 24) for row in rows], rows, run.saving())


def groups(run: ReportedRun) -> Figure:
    """Draw each group's gain under the examined policy."""
    rows = run["groups"].filter(policy=run.examined, metric=run.group_metric).to_dicts()
    return _forest([row["group"] for row in rows], rows, run.saving(run.group_metric))


def _forest(names: list[str], rows: list[dict[str, Any]], saving: str) -> Figure:
    figure, parts = _in_panels(list(range(len(rows))))
    for axes, shown in parts:
        style.forest(axes, [names[each] for each in shown], [rows[each] for each in shown], legend=False)
        axes.set_xlabel(say("{saving},\nwith 95% interval", saving=saving))
    style.legend_below(figure)
    return figure


def activity(run: ReportedRun) -> Figure:
    """Draw the `lockdown_courses` of the first few policies."""
    paths = run["deterministic_trajectories"].filter(pl.col("policy").is_in(run.policies[:_MOST_PLANS_DRAWN]))
    return lockdown_courses(paths, run.equations.layout.history.infectious)


def lockdown_courses(paths: pl.DataFrame, infectious: Sequence[str]) -> Figure:
    """Draw each policy's activity in each region, and its infectious and susceptible people in all regions.

    `paths` holds rows of the table `deterministic_trajectories`, and `infectious` names the stages that are.
    """
    figure, axes = style.panels(1, 3, height=3.6)
    for colour, rows in zip(style.COLOURS, paths.partition_by("policy", maintain_order=True), strict=False):
        for region in rows.partition_by("region"):
            axes[0].plot(region["day"], region["activity"], color=colour)
        people = rows.group_by("day", maintain_order=True).agg(
            people_in(infectious).sum().alias("infectious"), pl.col("susceptible").sum()
        )
        for each, name in zip(axes[1:], ("infectious", "susceptible"), strict=True):
            each.plot(people["day"], people[name], color=colour, label=f" {style.short(rows['policy'][0])}")
    axes[0].set(title=say("Activity"), xlabel=say("day"), ylim=(None, 1.01))
    for each, title in zip(axes[1:], (say("People infectious"), say("People susceptible")), strict=True):
        each.set(title=title, xlabel=say("day"), ylim=(0, None))
        style.in_thousands(each)
    style.legend_below(figure, 4)
    return figure
