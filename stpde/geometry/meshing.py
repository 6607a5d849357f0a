"""Triangulation of domains. Only `_call` touches Shewchuk's Triangle."""

from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stpde.arrays import Floats, Indices
from stpde.errors import InputError
from stpde.geometry.coastline import is_detailed, thinned
from stpde.geometry.polygons import Domain, Outline, made_valid, outline, valid_domain

MAX_TRIANGLES = 2_000_000
LEAST_ANGLE = 25
# No default triangle is larger than this share of the domain. Most come out a third smaller.
DEFAULT_SHARE = 1 / 500
TRIANGLES_PER_NODE = 1.2  # of the largest size allowed
MOST_CLUSTER_NODES = 200
# Vertices snap to this share of the domain's width. That merges those that differ by rounding
# alone, and gives one mesh in any units.
PRECISION = 2.0**-34


def run_triangle(shape: Outline, flags: str) -> tuple[Floats, Indices]:
    """Nodes and triangles from Triangle, run with its own command-line flags."""
    return _call({name: part for name, part in shape._asdict().items() if len(part)}, flags)


def refined(
    nodes: Floats, triangles: Indices, segments: Indices, largest: Floats, flags: str
) -> tuple[Floats, Indices]:
    """With each triangle cut into parts of at most its `largest` area. Nodes keep their numbers."""
    mesh = {"vertices": nodes, "triangles": triangles, "segments": segments}
    return _call(mesh | {"triangle_max_area": largest}, f"rpa{flags}")


def _call(graph: dict[str, Any], flags: str) -> tuple[Floats, Indices]:
    import triangle  # here, so that a ready-made mesh works without it

    result = triangle.triangulate(graph, flags)
    return result["vertices"], result["triangles"]


def triangle_areas(nodes: Floats, triangles: Indices) -> Floats:
    corners = nodes[triangles]
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2


def triangulate_domain(
    polygon: Domain, max_area: float | None, n_nodes: int | None, simplify: bool
) -> tuple[Floats, Indices, Domain | None]:
    """A quality triangulation, and the true outline if it follows only a thinned one."""
    domain = valid_domain(polygon)
    area = _checked_area(max_area, n_nodes, domain.area)
    coastline = None
    if simplify and is_detailed(domain):
        coastline, domain = domain, thinned(domain, area)
    centre, width = frame_of(shapely.get_coordinates(domain))
    unit = shapely.transform(domain, lambda p: (p - centre) / width)
    if not unit.is_valid:  # rounding can make rings that touch cross
        unit = made_valid(unit)
    unit = shapely.set_precision(unit, PRECISION)
    if unit.is_empty:
        raise InputError("The domain is too thin to mesh: it is a line, up to rounding.")
    shape = outline(unit)
    nodes, triangles = _refine(shape, area / width**2)
    if np.bincount(shape.segments.ravel()).max() > 2:
        nodes, triangles = parted_at_points(nodes, triangles)
    return nodes * width + centre, triangles, coastline


def triangulate_around(
    points: Floats, max_area: float | None, n_nodes: int | None
) -> tuple[Floats, Indices]:
    """Fine triangles over the points' hull, and coarse ones in a wide margin.

    The margin keeps the no-flux edge, which is no real barrier here, away from the data.
    """
    centre, width = frame_of(points)
    if width == 0:
        raise InputError("Found 1 distinct site; a mesh around the sites needs at least 2.")
    sites = np.unique(_snap((points - centre) / width), axis=0)
    hull = shapely.multipoints(sites).convex_hull
    core, whole = (hull.buffer(gap, quad_segs=2).simplify(gap / 5) for gap in (0.06, 0.4))
    area = _checked_area(max_area, n_nodes, core.area * width**2) / width**2
    rings = outline(shapely.set_precision(whole - core, PRECISION))
    fine = np.array([[*core.centroid.coords[0], 0, area]])
    extra = _cluster_nodes(sites) if max_area is None else []
    vertices = np.vstack([rings.vertices, *extra])
    nodes, triangles = _refine(Outline(vertices, rings.segments, regions=fine), 12 * area)
    return nodes * width + centre, triangles


def subdivide(nodes: Floats, triangles: Indices, parts: int) -> tuple[Floats, Indices]:
    """Each triangle as parts² similar ones."""
    i, j = np.nonzero(np.add.outer(range(parts + 1), range(parts + 1)) <= parts)
    number = np.zeros((parts + 2, parts + 2), dtype=np.intp)
    number[i, j] = np.arange(len(i))
    upright = np.column_stack([number[i, j], number[i + 1, j], number[i, j + 1]])
    inverted = np.column_stack([number[i + 1, j], number[i + 1, j + 1], number[i, j + 1]])
    pattern = np.vstack([upright[i + j < parts], inverted[i + j < parts - 1]])
    # A new node is named by its corners and their weights, so neighbours share those on an edge.
    weights = np.column_stack([parts - i - j, i, j])
    names = np.sort((triangles[:, None] * (parts + 1) + weights) * (weights > 0), axis=2)
    names, node = np.unique(names.reshape(-1, 3), axis=0, return_inverse=True)
    corners, shares = np.divmod(names, parts + 1)
    places = np.einsum("nc,ncd->nd", shares / parts, nodes[corners])
    return places, node.reshape(len(triangles), -1)[:, pattern].reshape(-1, 3)


def parted_at_points(nodes: Floats, triangles: Indices) -> tuple[Floats, Indices]:
    """Triangles that meet only at a point get a node each there, or the field would leak."""
    corners = triangles.ravel().astype(np.intp)
    # Each corner has two sides. Corners at one node that share a side are in one fan.
    far_ends = np.concatenate([np.roll(triangles, step, axis=1).ravel() for step in (1, -1)])
    side = np.unique(np.tile(corners, 2) * len(nodes) + far_ends, return_inverse=True)[1]
    incidence = sparse.coo_array((np.ones(len(side)), (np.tile(range(len(corners)), 2), side)))
    fan = connected_components(incidence @ incidence.T, directed=False)[1]
    names, node = np.unique(corners * len(corners) + fan, return_inverse=True)
    return nodes[names // len(corners)], node.reshape(-1, 3)


def _cluster_nodes(sites: Floats) -> list[Floats]:
    """Nodes that resolve clusters: the centre of each cell of a quadtree with too many sites.

    Cells start at half the width of a default triangle, and are halved while the budget lasts.
    """
    most, levels = max(2, len(sites) // 100), []
    for side in 2.0 ** -np.arange(5, 17):
        cells, counts = np.unique(sites // side, axis=0, return_counts=True)
        levels.append((cells[counts > most] + 0.5) * side)
        if not len(levels[-1]) or sum(map(len, levels)) > MOST_CLUSTER_NODES:
            return levels[:-1]
    return levels


def frame_of(points: Floats) -> tuple[Floats, float]:
    low, high = points.min(axis=0), points.max(axis=0)
    return (low + high) / 2, float((high - low).max())


def _snap(values: Floats) -> Floats:
    return np.round(values / PRECISION) * PRECISION


def require_node_count(n_nodes: object) -> None:
    if not isinstance(n_nodes, int | np.integer) or not 3 <= n_nodes <= MAX_TRIANGLES // 4:
        raise InputError(f"n_nodes must be from 3 to {MAX_TRIANGLES // 4:,}, not {n_nodes!r}.")


def _checked_area(max_area: float | None, n_nodes: int | None, total: float) -> float:
    if n_nodes is not None:
        if max_area is not None:
            raise InputError("Give max_area or n_nodes, not both.")
        require_node_count(n_nodes)
        return total / (TRIANGLES_PER_NODE * n_nodes)
    if max_area is None:
        return DEFAULT_SHARE * total
    if not isinstance(max_area, int | float | np.number) or not 0 < max_area < np.inf:
        raise InputError(f"max_area must be a positive number, not {max_area!r}.")
    if total / max_area > MAX_TRIANGLES / 2:
        raise InputError(
            f"max_area={max_area:g} is too small for an area of {total:g}: a mesh may have "
            f"{MAX_TRIANGLES:,} triangles. Use at least {2 * total / MAX_TRIANGLES:.3g}."
        )
    return min(float(max_area), total)


def _refine(shape: Outline, area: float) -> tuple[Floats, Indices]:
    most_nodes = MAX_TRIANGLES // 2
    # Triangle ignores an area written with an exponent.
    decimal = np.format_float_positional(area, precision=9, fractional=False)
    by_region = "a" if len(shape.regions) else ""
    nodes, triangles = run_triangle(shape, f"pjq{LEAST_ANGLE}a{decimal}{by_region}S{most_nodes}")
    if len(nodes) >= most_nodes or triangle_areas(nodes, triangles).max() > area * (1 + 1e-6):
        raise InputError(
            f"The domain cannot be meshed with {most_nodes:,} nodes. Widen or remove its "
            "hair-thin parts, or simplify its outline."
        )
    return nodes, triangles
