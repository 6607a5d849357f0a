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

from competitors.parts.cubic_spline import curvature_root
from competitors.parts.tensor_smooth import SpaceModes, TensorSmooth
from stpde import Mesh
from stpde.arrays import Floats, Indices
from stpde.basis.elements import element_values, mass_matrix, stiffness_matrix
from stpde.basis.modes import Modes, eigenmodes
from stpde.geometry.polygons import Domain

MESH_SHARE = 1 / 5000


class SoapFilm(TensorSmooth):
    """The soap film smoother, by GCV.

    As mgcv advises, film and distortion each have their own weights in space and in time.
    """

    name = "soap"
    knots_in_space_time = (25, 32)  # on the boundary, and inside
    knots_in_space = (80, 200)

    def space_modes(self, domain: Domain, sites: Floats, has_time: bool) -> SpaceModes:
        n_boundary, n_interior = self.knots_in_space_time if has_time else self.knots_in_space
        mesh = Mesh.from_polygon(domain, MESH_SHARE * domain.area)
        whole, mesh = mesh, mesh.pieces_holding(sites)
        if mesh.coastline is not None or mesh is not whole:  # the film ends where the triangles do
            domain = Mesh(mesh.nodes, mesh.triangles).outline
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
        knots = interior_knots(domain, n_interior)
        rho = solve_poisson(element_values(mesh, knots).T.toarray())
        energy = linalg.cholesky(rho.T @ mass @ rho)
        distortion = _modes(solve_poisson(mass @ rho), energy, np.empty((len(knots), 0)))

        nodal = np.hstack([film.vectors, distortion.vectors])
        roughness = np.r_[film.roughness, distortion.roughness]
        is_film = np.arange(len(roughness)) < len(film.roughness)
        groups = [is_film * 1.0, ~is_film * 1.0]

        def values(points: Floats) -> Floats:
            psi = element_values(mesh, points)
            return np.where(psi.sum(axis=1)[:, None] > 0, psi @ nodal, np.nan)

        return SpaceModes(values, [roughness * group for group in groups], groups)


class SoapFilmReml(SoapFilm):
    """The soap film smoother, by REML."""

    name = "soap_reml"
    criterion = "reml"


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
    return np.hstack(values), linalg.block_diag(*roots), linalg.block_diag(*levels)


def _modes(nodal: Floats, root: Floats, unpenalised: Floats) -> Modes:
    """The penalty's modes as nodal values, with each basis function scaled to a peak of one."""
    modes = eigenmodes(root, np.diag(np.abs(nodal).max(axis=0) ** 2), unpenalised)
    return Modes(nodal @ modes.vectors, modes.roughness)
