"""A region's outline, from GeoJSON, a shapefile, a GeoPackage, WKT or a table of vertices."""

import json
import re
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from stpde.arrays import Floats
from stpde.errors import InputError, counted, note
from stpde.geometry.polygons import Domain, valid_domain
from stpde.io.numbers import Notation, read_numbers
from stpde.io.sheets import from_text
from stpde.io.text import decode, read_bytes, require_file

GDAL_SUFFIXES = (".shp", ".gpkg", ".zip", ".kml", ".fgb")
WKT = re.compile(r"(?:multi)?(?:polygon|linestring)\s*z?m?\s*\([-+\d\s.,()e]*\)", re.IGNORECASE)
AXES = [("x", "y"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"), ("longitude", "latitude")]
AXES += [("easting", "northing"), ("point_x", "point_y"), ("xcoord", "ycoord")]
RING_COLUMNS = ("ring", "part", "piece", "polygon", "group", "hole", "L1", "L2", "L3")
BARE_VERTEX = re.compile(r"\s*[-+\d.e]+(?:,\d+(?=[;\t]))?([,;\t ]) *[-+\d.,e]+\s*[\r\n]")
MAX_VERTICES = 5_000_000


class Boundary(NamedTuple):
    """Polygons, not yet checked or merged: that must wait until longitudes are unwrapped."""

    parts: list[shapely.Polygon]
    crs: str | None  # if the file states it


class Features(NamedTuple):
    """A file's geometries, of which some may be None, and their attributes."""

    shapes: Any
    crs: str | None
    fields: Mapping[str, Sequence[Any]] = {}


def read_boundary(path: Path, axes: tuple[str, str], layer: str | None = None) -> Boundary:
    """`axes` are the data's names for x and y, which a table of vertices may share."""
    try:
        if path.suffix.lower() in GDAL_SUFFIXES:
            shapes, crs, _ = from_gdal(path, layer)
        else:
            shapes, crs, _ = _from_text(read_bytes(path), path.name, axes)
    except shapely.GEOSException as error:
        raise InputError(f"{path.name} has a geometry that cannot be read: {error}") from None
    shapes = shapely.force_2d(shapely.get_parts(shapely.get_parts(shapes)))
    require_usable(shapes, path.name)
    polygons = [
        shape for shape in shapes if isinstance(shape, shapely.Polygon) and not shape.is_empty
    ]
    if polygons and len(polygons) < len(shapes):
        note(
            f"Ignored {counted(len(shapes) - len(polygons), 'shape')} with no area in {path.name}."
        )
    if not polygons:  # a shore may be drawn as closed lines
        polygons = list(shapely.get_parts(shapely.build_area(shapely.union_all(shapes))))
    if not polygons:
        raise InputError(f"{path.name} holds no polygon, and no lines that enclose an area.")
    return Boundary(polygons, crs)


def require_usable(shapes: Any, name: str) -> None:
    if (count := shapely.get_num_coordinates(shapes).sum()) > MAX_VERTICES:
        raise InputError(
            f"{name} has {count:,} vertices; the limit is {MAX_VERTICES:,}. Simplify it."
        )
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"{name} has a vertex that is NaN or infinite.")


def merged(parts: list[shapely.Polygon]) -> Domain:
    """One region. Parts that touch, such as districts, have no barrier between them."""
    valid = [valid_domain(part) for part in parts if part.convex_hull.area > 0]
    inner = set(shapely.STRtree(valid).query(valid, "contains_properly")[1] if valid else [])
    if inner:
        note(
            f"The boundary has {counted(len(inner), 'polygon')} inside another, which changes "
            "nothing. An island must be a hole in the polygon around it."
        )
    together = shapely.MultiPolygon(list(shapely.get_parts(valid)))
    return valid_domain(together if together.is_valid else shapely.union_all(valid))


def from_gdal(path: Path, layer: str | None, of_regions: bool = False) -> Features:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    require_file(path)
    try:
        layers = dict(pyogrio.list_layers(path.resolve()))
        areas = [name for name, kind in layers.items() if "Polygon" in str(kind)] or list(layers)
        if layer not in layers and (layer or len(areas) != 1):
            flag = "--region-layer" if of_regions else "--layer"
            raise InputError(f"{path.name} has the layers {areas}. Choose one with {flag}.")
        details, _, wkb, columns = pyogrio.raw.read(
            path.resolve(), layer or areas[0], columns=None if of_regions else []
        )
    except (DataSourceError, DataLayerError) as error:
        hint = " A shapefile needs its .shx beside it." if path.suffix.lower() == ".shp" else ""
        raise InputError(f"{path.name} cannot be read: {str(error).split(';')[0]}{hint}") from None
    crs = None if "Undefined" in str(details["crs"]) else details["crs"]
    fields = dict(zip(details["fields"], columns, strict=True))
    return Features(shapely.from_wkb([] if wkb is None else wkb), crs, fields)


def _from_text(content: bytes, name: str, axes: tuple[str, str]) -> Features:
    if b'"type"' in content and content.decode("utf-8", "ignore").encode() != content:
        # The names in GeoJSON do not matter here, so nor does their code page.
        content = re.sub(rb"[\x80-\xff]\\?", b"", content)
    text = decode(content, name, None)
    if re.search(r'"type"\s*:', text):
        return from_geojson(text, name)
    if shapes := WKT.findall(text):
        srid = re.search(r"SRID=(\d+);", text, re.IGNORECASE)
        crs = f"EPSG:{srid[1]}" if srid else None
        return Features(shapely.from_wkt(list(map(_balanced, shapes))), crs)
    return Features(_from_vertices(text, name, axes), None)


def _balanced(wkt: str) -> str:
    """Without the bracket that closes an enclosing collection."""
    return wkt[:-1] if wkt.count(")") > wkt.count("(") else wkt


def from_geojson(text: str, name: str) -> Features:
    """GDAL is not used here: it takes any GeoJSON for degrees, and many are in metres."""
    try:
        document = json.JSONDecoder().raw_decode(text, max(text.find("{"), 0))[0]
        features = document.get("features", [document])
        geometries = [feature.get("geometry", feature) for feature in features]
        shapes = [shapely.geometry.shape(one) if one else None for one in geometries]
        records = [_record(feature) for feature in features]
    except json.JSONDecodeError as error:
        raise InputError(f"{name} is not valid JSON: {error}.") from None
    except (
        shapely.errors.GeometryTypeError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"{name} is not valid GeoJSON: {error}.") from None
    stated = json.dumps([document.get("crs"), (document.get("properties") or {}).get("crs")])
    code = re.search(r"EPSG:[\d.]*?:?(\d+)\"", stated, re.IGNORECASE)
    crs = f"EPSG:{code[1]}" if code else "OGC:CRS84" if "CRS84" in stated else None
    names = dict.fromkeys(name for record in records for name in record)
    return Features(shapes, crs, {name: [one.get(name) for one in records] for name in names})


def _record(feature: dict[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties")
    own_id = {"id": feature["id"]} if "id" in feature else {}
    return own_id | (properties if isinstance(properties, dict) else {})


def _from_vertices(text: str, name: str, axes: tuple[str, str]) -> Any:
    """Rings end where they close, at a missing vertex, or where a column such as `ring` changes."""
    if found := BARE_VERTEX.match(text):
        text = f"x{found[1]}y\n{text}"
    sheet = from_text(text, name, [name for pair in [axes, *AXES] for name in pair])
    pair = next((pair for pair in [axes, *AXES] if all(map(sheet.has, pair))), None)
    if pair is None or sheet.cells.empty:
        raise InputError(
            f"{name} is not GeoJSON, WKT, or a table of vertices with the columns x and y, lon and "
            "lat, or those of the data."
        )
    notation = Notation.of(sheet, None, (), codes=False)
    points = np.column_stack([read_numbers(sheet.column(axis), notation) for axis in pair])
    breaks = np.isnan(points).any(axis=1) | (np.diff(sheet.cells.index, prepend=0) > 1)
    for labels in (sheet.column(column) for column in RING_COLUMNS if sheet.has(column)):
        breaks |= np.r_[True, labels.to_numpy()[1:] != labels.to_numpy()[:-1]]
    runs = [run[~np.isnan(run).any(axis=1)] for run in np.split(points, np.flatnonzero(breaks))]
    rings = [valid_domain(shapely.Polygon(ring)) for run in runs for ring in _rings(run, name)]
    if len(rings) > 1:
        note(f"{name} has {len(rings)} rings. One that lies inside another is a hole.")
    return [reduce(shapely.symmetric_difference, rings, shapely.Polygon())]


def _rings(points: Floats, name: str) -> list[Floats]:
    rings = []
    while len(points):
        returns = np.flatnonzero((points[3:] == points[0]).all(axis=1))
        ring, points = np.split(points, [returns[0] + 4 if len(returns) else len(points)])
        while len(points) and (points[0] == ring[0]).all():
            points = points[1:]
        if len(ring) < 3:
            raise InputError(f"{name} has a ring of under 3 vertices, at {ring[0].tolist()}.")
        rings.append(ring)
    return rings
