"""What the back ends that work in a PDE penalty's modes share.

They take one `PDEPrior`, beside fixed effects and any small terms of independent coefficients,
which join the fixed effects as penalised covariates. Coefficients are the covariates', and then a
table of the modes in space by those in time.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stpde.arrays import Floats
from stpde.backends.base import Backend, Factor, proportion
from stpde.backends.field_covariance import Covariance
from stpde.backends.ridge import Diagonal, RidgeFactor, RidgeSolver
from stpde.priors.loading import Design
from stpde.priors.pde import PDEPrior
from stpde.priors.separable import Separable
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import FieldBasis, Places


class ModalBackend(Backend):
    def __init__(self, priors: Sequence[Separable], design: Design) -> None:
        super().__init__(priors, design)
        self.main = next(k for k, one in enumerate(priors) if isinstance(one.prior, PDEPrior))
        self.sampling: Sampling = self.loadings[self.main].keys
        small = [one.design(self.loadings[k]).toarray() for k, one in self.others]
        self.covariates = np.hstack([design.fixed, *small]) if small else design.fixed
        self._last: dict[str, Any] = {}  # shared by the copies that `at` makes

    @property
    def pde(self) -> PDEPrior:
        prior = self.priors[self.main].prior
        assert isinstance(prior, PDEPrior)
        return prior

    @property
    def others(self) -> list[tuple[int, Separable]]:
        return [(k, prior) for k, prior in enumerate(self.priors) if k != self.main]

    @property
    def row_width(self) -> int:
        return self.covariates.shape[1] + 3 * self.sampling.time.width

    def system(self, weights: Floats) -> tuple[Any, float]:
        """What every λ shares at a multiple of these weights, and these as a multiple of that."""
        last, basis = self._last, self.pde.basis_in_use
        if last and last["basis"].operator == basis.operator:
            scale = 1.0 if weights is last["weights"] else proportion(weights, last["weights"])
            if scale is not None:
                return last["system"], scale
        system = self._build(basis, weights, last.pop("system", None))
        last.update(basis=basis, weights=weights, system=system)
        return system, 1.0

    def roughness(self) -> Floats:
        """Of each coefficient, a row for each λ."""
        terms = self.pde.basis_in_use.roughness(self.pde.n_lambdas)
        return np.pad(terms, [(0, 0), (self.covariates.shape[1], 0)])

    def diagonal(self, lambdas: Floats) -> Diagonal:
        """The derivatives in the shape of K are NaN, since the modes themselves change with it."""
        roughness, rows = self.roughness(), []
        start = self.design.fixed.shape[1]
        values = np.zeros(roughness.shape[1])
        for k, prior in enumerate(self.priors):
            if k == self.main:
                own = lambdas @ roughness / prior.variance
                of_shape = [np.full(len(own), np.nan)] * self.pde.n_shape_parameters
                rest = [*(roughness / prior.variance), *of_shape]
            else:
                own, rest = np.zeros(len(values)), []
                own[start : (start := start + prior.size)] = 1 / prior.variance
            values += own
            rows += [-2 * own / prior.values[0], *rest]
        return Diagonal(values, np.array(rows))

    @abstractmethod
    def _build(self, basis: FieldBasis, weights: Floats, last: Any) -> Any: ...


class ModalFactor(RidgeFactor, Factor):
    """Also a `FieldFactor`."""

    backend: ModalBackend

    def __init__(
        self,
        backend: ModalBackend,
        solver: RidgeSolver,
        penalty: Diagonal,
        weights: Floats,
        scale: float,
    ) -> None:
        super().__init__(solver, penalty, weights, scale)
        self.backend, self.basis = backend, backend.pde.basis_in_use
        self.n_covariates, self.size = backend.covariates.shape[1], len(penalty.values)

    @property
    def log_determinant(self) -> float:
        return super().log_determinant - self.backend.pde.log_null_volume

    def mean(self, design: Design, coefficients: Floats) -> Floats:
        beta, field = np.split(coefficients, [self.n_covariates])
        total = self._covariates(design)[0] @ beta
        if (loading := design.loadings[self.backend.main]) is not None:
            total += loading.keys.matrix() @ self.basis.from_modes(field)
        return total

    def variances(self, design: Design) -> Floats:
        (covariates, remainder), covariance = self._covariates(design), self._covariance
        if (loading := design.loadings[self.backend.main]) is None:
            own = np.einsum(
                "ri,ij,rj->r", covariates, self._of_covariates, covariates, optimize=True
            )
        elif (support := loading.keys.support).is_pointwise:
            own = covariance.variance(self.basis.locate(support.points), covariates, "posterior")
        else:
            own = covariance.over(support, covariates)
        return own + remainder

    @property
    def fixed_covariance(self) -> Floats:
        count = self.backend.design.fixed.shape[1]
        return self._of_covariates[:count, :count]

    def nodal(self, field: Floats) -> Floats:
        return self.basis.nodal(field)

    def functionals(self, sampling: Sampling) -> Floats:
        in_space = sampling.space[sampling.site] @ self.basis.space.vectors
        products = in_space[:, :, None] * sampling.in_time(self.basis.time.vectors)[:, None]
        return products.reshape(len(products), self.size - self.n_covariates)

    def solve(self, columns: Floats) -> Floats:
        return self.solver.solve(columns) / self.scale

    def influence(self, columns: Floats) -> Floats:
        return self.solver.influence(columns) / np.sqrt(self.scale)

    @abstractmethod
    def pair_covariances(self, time: Floats) -> Floats: ...

    @abstractmethod
    def field_variances(self, places: Places) -> Floats: ...

    @cached_property
    def _covariance(self) -> Covariance:
        return Covariance(self, np.zeros(self.n_covariates), 1)

    @cached_property
    def _of_covariates(self) -> Floats:
        return self._covariance.of_beta("posterior")

    def _covariates(self, design: Design) -> tuple[Floats, Floats]:
        """At any rows, with the variance of any levels that the fit has not seen."""
        blocks, remainder = [design.fixed], np.zeros(len(design.fixed))
        for k, prior in self.backend.others:
            if (loading := design.loadings[k]) is None:
                blocks.append(np.zeros((len(remainder), prior.size)))
            else:
                matrix, unexplained = prior.interpolation(loading)
                blocks.append(matrix.toarray())
                remainder += unexplained
        return np.hstack(blocks), remainder
