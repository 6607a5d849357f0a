"""GeoJSON, whole or as a sequence. GDAL is not used: it takes any GeoJSON for degrees."""

import json
import re
from collections.abc import Iterator
from typing import Any

import shapely

from stpde.errors import InputError, note
from stpde.io.formats.esri import from_esri, is_esri
from stpde.io.formats.features import Features, features_of

MALFORMED = (
    *(shapely.errors.ShapelyError, ArithmeticError, AttributeError),
    *(LookupError, RecursionError, TypeError, ValueError),
)
TYPES = "FeatureCollection|Feature|GeometryCollection|(Multi)?(Point|LineString|Polygon)"


def from_geojson(text: str, name: str) -> Features:
    """Esri's JSON is read too, since servers give it under the same suffix."""
    documents = list(_documents(text, name))
    first = documents[0] if documents else {}
    if first.get("type") == "Topology":
        raise InputError(f"{name} is TopoJSON. Convert it to GeoJSON, with mapshaper or QGIS.")
    try:
        if _is_cut_short(first):
            note(f"{name} says that its server cut the download short, so features are missing.")
        if is_esri(first):
            return from_esri(documents)
        if not re.fullmatch(TYPES, str(first.get("type")), re.I) and not (
            {"features", "geometry"} & first.keys()
        ):
            raise ValueError("it has no features or geometry")
        features = [one for it in documents for one in it.get("features", [it])]
        geometries = [feature.get("geometry", feature) for feature in features]
        shapes = [_shape(one) if one else None for one in geometries]
        return features_of(shapes, _crs(first, name), list(map(_record, features)))
    except MALFORMED as error:
        raise InputError(f"{name} is JSON, but not valid GeoJSON or Esri JSON: {error}.") from None


def _is_cut_short(document: dict[str, Any]) -> bool:
    """Whether an ArcGIS, OGC API or WFS server marks the response as incomplete."""
    matched = document.get("numberMatched") or document.get("totalFeatures")
    if isinstance(matched, int) and matched > len(document.get("features", [])):
        return True
    return any(
        it.get("exceededTransferLimit") for it in [document, document.get("properties") or {}]
    )


def _shape(geometry: dict[str, Any]) -> Any:
    try:
        return shapely.geometry.shape(geometry)
    except (TypeError, ValueError):  # heights may be null, or be followed by measures
        return shapely.geometry.shape(
            geometry | {"coordinates": _flat(geometry.get("coordinates"))}
        )


def _flat(nested: Any) -> Any:
    return list(map(_flat, nested)) if nested and isinstance(nested[0], list) else nested[:2]


def _documents(text: str, name: str) -> Iterator[dict[str, Any]]:
    """Each object in turn, whether in an array, on lines of their own or assigned to a name."""
    decoder, end = json.JSONDecoder(), 0
    while (start := text.find("{", end)) >= 0:
        try:
            document, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name} is not valid JSON: {error}.") from None
        yield document
    if text[end:].strip(" \t\r\n\0\x1a\x1e;,)]`"):
        note(f"Ignored the text that follows the JSON in {name}.")


def _crs(document: dict[str, Any], name: str) -> str | None:
    stated = document.get("crs") or (document.get("properties") or {}).get("crs")
    details = stated.get("properties") or {} if isinstance(stated, dict) else {"name": stated}
    text = details.get("name") or ("code" in details and f"EPSG:{details['code']}")
    if not text:
        if stated:
            note(f"{name} does not name its CRS, and a link to one is not followed.")
        return None
    code = re.fullmatch(r"[^,+]*EPSG:[\d.]*?:?(\d+)", str(text), re.IGNORECASE)
    return f"EPSG:{code[1]}" if code else "OGC:CRS84" if "CRS84" in str(text) else str(text)


def _record(feature: dict[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties")
    own_id = {"id": feature["id"]} if "id" in feature else {}
    return own_id | (properties if isinstance(properties, dict) else {})
