"""Shapes in degrees, whose sides are straight in longitude and latitude (RFC 7946, 3.1.1)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from stpde.arrays import Floats
from stpde.geometry.polygons import Domain, clipped, made_valid, points_along
from stpde.geometry.projection import Projection

LONGEST_SIDE = 2  # degrees, beyond which a chord in the plane strays from the true side


def unbroken(shapes: list[Any], projection: Projection, sites: Floats, is_land: bool) -> list[Any]:
    """The shapes, with longitudes that run on across 180° and lie near the projection's centre.

    A side that spans over 180° may go either way round. The `sites` decide which.
    """
    assert projection.centre is not None
    centre, found = round(projection.centre[0]), []
    for shape, (west, _, east, _) in zip(
        shapes, shapely.bounds(shapes).reshape(-1, 4), strict=True
    ):
        if east - west > 180:
            shape = _likelier(shape, _short_way(shape), sites, is_land)
            west, _, east, _ = shape.bounds
        turns = round(((west + east) / 2 - centre) / 360)
        found.append(translate(shape, -360 * turns) if turns else shape)
    if np.abs(shapely.get_coordinates(found)[:, 0] - centre).max(initial=0) > 180:
        return clipped_around(found, shapely.box(centre - 180, -90, centre + 180, 90))
    return found


def clipped_around(shapes: Sequence[Any], window: shapely.Polygon) -> list[Any]:
    """As `clipped`, with each shape at every turn of longitude at which it meets the window."""
    return [
        translate(part, -shift)
        for shift in (0, -360, 360)
        for part in clipped(shapes, translate(window, shift))
    ]


def around(points: Floats, margin: float) -> shapely.Polygon:
    """Their box, wider on each side by a share of its larger side as measured on the ground."""
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    shrinkage = np.cos(np.radians(min(abs(south + north) / 2, 89)))
    rise = margin * max((east - west) * shrinkage, north - south)
    half = (east - west) / 2 + rise / shrinkage
    if half > 150 or max(north, -south) + rise >= 90:  # all the way round
        half = 180
        south, north = (south, 90) if south + north > 0 else (-90, north)
    middle = round((west + east) / 2) if half == 180 else (west + east) / 2
    return shapely.box(middle - half, max(south - rise, -90), middle + half, min(north + rise, 90))


def degrees_from(centre: tuple[float, float], shape: Any) -> float:
    """The arc to the shape's furthest point."""
    longitude, latitude = np.radians(points_along(shape, 10)).T
    east, north = np.radians(centre)
    along = np.cos(latitude) * np.cos(north) * np.cos(longitude - east)
    return float(
        np.degrees(np.arccos((along + np.sin(latitude) * np.sin(north)).min().clip(-1, 1)))
    )


def transformed(
    parts: Sequence[shapely.Polygon], centre: float, change: Callable[[Floats], Floats]
) -> Domain:
    """Polygons that may ring a pole. They go in sectors that overlap, so that no seam is left."""
    dense, pieces = shapely.segmentize(parts, LONGEST_SIDE), []
    for west in round(centre) + np.array([-185, -65, 55]):
        sector = shapely.union_all(clipped_around(dense, shapely.box(west, -90, west + 130, 90)))
        # Rounded, so that the pole is one point.
        pieces.append(
            shapely.transform(sector.segmentize(LONGEST_SIDE), lambda it: change(it).round(6))
        )
    return shapely.union_all(made_valid(pieces))


def _short_way(shape: Any) -> Any:
    """With no side of over 180°. A ring that then goes round the globe encloses a pole."""
    if not isinstance(shape, shapely.Polygon):
        return shapely.transform(shape, _unwrapped)
    shell, *holes = (_unwrapped(shapely.get_coordinates(it)) for it in shapely.get_rings(shape))
    middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
    holes = [it - [360 * round((it[:, 0].mean() - middle) / 360), 0] for it in holes]
    if abs(shell[-1, 0] - shell[0, 0]) > 180:
        pole = np.copysign(90, shell[:, 1].mean())
        shell = np.vstack([shell, [shell[-1, 0], pole], [shell[0, 0], pole]])
    return shapely.Polygon(shell, holes)


def _unwrapped(points: Floats) -> Floats:
    turns = np.cumsum(np.round(np.diff(points[:, 0], prepend=points[:1, 0]) / 360))
    return np.column_stack([points[:, 0] - 360 * turns, points[:, 1]])


def _likelier(literal: Any, short: Any, sites: Floats, is_land: bool) -> Any:
    def merit(shape: Any) -> tuple[bool, float]:
        held = [shapely.contains_xy(shape, sites + [shift, 0]) for shift in (0, -360, 360)]
        share = float(np.any(held, axis=0).mean())
        return bool(shape.is_valid), -share if is_land else share

    if literal.equals_exact(short, 0):
        return literal
    # The edge of a world map is no crossing of 180°.
    has_edge = np.abs(np.diff(shapely.get_coordinates(literal)[:, 0])).max() > 359.9
    is_area = isinstance(literal, shapely.Polygon)
    return max([literal, short] if has_edge and is_area else [short, literal], key=merit)
