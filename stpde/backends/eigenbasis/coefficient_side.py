"""The normal equations: for fewer coefficients than observations, or for a choice of them."""

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.backends.eigenbasis.design import TensorDesign
from stpde.backends.ridge import reciprocal
from stpde.linalg.dense import InverseRoot


class CoefficientSide:
    """A design's Gram matrix on some increasing columns. The other coefficients stay zero."""

    def __init__(self, design: TensorDesign, columns: Indices) -> None:
        self.design = design
        self.columns = columns
        self.gram = design.gram(columns)

    def factorise(self, penalty: Floats) -> "CoefficientFactor":
        return CoefficientFactor(self, penalty)


class CoefficientFactor:
    """A `RidgeSolver` from the Cholesky decomposition of H itself."""

    def __init__(self, system: CoefficientSide, penalty: Floats) -> None:
        self._design, self._columns = system.design, system.columns
        self._penalty = penalty = penalty[system.columns]
        matrix = system.gram.copy()
        matrix[np.diag_indices_from(matrix)] += penalty
        self._h = InverseRoot(matrix)
        self._variances = self._h.inverse_diagonal()
        self.residual_df = self._design.shape[0] - len(penalty) + float(penalty @ self._variances)
        self.log_determinant = self._h.log_determinant - float(np.log(penalty[penalty > 0]).sum())

    def smooth(self, y: Floats) -> tuple[Floats, Floats]:
        coefficients = self.solve(self._design.rmatvec(y))
        return coefficients, y - self._design.matvec(coefficients)

    def resmooth(self, coefficients: Floats, residuals: Floats) -> Floats:
        return self.solve(self._design.rmatvec(residuals))

    def matvec(self, coefficients: Floats) -> Floats:
        return self._design.matvec(coefficients)

    def leverages(self) -> Floats:
        strips = self._design.strips(self._columns)
        return np.concatenate([(self._h.whiten(strip.T) ** 2).sum(axis=0) for strip in strips])

    def solve(self, columns: Floats) -> Floats:
        return self._widen(self._h.solve(columns[self._columns]))

    def influence(self, columns: Floats) -> Floats:
        return self._design.matvec(self.solve(columns))

    def covariance_at(self, time: Floats) -> Floats:
        root = self._design.at_time(self._widen(self._h.root.T), time)
        return root @ root.T

    def residual_df_gradient(self) -> Floats:
        return self._widen(self._variances - self._h.inverse() ** 2 @ self._penalty)

    def log_determinant_gradient(self) -> Floats:
        return self._widen(self._variances - reciprocal(self._penalty))

    def _widen(self, values: Floats) -> Floats:
        """Values for the chosen columns, among zeros for the others."""
        wide = np.zeros((self._design.shape[1], *values.shape[1:]))
        wide[self._columns] = values
        return wide
