"""ST-PDE's normal equations, in the basis of time and the penalty's modes over space.

Coefficients lie along a row: β, and then a table of splines (or other functions of time) by modes.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices
from stpde.spaces.support import Sampling, tensor_rows
from stpde.spaces.tensor import FieldBasis
from stpde.spaces.time import Band

LIFT = 4e-15  # of the diagonal in a factor, which rounding could otherwise make indefinite


class Weighting(NamedTuple):
    """The size of each penalty."""

    lambdas: Floats
    ridge: Floats  # on each covariate

    def equals(self, other: "Weighting") -> bool:
        return all(map(np.array_equal, self, other))


class TensorSystem:
    """What every λ shares. Rows are reordered, and carry the square roots of their weights."""

    def __init__(
        self,
        basis: FieldBasis,
        sampling: Sampling,
        covariates: Floats,
        weights: Floats,
        n_fixed: int,
    ) -> None:
        """The covariates after the first `n_fixed` have a penalty."""
        self.basis, self.n_rows = basis, len(weights)
        assert basis.time_basis is not None
        self.shape, self.width = (basis.shape[1], len(basis.space.roughness)), sampling.time.width
        # With neighbours in space and time side by side, sparse products are three times faster.
        space, site = sampling.space, sampling.site
        place = space.indices[space.indptr[:-1]][site]
        self.order = order = np.argsort(
            sampling.time.first.astype(np.intp) * space.shape[1] + place
        )
        first, phi = sampling.time.take(order)
        root = np.sqrt(weights[order])
        self.covariates, self._to_beta = (
            root[:, None] * covariates[order],
            np.eye(covariates.shape[1]),
        )
        # Orthonormal, or covariates that are nearly alike would stall the iteration.
        self.covariates[:, :n_fixed], triangular = np.linalg.qr(self.covariates[:, :n_fixed])
        self._to_beta[:n_fixed, :n_fixed] = np.linalg.inv(triangular)
        if on_regions(sampling):
            self._modes = space @ basis.space.vectors
            space = sparse.eye_array(space.shape[0], format="csr")
        else:
            seen = np.flatnonzero(np.bincount(space.indices))  # few, where sites are few
            self._modes, space = basis.space.vectors[seen], space[:, seen]
        phi *= root[:, None]
        self._rows = tensor_rows(space[site[order]], Band(first, phi), self.shape[0])
        self._gram = (self._rows.T.tocsr() @ self._rows).tocsr()
        # X' applied to each covariate.
        self.border = self.rmatvec(self.covariates.T)
        roots = basis.time_basis.roots(basis.quadrature, basis.identity)
        mass_root, self._root = map(sparse.csr_array, roots)
        self.mass, self._bending = (mass_root.T @ mass_root).tocsr(), self._root.T @ self._root
        self.lift = LIFT * self._bending.trace() / self.mass.sum()  # on a constant of norm one
        self._to_time_modes = (self.mass @ basis.time.vectors).T

    @property
    def n_covariates(self) -> int:
        return self.covariates.shape[1]

    @property
    def size(self) -> int:
        return self.n_covariates + self.shape[0] * self.shape[1]

    @property
    def log_volume(self) -> float:
        """The log-determinant of `in_modes`."""
        of_time = self.shape[1] * np.linalg.slogdet(self._to_time_modes)[1]
        return float(np.linalg.slogdet(self._to_beta)[1] + of_time)

    def in_modes(self, coefficients: Floats) -> Floats:
        """The rows as `ModalBackend` lays them out, for the covariates as they were given."""
        beta = coefficients[:, : self.n_covariates] @ self._to_beta.T
        tables = (self._to_time_modes @ self.field(coefficients)).swapaxes(1, 2)
        return np.hstack([beta, tables.reshape(len(beta), -1)])

    def from_modes(self, modal: Floats) -> Floats:
        """The inverse of `in_modes`."""
        return self._converted(modal, np.linalg.inv(self._to_beta).T, self.basis.time.vectors)

    def as_loads(self, functionals: Floats) -> Floats:
        """The transpose of `in_modes`."""
        return self._converted(functionals, self._to_beta, self._to_time_modes.T)

    def _converted(self, modal: Floats, of_beta: Floats, in_time: Floats) -> Floats:
        beta, field = np.hsplit(modal, [self.n_covariates])
        tables = in_time @ field.reshape(-1, *self.shape[::-1]).swapaxes(1, 2)
        return np.hstack([beta @ of_beta, tables.reshape(len(beta), -1)])

    def field(self, coefficients: Floats) -> Floats:
        """The table in each row."""
        return coefficients[:, self.n_covariates :].reshape(-1, *self.shape)

    def matvec(self, coefficients: Floats) -> Floats:
        """X c for each row c."""
        of_beta = coefficients[:, : self.n_covariates] @ self.covariates.T
        return of_beta + (self._rows @ self._nodal(self.field(coefficients)).T).T

    def rmatvec(self, values: Floats) -> Floats:
        """X'v for each row v."""
        return np.hstack([values @ self.covariates, self._modal(values @ self._rows)])

    def normal_matvec(self, coefficients: Floats, weighting: Weighting) -> Floats:
        """H c for each row c."""
        count, tables = self.n_covariates, self.field(coefficients)
        product = np.empty_like(coefficients)
        product[:, count:] = self._modal(
            np.array([self._gram @ one for one in self._nodal(tables)])
        )
        for row, table in zip(product, tables, strict=True):
            row[count:] += self.penalty_matvec(table, weighting.lambdas).ravel()
        if count:
            product[:, :count] = coefficients @ self.border.T
            product[:, :count] += weighting.ridge * coefficients[:, :count]
            product[:, count:] += coefficients[:, :count] @ self.border[:, count:]
        return product

    def penalty_matvec(self, table: Floats, lambdas: Floats) -> Floats:
        product = self.mass @ table
        product *= lambdas[0] * self.basis.space.roughness
        # Through its root, or a large λ_T would swamp the straight lines with rounding.
        product += self._root.T.tocsr() @ (self.stiffening(lambdas) * (self._root @ table))
        return product

    def stiffening(self, lambdas: Floats) -> Floats:
        """What each mode pays for its roughness in time: λ_T, and any λ_ST times its own."""
        return lambdas[1] + lambdas[2:].sum() * self.basis.space.roughness

    def gram_columns(self, modes: Indices) -> Floats:
        """X'X on some modes, as `BlockBanded` takes it."""
        columns, vectors = (
            np.zeros((self.shape[0], self.width, len(modes), len(modes))),
            self._modes[:, modes],
        )
        for (k, d), (nodes, block) in self._blocks.items():
            np.matmul(vectors[nodes].T, block @ vectors, out=columns[k, d])
        return columns

    @cached_property
    def gram_diagonals(self) -> Floats:
        """The diagonal of each of those blocks, on all the modes."""
        diagonals = np.zeros((self.shape[0], self.width, self.shape[1]))
        for (k, d), (nodes, block) in self._blocks.items():
            diagonals[k, d] = np.einsum("nj,nj->j", self._modes[nodes], block @ self._modes)
        return diagonals

    @cached_property
    def densities(self) -> Floats:
        """For each mode, the data's weight on it when it is constant in time and of norm one."""
        weights = np.where(np.arange(self.width), 2, 1) @ self.gram_diagonals.sum(axis=0)
        return weights.clip(min=0) / self.mass.sum()

    def penalty_diagonals(self, lambdas: Floats) -> Floats:
        """The penalty, laid out as `gram_diagonals`."""
        mass, bending = (
            np.array([np.pad(part.diagonal(d), (0, d)) for d in range(self.width)]).T[..., None]
            for part in (self.mass, self._bending)
        )
        bending[:, 0] *= 1 + LIFT
        return lambdas[0] * mass * self.basis.space.roughness + self.stiffening(lambdas) * bending

    @cached_property
    def _blocks(self) -> dict[tuple[int, int], tuple[Indices, sparse.csr_array]]:
        """The Gram matrix between splines k + d and k, as its rows that are not empty."""
        n = len(self._modes)
        blocks: dict[tuple[int, int], tuple[Indices, sparse.csr_array]] = {}
        for k in range(self.shape[0]):
            strip = self._gram[k * n : (k + 1) * n]
            for d in range(min(self.width, self.shape[0] - k)):
                block = strip[:, (k + d) * n : (k + d + 1) * n]
                if block.nnz:
                    nodes = np.flatnonzero(np.diff(block.indptr))
                    blocks[k, d] = nodes, block[nodes]
        return blocks

    def _nodal(self, tables: Floats) -> Floats:
        return (tables.reshape(-1, self.shape[1]) @ self._modes.T).reshape(len(tables), -1)

    def _modal(self, loads: Floats) -> Floats:
        product = loads.reshape(-1, len(self._modes)) @ self._modes
        return product.reshape(len(loads), self.shape[0] * self.shape[1])


def on_regions(sampling: Sampling) -> bool:
    """Whether to work on the regions' means rather than the nodes, which large regions couple."""
    n_regions, n_nodes = sampling.space.shape
    return sampling.support.regions is not None and n_regions <= 2 * n_nodes
