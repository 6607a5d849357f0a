"""Linear finite elements on a mesh, assembled by scikit-fem."""

from functools import lru_cache

import numpy as np
import skfem
from scipy import sparse
from skfem.models.poisson import mass

from stpde.arrays import Floats, Indices, chunks
from stpde.geometry import Mesh

CORNER_PAIRS = np.array([[0, 0], [1, 1], [2, 2], [0, 1], [1, 2], [2, 0]])


def mass_matrix(mesh: Mesh) -> sparse.csr_array:
    """R0 = ∫ψψ'."""
    return sparse.csr_array(mass.assemble(_elements(mesh)))


def stiffness_matrix(mesh: Mesh, diffusion: Floats | None = None) -> sparse.csr_array:
    """R1 = ∫∇ψ'K∇ψ, the weak form of −∇·K∇ with no flux across the boundary. K defaults to I."""
    k = np.reshape(np.eye(2) if diffusion is None else diffusion, (-1, 2, 2))
    form = skfem.BilinearForm(lambda u, v, _: np.einsum("itq,tij,jtq->tq", v.grad, k, u.grad))
    return sparse.csr_array(form.assemble(_elements(mesh)))


def stiffness_parts(mesh: Mesh) -> list[sparse.csr_array]:
    """R1 is the sum of these, times K's xx, xy and yy entries."""
    entries = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1.0]]])
    return [stiffness_matrix(mesh, entry) for entry in entries]


def lower_order_matrix(mesh: Mesh, advection: Floats, reaction: Floats) -> sparse.csr_array:
    """The weak form of b·∇ + c, with a row for each test function."""
    b, c = np.reshape(advection, (-1, 2)), np.reshape(reaction, (-1, 1))
    form = skfem.BilinearForm(lambda u, v, _: (np.einsum("ti,itq->tq", b, u.grad) + c * u) * v)
    return sparse.csr_array(form.assemble(_elements(mesh)))


def load_vector(mesh: Mesh, forcing: Floats) -> Floats:
    """∫uψ, for a u that is constant, or given on each triangle or at its three corners."""
    corners = np.broadcast_to(
        forcing if forcing.ndim == 2 else forcing[..., None], mesh.triangles.shape
    )
    parts = mesh.areas[:, None] / 12 * (corners + corners.sum(axis=1, keepdims=True))
    return np.bincount(mesh.triangles.ravel(), parts.ravel()).astype(float)


def piece_indicators(mesh: Mesh) -> Floats:
    """A column for each connected piece, one at its nodes: the functions that R1 ignores."""
    return np.eye(mesh.pieces.max() + 1)[mesh.pieces]


def element_values(mesh: Mesh, points: Floats) -> sparse.csr_array:
    """Ψ: a row of basis values for each point, all zero for a point outside."""
    triangle, weights = mesh.locate(points)
    starts = np.arange(0, weights.size + 1, 3)
    entries = (weights.ravel(), mesh.triangles[triangle].ravel(), starts)
    return sparse.csr_array(entries, shape=(len(points), len(mesh.nodes)))


@lru_cache(maxsize=2)
def node_pairs(mesh: Mesh) -> tuple[Indices, Indices]:
    """The pairs of nodes i ≤ j that share a triangle, and which six of them each triangle has.

    A variance anywhere in the mesh needs the nodes' covariance over these pairs alone.
    """
    ends = np.sort(mesh.triangles[:, CORNER_PAIRS], axis=2)
    keys, of_triangle = np.unique(ends @ [len(mesh.nodes), 1], return_inverse=True)
    return np.column_stack(np.divmod(keys, len(mesh.nodes))), of_triangle.reshape(-1, 6)


def pair_weights(mesh: Mesh, triangle: Indices, weights: Floats) -> tuple[Indices, Floats]:
    """For located points, the six `node_pairs` and their weights in ψ'Cψ, for a symmetric C."""
    first, second = CORNER_PAIRS.T
    products = weights[:, first] * weights[:, second] * [1, 1, 1, 2, 2, 2]
    return node_pairs(mesh)[1].take(triangle, axis=0), products


def over_pairs(mesh: Mesh, left: Floats, right: Floats) -> Floats:
    """The entries of the symmetric left @ right' over `node_pairs`."""
    pairs = node_pairs(mesh)[0]
    parts = (pairs[part].T for part in chunks(len(pairs), left.shape[1], most_rows=128))
    return np.concatenate([np.einsum("pm,pm->p", left[i], right[j]) for i, j in parts])


def _elements(mesh: Mesh) -> skfem.Basis:
    centred = mesh.nodes - mesh.nodes.mean(axis=0)
    triangulation = skfem.MeshTri(centred.T.copy(), mesh.triangles.T.copy())
    return skfem.Basis(triangulation, skfem.ElementTriP1())
