"""SR-PDE's prior in covariance form, for estimating its diffusion from few rows.

Up to each piece's level, the field's covariance at the rows is Y'R0 Y / λ, where R1(K) Y = Ψ'. So a
trial K costs one sparse factorisation, whatever λ is. A change in R1 changes that by
−(Y' dR1 W + W' dR1 Y) / λ, where R1 W = R0 Y.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import sparse

from stpde.arrays import Floats
from stpde.geometry.ellipse import unit_matrix, unit_matrix_derivatives
from stpde.parameters import Parameter
from stpde.priors.base import Covariance
from stpde.priors.chain import chain
from stpde.priors.pde import PDEPrior
from stpde.spaces.matern import matern_elements
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import FieldBasis


class DiffusionPrior(PDEPrior):
    """The levels must be among the model's fixed effects."""

    def __init__(self, basis: FieldBasis, lambdas: list[Parameter], shape: list[Parameter]) -> None:
        super().__init__(basis, lambdas, shape, anchored=True)
        self._stiffness = matern_elements(basis.mesh).stiffness
        self._operator = pattern = chain(basis.mesh, 1).pattern
        first_nodes = np.unique(basis.mesh.pieces, return_index=True)[1]
        self._anchors = np.flatnonzero(pattern.rows == pattern.columns)[first_nodes]

    def covariance(self, keys: Sampling) -> Covariance:
        lambda_s, *shape = self.values
        if self._shared.get("shape") != shape:
            self._shared.update(shape=shape, kernel=self._kernel(keys.matrix(), np.array(shape)))
        kernel, in_shape = self._shared["kernel"]

        def derivatives() -> Floats:
            return np.array([-kernel / lambda_s, *in_shape()]) / lambda_s

        return Covariance(kernel / lambda_s, derivatives)

    def _kernel(self, rows: sparse.csr_array, shape: Floats) -> tuple[Floats, Callable[[], Floats]]:
        mass, constants = self.basis.equation.mass, self.basis.equation.constants
        means = (mass @ constants).toarray()
        means /= means.sum(axis=0)
        stiffness = self._stiffness(unit_matrix(shape))
        stiffness[self._anchors] *= 2  # which changes no solution but by a constant
        factor = self._operator.factorise(stiffness)

        def solve(loads: Floats) -> Floats:
            """For the loads less their sum, the solution whose mean is zero on each piece."""
            solution = factor.solve(loads - means @ (constants.T @ loads))
            solution -= constants @ (means.T @ solution)
            return solution

        y = solve(rows.T.toarray())
        loaded = mass @ y

        @cache
        def in_shape() -> Floats:
            w, changes = solve(loaded), map(self._stiffness, unit_matrix_derivatives(shape))
            halves = np.array([y.T @ (self._operator.matrix(change) @ w) for change in changes])
            return -(halves + halves.mT)

        return y.T @ loaded, in_shape
