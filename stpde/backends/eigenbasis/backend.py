"""The exact back end for a PDE penalty: a ridge regression on its modes."""

from functools import cached_property
from typing import Any

import numpy as np

from stpde.arrays import Floats, chunks
from stpde.backends.eigenbasis.coefficient_side import CoefficientFactor, CoefficientSide
from stpde.backends.eigenbasis.design import TensorDesign
from stpde.backends.eigenbasis.observation_side import ObservationFactor, ObservationSide
from stpde.backends.eigenbasis.symmetry import find_mirror
from stpde.backends.modal import ModalBackend, ModalFactor
from stpde.backends.ridge import RidgeSolver
from stpde.progress import progress
from stpde.spaces.elements import over_pairs
from stpde.spaces.support import Sampling, Support
from stpde.spaces.tensor import FieldBasis, Places

System = CoefficientSide | ObservationSide


def exact_system(design: TensorDesign) -> System:
    """The smaller of the two equivalent forms of the problem."""
    n_rows, n_columns = design.shape
    if n_rows < n_columns:
        return ObservationSide(design)
    return CoefficientSide(design, np.arange(n_columns))


def modal_design(
    basis: FieldBasis, sampling: Sampling, covariates: Floats, weights: Floats
) -> TensorDesign:
    root, support, mirror = np.sqrt(weights)[:, None], sampling.support, None
    if basis.knots is not None and support.intervals is None:
        mirror = find_mirror(sampling.site, support.points[:, 2], weights, basis.knots)
    space, time = sampling.space @ basis.space.vectors, sampling.in_time(basis.time.vectors)
    return TensorDesign(space, sampling.site, root * time, root * covariates, mirror)


class EigenbasisBackend(ModalBackend):
    def factorise(self, weights: Floats, solver: RidgeSolver | None = None) -> "EigenbasisFactor":
        """A search may have the `solver` for these very parameters at hand."""
        (system, scale), penalty = self.system(weights), self.diagonal(self.pde.lambdas)
        solver = solver or system.factorise(penalty.values / scale)
        return EigenbasisFactor(self, solver, penalty, weights, scale)

    def _build(self, basis: FieldBasis, weights: Floats, last: Any) -> System:
        return exact_system(modal_design(basis, self.sampling, self.covariates, weights))


class EigenbasisFactor(ModalFactor):
    solver: CoefficientFactor | ObservationFactor

    @cached_property
    def fitted_variances(self) -> Floats:
        return self.solver.leverages() / self.weights

    def pair_covariances(self, time: Floats) -> Floats:
        in_time, vectors = time @ self.basis.time.vectors, self.basis.space.vectors
        by_beta = self._explained_by_beta.reshape(-1, vectors.shape[1], len(in_time)) @ in_time
        half = vectors @ (self.solver.covariance_at(in_time) / self.scale - by_beta.T @ by_beta)
        return over_pairs(self.basis.mesh, half, vectors)

    def field_variances(self, places: Places) -> Floats:
        points, width = places.points, max(self.size, len(self.weights))
        variances = np.empty(len(points))
        for part in progress(list(chunks(len(points), width)), "Errors"):
            rows = self.functionals(self.basis.sampling(Support(points[part])))
            columns = np.pad(rows.T, [(self.n_covariates, 0), (0, 0)])
            by_beta = ((rows @ self._explained_by_beta.T) ** 2).sum(axis=1)
            variances[part] = np.einsum("ip,ip->p", columns, self.solve(columns)) - by_beta
        return variances

    @cached_property
    def _explained_by_beta(self) -> Floats:
        """R, where R'R is the part of the field's covariance that comes from not knowing β."""
        if not (count := self.n_covariates):
            return np.empty((0, self.size))
        of_beta, cross = np.split(self.solve(np.eye(self.size, count)), [count])
        return np.linalg.solve(np.linalg.cholesky(of_beta), cross.T)
