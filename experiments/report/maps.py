"""Maps of the regions, from the boundaries that a run has stored."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path

from doseplan import style
from doseplan.experiments.report.reported_run import ReportedRun

_NO_REGION = "#DDDDDD"


def _shapes(run: ReportedRun) -> Any:
    return shapely.from_wkb(run["boundaries"]["shape"].to_list())


def map_panels(run: ReportedRun, count: int) -> tuple[Figure, list[Axes]]:
    """Return a figure with room for so many maps side by side, and their axes."""
    west, south, east, north = shapely.total_bounds(_shapes(run))
    inches = 3.5 if style.is_narrow() else 4.3
    return style.panels(1, count, height=1.2 + inches * float(np.clip((north - south) / (east - west), 0.5, 1.25)))


def shade_regions(axes: Axes, run: ReportedRun, values: Mapping[str, float], title: str, colours: str) -> None:
    """Draw each region in the shade of its value, with a scale. What is in no region is grey."""
    shades = np.ma.masked_invalid([values.get(name, np.nan) for name in run["boundaries"]["region"]])
    drawn = _draw(axes, run, title, array=shades, cmap=colours)
    drawn.set(clim=(0, max(values.values()) or 1), cmap=drawn.get_cmap().with_extremes(bad=_NO_REGION))
    axes.figure.colorbar(drawn, ax=axes, location="bottom", shrink=0.7, aspect=30, pad=0.02, panchor=False)


def draw_regions(axes: Axes, run: ReportedRun, colours: Mapping[str, Any], title: str) -> None:
    """Draw each region in its own colour."""
    _draw(axes, run, title, facecolors=[colours.get(name, _NO_REGION) for name in run["boundaries"]["region"]])


def name_regions(axes: Axes, run: ReportedRun, labels: Mapping[str, str]) -> None:
    """Write labels on some regions."""
    box = {"boxstyle": "round,pad=0.1", "facecolor": ("white", 0.75), "linewidth": 0}
    for name, shape in zip(run["boundaries"]["region"], _shapes(run), strict=True):
        if name in labels:
            point = shape.representative_point()
            axes.text(point.x, point.y, labels[name], ha="center", va="center", bbox=box, linespacing=1)


def _draw(axes: Axes, run: ReportedRun, title: str, **colours: Any) -> PathCollection:
    shapes = _shapes(run)
    west, south, east, north = shapely.total_bounds(shapes)
    drawn = PathCollection(list(map(_outline, shapes)), edgecolors=style.GREY, linewidths=0.4, **colours)
    drawn.set_rasterized(len(shapes) > 200)
    axes.add_collection(drawn)
    axes.set(title=title, xlim=(west, east), ylim=(south, north), aspect="equal", anchor="N")
    axes.set_axis_off()
    return drawn


def _outline(shape: Any) -> Path:
    """Return a polygon's rings as one path. Holes run the other way round, so that they stay empty."""
    rings = shapely.get_rings(shapely.get_parts(shapely.normalize(shape)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
