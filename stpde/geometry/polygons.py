"""From a user's polygon to the vertices, segments and holes that a mesher takes."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import shapely
from shapely import MultiPolygon, Polygon

from stpde.arrays import Floats, Indices, distinct_sites
from stpde.errors import InputError

Domain: TypeAlias = Polygon | MultiPolygon


class Outline(NamedTuple):
    """A planar graph to be meshed."""

    vertices: Floats
    segments: Indices  # pairs of vertices
    holes: Floats = np.empty((0, 2))  # a point inside each
    regions: Floats = np.empty((0, 4))  # x, y, label and largest area of each finer region


def valid_domain(polygon: Domain) -> Domain:
    """The polygon, repaired if that leaves its area as it was, and otherwise refused."""
    if not isinstance(polygon, Polygon | MultiPolygon):
        raise InputError(
            f"The domain must be a shapely Polygon or MultiPolygon, not {type(polygon).__name__}."
        )
    if not np.isfinite(shapely.get_coordinates(polygon)).all():
        raise InputError("The domain has a vertex that is NaN or infinite.")
    if polygon.convex_hull.area == 0:
        raise InputError("The domain has no area.")
    polygon = shapely.force_2d(polygon)
    if polygon.is_valid:
        return polygon
    repaired = made_valid(polygon)
    if repaired.is_empty or not np.isclose(repaired.area, polygon.area, rtol=1e-9, atol=0):
        raise InputError(
            f"The domain's inside is ambiguous: {shapely.is_valid_reason(polygon)}. "
            "Redraw the outline there, or choose a repair with shapely.make_valid."
        )
    return repaired


def made_valid(shapes: Any) -> Any:
    """Shells less holes, without the parts that collapse."""
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)


def lines_and_polygons(shapes: Any) -> tuple[list[Any], list[Any]]:
    lines, polygons = ([it for it in shapes if shapely.get_dimensions(it) == n] for n in (1, 2))
    return lines, polygons


def width_of(shapes: Any) -> float:
    """The longer side of the box around one shape or several."""
    vertices = shapely.get_coordinates(shapes)
    return float(np.ptp(vertices, axis=0).max()) if len(vertices) else 0


def points_along(shapes: Any, side: float) -> Floats:
    """Their vertices, and others no further apart. A degenerate polygon has only its own."""
    return np.vstack(
        [shapely.get_coordinates(it) for it in (shapes, shapely.segmentize(shapes, side))]
    )


def even_odd(rings: Sequence[Polygon]) -> Domain:
    """The region inside an odd number of them, so that one inside another is a hole."""
    if len(rings) < 2:
        return valid_domain(rings[0]) if rings else Polygon()
    half = (len(rings) + 1) // 2
    return even_odd(rings[:half]) ^ even_odd(rings[half:])


def clipped(shapes: Sequence[Any], window: Polygon) -> list[Any]:
    """The parts of polygons or lines that lie in the window. Faults outside it do not matter."""
    near = np.array(shapes, dtype=object)
    near = near[shapely.intersects(shapely.envelope(near), window)]
    broken = ~shapely.is_valid(near)
    near[broken] = made_valid(near[broken])
    parts, source = shapely.get_parts(shapely.intersection(near, window), return_index=True)
    alike = shapely.get_dimensions(parts) == shapely.get_dimensions(near)[source]
    return list(parts[alike & ~shapely.is_empty(parts)])


def outline(domain: Domain) -> Outline:
    """The rings as a planar graph. No vertex is repeated, which would crash Triangle."""
    lines = shapely.get_parts(shapely.node(domain.boundary))
    points, line = shapely.get_coordinates(lines, return_index=True)
    vertices, index = distinct_sites(points)
    segments = np.column_stack([index[:-1], index[1:]])[line[:-1] == line[1:]]
    segments = np.unique(np.sort(segments, axis=1), axis=0)
    faces = shapely.point_on_surface(shapely.get_parts(shapely.polygonize(lines)))
    holes = shapely.get_coordinates(faces[~shapely.contains(domain, faces)])
    return Outline(vertices, segments[segments[:, 0] != segments[:, 1]], holes)
