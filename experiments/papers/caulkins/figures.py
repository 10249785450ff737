"""The report on the paper, with its figures."""

from functools import partial

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import RegularGridInterpolator

from doseplan import style
from doseplan.experiments.papers.caulkins.checks import peaks
from doseplan.experiments.papers.caulkins.solving import BASE_COST
from doseplan.experiments.papers.claims import claims_table, claims_verdict
from doseplan.experiments.papers.published import published_section
from doseplan.experiments.report.content import Report, Section
from doseplan.experiments.report.figures import lockdown_courses
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.experiments.studies.lockdown import report as lockdown_report
from doseplan.model.flows import DAYS_PER_YEAR

_CONTOURS = {
    "priced_deaths": ("Priced deaths, times 7300", BASE_COST, [25, *range(30, 111, 10)]),
    "lockdown": ("Days of lockdown", 1, [10, 20, 30, 40, 60, 80, 120, 160, 200, 250]),
}
"""For each panel of Figure 4, its title, the factor on its column, and its levels."""
_FASTEST_PACE_DRAWN = 1.0


def report(results: StoredRun) -> Report:
    """Return the report of study=reproduce for the lockdown preset. Results of format 1 may lack some tables."""
    table, published = results["lockdown"], published_section(results["published"])
    base = {
        f"doses to {name}": table.filter(r0=2, value_of_life=BASE_COST, given_to=name)
        for name in ("all", "susceptible")
    }
    figures = {
        "equal_lockdown": (
            "Figure 2",
            "A slow and a fast roll-out with the same total lockdown, at M = 7300.",
            partial(lockdown_courses, results["equal_paths"], ["infectious"]),
        ),
        "hump": (
            "Figures 3 and 5",
            "At M = 7300, with doses to all and to the susceptible only.",
            partial(lockdown_report.humps, base),
        ),
        "branches": (
            "Figure 6",
            "At M = 21900. A cross is the dearer of two local optima.",
            partial(lockdown_report.humps, {"the cheaper plan": results["branches"]}),
        ),
    }
    notes = [published.text]
    if "skiba" in results:
        sentence = lockdown_report.skiba_sentence(results)
        figures["skiba"] = "Figure 7", sentence, partial(lockdown_courses, results["skiba_paths"], ["infectious"])
        notes += [sentence, *lockdown_report.skiba_replay_notes(results)]
    if "skiba_curve" in results:
        figures["plane"] = (
            "Figure 4",
            "Below the black line, vaccine and lockdown are complements. On the blue Skiba curve two plans tie, and "
            "the contours jump there, which the grid blurs. The dotted line is M = 7300.",
            partial(_plane, table, results["skiba_curve"]),
        )
        figures["regions"] = (
            "Figure 8",
            "The line of most lockdown and the Skiba curve, for each R0.",
            partial(_regions, table, results["skiba_curve"]),
        )
        small = results["small_costs"].group_by("value_of_life", maintain_order=True)
        lines = {f"M = {cost:g}": line for (cost,), line in small}
        figures["small_costs"] = (
            "Small values of M",
            "Where two humps are looked for.",
            partial(lockdown_report.humps, lines),
        )
    sections = [Section(title, text, figure=(name, draw)) for name, (title, text, draw) in figures.items()]
    return Report(
        title="Reproduction: Caulkins et al. (2023)",
        verdict=claims_verdict(results["claims"]),
        table=claims_table(results["claims"]),
        notes=notes,
        sections=[*sorted(sections, key=lambda section: section.title.replace("Figures", "Figure")), published],
        limits=[
            "Source: The hammer and the jab, European Journal of Operational Research, online 26 April 2023. The "
            "comparison is with the numbers in its text, not with its figures.",
            "Priced deaths include 0.002786 that the smoothing of overflow adds with nobody ill; deaths do not.",
            "The claims are paraphrased, and the test of each is this project's reading.",
        ],
    )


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
    axes[0].set_ylabel(f"365 b, {lockdown_report.PACE}")
    axes[1].legend()
    return figure


def _regions(table: pl.DataFrame, curves: pl.DataFrame) -> Figure:
    figure, (axes,) = style.panels(height=4.6)
    for r0, dashes in ((2, "-"), (4, "--")):
        _boundary(axes, table, curves, r0, dashes)
    axes.text(0.04, 0.08, "complements", transform=axes.transAxes)
    axes.text(0.7, 0.6, "substitutes", transform=axes.transAxes)
    axes.set_ylabel(f"365 b, {lockdown_report.PACE}")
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
        axes.plot(
            np.divide(costs, DAYS_PER_YEAR),
            paces,
            color=colour,
            ls=dashes,
            marker=".",
            lw=1.8,
            label=f"{name}, R0 = {r0}",
        )
    axes.set(xlabel="M / 365, years of output for a life", xlim=(0, 150), ylim=(0, _FASTEST_PACE_DRAWN))
