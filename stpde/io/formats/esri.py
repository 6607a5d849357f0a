"""Esri JSON, as ArcGIS servers give it."""

from datetime import UTC, datetime, timedelta
from typing import Any

import shapely

from stpde.geometry.polygons import even_odd
from stpde.io.formats.features import Features, features_of

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
ESRI_CODES = 33_000  # from here on, codes are Esri's own rather than EPSG's


def is_esri(document: dict[str, Any]) -> bool:
    first = (document.get("features") or [document])[0]
    marks = {"geometryType", "spatialReference", "attributes", "rings", "paths"}
    return "type" not in first and bool(marks & {*document, *first, *(first.get("geometry") or {})})


def from_esri(documents: list[dict[str, Any]]) -> Features:
    if documents[0].get("transform"):
        raise ValueError("its coordinates are quantized; ask the server for them as they are")
    features = [one for document in documents for one in document.get("features", [document])]
    geometries = [one.get("geometry", {} if "attributes" in one else one) or {} for one in features]
    fields = documents[0].get("fields") or []
    dates = {field["name"] for field in fields if field.get("type") == "esriFieldTypeDate"}
    records = [
        {
            name: EPOCH + timedelta(milliseconds=value)
            if name in dates and value is not None
            else value
            for name, value in (feature.get("attributes") or {}).items()
        }
        for feature in features
    ]
    stated = (it.get("spatialReference") for it in [documents[0], *geometries])
    return features_of(list(map(_shape, geometries)), _crs(next(filter(None, stated), {})), records)


def _shape(geometry: dict[str, Any]) -> Any:
    if "curveRings" in geometry or "curvePaths" in geometry:
        raise ValueError("it has true curves; export it without them")
    if "rings" in geometry:
        return even_odd([shapely.Polygon(_flat(ring)) for ring in geometry["rings"]])
    if "paths" in geometry:
        return shapely.MultiLineString([_flat(path) for path in geometry["paths"]])
    if "points" in geometry:
        return shapely.MultiPoint(_flat(geometry["points"]))
    if geometry.get("x") in (None, "NaN"):
        return None
    return shapely.Point(geometry["x"], geometry["y"])


def _flat(vertices: list[list[float]]) -> list[list[float]]:
    return [vertex[:2] for vertex in vertices]


def _crs(reference: dict[str, Any]) -> str | None:
    if code := reference.get("latestWkid") or reference.get("wkid"):
        return f"{'EPSG' if int(code) < ESRI_CODES else 'ESRI'}:{code}"
    return str(reference["wkt"]) if reference.get("wkt") else None
