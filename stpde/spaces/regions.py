"""Exact means of the finite elements over polygons that need not follow the mesh."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse

from stpde.arrays import Floats, Indices
from stpde.geometry import Mesh
from stpde.geometry.location import OUTSIDE
from stpde.progress import progress

Shapes = NDArray[Any]  # of shapely polygons and points
REGIONS_AT_ONCE = 200


class Cells(NamedTuple):
    """The parts into which triangles cut regions. A linear function's mean is at the centroid."""

    region: Indices
    triangle: Indices
    centroids: Floats
    weights: Floats  # the centroids' barycentric ones
    shares: Floats  # of the region's area within the mesh
    areas: Floats  # for each region, that area

    def means(self, mesh: Mesh) -> sparse.csr_array:
        """A row of the elements' means for each region, all zero for one outside."""
        places = np.repeat(self.region, 3), mesh.triangles[self.triangle].ravel()
        entries = (self.shares[:, None] * self.weights).ravel()
        return sparse.csr_array((entries, places), shape=(len(self.areas), len(mesh.nodes)))


def cut(mesh: Mesh, regions: Shapes) -> Cells:
    """A point is one cell. So is a small region between a coastline and the thinned mesh."""
    region, triangle, centroids, sizes = _overlaps(mesh, regions)
    corners = mesh.nodes[mesh.triangles[triangle]] - centroids[:, None]
    first, second = np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1)
    weights = first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
    areas = np.bincount(region, sizes, len(regions)).astype(float)

    missed = np.flatnonzero(areas == 0)
    points = shapely.get_coordinates(shapely.point_on_surface(regions[missed]))
    holder, of_points = mesh.locate(points)
    held, shares = holder != OUTSIDE, sizes / areas[region]
    areas[missed[held]] = shapely.area(regions[missed[held]])
    return Cells(
        np.r_[region, missed[held]],
        np.r_[triangle, holder[held]],
        np.vstack([centroids, points[held]]),
        np.vstack([weights / weights.sum(axis=1, keepdims=True), of_points[held]]),
        np.r_[shares, np.ones(held.sum())],
        areas,
    )


def _overlaps(mesh: Mesh, regions: Shapes) -> tuple[Indices, Indices, Floats, Floats]:
    """The region, triangle, centroid and area of each overlap."""
    triangles, whole = shapely.polygons(mesh.nodes[mesh.triangles]), shapely.area(regions)
    tree, polygons = shapely.STRtree(triangles), np.flatnonzero(whole)
    found = []
    for batch in progress(
        np.array_split(polygons, 1 + len(polygons) // REGIONS_AT_ONCE), "Cutting regions", "batch"
    ):
        member, triangle = tree.query(regions[batch], "intersects")
        inner = [len(triangles), 1] @ tree.query(regions[batch], "contains_properly")
        crossed = ~np.isin(member * len(triangles) + triangle, inner)
        region, cells = batch[member], triangles[triangle]
        cells[crossed] = shapely.intersection(cells[crossed], regions[region[crossed]])
        sizes = shapely.area(cells)
        # Slivers of rounding, along a shared edge, would only widen the rows.
        real = sizes > 1e-13 * np.minimum(whole[region], mesh.areas[triangle])
        centroids = shapely.get_coordinates(shapely.centroid(cells[real]))
        found.append((region[real], triangle[real], centroids, sizes[real]))
    region, triangle, centroids, sizes = map(np.concatenate, zip(*found, strict=True))
    return region, triangle, centroids, sizes


def lattice_cells(regions: Shapes, across: int) -> tuple[Floats, sparse.csr_array]:
    """The centroids of the cells into which a lattice cuts each region, and their shares of it."""
    low, high = shapely.bounds(regions).T.reshape(2, 2, -1)
    corners = np.mgrid[:across, :across].reshape(2, 1, -1) / across
    starts = low[..., None] + (high - low)[..., None] * corners
    boxes = shapely.box(*starts, *(starts + (high - low)[..., None] / across))
    cells = shapely.intersection(boxes, regions[:, None])
    areas = shapely.area(cells)
    is_point = areas.sum(axis=1) == 0
    cells[is_point, 0], areas[is_point, 0] = regions[is_point], 1
    region, cell = np.nonzero(areas)
    shares = (areas / areas.sum(axis=1, keepdims=True))[region, cell]
    centroids = shapely.get_coordinates(shapely.centroid(cells[region, cell]))
    return centroids, sparse.csr_array((shares, (region, np.arange(len(region)))))
