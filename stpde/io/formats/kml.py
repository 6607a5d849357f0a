"""Google Earth's KML. GDAL is not used, as it chooses its reader by what the text contains."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import shapely

from stpde.errors import InputError, counted, note
from stpde.io.files import File
from stpde.io.formats.features import Features, Layer, features_of
from stpde.io.text import decode

NOT_READ = {"NetworkLink": "link", "GroundOverlay": "picture", "Track": "track", "Model": "model"}
UNDECLARED = re.compile(r'xsi:schemaLocation="[^"]*"')  # as ArcGIS writes it
MALFORMED = (shapely.errors.ShapelyError, ElementTree.ParseError, RecursionError, ValueError)


def kml_layers(file: File) -> list[Layer]:
    """A layer for each folder."""
    declared = re.match(rb"<\?xml[^>]*encoding=.((?!utf)[\w-]+)", file.content, re.IGNORECASE)
    text = decode(file.content, file.name, declared[1].decode() if declared else None)
    if "<!ENTITY" in text:
        raise InputError(f"{file.name} defines XML entities, which KML does not have.")
    folders = defaultdict(list)
    try:
        root = ElementTree.fromstring(UNDECLARED.sub("", text).lstrip())
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        for folder, placemark in _placemarks(root, file.stem):
            folders[folder].append((_shape(placemark), _record(placemark)))
    except MALFORMED as error:
        raise InputError(f"{file.name} is not valid KML: {error}.") from None
    for tag, noun in NOT_READ.items():
        if count := len(list(root.iter(tag))):
            note(f"Ignored {counted(count, noun)} in {file.name}.")
    return [Layer(name, _geometry(found), partial(_read, found)) for name, found in folders.items()]


def _placemarks(parent: Element, folder: str) -> Iterator[tuple[str, Element]]:
    for child in parent:
        if child.tag == "Placemark":
            yield folder, child
        elif child.tag in ("Document", "Folder"):
            yield from _placemarks(child, (child.findtext("name") or folder).strip())


def _shape(placemark: Element) -> Any:
    parts: list[Any] = [shapely.Point(_vertices(one)[:1]) for one in placemark.iter("Point")]
    rings = [*placemark.findall("LinearRing"), *placemark.findall(".//MultiGeometry/LinearRing")]
    parts += [shapely.LineString(_vertices(one)) for one in [*placemark.iter("LineString"), *rings]]
    for polygon in placemark.iter("Polygon"):
        holes = [_vertices(ring) for ring in polygon.findall("innerBoundaryIs/LinearRing")]
        parts.append(shapely.Polygon(_vertices(polygon.find("outerBoundaryIs")), holes))
    return shapely.GeometryCollection(parts) if len(parts) > 1 else next(iter(parts), None)


def _vertices(element: Element | None) -> list[tuple[float, float]]:
    text = "" if element is None else element.findtext(".//coordinates") or ""
    tuples = [one.split(",") for one in ",".join(map(str.strip, text.split(","))).split()]
    return [(float(x), float(y)) for x, y, *_ in tuples]


def _record(placemark: Element) -> dict[str, Any]:
    record = {"Name": placemark.findtext("name"), "Description": placemark.findtext("description")}
    if when := placemark.findtext("TimeStamp/when"):
        record["timestamp"] = when
    record |= {one.get("name", ""): one.findtext("value") for one in placemark.iter("Data")}
    return record | {one.get("name", ""): one.text for one in placemark.iter("SimpleData")}


def _geometry(found: list[tuple[Any, dict[str, Any]]]) -> str:
    types = {shape.geom_type for shape, _ in found if shape is not None}
    return types.pop() if len(types) == 1 else "Unknown" if types else ""


def _read(found: list[tuple[Any, dict[str, Any]]]) -> Features:
    return features_of([shape for shape, _ in found], "EPSG:4326", [record for _, record in found])
