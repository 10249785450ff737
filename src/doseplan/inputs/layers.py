"""The layers of polygons in a file of boundaries: GeoJSON, or shapefiles in a zip archive."""

import io
import json
import struct
import zipfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import shapefile

from doseplan.errors import InputError
from doseplan.inputs.text import MOST_BYTES, decode, read_bytes, read_text
from doseplan.messages import say

_POLYGONS = (shapefile.POLYGON, shapefile.POLYGONM, shapefile.POLYGONZ)
_SHAPEFILE_FAULTS = (shapefile.ShapefileException, zipfile.BadZipFile, struct.error, ValueError, LookupError)


class Layer(NamedTuple):
    """The features of one map. Their `geometries`, as GeoJSON has them, are read only for the layer that is used."""

    name: str
    properties: Sequence[Mapping[str, Any]]
    geometries: Callable[[], Sequence[Any]]


def layers_of(file: Path) -> list[Layer]:
    """Return the one layer of a GeoJSON file, or those of the shapefiles in an archive."""
    if zipfile.is_zipfile(file):
        try:
            return _shapefiles(file)
        except _SHAPEFILE_FAULTS as error:
            raise InputError(
                say("{name}: holds no shapefile that can be read ({error})", name=file.name, error=error)
            ) from None
    try:
        features = [each for each in json.loads(read_text(file))["features"] if _is_area(each["geometry"])]
        properties = [{"id": each.get("id")} | (each.get("properties") or {}) for each in features]
    except json.JSONDecodeError as error:
        raise InputError(
            say(
                "{name}: is not valid JSON at line {lineno}, column {colno}",
                name=file.name,
                lineno=error.lineno,
                colno=error.colno,
            )
        ) from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(say("{name}: is not a GeoJSON FeatureCollection", name=file.name)) from None
    return [Layer(file.name, properties, lambda: [each["geometry"] for each in features])]


def _is_area(geometry: Mapping[str, Any] | None) -> bool:
    return geometry is not None and geometry.get("type") in ("Polygon", "MultiPolygon", "GeometryCollection")


def _shapefiles(file: Path) -> list[Layer]:
    archive, layers = zipfile.ZipFile(io.BytesIO(read_bytes(file))), []
    if sum(member.file_size for member in archive.infolist()) > 5 * MOST_BYTES:
        raise InputError(
            say("{name}: larger than {size} MB once unpacked", name=file.name, size=5 * MOST_BYTES // 1000000)
        )
    members = {PurePosixPath(name.lower()): name for name in archive.namelist()}
    for path in sorted(each for each in members if each.suffix == ".shp" and not each.name.startswith(".")):
        shapes, table, page = (members.get(path.with_suffix(suffix)) for suffix in (".shp", ".dbf", ".cpg"))
        if shapes is None or table is None:
            raise InputError(
                say(
                    "{name}: {other_name} lacks its .dbf file, which has the names of the areas",
                    name=file.name,
                    other_name=path.name,
                )
            )
        # Latin-1 keeps every byte, so that the encoding can be told from all the texts together.
        reader = shapefile.Reader(shp=archive.open(shapes), dbf=archive.open(table), encoding="latin-1")
        if reader.shapeType in _POLYGONS:
            records: list[Any] = [each.as_dict() if each else {} for each in reader.iterRecords(deleted_as_None=True)]
            properties = _decoded(records, archive.read(page).decode("latin-1").strip() if page else "")
            layers.append(Layer(f"{file.name} ({path.name})", properties, partial(_geometries, file, reader)))
    if not layers:
        raise InputError(say("{name}: holds no shapefile of polygons", name=file.name))
    return layers


def _decoded(records: list[dict[str, Any]], code_page: str) -> list[dict[str, Any]]:
    """Return records with their texts in the shapefile's code page, such as 1252, or else in the likeliest."""
    texts = "\n".join(value for each in records for value in each.values() if isinstance(value, str))
    try:
        encoding = decode(texts.encode("latin-1"), code_page or None)[1]
    except InputError:
        encoding = "utf-8" if "UTF" in code_page.upper() else "cp1252"

    def read(value: Any) -> Any:
        return value.encode("latin-1").decode(encoding, errors="replace") if isinstance(value, str) else value

    return [{name: read(value) for name, value in each.items()} for each in records]


def _geometries(file: Path, reader: Any) -> list[Any]:
    try:
        return [each.__geo_interface__ if each.points else None for each in reader.iterShapes()]
    except _SHAPEFILE_FAULTS as error:
        raise InputError(
            say("{name}: holds no shapefile that can be read ({error})", name=file.name, error=error)
        ) from None
