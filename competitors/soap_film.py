"""The soap film smoother of Wood, Bravington and Hedley (2008), times a cubic spline in time.

The field is a film, harmonic inside and a cyclic cubic spline along each boundary loop, plus a
distortion that is zero on the boundary. For interior knot k, Δρₖ = δₖ and Δgₖ = ρₖ, both zero on
the boundary; the distortion Σγₖgₖ has the penalty ∫(Σγₖρₖ)². The equations are solved on a fine
mesh, where mgcv uses a fine grid.
"""

import numpy as np
import shapely
from scipy import linalg
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from competitors.parts.cubic_spline import curvature_root
from competitors.parts.tensor_smooth import SpaceModes, TensorSmooth
from stpde import Mesh
from stpde.arrays import Floats, Indices
from stpde.geometry.polygons import Domain
from stpde.spaces.elements import element_values, mass_matrix, stiffness_matrix
from stpde.spaces.modes import Modes, eigenmodes

MESH_SHARE = 1 / 5000
MOST_VERTICES = 300  # a shore with more is generalised


class SoapFilm(TensorSmooth):
    """The soap film smoother, by GCV.

    As mgcv advises, film and distortion each have their own weights in space and in time.
    """

    name = "soap"
    # On the boundary, and inside. None to follow the sample.
    knots_in_space_time: tuple[int, int] | None = None
    knots_in_space: tuple[int, int] | None = None

    def knot_counts(self, n_sites: int, n_knots: int) -> tuple[int, int]:
        """About a knot a site, as far as a fit can afford, with a quarter on the boundary."""
        # In the plane a fit is three times as quick with fewer coefficients than rows.
        wanted = n_sites + 40 if n_knots > 1 else max(0.9 * n_sites, 100)
        total = self.space_size(wanted, n_knots)
        fixed = self.knots_in_space_time if n_knots > 1 else self.knots_in_space
        return fixed or (total // 4, total - total // 4)

    def space_modes(self, domain: Domain, sites: Floats, has_time: bool) -> SpaceModes:
        n_boundary, n_interior = self.knot_counts(len(sites), self._n_knots if has_time else 1)
        domain = film_outline(domain, sites, n_boundary)
        mesh = Mesh.from_polygon(domain, MESH_SHARE * domain.area, simplify=False)
        mass, stiffness = mass_matrix(mesh), stiffness_matrix(mesh)
        boundary = np.unique(mesh.boundary_edges)
        inner = np.setdiff1d(np.arange(len(mesh.nodes)), boundary)
        laplacian = splu(stiffness[inner][:, inner].tocsc())

        def solve_poisson(load: Floats) -> Floats:
            solution = np.zeros_like(load)
            solution[inner] = laplacian.solve(load[inner])
            return solution

        edge, bending, levels = _loop_splines(domain, mesh, boundary, n_boundary)
        film = _modes(edge - solve_poisson(stiffness @ edge), bending, levels)
        # An island with no site near it has no level of its own, unless that is shrunk a little.
        film.roughness[1 : levels.shape[1]] = film.roughness[levels.shape[1]] / 10
        # The distortion that fits best has its knots at the sites. A grid leaves clusters of sites
        # to share a knot, and the spline then swings wildly between them.
        gap = np.sqrt(MESH_SHARE * domain.area)
        knots = spread_knots(domain, [sites, mesh.nodes[inner]], n_interior, gap)
        rho = solve_poisson(element_values(mesh, knots).T.toarray())
        energy = linalg.cholesky(rho.T @ mass @ rho)
        distortion = _modes(solve_poisson(mass @ rho), energy, np.empty((len(knots), 0)))

        nodal = np.hstack([film.vectors, distortion.vectors])
        roughness = np.r_[film.roughness, distortion.roughness]
        is_film = np.arange(len(roughness)) < len(film.roughness)
        groups = [is_film * 1.0, ~is_film * 1.0]

        def values(points: Floats) -> Floats:
            return element_values(mesh, mesh.snap(points)) @ nodal

        return SpaceModes(values, [roughness * group for group in groups], groups)


class SoapFilmReml(SoapFilm):
    """The soap film smoother, by REML."""

    name = "soap_reml"
    criterion = "reml"


def film_outline(domain: Domain, sites: Floats, n_knots: int) -> Domain:
    """The domain as so many boundary knots can follow it.

    An intricate shore is simplified, and widened while it is too long for the sites to tell its
    course. Pieces with no site are left out, and islands too short for two knots are flooded.
    """
    if shapely.get_num_coordinates(domain) > MOST_VERTICES:
        spacing = np.sqrt(domain.area / len(sites))
        domain = domain.simplify(spacing / 64)
        for margin in spacing / np.array([16, 16, 8, 4, 2]):
            domain = domain.buffer(margin, quad_segs=2).simplify(margin / 2)
            if domain.length <= spacing * max(len(sites) / 2, 80):
                break
    pieces = shapely.get_parts(domain)
    if len(pieces) > 1:
        pieces = pieces[np.unique(shapely.STRtree(pieces).nearest(shapely.points(sites)))]
    shortest = 2 * shapely.length(shapely.get_exterior_ring(pieces)).sum() / n_knots
    return shapely.union_all(
        [
            shapely.Polygon(
                one.exterior, [ring for ring in one.interiors if ring.length > shortest]
            )
            for one in pieces
        ]
    )


def spread_knots(domain: Domain, pools: list[Floats], count: int, gap: float) -> Floats:
    """Up to `count` points, each the furthest from the boundary and from those before it.

    A pool is drawn on once the earlier ones have no point left that is `gap` clear.
    """
    knots: list[Floats] = []
    for pool in pools:
        if len(knots) == count:
            break
        clear = shapely.distance(domain.boundary, shapely.points(pool))
        clear *= shapely.contains_xy(domain, pool)
        if knots:
            clear = np.minimum(clear, KDTree(knots).query(pool)[0])
        while len(knots) < count and clear.max() > gap:
            knots.append(pool[clear.argmax()])
            clear = np.minimum(clear, np.hypot(*(pool - knots[-1]).T))
    if not knots:
        raise ValueError("The domain is too thin to hold an interior knot.")
    return np.array(knots)


def interior_knots(domain: Domain, count: int) -> Floats:
    """At least `count` points of a square grid, clear of the boundary."""
    low, high = np.reshape(domain.bounds, (2, 2))
    for step in np.sqrt(domain.area / count) * 0.97 ** np.arange(100):
        margin = (high - low) % step / 2
        x, y = np.meshgrid(
            *(np.arange(a, b, step) for a, b in zip(low + margin, high, strict=True))
        )
        clear = shapely.contains_xy(domain.buffer(-step / 3), x, y)
        if clear.sum() >= count:
            return np.column_stack([x[clear], y[clear]])
    raise ValueError(f"The domain is too thin to hold {count} interior knots.")


def _loop_splines(
    domain: Domain, mesh: Mesh, boundary: Indices, count: int
) -> tuple[Floats, Floats, Floats]:
    """Cyclic splines on each loop: their nodal values, their penalty's root and its null space."""
    loops = shapely.get_rings(shapely.get_parts(domain))
    places = shapely.points(mesh.nodes[boundary])
    nearest = shapely.distance(loops[:, None], places).argmin(axis=0)
    values, roots, levels = [], [], []
    for number, loop in enumerate(loops):
        on_loop = nearest == number
        share = round(count * loop.length / domain.length)
        size = min(max(share, 4), int(on_loop.sum()))
        cardinal = np.eye(size)[np.arange(size + 1) % size]
        spline = CubicSpline(np.linspace(0, loop.length, size + 1), cardinal, bc_type="periodic")
        nodal = np.zeros((len(mesh.nodes), size))
        nodal[boundary[on_loop]] = spline(shapely.line_locate_point(loop, places[on_loop]))
        values.append(nodal)
        roots.append(curvature_root(spline))
        levels.append(np.ones((size, 1)))
    null_space = linalg.block_diag(*levels)
    null_space[:, 0] = 1  # the constant comes first
    return np.hstack(values), linalg.block_diag(*roots), null_space


def _modes(nodal: Floats, root: Floats, unpenalised: Floats) -> Modes:
    """The penalty's modes as nodal values, with each basis function scaled to a peak of one."""
    modes = eigenmodes(root, np.diag(np.abs(nodal).max(axis=0) ** 2), unpenalised)
    return Modes(nodal @ modes.vectors, modes.roughness)
