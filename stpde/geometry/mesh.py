"""The triangulation on which fields are estimated."""

from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stpde.arrays import Floats, Indices, Mask, distinct_sites
from stpde.errors import InputError, name_rows
from stpde.geometry.coastline import cached_coastline, nearest_on, segments
from stpde.geometry.grading import triangulate_following
from stpde.geometry.location import OUTSIDE, Locator
from stpde.geometry.meshing import (
    MAX_TRIANGLES,
    require_node_count,
    subdivide,
    triangle_areas,
    triangulate_around,
    triangulate_domain,
)
from stpde.geometry.polygons import Domain, valid_domain

# A point is inside if it misses the mesh by less than this share of the mesh's diameter.
TOLERANCE = 1e-6


class Mesh:
    """A planar triangulation, with any number of holes and pieces. It cannot be changed.

    Parameters
    ----------
    nodes : (N, 2) array of x and y. Project longitude and latitude first.
    triangles : (T, 3) array of zero-based node numbers, in either orientation.
    coastline : the true outline, where the triangles follow it only roughly. It decides which
        points are inside, and one that no triangle holds is read at the nearest edge.
    has_boundary : False if the edge is no real barrier, so that maps show only the sites' reach.
    """

    def __init__(
        self,
        nodes: ArrayLike,
        triangles: ArrayLike,
        *,
        coastline: Domain | None = None,
        has_boundary: bool = True,
    ) -> None:
        self._nodes = finite_points(nodes, "nodes").copy()
        self._triangles = _node_numbers(triangles, len(self._nodes))
        self._nodes.flags.writeable = self._triangles.flags.writeable = False
        self._coastline = None if coastline is None else cached_coastline(valid_domain(coastline))
        self._has_boundary = bool(has_boundary)
        self._check_triangles()

    @classmethod
    def from_polygon(
        cls,
        polygon: Domain,
        max_area: float | None = None,
        *,
        n_nodes: int | None = None,
        simplify: bool = True,
    ) -> Self:
        """Mesh a shapely Polygon or MultiPolygon, holes allowed.

        No triangle is larger than `max_area`, by default 1/500 of the domain. That gives about
        450 nodes, and more along an intricate outline; `n_nodes` asks for about that many instead.
        An outline of over 300 vertices is thinned to suit the triangles, unless `simplify` is off.
        """
        nodes, triangles, coastline = triangulate_domain(polygon, max_area, n_nodes, simplify)
        return cls(nodes, triangles, coastline=coastline)

    @classmethod
    def around(
        cls, points: ArrayLike, max_area: float | None = None, *, n_nodes: int | None = None
    ) -> Self:
        """Mesh the surroundings of (x, y) points, for data with no meaningful boundary.

        `max_area` or `n_nodes` holds over the points' convex hull. Beyond it lies a coarser margin
        of 40% of their extent. Without `max_area` the mesh is also finer where points cluster.
        """
        nodes, triangles = triangulate_around(finite_points(points, "points"), max_area, n_nodes)
        return cls(nodes, triangles, has_boundary=False)

    @classmethod
    def following(
        cls, points: ArrayLike, polygon: Domain | None = None, *, n_nodes: int = 1_000
    ) -> Self:
        """A mesh that is fine among the (x, y) points, and coarser with the distance from them.

        It has about `n_nodes` among the points, and more along an intricate outline. That of a
        `polygon` is simplified to suit the triangles beside it: no strait closes, no spit opens,
        and no point changes sides. Without one, the mesh has a wide margin and no shore.
        """
        require_node_count(n_nodes)
        domain = None if polygon is None else valid_domain(polygon)
        nodes, triangles = triangulate_following(finite_points(points, "points"), domain, n_nodes)
        return cls(nodes, triangles, coastline=domain, has_boundary=domain is not None)

    @property
    def nodes(self) -> Floats:
        """The (N, 2) coordinates."""
        return self._nodes

    @property
    def triangles(self) -> Indices:
        """The (T, 3) node numbers."""
        return self._triangles

    @cached_property
    def areas(self) -> Floats:
        """The area of each triangle."""
        return triangle_areas(self.nodes, self.triangles)

    @cached_property
    def pieces(self) -> Indices:
        """For each node, the number of the connected piece that it belongs to."""
        links = (np.ones(len(self._edges)), self._edges.T)
        graph = sparse.coo_array(links, shape=(len(self.nodes),) * 2)
        return connected_components(graph, directed=False)[1]

    @cached_property
    def boundary_edges(self) -> Indices:
        """The pairs of nodes along the outer boundary and around the holes."""
        edges, uses = np.unique(self._edges, axis=0, return_counts=True)
        return edges[uses == 1]

    @property
    def coastline(self) -> Domain | None:
        """The true outline, if the triangles follow a thinned one."""
        return self._coastline.domain if self._coastline else None

    @property
    def has_boundary(self) -> bool:
        """Whether the edge is a real barrier, rather than a frame around the data."""
        return self._has_boundary

    @cached_property
    def outline(self) -> Domain:
        """The region, as a shapely polygon."""
        if self._coastline:
            return self._coastline.domain
        faces = shapely.get_parts(
            shapely.polygonize(shapely.linestrings(self.nodes[self.boundary_edges]))
        )
        inside = self.contains(shapely.get_coordinates(shapely.point_on_surface(faces)))
        return shapely.MultiPolygon(list(faces[inside]))

    def locate(self, points: ArrayLike) -> tuple[Indices, Floats]:
        """Each point's triangle and barycentric weights; -1 and zeros for a point outside.

        A point on the boundary, or beyond it by a millionth of the diameter, is inside.
        """
        points = _points(points, "points")
        triangle, weights = self._locator(points)
        if self._coastline:
            inside = self._coastline.contains(points)
            missed = inside & (triangle == OUTSIDE)
            if missed.any():
                moved = nearest_on(self.nodes[self.boundary_edges], points[missed])
                triangle[missed], weights[missed] = self._locator(moved)
            triangle[~inside], weights[~inside] = OUTSIDE, 0
        return triangle, weights

    def contains(self, points: ArrayLike) -> Mask:
        """Whether each (x, y) point is inside."""
        if self._coastline:
            return self._coastline.contains(_points(points, "points"))
        return self.locate(points)[0] != OUTSIDE

    def snap(self, points: ArrayLike, within: float | None = None) -> Floats:
        """The points, with each one outside moved to the nearest place on the boundary.

        Those further out than `within` stay where they are.
        """
        snapped = finite_points(points, "points").copy()
        outside = ~self.contains(snapped)
        if outside.any():
            snapped[outside] = nearest_on(segments(self.outline), snapped[outside], within)
        return snapped

    def piece_of(self, points: ArrayLike) -> Indices:
        """The number of the piece that holds each point, or -1."""
        triangle = self.locate(points)[0]
        return np.where(triangle == OUTSIDE, OUTSIDE, self.pieces[self.triangles[triangle, 0]])

    def pieces_holding(self, points: ArrayLike) -> "Mesh":
        """The mesh without those of its pieces that hold none of the points."""
        if not self.pieces.any():
            return self
        kept = np.isin(self.pieces, self.piece_of(points))
        if kept.all():
            return self
        triangles = (np.cumsum(kept) - 1)[self.triangles[kept[self.triangles[:, 0]]]]
        coastline = None
        if self._coastline:
            sites = distinct_sites(_points(points, "points"))[0]
            # Not the nodes, which may lie on the shore of a piece that is left out.
            inner = self._coastline.inner_points()
            inner = inner[np.isin(self.piece_of(inner), self.pieces[kept])]
            coastline = self._coastline.pieces_near(np.vstack([inner, sites]))
        return Mesh(
            self.nodes[kept], triangles, coastline=coastline, has_boundary=self.has_boundary
        )

    def subdivided(self, parts: int) -> "Mesh":
        """The same region, with each edge cut in so many parts, and so each triangle in parts²."""
        most = int(np.sqrt(MAX_TRIANGLES / len(self.triangles)))
        if not isinstance(parts, int | np.integer) or not 1 <= parts <= max(most, 1):
            raise InputError(f"This mesh's edges can be cut in 1 to {most} parts, not {parts!r}.")
        if parts == 1:
            return self
        nodes, triangles = subdivide(self.nodes, self.triangles, parts)
        return Mesh(nodes, triangles, coastline=self.coastline, has_boundary=self.has_boundary)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Mesh)
            and np.array_equal(self.nodes, other.nodes)
            and np.array_equal(self.triangles, other.triangles)
            and (self.coastline, self.has_boundary) == (other.coastline, other.has_boundary)
        )

    def __hash__(self) -> int:
        return hash(self.triangles.tobytes())

    def __reduce__(self) -> tuple[Any, ...]:
        build = partial(type(self), coastline=self.coastline, has_boundary=self.has_boundary)
        return build, (self.nodes, self.triangles)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it cannot change, and scikit-learn copies it for every fold

    def __repr__(self) -> str:
        return f"Mesh({len(self.nodes)} nodes, {len(self.triangles)} triangles)"

    @property
    def _edges(self) -> Indices:
        return np.sort(self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)

    @cached_property
    def _locator(self) -> Locator:
        diameter = float(np.hypot(*np.ptp(self.nodes, axis=0)))
        return Locator(self.nodes[self.triangles], TOLERANCE * diameter)

    def _check_triangles(self) -> None:
        unused = np.bincount(self.triangles.ravel(), minlength=len(self.nodes)) == 0
        if unused.any():
            raise InputError(f"No triangle uses {name_rows(unused, 'node')}; remove them.")
        flat = self.areas <= 1e-14 * np.ptp(self.nodes[self.triangles], axis=1).max(axis=1) ** 2
        if flat.any():
            raise InputError(f"The mesh has no area in {name_rows(flat, 'triangle')}.")
        corners = np.sort(self.triangles, axis=1)
        order = np.lexsort(corners.T)
        repeated = np.zeros(len(corners), dtype=bool)
        repeated[order[1:]] = (corners[order[1:]] == corners[order[:-1]]).all(axis=1)
        if repeated.any():
            raise InputError(f"The mesh repeats itself in {name_rows(repeated, 'triangle')}.")


def _points(values: ArrayLike, name: str) -> Floats:
    try:
        points = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"{name} must have two columns, x and y, not shape {points.shape}.")
    return points


def finite_points(values: ArrayLike, name: str) -> Floats:
    points = _points(values, name)
    if not len(points):
        raise InputError(f"{name} is empty.")
    bad = ~np.isfinite(points).all(axis=1)
    if bad.any():
        raise InputError(f"{name} has NaN or infinity in {name_rows(bad)}.")
    return points


def _node_numbers(values: ArrayLike, n_nodes: int) -> Indices:
    triangles = np.asarray(values)
    if triangles.ndim != 2 or triangles.shape[1] != 3 or triangles.dtype.kind not in "iuf":
        raise InputError(
            "triangles must have three columns of node numbers, "
            f"not shape {triangles.shape} of {triangles.dtype}."
        )
    bad = ~np.isin(triangles, np.arange(n_nodes)).all(axis=1)
    if bad.any():
        raise InputError(
            f"triangles must hold zero-based node numbers, 0 to {n_nodes - 1}: "
            f"see {name_rows(bad)}."
        )
    return triangles.astype(np.intp)
