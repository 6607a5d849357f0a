"""Outlines with far more detail than a mesh can use."""

from functools import lru_cache

import numpy as np
import shapely

from stpde.arrays import Floats, Mask
from stpde.geometry.polygons import Domain

MOST_KEPT_VERTICES = 300
# A thinned outline strays from the true one by at most this share of a triangle's side.
THINNING = 0.1
# Surveys of one coast differ, so a point this near, as a share of the diameter, is inside.
SLACK = 1e-4


def is_detailed(domain: Domain) -> bool:
    return bool(shapely.get_num_coordinates(domain) > MOST_KEPT_VERTICES)


def thinned(domain: Domain, triangle_area: float) -> Domain:
    """The outline at the scale of such triangles.

    Every piece, strait and spit stays. Only holes too small to be a barrier are filled.
    """
    tolerance = THINNING * np.sqrt(2 * triangle_area)
    parts = [
        shapely.Polygon(part.exterior, [r for r in part.interiors if r.length > 4 * tolerance])
        for part in shapely.get_parts(domain)
    ]
    filled = shapely.MultiPolygon(parts)
    filled = filled if filled.is_valid else shapely.union_all(parts)  # a piece lay in such a hole
    for attempt in tolerance / 2.0 ** np.arange(8):
        # GEOS may now and then move a shore past a hole.
        if (simple := filled.simplify(attempt, preserve_topology=True)).is_valid:
            return simple
    return filled


class Coastline:
    """The true outline, which decides what is inside a mesh that follows it only roughly."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self._slack = SLACK * np.hypot(*np.ptp(np.reshape(domain.bounds, (2, 2)), axis=0))
        self._reach = domain.simplify(self._slack / 2).buffer(1.5 * self._slack, quad_segs=2)
        shapely.prepare(self._reach)

    def contains(self, points: Floats) -> Mask:
        return shapely.contains_xy(self._reach, points)

    def inner_points(self) -> Floats:
        """One in each piece."""
        return shapely.get_coordinates(shapely.point_on_surface(shapely.get_parts(self.domain)))

    def pieces_near(self, points: Floats) -> Domain:
        parts = shapely.get_parts(self.domain)
        shapely.prepare(parts)
        tree = shapely.STRtree(shapely.points(points))
        near = np.unique(tree.query(parts, "dwithin", 2 * self._slack)[0])
        return shapely.MultiPolygon(list(parts[near]))


cached_coastline = lru_cache(maxsize=2)(Coastline)  # several meshes may follow one shore


def segments(domain: Domain) -> Floats:
    """The (start, end) points of each straight part of the outline."""
    points, ring = shapely.get_coordinates(
        shapely.get_rings(shapely.get_parts(domain)), return_index=True
    )
    return np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]


def nearest_on(lines: Floats, points: Floats, within: float | None = None) -> Floats:
    """Each point moved to the nearest of the segments, unless that is further than `within`."""
    strays, edges = shapely.points(points), shapely.linestrings(lines)
    stray, edge = shapely.STRtree(edges).query_nearest(strays, within, all_matches=False)
    moved = points.copy()
    moved[stray] = shapely.get_coordinates(shapely.shortest_line(edges[edge], strays[stray]))[::2]
    return moved
