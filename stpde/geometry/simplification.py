"""An outline with no more detail than the triangles beside it can show.

Vertices go one at a time, and only if the corner that is cut off holds no other vertex and no site.
So no strait closes, no spit opens, and every site stays on its side of the shore.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from stpde.arrays import Floats, Indices, Mask
from stpde.geometry.polygons import Domain

# As shares of a triangle's side: how far the shore may move inland, and the side of a square with
# as much water as may be lost behind one edge. Creeks go before spits do, as they bar nothing.
FLOODING, DRAINING = 0.25, 0.4
MOST_PASSES = 60


def simplified(domain: Domain, side_at: Callable[[Floats], Floats], sites: Floats) -> Domain:
    """For triangles whose side near any points is given by `side_at`."""
    rings, piece = shapely.get_rings(
        shapely.get_parts(shapely.orient_polygons(domain)), return_index=True
    )
    starts = shapely.get_coordinates(shapely.get_point(rings, 0))
    is_shell = np.diff(piece, prepend=-1) > 0
    kept = is_shell | (shapely.length(rings) > 4 * FLOODING * side_at(starts))
    points, ring = shapely.get_coordinates(rings[kept], return_index=True)
    is_open = np.r_[ring[1:] == ring[:-1], False]  # a ring ends by repeating its start
    points, ring = _thinned(points[is_open], ring[is_open], side_at(points[is_open]), sites)
    pieces = shapely.polygons(shapely.linearrings(points, indices=ring), indices=piece[kept])
    whole = shapely.MultiPolygon(list(pieces))
    return whole if whole.is_valid else shapely.union_all(shapely.make_valid(pieces)).buffer(0)


def _thinned(points: Floats, ring: Indices, sides: Floats, sites: Floats) -> tuple[Floats, Indices]:
    # For the edge that starts at each vertex, what earlier cuts have lost behind it.
    flooded, drained = np.zeros((2, len(points)))
    shapes, of_sites = shapely.points(points), shapely.points(sites)
    rng, idle = np.random.default_rng(0), 0
    for _ in range(MOST_PASSES):
        before, after = _neighbours(ring)
        corners = np.stack([points[before], points, points[after]], axis=1)
        area, depth = _areas_and_depths(corners)
        floods = np.maximum(flooded, flooded[before]) + depth * (area < 0)
        drains = drained + drained[before] + area.clip(min=0)
        loss = np.maximum(floods / (FLOODING * sides), np.sqrt(drains) / (DRAINING * sides))
        # Chance breaks ties, and lets others pass a vertex that cannot go.
        rank = loss * rng.uniform(0.5, 1, len(loss)) + 1e-6 * rng.random(len(loss))
        rank[(loss > 1) | (np.bincount(ring)[ring] <= 3)] = np.inf
        cut = np.flatnonzero((rank < rank[before]) & (rank < rank[after]))
        cut = cut[_are_empty(corners[cut], np.vstack([points, sites]), np.r_[shapes, of_sites])]
        cut = cut[
            (np.bincount(ring) - np.bincount(ring[cut], minlength=ring[-1] + 1))[ring[cut]] > 2
        ]
        if (idle := 0 if len(cut) > len(points) / 200 else idle + 1) > 2:
            break
        flooded[before[cut]], drained[before[cut]] = floods[cut], drains[cut]
        kept = np.delete(np.arange(len(ring)), cut)
        points, ring, sides = points[kept], ring[kept], sides[kept]
        flooded, drained, shapes = flooded[kept], drained[kept], shapes[kept]
    return points, ring


def _neighbours(ring: Indices) -> tuple[Indices, Indices]:
    counts = np.bincount(ring)
    first, count = (np.cumsum(counts) - counts)[ring], counts[ring]
    place = np.arange(len(ring)) - first
    return first + (place - 1) % count, first + (place + 1) % count


def _areas_and_depths(corners: Floats) -> tuple[Floats, Floats]:
    """Each triangle's area, negative if it is land; and the distance of its apex from its base."""
    start, apex, end = (corners @ [1, 1j]).T
    base, rise = end - start, apex - start
    product = rise.conj() * base
    along = (product.real / (np.abs(base) ** 2).clip(min=1e-300)).clip(0, 1)
    return product.imag / 2, np.abs(rise - along * base)


def _are_empty(corners: Floats, points: Floats, shapes: Any) -> Mask:
    """Whether each triangle holds none of the points but its own three, even on its edges."""
    triangle, point = shapely.STRtree(shapes).query(shapely.linestrings(corners))  # by their boxes
    lags = (corners[triangle] - points[point, None]) @ [1, 1j]
    turns = (lags.conj() * np.roll(lags, 1, axis=1)).imag
    slack = 1e-12 * np.abs(lags).max(axis=1, keepdims=True) ** 2
    is_inside = (turns >= -slack).all(axis=1) | (turns <= slack).all(axis=1)
    return np.bincount(triangle[is_inside], minlength=len(corners)) <= 3
