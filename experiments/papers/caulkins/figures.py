"""The report on the paper, with its figures."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import RegularGridInterpolator

from doseplan import style
from doseplan.experiments.papers.caulkins.checks import peaks
from doseplan.experiments.papers.caulkins.solving import BASE_COST
from doseplan.experiments.papers.claims import paper_report
from doseplan.experiments.report.content import Report, Section
from doseplan.experiments.report.figures import lockdown_courses
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.studies.lockdown.report import PACE, humps, skiba_note, skiba_replay_notes
from doseplan.model.flows import DAYS_PER_YEAR

_CONTOURS = {
    "priced_deaths": ("Priced deaths, times 7300", BASE_COST, [25, *range(30, 111, 10)]),
    "lockdown": ("Days of lockdown", 1, [10, 20, 30, 40, 60, 80, 120, 160, 200, 250]),
}
"""For each panel of Figure 4, its title, the factor on its column, and its levels."""
_FASTEST_PACE_DRAWN = 1.0


def report(run: ReportedRun) -> Report:
    """Return the report of study=reproduce for the lockdown preset."""
    notes = [skiba_note(run), *skiba_replay_notes(run)] if "skiba" in run else []
    limits = [
        "Source: The hammer and the jab, European Journal of Operational Research, online 26 April 2023. The "
        "comparison is with the numbers in its text, not with its figures.",
        "Priced deaths include 0.002786 that the smoothing of overflow adds with nobody ill; deaths do not.",
    ]
    return paper_report(run, "Caulkins et al. (2023)", _sections(run), limits, notes)


def _sections(run: ReportedRun) -> Iterator[Section]:
    """Yield the paper's figures in its own order. Results of format 1 may lack some tables."""
    table, curves = run["lockdown"], run.get("skiba_curve")
    figure = "equal_lockdown", partial(lockdown_courses, run["equal_paths"], ["infectious"])
    yield Section("Figure 2", "A slow and a fast roll-out with the same total lockdown, at M = 7300.", figure=figure)
    base = table.filter(r0=2, value_of_life=BASE_COST).group_by("given_to", maintain_order=True)
    figure = "hump", partial(humps, {f"doses to {name}": line for (name,), line in base})
    yield Section("Figures 3 and 5", "At M = 7300, with doses to all and to the susceptible only.", figure=figure)
    if curves is not None:
        text = (
            "Below the black line, vaccine and lockdown are complements. On the blue Skiba curve two plans tie, and "
            "the contours jump there, which the grid blurs. The dotted line is M = 7300."
        )
        yield Section("Figure 4", text, figure=("plane", partial(_plane, table, curves)))
    figure = "branches", partial(humps, {"the cheaper plan": run["branches"]})
    yield Section("Figure 6", "At M = 21900. A cross is the dearer of two local optima.", figure=figure)
    if "skiba" in run:
        figure = "skiba", partial(lockdown_courses, run["skiba_paths"], ["infectious"])
        yield Section("Figure 7", str(skiba_note(run)), figure=figure)
    if curves is not None:
        figure = "regions", partial(_regions, table, curves)
        yield Section("Figure 8", "The line of most lockdown and the Skiba curve, for each R0.", figure=figure)
        small = run["small_costs"].group_by("value_of_life", maintain_order=True)
        figure = "small_costs", partial(humps, {f"M = {cost:g}": line for (cost,), line in small})
        yield Section("Small values of M", "Where two humps are looked for.", figure=figure)


def _plane(table: pl.DataFrame, curves: pl.DataFrame) -> Figure:
    """Draw the contours of deaths and of lockdown over M and the pace, for an R0 of 2."""
    figure, axes = style.panels(1, 2, height=4.6, sharey=True)
    best = table.filter("best", r0=2, given_to="all")
    grid = best.filter(pl.len().over("doses_per_year") == pl.col("value_of_life").n_unique())
    known = [grid[name].unique().sort().to_numpy() for name in ("value_of_life", "doses_per_year")]
    costs, paces = np.meshgrid(
        np.linspace(known[0][0], known[0][-1], 150), np.linspace(0, min(known[1][-1], _FASTEST_PACE_DRAWN), 150)
    )
    for each, (column, (title, factor, levels)) in zip(axes, _CONTOURS.items(), strict=True):
        values = factor * grid.sort("value_of_life", "doses_per_year")[column].to_numpy().reshape(len(known[0]), -1)
        fine = RegularGridInterpolator(known, values)((costs, paces))
        contours = each.contour(costs / DAYS_PER_YEAR, paces, fine, levels, colors=style.ORANGE, linewidths=0.8)
        each.clabel(contours, colors=style.RED)
        each.axvline(BASE_COST / DAYS_PER_YEAR, color=style.GREY, ls=":", lw=1)
        each.set_title(title)
        _boundary(each, table, curves, 2, "-")
    axes[0].set_ylabel(f"365 b, {PACE}")
    axes[1].legend()
    return figure


def _regions(table: pl.DataFrame, curves: pl.DataFrame) -> Figure:
    figure, (axes,) = style.panels(height=4.6)
    for r0, dashes in ((2, "-"), (4, "--")):
        _boundary(axes, table, curves, r0, dashes)
    axes.text(0.04, 0.08, "complements", transform=axes.transAxes)
    axes.text(0.7, 0.6, "substitutes", transform=axes.transAxes)
    axes.set_ylabel(f"365 b, {PACE}")
    axes.legend(handlelength=4)
    axes.set_xlim(0, 80)
    return figure


def _boundary(axes: Axes, table: pl.DataFrame, curves: pl.DataFrame, r0: float, dashes: str) -> None:
    """Draw the line between complements and substitutes, with a dot at each point that was solved."""
    skiba = curves.filter(r0=r0, plan="light")
    ridge = {cost: pace for cost, pace in peaks(table, r0).items() if cost < skiba["value_of_life"][-1]}
    for costs, paces, colour, name in (
        (list(ridge), list(ridge.values()), "black", "most lockdown"),
        (skiba["value_of_life"], skiba["doses_per_year"], style.BLUE, "Skiba curve"),
    ):
        years = np.divide(costs, DAYS_PER_YEAR)
        axes.plot(years, paces, color=colour, ls=dashes, marker=".", lw=1.8, label=f"{name}, R0 = {r0}")
    axes.set(xlabel="M / 365, years of output for a life", xlim=(0, 150), ylim=(0, _FASTEST_PACE_DRAWN))
