"""The Cholesky factor of a dense matrix."""

import numpy as np
from scipy.linalg import blas, lapack

from stpde.arrays import Floats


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
