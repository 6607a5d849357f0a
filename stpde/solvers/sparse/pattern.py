"""The entries of the mixed system [[G, A'], [A, −M]], which depend on neither weights nor λ.

G = Ψ'WΨ, and the penalty is A'M⁻¹A: for SR-PDE, R1' R0⁻¹ R1. H = G + λ A'M⁻¹A is then a Schur
complement, so M⁻¹ is never formed and the system stays sparse.
"""

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Mask
from stpde.linalg.dissection import Dissection
from stpde.spaces.elements import node_pairs
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import FieldBasis


class MixedPattern:
    """Entries are listed once for each pair of unknowns: those of G, then of M, then of A."""

    def __init__(self, basis: FieldBasis, sampling: Sampling) -> None:
        self._basis = basis
        self.psi = self.on_free(sampling.matrix())
        root, mass, terms, self.ranks = basis.misfit()
        # With A and M both of order one, pivoting is sound.
        self.mass, self.terms = mass / np.median(mass.diagonal()), terms
        sizes = abs(root).max(axis=1).toarray().ravel()
        typical = np.array([np.median(sizes[terms == term]) for term in range(len(self.ranks))])
        self.units = typical**2 / np.median(mass.diagonal())  # of each λ
        self.root = (sparse.diags_array(1 / typical[terms]) @ root).tocoo()
        self.upper_mass = sparse.triu(self.mass, format="coo")

        neighbours = self._neighbours()
        if not sampling.support.is_pointwise:
            neighbours += abs(self.psi.T @ self.psi)
        self.pairs = sparse.triu(neighbours, format="coo").coords
        n = self.psi.shape[1]
        rows = np.concatenate([self.pairs[0], n + self.upper_mass.row, self.root.col])
        columns = np.concatenate([self.pairs[1], n + self.upper_mass.col, n + self.root.row])
        groups = np.tile(np.arange(n), 2)  # a field's own block may be singular
        self.dissection = Dissection(
            rows, columns, self._positions(), groups, self._anchors(sampling)
        )

    def on_free(self, rows: sparse.csr_array) -> sparse.csr_array:
        return rows if self._basis.free.all() else rows[:, self._basis.free]

    def bands(self, entries: Floats) -> Floats:
        """From a covariance over `pairs`, the layout of `solvers.bands`."""
        basis, (n_nodes, n_times) = self._basis, self._basis.shape
        number, (i, j) = np.flatnonzero(basis.free), node_pairs(basis.mesh)[0].T
        places = number[self.pairs[0]], number[self.pairs[1]]
        upper = sparse.csr_array((entries, places), shape=(len(basis.free),) * 2)
        bands = np.zeros((n_times, min(n_times, 2), len(i)))
        for k, start in enumerate(range(0, len(basis.free), n_nodes)):
            bands[k, 0] = upper[start + i, start + j]
            if (later := start + n_nodes) < len(basis.free):
                bands[k, 1] = (upper[start + i, later + j] + upper[start + j, later + i]) / 2
        return bands

    def _neighbours(self) -> sparse.csr_array:
        """The coefficients that share a triangle, at one time or at two in a row."""
        basis, count = self._basis, self._basis.shape[1]
        in_time = sparse.csr_array(np.abs(np.subtract.outer(range(count), range(count))) <= 1)
        every = sparse.kron(in_time, basis.equation.mass, "csr")
        return self.on_free(self.on_free(every).T.tocsr())

    def _anchors(self, sampling: Sampling) -> Mask:
        """A node of each piece's first state, to hold its level until every row has been seen.

        The early steps may have no data, and a region may tell only of several pieces together.
        """
        basis, anchors = self._basis, np.zeros(len(self._basis.free), dtype=bool)
        if not (basis.separable and sampling.support.is_pointwise):
            anchors[np.unique(basis.mesh.pieces, return_index=True)[1]] = True
        return anchors[basis.free]

    def _positions(self) -> Floats:
        mesh, count = self._basis.mesh, self._basis.shape[1]
        times = np.repeat(np.arange(count), len(mesh.nodes))
        return np.column_stack([np.tile(mesh.nodes, (count, 1)), times])[self._basis.free]
