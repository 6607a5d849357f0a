"""Well-known text, alone or among other text."""

import re
from typing import Any

import numpy as np
import shapely

from stpde.errors import InputError
from stpde.geometry.linework import TINY_GAP
from stpde.io.formats.features import Features, simple_parts

OPENING = r"\s*+z?m?\s*+\("
KEYWORD = re.compile(
    r"(?<![a-z])((?:multi)?(?:polygon|linestring|point)|linearring|circularstring|compoundcurve"
    rf"|curvepolygon|multi(?:curve|surface)){OPENING}(?=[\s(]*+(?:[-+.\d]|[a-z]+{OPENING}))",
    re.IGNORECASE,
)
BODY = re.compile(r"[-+\d\s.,()e]*\)", re.IGNORECASE)
CURVES = ("circularstring", "compoundcurve", "curvepolygon", "multicurve", "multisurface")


def has_wkt(text: str) -> bool:
    return any("point" not in found[1].lower() for found in KEYWORD.finditer(text))


def from_wkt(text: str, name: str) -> Features:
    shapes = []
    for keyword in KEYWORD.finditer(text):
        if keyword[1].lower() in CURVES:
            raise InputError(f"{name} has a {keyword[1]}. Export it with straight sides.")
        body = BODY.match(text, keyword.end())
        wkt = keyword[0] + (body[0] if body else "")
        surplus = max(wkt.count(")") - wkt.count("("), 0)  # which close enclosing collections
        shapes.append(read_wkt(wkt.rsplit(")", surplus)[0]))
    srid = re.search(r"SRID=(\d+);", text, re.IGNORECASE)
    return Features(shapes, f"EPSG:{srid[1]}" if srid else None)


def read_wkt(text: str) -> Any:
    """One geometry, whose rings may miss closing by a tiny gap."""
    try:
        return shapely.from_wkt(text)
    except shapely.GEOSException:
        closed = shapely.from_wkt(text, on_invalid="fix")
        rings = shapely.get_rings(simple_parts([closed]))
        gaps = [np.hypot(*np.diff(shapely.get_coordinates(it)[-2:], axis=0)[0]) for it in rings]
        n_added = shapely.get_num_coordinates(closed) - text.count(",") - 1
        if not 0 < n_added <= np.sum(gaps < TINY_GAP * shapely.length(rings)):
            raise
        return closed
