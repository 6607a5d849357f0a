"""What the criteria and the standard errors need from a solver."""

from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from stpde.arrays import Floats


class Factor(Protocol):
    """H = X'X + diag(penalty), factorised."""

    @property
    def residual_df(self) -> float:
        """n − tr S."""

    @property
    def log_determinant(self) -> float:
        """log |H| less the logs of the positive penalties."""

    def smooth(self, y: Floats) -> tuple[Floats, Floats]:
        """The coefficients H⁻¹X'y, and the residuals."""

    def solve(self, columns: Floats) -> Floats:
        """H⁻¹ @ columns."""

    def influence(self, columns: Floats) -> Floats:
        """X H⁻¹ @ columns: the weight of each observation in each of those linear functions."""

    def covariance_at(self, time: Floats) -> Floats:
        """H⁻¹ between the space modes, at the time where the time modes' values are `time`."""

    def residual_df_slopes(self) -> Floats:
        """The derivative of `residual_df` with respect to each entry of the penalty."""

    def log_determinant_slopes(self) -> Floats:
        """The derivative of `log_determinant` with respect to each positive entry."""


class InverseRoot:
    """A positive definite A, held as the lower triangular W with A⁻¹ = W'W."""

    def __init__(self, matrix: Floats) -> None:
        """Read the lower triangle of a C-ordered matrix, which is overwritten."""
        upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The system is singular to working precision.")
        self.log_determinant = 2 * float(np.log(upper.diagonal()).sum())
        self.root = lapack.dtrtri(upper, overwrite_c=True)[0].T if len(upper) else upper

    def solve(self, values: Floats) -> Floats:
        upper = self.root.T
        if not len(upper):  # BLAS takes no empty vector
            return values
        if values.ndim == 1:
            return blas.dtrmv(upper, blas.dtrmv(upper, values, trans=True))
        return blas.dtrmm(1, upper, blas.dtrmm(1, upper, values, trans_a=True), overwrite_b=True)

    def whiten(self, columns: Floats) -> Floats:
        """W @ columns."""
        return blas.dtrmm(1, self.root.T, columns, trans_a=True)

    def inverse_diagonal(self) -> Floats:
        return np.einsum("ij,ij->j", self.root, self.root)

    def inverse(self) -> Floats:
        lower = lapack.dlauum(self.root.T)[0].T
        full = lower + lower.T
        np.fill_diagonal(full, lower.diagonal())
        return full


def reciprocal(penalty: Floats) -> Floats:
    """1 / penalty, with 0 where there is no penalty."""
    return np.divide(1, penalty, out=np.zeros_like(penalty), where=penalty > 0)
