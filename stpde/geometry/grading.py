"""Meshes that follow the data: fine among the sites, and coarser with the distance from them."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from stpde.arrays import Floats, Indices, distinct_sites
from stpde.errors import InputError
from stpde.geometry.meshing import (
    PRECISION,
    frame_of,
    parted_at_points,
    refined,
    run_triangle,
    triangle_areas,
)
from stpde.geometry.polygons import Domain, made_valid, outline
from stpde.geometry.simplification import simplified

NEIGHBOURS = 6  # the distance to so many sites is the local scale
MARGIN = 0.4  # of the sites' extent, between them and an edge that is no shore
FINEST, COARSEST = 1 / 6, 3  # among the sites, as multiples of the typical side
GROWTH = 0.35  # of the side, with the distance from the sites
MOST_REFINEMENTS = 8


class Grading:
    """The side that a triangle should have at any point, for about `n_nodes` in all."""

    def __init__(self, sites: Floats, n_nodes: int) -> None:
        some = sites[np.random.default_rng(0).permutation(len(sites))[: 4 * n_nodes]]
        self._tree = KDTree(some)
        count = min(int(NEIGHBOURS * max(len(some) / n_nodes, 1)), len(some) - 1)
        scales = self._tree.query(some, [count + 1])[0][:, 0]
        self._typical = typical = float(np.median(scales))
        # Halfway between an even mesh and one with as many nodes for every site.
        self._sides = np.sqrt(typical * scales).clip(FINEST * typical, COARSEST * typical)
        self._reaches = scales / 2
        areas = np.pi * scales**2 / count
        self._sides *= np.sqrt(np.sum(areas / self._sides**2) / n_nodes)

    def __call__(self, points: Floats) -> Floats:
        distances, nearest = self._tree.query(points)
        return self._sides[nearest] + GROWTH * (distances - self._reaches[nearest]).clip(min=0)


def triangulate_following(
    points: Floats, domain: Domain | None, n_nodes: int
) -> tuple[Floats, Indices]:
    """Within the domain, or else within a wide margin."""
    centre, width = frame_of(points)
    if width == 0:
        raise InputError("Found 1 distinct site; a mesh that follows the sites needs at least 2.")
    sites = distinct_sites(np.round((points - centre) / width / PRECISION) * PRECISION)[0]
    side_at = Grading(sites, n_nodes)
    if domain is None:
        region = shapely.MultiPoint(_extremes(sites)).convex_hull.buffer(MARGIN, quad_segs=2)
    else:
        region = shapely.transform(domain, lambda p: (p - centre) / width)
        region = shapely.set_precision(region if region.is_valid else made_valid(region), PRECISION)
        region = simplified(region, side_at, sites[:: 1 + len(sites) // 100_000])
    shape = outline(region)
    vertices, segments = _split(shape.vertices, shape.segments, side_at)
    if len(sites) <= n_nodes:
        vertices = np.vstack([vertices, _as_nodes(sites, vertices, region, side_at)])
    # Y keeps the shore's edges whole. Halving them would fill every creek with tiny triangles.
    nodes, triangles = run_triangle(shape._replace(vertices=vertices, segments=segments), "pq20Y")
    for _ in range(MOST_REFINEMENTS):
        areas = triangle_areas(nodes, triangles)
        largest = 0.75 * side_at(nodes[triangles].mean(axis=1)) ** 2
        if np.mean(areas > 1.5 * largest) < 0.002:
            break
        nodes, triangles = refined(nodes, triangles, segments, largest.clip(min=areas / 8), "q20Y")
    nodes, triangles = parted_at_points(nodes, triangles)
    return nodes * width + centre, triangles


def _extremes(sites: Floats) -> Floats:
    """Enough of them for their hull."""
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    return np.array([sites[(sites @ [np.cos(a), np.sin(a)]).argmax()] for a in angles])


def _split(vertices: Floats, segments: Indices, side_at: Grading) -> tuple[Floats, Indices]:
    """With each segment halved until it suits the triangles beside it."""
    while True:
        starts, ends = vertices[segments.T]
        middles = (starts + ends) / 2
        is_long = np.linalg.norm(ends - starts, axis=1) > 1.4 * side_at(middles)
        if not is_long.any():
            return vertices, segments
        new = len(vertices) + np.arange(is_long.sum())
        halves = [np.column_stack([end, new]) for end in segments[is_long].T]
        vertices = np.vstack([vertices, middles[is_long]])
        segments = np.vstack([segments[~is_long], *halves])


def _as_nodes(sites: Floats, shore: Floats, region: Domain, side_at: Grading) -> Floats:
    """The sites that are inside, and not too near the shore or an earlier site."""
    sides = side_at(sites)
    shapely.prepare(region)
    kept = shapely.contains_xy(region, sites) & (KDTree(shore).query(sites)[0] > 0.8 * sides)
    distances, near = KDTree(sites).query(sites, min(NEIGHBOURS, len(sites)))
    is_crowded = (distances < 0.4 * sides[:, None]) & (near < np.arange(len(sites))[:, None])
    return sites[kept & ~is_crowded.any(axis=1)]
