"""Finite elements under the penalty ∫f (κ² − ∇·K∇)^α f."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stpde.arrays import Floats
from stpde.geometry import Mesh
from stpde.spaces.elements import node_pairs, stiffness_parts
from stpde.spaces.tensor import FieldBasis

MOST_LEAK = 1.0  # which lets a field of order two out as if there were no edge, in one dimension


@dataclass(eq=False)
class MaternBasis(FieldBasis):
    """The operator holds K alone. Each piece of the mesh has a free level besides."""

    order: int = 2
    kappa: float = 1.0
    leak: float = 0.0  # the flux across the edge is this times κ √(n'Kn) f

    @property
    def range(self) -> float:
        """Where the correlation is about 0.14, far from the edge and with K as the identity."""
        return float(np.sqrt(8 * (self.order - 1)) / self.kappa)


class MaternElements:
    """A, the weak form of κ² − ∇·K∇, as its values over `node_pairs`. The mass is lumped."""

    def __init__(self, mesh: Mesh) -> None:
        self.pairs = i, j = node_pairs(mesh)[0].T
        self.mass = np.bincount(mesh.triangles.ravel(), np.repeat(mesh.areas / 3, 3))
        self._diagonal = np.flatnonzero(i == j)
        self._parts = np.array([part[i, j] for part in stiffness_parts(mesh)])
        self._edges = mesh.boundary_edges
        self._normals = np.diff(mesh.nodes[self._edges], axis=1)[:, 0, ::-1] * [1, -1]

    def stiffness(self, diffusion: Floats) -> Floats:
        """R1 alone, which is linear in K."""
        return diffusion.ravel()[[0, 1, 3]] @ self._parts

    def matrix(self, diffusion: Floats, kappa: float, leak: float) -> Floats:
        on_nodes = kappa**2 * self.mass + leak * kappa * self._on_edge(self._lengths(diffusion))
        return self._combined(diffusion, on_nodes)

    def derivatives(self, diffusion: Floats, kappa: float, leak: float, changes: Floats) -> Floats:
        """A's derivatives in log κ, along each of these changes in K, and in the leak."""
        lengths, none = self._lengths(diffusion), np.zeros((2, 2))
        outflow = kappa * self._on_edge(lengths)
        stretches = np.einsum("ei,cij,ej->ce", self._normals, changes, self._normals) / lengths / 2
        in_diffusion = [
            self._combined(change, leak * kappa * self._on_edge(stretch))
            for change, stretch in zip(changes, stretches, strict=True)
        ]
        in_kappa = self._combined(none, 2 * kappa**2 * self.mass + leak * outflow)
        return np.array([in_kappa, *in_diffusion, self._combined(none, outflow)])

    def _lengths(self, diffusion: Floats) -> Floats:
        """Of the boundary's edges, in coordinates that make K the identity."""
        return np.sqrt(np.einsum("ei,ij,ej->e", self._normals, diffusion, self._normals))

    def _on_edge(self, by_edge: Floats) -> Floats:
        halves = np.repeat(by_edge / 2, 2)
        return np.bincount(self._edges.ravel(), halves, len(self.mass)).astype(float)

    def _combined(self, diffusion: Floats, on_nodes: Floats) -> Floats:
        values = self.stiffness(diffusion)
        values[self._diagonal] += on_nodes
        return values


matern_elements = lru_cache(maxsize=4)(MaternElements)
