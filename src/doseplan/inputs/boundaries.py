"""The regions' boundaries, which give a report its map and the regions their centres."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import shapely

from doseplan.errors import Choice, InputError, Question, suggest
from doseplan.inputs.alias_file import BOUNDARIES
from doseplan.inputs.layers import Layer, layers_of
from doseplan.inputs.places.aliases import Aliases, answered_match, answers_for, open_alias
from doseplan.inputs.places.levels import Hierarchy, names_places
from doseplan.inputs.places.listing import Listing
from doseplan.inputs.places.matching import Matching, find
from doseplan.inputs.places.spelling import is_code
from doseplan.inputs.tables.joining import disagreement
from doseplan.messages import note, say
from doseplan.scenario.schema import Floats

_DETAIL = 1 / 1500
"""Outlines are simplified to this share of the map's size, which is under a pixel."""
_KEY = "scenario.boundaries.key"


class Areas(NamedTuple):
    """The regions on a map."""

    source: str
    """The file, with the layer if it has several."""
    outlines: pl.DataFrame
    """A row for each area, with its `region` (or none) and its `shape` as WKB, ready to draw at equal scales."""
    centres: dict[str, Floats]
    """The latitude and longitude of each region's centroid.

    A map in a flat projection is laid on the equator, one degree across, which keeps the ratios of its distances.
    """


def read_boundaries(files: Sequence[Path], known: Listing, key: str | None, aliases: Aliases) -> Areas:
    """Return the areas of the layer that names most of the regions, and has about as many features.

    `key` is the property that holds each feature's code or name. By default, all that do must agree. While a region has
    no area, the features that could be it are added to the open `aliases`, even if an `InputError` says that none is.
    """
    layers = [layer for file in files for layer in layers_of(file) if layer.properties]
    keys = list(dict.fromkeys(name for layer in layers for each in layer.properties for name in each))
    if layers and key is not None and key not in keys:
        raise InputError(say("{key}: there is no '{name}'; {advice}", key=_KEY, name=key, advice=suggest(key, keys)))
    listings = {at: own for at, layer in enumerate(layers) if (own := _listing(layer, known, key))}
    matchings = {at: Matching(own, known, key) for at, own in listings.items()}
    counts = {
        at: len({known.regions.get(one.place) for one in each.matches} - {None}) for at, each in matchings.items()
    }
    if not matchings:
        raise InputError(say("{name}: has no polygons with a code or a name", name=files[0].name))
    size = len(set(known.regions.values()))
    best = max(counts, key=lambda at: (counts[at], -abs(math.log(len(layers[at].properties) / size))))
    name, shapes = layers[best].name, _shapes(layers[best])
    areas = np.flatnonzero(np.isfinite(shapely.area(shapes)) & (shapely.area(shapes) > 0))
    if not len(areas):
        raise InputError(say("{name}: has no polygons with a code or a name", name=name))
    regions = _regions_of(matchings[best], aliases, name)
    shapes, codes = shapes[areas], [regions[at] for at in areas]
    if not any(codes):
        example = known.places[0][-1]
        raise InputError(say("{name}: no polygon is one of the regions, such as '{places}'", name=name, places=example))
    return Areas(name, _outlines(codes, shapes), _centres(codes, shapes))


def discs(regions: list[str], coordinates: Floats) -> pl.DataFrame:
    """Return outlines that are a disc for each region, from latitudes and longitudes with shape (region, 2)."""
    points = _flattened(shapely.points(coordinates[:, ::-1]))
    west, south, east, north = shapely.total_bounds(points)
    shapes = shapely.buffer(points, max(east - west, north - south) / (4 * max(len(regions), 25) ** 0.5), quad_segs=4)
    return pl.DataFrame({"region": regions, "shape": shapely.to_wkb(shapes).tolist()})


def _shapes(layer: Layer) -> Any:
    try:
        return np.array([shapely.geometry.shape(each) if each else shapely.Polygon() for each in layer.geometries()])
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, shapely.errors.ShapelyError):
        raise InputError(say("{name}: has a feature whose geometry cannot be read", name=layer.name)) from None


def _listing(layer: Layer, known: Listing, key: str | None) -> Listing | None:
    """Return the places of the features, by the properties that are named as places are or that hold known ones."""
    names = dict.fromkeys(name for each in layer.properties for name in each)
    texts = {name: [_text(each.get(name)) for each in layer.properties] for name in names}
    cells = pl.DataFrame(texts, dict.fromkeys(texts, pl.String))
    distinct = {name: labels for name in texts if (labels := cells[name].drop_nulls().unique().to_list())}
    if key is not None and key not in distinct:
        return None
    headings = {name: name for name in distinct if name == key or (names_places(name) and "area" not in name.lower())}
    levels = Hierarchy(cells, headings, key).levels or [[]]
    for name in (name for name in distinct if not any(name in level for level in levels) and key is None):
        found = {find(known, text) for text in distinct[name]} - {()}
        if 2 * len(found) > min(len(distinct[name]), len(known.places)) and len(found) >= min(2, len(cells)):
            levels[-1].append(name)
    if not levels[-1]:
        # The user will be asked about each feature, by the property that tells most of them apart in words.
        levels[-1] += sorted(distinct, key=lambda name: (len(distinct[name]), not is_code(distinct[name][0])))[-1:]
    return Listing.of(cells, {name: name for name in texts}, levels) if levels[-1] else None


def _text(value: object) -> str | None:
    return None if value is None or isinstance(value, dict | list) else str(value).strip().removesuffix(".0") or None


def _regions_of(matching: Matching, aliases: Aliases, file: str) -> list[str | None]:
    """Return each feature's region. One that is still open has the region that is proposed for it."""
    own, known, answers = matching.own, matching.known, answers_for(matching.own, aliases.of(BOUNDARIES))
    matches = dict(enumerate(matching.matches)) | {row: answered_match(matching, row, answers[row]) for row in answers}
    if conflicts := {row: match.conflict for row, match in matches.items() if match and match.conflict}:
        columns = next(iter(conflicts.values()))
        choices = [Choice({_KEY: each}, note("if '{name}' is right", name=each)) for each in columns]
        raise Question(disagreement(columns, list(map(own.in_full, conflicts))), choices, file=file)
    places = {row: match.place for row, match in matches.items() if match and match.place in known.regions}
    # A region's outline needs all its places, at the level that the map has.
    length = max(matching.depth, known.planned) + 1
    lacking = {place[:length] for place in known.places} - {place[:length] for place in places.values()}
    lost = [row for row, match in matches.items() if match and match.is_part and own.places[row] and row not in places]
    proposed = matching.proposals(lost, places, lambda *_: False) if lacking else {}
    # A map of the whole country has many areas that are none of the regions. The nearest to each that lacks are asked.
    by_parent, doubtful = defaultdict(list), set(proposed)
    for row in lost:
        by_parent[matching.matches[row].place].append(row)
    for place in lacking:
        parent = next((place[:end] for end in range(len(place) - 1, -1, -1) if place[:end] in by_parent), None)
        doubtful.update(by_parent[parent] if parent is not None and place not in proposed.values() else ())
    aliases.open[BOUNDARIES] = [open_alias(BOUNDARIES, matching, row, proposed.get(row)) for row in sorted(doubtful)]
    return [known.regions.get(places.get(row) or proposed.get(row, ())) for row in matches]


def _outlines(codes: list[str | None], shapes: Any) -> pl.DataFrame:
    shapes = _flattened(shapes)
    west, south, east, north = shapely.total_bounds(shapes)
    joined, detail = _joined(codes, shapes), _DETAIL * max(east - west, north - south)
    # The borders between the areas of one region are not drawn.
    whole = [each if code is None else shapely.union_all(shapely.make_valid(each)) for code, each in joined.items()]
    outlines = [shapely.MultiPolygon(_polygons(shapely.simplify(each, detail))).wkb for each in whole]
    return pl.DataFrame({"region": list(joined), "shape": outlines}, {"region": pl.String, "shape": pl.Binary})


def _centres(codes: list[str | None], shapes: Any) -> dict[str, Floats]:
    west, south, east, north = shapely.total_bounds(shapes)
    corner, size = ((0, 0), 1) if _are_degrees(shapes) else ((south, west), max(east - west, north - south))
    wholes = {code: shapely.MultiPolygon(each) for code, each in _joined(codes, _unwrapped(shapes)).items() if code}
    return {code: (np.array(each.centroid.coords[0][::-1]) - corner) / size for code, each in wholes.items()}


def _polygons(shapes: Any) -> list[Any]:
    return [each for each in shapely.get_parts(shapely.get_parts(shapes)) if each.area > 0]


def _joined(codes: list[str | None], shapes: Any) -> dict[str | None, list[Any]]:
    """Return the polygons of each code."""
    parts: dict[str | None, list[Any]] = defaultdict(list)
    for code, shape in zip(codes, shapes, strict=True):
        parts[code] += _polygons(shape)
    return parts


def _are_degrees(shapes: Any) -> bool:
    return bool((np.abs(shapely.total_bounds(shapes)) <= (360, 90, 360, 90)).all())


def _unwrapped(shapes: Any) -> Any:
    """Return the shapes with longitudes from 0 to 360, if they lie across the 180th meridian and so get narrower."""
    longitudes = shapely.get_coordinates(shapes)[:, 0]
    if not _are_degrees(shapes) or np.ptp(longitudes % 360) >= np.ptp(longitudes) - 1:
        return shapes
    return shapely.transform(shapes, lambda points: np.column_stack([points[:, 0] % 360, points[:, 1]]))


def _flattened(shapes: Any) -> Any:
    """Return the shapes on a plane. Degrees of longitude shrink with the cosine of the middle latitude."""
    if not _are_degrees(shapes):
        return shapes
    scale = np.cos(np.radians(shapely.total_bounds(shapes)[1::2].mean()))
    return shapely.transform(_unwrapped(shapes), lambda points: points * (scale, 1))
