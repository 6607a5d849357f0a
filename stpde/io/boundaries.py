"""A region's outline, from a GIS file, WKT or a table of vertices."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from stpde.errors import InputError, counted, note
from stpde.geometry.linework import enclosed, without_slivers
from stpde.geometry.polygons import Domain, lines_and_polygons, valid_domain
from stpde.io.crs import stated_crs
from stpde.io.files import File
from stpde.io.formats.features import Features, reading_geometry, simple_parts
from stpde.io.formats.geojson import from_geojson
from stpde.io.formats.vertices import from_vertices
from stpde.io.formats.wkt import from_wkt, has_wkt
from stpde.io.layers import read_shapes
from stpde.io.text import decode

MAX_VERTICES = 5_000_000


class Boundary(NamedTuple):
    """Polygons, not yet checked or merged: that must wait until longitudes are unwrapped."""

    parts: list[shapely.Polygon]
    crs: str | None  # if the file states it
    lines: Sequence[shapely.LineString] = ()  # which enclose nothing, and are barriers
    name: str = "The boundary"
    is_land: bool = False

    @property
    def shapes(self) -> list[Any]:
        return [*self.parts, *self.lines]


def read_boundary(
    path: Path,
    axes: tuple[str, str],
    layer: str | None = None,
    *,
    is_extra: bool = False,
    flag: str = "--layer",
) -> Boundary:
    """`axes` are the data's names for x and y, which a table of vertices may share.

    A file `is_extra` if it only changes a region, and so need not enclose one.
    """
    file, features = read_shapes(path, layer, flag)
    with reading_geometry(file.name):
        found, crs, _ = features or _from_text(file, axes, is_extra)
    require_usable(found, file.name)
    shapes = simple_parts(found)
    lines, polygons = lines_and_polygons([it for it in shapes if not _is_void(it)])
    n_void = len(shapes) - len(lines) - len(polygons)
    if n_ignored := n_void + int(shapely.is_missing(found).sum()):
        note(f"Ignored {counted(n_ignored, 'shape')} with no area or length in {file.name}.")
    if lines and not polygons:  # a shore may be drawn as lines
        polygons, lines, n_gaps = enclosed(lines)
        if n_gaps:
            note(f"Closed {counted(n_gaps, 'tiny gap')} in the lines of {file.name}.")
    if not polygons and not lines:
        raise InputError(f"{file.name} holds no polygon, and no lines that enclose an area.")
    return Boundary(polygons, crs if stated_crs(crs, file.name) else None, lines, file.name)


def from_gdal(path: Path, layer: str | None, of_regions: bool = False) -> Features:
    """The features of a GIS file, with their attributes if they are `of_regions`."""
    file, features = read_shapes(
        path, layer, "--region-layer" if of_regions else "--layer", of_regions
    )
    return features or _from_text(file, ("x", "y"))


def require_usable(shapes: Any, name: str) -> None:
    if (count := shapely.get_num_coordinates(shapes).sum()) > MAX_VERTICES:
        raise InputError(
            f"{name} has {count:,} vertices; the limit is {MAX_VERTICES:,}. Crop or simplify it."
        )
    if not (np.abs(shapely.get_coordinates(shapes)) < 1e100).all():
        raise InputError(f"{name} has a vertex that is NaN or infinite.")


def merged(parts: list[shapely.Polygon]) -> Domain:
    """One region. Parts that touch, such as districts, have no barrier between them."""
    valid = [valid_domain(part) for part in parts if part.convex_hull.area > 0]
    inner = set(shapely.STRtree(valid).query(valid, "contains_properly")[1] if valid else [])
    if inner:
        note(
            f"The boundary has {counted(len(inner), 'polygon')} inside another, which changes "
            "nothing. An island must be a hole in the polygon around it, or be given as --land."
        )
    together = shapely.MultiPolygon(list(shapely.get_parts(valid)))
    region = valid_domain(together if together.is_valid else shapely.union_all(valid))
    if (closed := without_slivers(region, valid)) is not region:
        note("Closed hair-thin gaps between the boundary's polygons.")
    return closed


def _is_void(shape: Any) -> bool:
    """Whether a line has no length, or a polygon no inside."""
    if isinstance(shape, shapely.LineString):
        return not shape.length
    is_flat = shape.area <= 1e-12 * shape.length**2
    return is_flat and shapely.make_valid(shape).area <= 1e-12 * shape.length**2


def _from_text(file: File, axes: tuple[str, str], is_extra: bool = False) -> Features:
    text = decode(file.content, file.name, None)
    if re.search(r'"type"\s*:', text):  # after some other text
        return from_geojson(text, file.name)
    if has_wkt(text):
        return from_wkt(text, file.name)
    return from_vertices(text, file.name, axes, is_extra)
