"""Covariates and one field, as the terms and the back end of the core."""

from functools import cached_property

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices
from stpde.backends.base import Backend, Factor
from stpde.backends.dense import DenseBackend
from stpde.backends.field_covariance import FieldFactor
from stpde.backends.modal import ModalFactor
from stpde.backends.modal_routes import modal_backend, require_few_couplings
from stpde.backends.nodal import NodalFactor
from stpde.backends.sparse import SparseBackend, SparseFactor
from stpde.geometry.ellipse import Ellipse
from stpde.inference.smoothing import Smoothing
from stpde.parameters import Parameter
from stpde.priors.base import Keys, Prior
from stpde.priors.diffusion import DiffusionPrior
from stpde.priors.loading import Design, Loading
from stpde.priors.matern import shape_parameters
from stpde.priors.pde import PDEPrior
from stpde.priors.separable import Separable
from stpde.priors.spde import ROBIN, MeshMatern, OnMesh
from stpde.spaces.matern import MaternBasis
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import FieldBasis

MOST_KERNEL_ROWS = 600
POSITIVE = Parameter("positive", 1, 0, np.inf)  # the presets have searches and bounds of their own


class SingleField:
    """Where the prior is proper, a free level for each piece of the mesh follows the covariates.

    With `anisotropic`, the shape of a PDE's diffusion follows its λ among the parameters.
    """

    def __init__(
        self,
        basis: FieldBasis,
        sampling: Sampling,
        covariates: Floats,
        n_lambdas: int,
        anisotropic: bool = False,
    ) -> None:
        self.basis, self._sampling, n_rows = basis, sampling, len(covariates)
        self._levels, shape = basis.equation.constants, shape_parameters(anisotropic)
        keys: tuple[Keys, Indices] = sampling, np.arange(n_rows)
        prior: Prior
        if isinstance(basis, MaternBasis):
            prior = MeshMatern(basis.mesh, basis.order - 1, [POSITIVE, *shape, ROBIN])
            keys = OnMesh(sampling.space), sampling.site
        elif anisotropic and n_rows <= min(MOST_KERNEL_ROWS, 0.4 * basis.shape[0]):
            prior = DiffusionPrior(basis, [POSITIVE], shape)
        else:
            lambdas = [POSITIVE] * n_lambdas
            prior = PDEPrior(basis, lambdas, shape if anisotropic else None, normalised=False)
            self._levels = sparse.csr_array((basis.free.size, 0))
        if self._levels.shape[1]:
            shares = (sampling.space @ self._levels)[sampling.site]
            covariates = np.hstack([covariates, shares.toarray()])
        self._priors = [Separable(POSITIVE, prior)]
        self._design = Design(covariates, [Loading.of(keys)])

    @cached_property
    def backend(self) -> Backend:
        if isinstance(self._priors[0].prior, DiffusionPrior):
            return DenseBackend(self._priors, self._design)
        if modal := modal_backend(self._priors, self._design):
            return modal(self._priors, self._design)
        require_few_couplings(self._sampling)
        return SparseBackend(self._priors, self._design)

    def values(self, lambdas: Floats) -> Floats:
        """The prior's parameters, when the penalty is relative to a dispersion of one."""
        if not isinstance(basis := self.basis, MaternBasis):
            return np.r_[1, lambdas]
        shape = Ellipse.of(basis.operator.diffusion).shape
        return matern_values(basis.order, lambdas[0], basis.kappa, shape, basis.leak)

    def smoothing(self, y: Floats, weights: Floats, criterion: str) -> Smoothing:
        return Smoothing(
            self.backend, self.basis, self._sampling, y, weights, criterion, self.values
        )

    def field_factor(self, factor: Factor) -> FieldFactor:
        if isinstance(factor, ModalFactor):
            return factor
        assert isinstance(factor, SparseFactor)
        return NodalFactor(factor, self.basis, self._levels)


def matern_values(order: int, lambda_s: float, kappa: float, shape: Floats, leak: float) -> Floats:
    """The sd, range, shape and robin of the penalty λ ∫f (κ² − ∇·K∇)^order f."""
    nu = order - 1
    sd = (4 * np.pi * nu * lambda_s) ** -0.5 / kappa**nu
    return np.r_[sd, np.sqrt(8 * nu) / kappa, shape, leak]
