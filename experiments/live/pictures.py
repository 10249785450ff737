"""The four pictures of the live view. Their layouts are fixed, because an automatic one takes longer than drawing."""

import io
import threading
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from doseplan import style
from doseplan.experiments.live.network import FEW_REGIONS, Network
from doseplan.experiments.live.side_by_side import Side, SideBySide
from doseplan.experiments.report.content import doses_word
from doseplan.experiments.report.wording import amount, pct, saved
from doseplan.scenario.schema import Floats

_SIDE_COLOURS = (style.BLUE, style.RED)
_STOCK_COLOUR = style.SKY
_MOST_NAMED = 20
_INCHES, _DOTS_PER_INCH = (4.7, 3.2), 150
# Matplotlib's style is shared by all threads, and each open page has its own thread, so they draw one at a time.
_drawing = threading.Lock()


def png(draw: Callable[[Figure, SideBySide], None], runs: SideBySide) -> bytes:
    """Return the picture that `draw` makes of the current day, as the bytes of a PNG file."""
    buffer = io.BytesIO()
    with _drawing, style.styled():
        figure = Figure(figsize=_INCHES)
        draw(figure, runs)
        figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, pil_kwargs={"compress_level": 1})
    return buffer.getvalue()


def regions(figure: Figure, runs: SideBySide, index: int) -> None:
    """Draw the travel network of the left side (`index` 0) or the right (1). Both sides use the same scales.

    Each region is a disc, whose size shows its population and whose colour shows its prevalence.
    """
    side, network = runs.sides[index], runs.live.network
    few = len(network.names) <= FEW_REGIONS
    axes = figure.add_axes((0, 0.08, 0.86, 0.84), frameon=False, xticks=[], yticks=[])
    margin = 1.35 if len(network.names) <= _MOST_NAMED else 1.15
    axes.set(xlim=(-1.75, 1.75) if few else (-margin, margin), ylim=(-1.9, 1.45) if few else (-margin, margin))
    figure.text(0.02, 0.95, style.short(side.name), color=_SIDE_COLOURS[index], size=12, weight="bold")
    ends, widths = network.positions[list(network.links)], 0.4 + 2.5 * np.sqrt(list(network.links.values()))
    axes.add_collection(LineCollection(list(ends), linewidths=widths, colors="#CCCCCC", zorder=0))

    curves = [curve for each in runs.sides for curve in (each.expected_infectious, each.infectious)]
    peak = max(float((curve / network.population).max()) for curve in curves) or 1.0
    widest = 62 / np.sqrt(max(len(network.names), 2)) + 12
    points = widest * np.maximum(np.sqrt(network.population / network.population.max()), 0.35)
    prevalence = side.infectious[-1] / network.population
    x, y = network.positions.T
    discs = axes.scatter(
        x, y, s=points**2, c=prevalence, cmap="YlOrBr", vmin=0, vmax=peak, edgecolors=style.GREY, lw=0.5
    )
    scale = figure.add_axes((0.86, 0.14, 0.018, 0.72))
    figure.colorbar(discs, scale, format=PercentFormatter(1))
    scale.set_title("infectious", loc="center")
    _doses(axes, runs, side, points)
    if len(network.names) <= _MOST_NAMED:
        for region, (place, size) in enumerate(zip(network.positions, points, strict=True)):
            text = _caption(side, network, region) if few else style.short(network.names[region], 12)
            offset = {"xytext": (0, -size / 2 - 2), "textcoords": "offset points"}
            axes.annotate(text, place, ha="center", va="top", size=style.FONT_POINTS if few else 8, **offset)  # type: ignore[arg-type]


def _doses(axes: Axes, runs: SideBySide, side: Side, points: Floats) -> None:
    """Draw a bar per treatment beside each disc: today's doses per head, with the stock per head stacked on top.

    `points` is the diameter of each disc in points, of which there are 72 to an inch.
    """
    network, treatments = runs.live.network, list(runs.live.scenario.treatments)
    box = axes.get_position()
    x_per_point = np.ptp(axes.get_xlim()) / (72 * _INCHES[0] * box.width)
    y_per_point = np.ptp(axes.get_ylim()) / (72 * _INCHES[1] * box.height)
    tallest, width = 0.9 * points.max() * y_per_point, max(points.max() / 7, 2.5)
    colours = style.treatment_colours(runs.live.scenario)
    for row, name in enumerate(treatments):
        most = max(((_today(each) + each.stock)[row] / network.population).max() for each in runs.sides) or 1.0
        given, stock = (doses[row] / network.population / most * tallest for doses in (_today(side), side.stock))
        x = network.positions[:, 0] + (points / 2 + (row + 0.8) * width * 1.15) * x_per_point
        floor = network.positions[:, 1] - points / 2 * y_per_point
        for low, high, colour in ((0, given, colours[name]), (given, given + stock, _STOCK_COLOUR)):
            axes.vlines(x, floor + low, floor + high, colors=colour, lw=width, capstyle="butt")
    if treatments:
        names = [style.short(name, 14) for name in treatments]
        names[0] = names[0] if doses_word(side.scenario) == "doses" else "first doses"
        keys = [
            Patch(color=colour, label=f" {name} today") for name, colour in zip(names, colours.values(), strict=True)
        ]
        keys.append(Patch(color=_STOCK_COLOUR, label="in stock (all per head)"))
        axes.legend(
            handles=keys, loc="upper left", bbox_to_anchor=(0.01, 0.01), ncols=3, handlelength=1, columnspacing=1
        )


def _today(side: Side) -> Floats:
    """Return the doses given on the latest day, with shape (treatment, region). They are 0 before the first step."""
    today: Floats = side.doses_given[-1:].sum(axis=0)
    return today


def _caption(side: Side, network: Network, region: int) -> str:
    lines = [
        style.short(network.names[region], 20),
        f"{pct(100 * side.infectious[-1, region] / network.population[region])} infectious",
    ]
    if side.stock.size:
        lines.append(f"{amount(side.doses_given[..., region].sum())} {doses_word(side.scenario)} given")
        lines.append(f"{amount(round(side.stock[:, region].sum()))} in stock")
    if side.activity is not None:
        lines.append(f"{side.activity[region]:.0%} open")
    return "\n".join(lines)


def epidemic(figure: Figure, runs: SideBySide) -> None:
    """Draw the people infectious over time under both policies, by the agents and by the equations."""
    axes = _time_axes(figure, runs, "People infectious")
    for side, colour, width in zip(runs.sides, _SIDE_COLOURS, (2.8, 1.4), strict=True):
        days, name, agents = side.model.days, style.short(side.name, 24), side.infectious.sum(axis=1)
        axes.plot(days[: len(agents)], agents, color=colour, lw=width, label=f" {name}, agents")
        axes.plot(days, side.expected_infectious.sum(axis=1), "--", color=colour, lw=1, alpha=0.6, label=" equations")
    axes.set_ylim(bottom=0)
    _legend(axes)


def gain(figure: Figure, runs: SideBySide) -> None:
    """Draw how much of the objective the left policy has saved so far, too little to see on the epidemic's scale."""
    (left, right), words = runs.sides, saved(runs.live.scenario.objective)
    title = f"{words[0].upper()}{words[1:]} by {style.short(left.name, 16)} against {style.short(right.name, 16)}"
    axes, days, agents = (
        _time_axes(figure, runs, title),
        left.model.days,
        right.objective_so_far - left.objective_so_far,
    )
    expected = right.expected.objective_so_far - left.expected.objective_so_far
    axes.axhline(0, color="black", lw=0.6)
    axes.plot(days[: len(agents)], agents, color="black", lw=2, label="agents")
    axes.plot(days, expected, "--", color=style.GREY, label="equations")
    if np.abs([*agents, *expected]).max() < 10:
        # A fraction of a person would be written as 500m, and read as millions.
        axes.yaxis.set_major_formatter("{x:g}")
    _legend(axes)


def _time_axes(figure: Figure, runs: SideBySide, title: str) -> Axes:
    axes, model = figure.add_axes((0.12, 0.3, 0.85, 0.6)), runs.sides[0].model
    axes.set(title=title, xlabel="day", xlim=(0, model.days[-1]))
    axes.axvline(model.days[model.day], color="#DDDDDD", lw=1, zorder=0)
    style.in_thousands(axes)
    return axes


def _legend(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(-0.05, -0.2), ncols=2)
