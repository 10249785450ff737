"""A GeoJSON file of the regions' boundaries, which a report draws as a map."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely

from doseplan.errors import InputError, suggest
from doseplan.inputs.tables.account import listed
from doseplan.inputs.tables.spelling import Labels
from doseplan.inputs.text import read_text

_DETAIL = 1 / 1500
"""Outlines are simplified to this share of the map's size, which is under a pixel."""
_KEY = "scenario.boundaries.key"


def read_boundaries(file: Path, regions: Labels, key: str | None) -> pl.DataFrame:
    """Return a row for each area, with its `region` (or none) and its `shape` as WKB, ready to draw at equal scales.

    `key` is the property that holds each feature's code or name. By default it is the one that matches most regions.
    """
    try:
        features = [each for each in json.loads(read_text(file))["features"] if each["geometry"]]
        shapes = np.array([shapely.geometry.shape(each["geometry"]) for each in features])
        properties = [{"id": each.get("id")} | (each.get("properties") or {}) for each in features]
    except json.JSONDecodeError as error:
        raise InputError(f"{file.name}: is not valid JSON at line {error.lineno}, column {error.colno}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, shapely.errors.ShapelyError):
        raise InputError(f"{file.name}: is not a GeoJSON FeatureCollection") from None
    areas = [at for at, shape in enumerate(shapes) if shape.area > 0 and np.isfinite(shape.area)]
    if not areas:
        raise InputError(f"{file.name}: has no polygons")
    codes = _regions_of([properties[at] for at in areas], regions, key, file.name)
    parts: dict[str | None, list[Any]] = defaultdict(list)
    for code, shape in zip(codes, _flattened(shapes[areas]), strict=True):
        parts[code] += [each for each in shapely.get_parts(shapely.get_parts(shape)) if each.area > 0]
    outlines = [shapely.MultiPolygon(each).wkb for each in parts.values()]
    return pl.DataFrame({"region": list(parts), "shape": outlines}, {"region": pl.String, "shape": pl.Binary})


def _regions_of(properties: list[dict[str, Any]], regions: Labels, key: str | None, file: str) -> list[str | None]:
    """Return each feature's region. A row number can pass for a code, so properties that disagree are asked about."""
    keys = list(dict.fromkeys(name for each in properties for name, value in each.items() if value is not None))
    if key is not None and key not in keys:
        raise InputError(f"{_KEY}: {file} has no property '{key}'; {suggest(key, keys)}")
    found = {
        name: [None if each.get(name) is None else regions.find(str(each[name])) for each in properties]
        for name in ([key] if key else keys)
    }
    counts = {name: len(set(codes) - {None}) for name, codes in found.items()}
    if not (most := max(counts.values(), default=0)):
        raise InputError(f"{file}: no property holds the regions' codes or names, such as '{regions.codes[0]}'")
    likely = [name for name in sorted(found, key=lambda name: -counts[name]) if 2 * counts[name] > most]
    # Names are not matched by accident, as numbers are.
    worded = [name for name in likely if not all(str(each.get(name, 0)).isdigit() for each in properties)]
    best, *others = worded or likely

    def disagrees(name: str) -> bool:
        return any(own and other and own != other for own, other in zip(found[best], found[name], strict=True))

    if rivals := list(filter(disagrees, others)):
        raise InputError(f"{file}: the properties {listed([best, *rivals])} name different regions; set {_KEY} to one")
    agreeing = [found[name] for name in (best, *likely) if not disagrees(name)]
    return [next(filter(None, codes), None) for codes in zip(*agreeing, strict=True)]


def _flattened(shapes: Any) -> Any:
    """Return simplified shapes on a plane. Degrees of longitude shrink with the cosine of the middle latitude."""
    west, south, east, north = shapely.total_bounds(shapes)
    if max(abs(west), abs(east)) <= 360 and max(abs(south), abs(north)) <= 90:
        # A country that lies across the 180th meridian is narrower once longitudes run from 0 to 360.
        wraps = np.ptp(shapely.get_coordinates(shapes)[:, 0] % 360) < east - west - 1
        scale = np.cos(np.radians((south + north) / 2))
        shapes = shapely.transform(
            shapes,
            lambda points: np.column_stack([scale * (points[:, 0] % 360 if wraps else points[:, 0]), points[:, 1]]),
        )
        west, south, east, north = shapely.total_bounds(shapes)
    return shapely.simplify(shapes, _DETAIL * max(east - west, north - south))
