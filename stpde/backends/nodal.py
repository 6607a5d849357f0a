"""The sparse back end's factor, as a `FieldFactor` for a model of one field."""

from functools import cached_property

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices
from stpde.backends.sparse import SparseFactor
from stpde.spaces import bands
from stpde.spaces.elements import node_pairs
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import FieldBasis, Places


class NodalFactor:
    """After the covariates, the fixed effects may hold `levels`: nodal fields of their own.

    The term's first unknowns are the basis's free coefficients.
    """

    def __init__(self, factor: SparseFactor, basis: FieldBasis, levels: sparse.csr_array) -> None:
        self._factor, self.basis, self.weights = factor, basis, factor.weights
        self.backend = factor.backend
        self._n_fixed, self.size = (
            factor.backend.design.fixed.shape[1],
            factor.backend.assembly.size,
        )
        self.n_covariates = self._n_fixed - levels.shape[1]
        own = sparse.eye_array(basis.free.size, format="csr")[:, basis.free]
        own.resize(own.shape[0], self.size - self._n_fixed)
        self._to_nodal = sparse.hstack([levels, own], format="csr")

    def nodal(self, field: Floats) -> Floats:
        return (self._to_nodal @ field).reshape(self.basis.shape[::-1]).T

    def functionals(self, sampling: Sampling) -> Floats:
        return (sampling.matrix() @ self._to_nodal).toarray()

    def solve(self, columns: Floats) -> Floats:
        return self._factor.solve(columns)

    def influence(self, columns: Floats) -> Floats:
        rows = self._factor.backend.assembly.matmul(self.solve(columns))
        return np.sqrt(self.weights)[:, None] * rows

    def pair_covariances(self, time: Floats) -> Floats:
        return bands.at_time(self._covariances, time)

    def field_variances(self, places: Places) -> Floats:
        return bands.at_places(self._covariances, self.basis, places)

    @cached_property
    def _covariances(self) -> Floats:
        """H⁻¹, less what not knowing the fixed effects adds, plus what the levels do."""
        basis, (n_nodes, n_times) = self.basis, self.basis.shape
        count, free = self._n_fixed, basis.free
        of_fixed, cross = np.split(self.solve(np.eye(self.size, count)), [count])
        root = np.linalg.cholesky(of_fixed)
        moves = np.vstack([root, np.linalg.solve(root, cross.T).T])[self.n_covariates :]
        with_levels = self._to_nodal @ moves[:, self.n_covariates :]
        moves[: count - self.n_covariates] = 0
        alone, unknown = self._to_nodal @ moves, count + np.cumsum(free) - 1

        def between(i: Indices, j: Indices) -> Floats:
            entries, both = np.zeros(len(i)), free[i] & free[j]
            entries[both] = self._factor.inverse_at(unknown[i[both]], unknown[j[both]])
            for sign, fields in [(-1, alone), (1, with_levels)]:
                for field in fields.T:
                    entries += sign * field[i] * field[j]
            return entries

        i, j = node_pairs(basis.mesh)[0].T
        covariances = np.zeros((n_times, min(n_times, 2), len(i)))
        for k, now in enumerate(range(0, len(free), n_nodes)):
            covariances[k, 0] = between(now + i, now + j)
            if (later := now + n_nodes) < len(free):
                covariances[k, 1] = (between(now + i, later + j) + between(now + j, later + i)) / 2
        return covariances
