"""One look for every figure.

The colours are Okabe and Ito's, which colour-blind readers can tell apart. Names are drawn as plain text, and are never
read as mathematics.
"""

import contextlib
import io
import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any

import matplotlib as mpl
import numpy as np
from babel.dates import format_date
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter, num2date
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import EngFormatter, Formatter, FuncFormatter, MaxNLocator, ScalarFormatter

from doseplan.messages import ENGLISH, language, say, with_local_marks
from doseplan.scenario.description import Description
from doseplan.scenario.schema import Floats

BLUE, ORANGE, GREEN, PINK, RED, SKY, GREY = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#666666"
COLOURS = (BLUE, ORANGE, GREEN, PINK, RED, SKY, "#000000")
DIVERGING = "PuOr"
"""Orange for a loss, purple for a gain."""
VERDICT_MARKS = {"better": (BLUE, "o"), "worse": (RED, "X"), "unresolved": (GREY, "s"), "negligible": (GREEN, "D")}
FONT_POINTS = 9
_STYLE: Any = {
    "text.parse_math": False,
    "font.size": FONT_POINTS,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "legend.fontsize": FONT_POINTS,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
}
_WIDE_INCHES, _NARROW_INCHES, _LEAST_PANEL_INCHES = 9.0, 3.7, 2.5
"""Text is then 7.3 points across an A4 page, and 12 pixels on a phone that is 390 pixels wide."""
_narrow: ContextVar[bool] = ContextVar("narrow", default=False)


class Chart(Figure):
    """A figure that a notebook displays by itself, without pyplot."""

    columns = 1
    """The panels in a row, in the wide layout."""

    def draw(self, renderer: Any) -> None:
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis) if language() != ENGLISH):
            if type(axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(_PlainNumbers())
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with styled():
            self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


@contextlib.contextmanager
def styled(*, narrow: bool = False) -> Iterator[None]:
    """Return a context with doseplan's style, for a phone if `narrow`. Figures are both drawn and saved inside it."""
    token = _narrow.set(narrow)
    try:
        with mpl.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield
    finally:
        _narrow.reset(token)


def is_narrow() -> bool:
    """Return whether the figure that is being drawn is for a phone."""
    return _narrow.get()


def panels(rows: int = 1, columns: int = 1, height: float = 3.4, **options: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as the report and `height` inches high, and its axes row by row.

    For a phone the panels are stacked, each in a subfigure of its own, and share no axis.
    """
    count = rows * columns
    if not is_narrow():
        figure = Chart(figsize=(_WIDE_INCHES, height), layout="constrained")
        return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    panel = max(height / rows, _LEAST_PANEL_INCHES) if count > 1 else height
    figure = Chart(figsize=(_NARROW_INCHES, panel * count), layout="constrained")
    figure.columns = columns
    return figure, [each.subplots() for each in figure.subfigures(count, squeeze=False).flat]


def height_for(rows: int) -> float:
    """Return the height in inches of a figure with one labelled line per row."""
    return min(1.3 + (0.3 if rows < 12 else 0.17) * rows, 60)


def short(name: str, most: int = 40) -> str:
    """Return a name cut to at most `most` characters, so that it fits beside an axis."""
    return name if len(name) <= most else name[: most - 1] + "…"


def treatment_colours(scenario: Description) -> dict[str, str]:
    """Return a colour for each treatment. The first vaccine is always green, and the first drug pink."""
    unused = {"vaccine": itertools.cycle((GREEN, BLUE, "#000000", GREY)), "drug": itertools.cycle((PINK, ORANGE, RED))}
    return {name: next(unused[str(product.kind)]) for name, product in scenario.treatments.items()}


class ShortNumbers(EngFormatter):
    """Tick labels such as 20k, 1.5M and 3bn. Readers do not count money in giga."""

    ENG_PREFIXES = EngFormatter.ENG_PREFIXES | {9: "bn", 12: "tn"}

    def __init__(self) -> None:
        super().__init__(sep="")

    def __call__(self, x: float, pos: int | None = None) -> str:
        # 500m would be read as millions.
        return with_local_marks(f"{round(x, 12):g}" if abs(x) < 1 else super().__call__(x, pos))


class _PlainNumbers(ScalarFormatter):
    """Matplotlib's usual tick labels, with the decimal mark of the language in use."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return with_local_marks(super().__call__(x, pos))


def date_labels(locator: Any, **options: Any) -> Formatter:
    """Return the formatter of an axis of dates. Matplotlib's own knows only English months."""
    if (code := language()) == ENGLISH:
        return ConciseDateFormatter(locator, **options)  # type: ignore[no-untyped-call]
    return FuncFormatter(lambda x, _: format_date(num2date(x), "d MMM\ny", code))  # type: ignore[no-untyped-call]


def in_thousands(axes: Axes) -> None:
    """Label the y axis with numbers such as 20k and 1.5M."""
    axes.yaxis.set_major_formatter(ShortNumbers())


def shorten_large_numbers(axes: Axes) -> None:
    """Write the numbers of an axis as 20k if they are large, with few ticks."""
    for axis in (axes.xaxis, axes.yaxis):
        if max(map(abs, axis.get_data_interval())) >= 2000:
            axis.set_major_formatter(ShortNumbers())
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def legend_beside(axes: Axes) -> None:
    """Put a panel's legend to its right, with each label once."""
    keys = _keys([axes])
    axes.legend(keys.values(), keys, loc="upper left", bbox_to_anchor=(1, 1))


def legend_below(figure: Figure, columns: int = 5) -> None:
    """Put one legend for all the panels below a figure, with each label once."""
    keys = _keys(figure.axes)
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=columns)


def _keys(panels: Sequence[Axes]) -> dict[str, Any]:
    """Return the first thing that was drawn with each label."""
    keys: dict[str, Any] = {}
    for axes in panels:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            keys.setdefault(label, handle)
    return keys


def name_rows(axes: Axes, names: Iterable[str], most: int = 40) -> None:
    """Name the rows 0, 1 and so on, from the top down, in at most `most` characters each."""
    labels = [short(name, most) for name in names]
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)


def forest(
    axes: Axes, labels: Sequence[str], rows: Sequence[dict[str, Any]], value: str = "gain_pct", legend: bool = True
) -> None:
    """Draw a forest plot, with one labelled line for each row.

    A row holds its estimate under the key `value`, and its 95% interval under `ci_low` and `ci_high`. If it has them,
    its `verdict` chooses the marker, `gain_p05` and `gain_p95` give a thin line for the range over replicates, and
    `deterministic_gain_pct` gives a tick for the gain by the equations.
    """
    verdicts = (say("better"), say("worse"), say("unresolved"), say("negligible"))
    names = dict(zip(VERDICT_MARKS, verdicts, strict=True))
    for line, row in enumerate(rows):
        colour, marker = VERDICT_MARKS[row.get("verdict") or "unresolved"]
        at = {key: np.nan if item is None else item for key, item in row.items()}
        if "gain_p05" in row:
            ends = [at["gain_p05"], at["gain_p95"]]
            axes.plot(ends, [line] * 2, color="#BBBBBB", lw=1, label=say("5 to 95% of replicates"))
        axes.plot([at["ci_low"], at["ci_high"]], [line] * 2, color=colour, lw=2.5, solid_capstyle="butt")
        axes.plot(at[value], line, marker, color=colour, ms=5.5, label=names.get(row.get("verdict", "")))
        if "deterministic_gain_pct" in row:
            axes.plot(at["deterministic_gain_pct"], line, "|", color="black", ms=11, mew=1.3, label=say("equations"))
    axes.axvline(0, color="black", lw=0.6)
    name_rows(axes, labels)
    axes.grid(axis="y", color="#EEEEEE")
    if legend and _keys([axes]):
        legend_beside(axes)


def largest_bands(values: Floats, names: Sequence[str], sizes: Floats) -> dict[str, Floats]:
    """Return the columns of `values` with the six largest `sizes`, by their labels, and the sum of any others."""
    shown = np.sort(np.argsort(-sizes, kind="stable")[: len(COLOURS) - 1])
    bands = {f" {short(names[each], 24)}": values[:, each] for each in shown}
    if len(shown) < len(sizes):
        bands[say("the others")] = values.sum(axis=1) - values[:, shown].sum(axis=1)
    return bands


def stack(axes: Axes, edges: Floats, bands: Mapping[str, Floats], colours: Iterable[str]) -> None:
    """Draw labelled bands on top of each other. Each has a value for every interval of `edges`."""
    below = np.zeros(len(edges) - 1)
    for (label, band), colour in zip(bands.items(), colours, strict=False):
        axes.stairs(below + band, edges, baseline=below, fill=True, color=colour, label=label)
        below = below + band


def doses_by_region(axes: Axes, edges: Floats, per_day: Floats, regions: Sequence[str]) -> None:
    """Draw doses a day, with shape (interval of `edges`, region), stacked. Regions with few doses are put together."""
    stack(axes, edges, largest_bands(per_day, regions, np.diff(edges) @ per_day), (*COLOURS[:-1], "#BBBBBB"))
    axes.set(xlabel=say("day"), ylim=(0, None))
    legend_beside(axes)
    shorten_large_numbers(axes)
