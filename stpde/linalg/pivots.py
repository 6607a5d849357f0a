"""The dense algebra of one front [[A, B], [B', C]], given by its upper triangle.

A and B are overwritten by their factors, and C by C − B'A⁻¹B. BLAS is handed each array's
transpose, which it can change in place; its triangular solves are also quickest from the right.
Its flags (side, lower, transposed, unit diagonal) are passed by position.
"""

import numpy as np
from scipy.linalg import blas, lapack

from stpde.arrays import Floats


class Cholesky:
    """Holds R and R'⁻¹B, where A = R'R."""

    power = 2  # of the diagonal's product, in the determinant

    def __init__(self, block: Floats, coupling: Floats, update: Floats) -> None:
        self.factor, failed = lapack.dpotrf(block.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self._coupling = coupling
        if update.size:
            blas.dtrsm(1.0, self.factor, coupling.T, 1, 1, 1, overwrite_b=1)
            blas.dsyrk(-1.0, coupling.T, 1.0, update.T, lower=1, overwrite_c=1)

    def forward(self, own: Floats) -> Floats:
        """Substitutes in place, and returns what the later unknowns lose."""
        blas.dtrsm(1.0, self.factor, own.T, 1, 1, 1, overwrite_b=1)
        return self._coupling.T @ own

    def backward(self, own: Floats, later: Floats) -> None:
        own -= self._coupling @ later
        blas.dtrsm(1.0, self.factor, own.T, 1, 1, 0, overwrite_b=1)

    def invert(self, block: Floats) -> Floats:
        """Writes A⁻¹ to the block's upper triangle, and returns A⁻¹B."""
        block[:] = self.factor.T
        lapack.dtrtri(block.T, lower=1, overwrite_c=1)
        multipliers = blas.dtrmm(1.0, block.T, self._coupling.T, 1, 1)
        lapack.dlauum(block.T, lower=1, overwrite_c=1)
        return multipliers.T

    def n_negative(self) -> int:
        return 0


class PivotedLU:
    """Holds L, U and A⁻¹B, where A = PLU."""

    power = 1

    def __init__(self, block: Floats, coupling: Floats, update: Floats) -> None:
        n = len(block)
        block += block.T
        block.ravel()[:: n + 1] /= 2
        self.factor, swaps, singular = lapack.dgetrf(block.T, overwrite_a=1)
        if singular:
            raise np.linalg.LinAlgError("The system is singular to working precision.")
        self._order = lapack.dlaswp(np.arange(n)[:, None], swaps)[:, 0].astype(np.intp)
        self._coupling = coupling
        if update.size:
            multipliers = self._solve(coupling)
            # One triangle of the plain product would not be backward stable.
            blas.dsyr2k(-0.5, coupling.T, multipliers.T, 1.0, update.T, lower=1, overwrite_c=1)
            coupling[:] = multipliers

    def forward(self, own: Floats) -> Floats:
        lost = self._coupling.T @ own
        own[:] = self._solve(own)
        return lost

    def backward(self, own: Floats, later: Floats) -> None:
        own -= self._coupling @ later

    def invert(self, block: Floats) -> Floats:
        inverse = self._solve(np.eye(len(block)))
        block[:] = (inverse + inverse.T) / 2
        return self._coupling

    def n_negative(self) -> int:
        """By Sylvester's law. Each 2 × 2 pivot of Bunch and Kaufman has one of each sign."""
        product = blas.dtrmm(1.0, self.factor, np.triu(self.factor), lower=1, diag=1)
        factor, swaps, _ = lapack.dsytrf(product[self._order.argsort()], lwork=32 * len(product))
        return int(np.sum(swaps < 0) // 2 + np.sum(factor.diagonal()[swaps > 0] < 0))

    def _solve(self, columns: Floats) -> Floats:
        x = blas.dtrsm(1.0, self.factor, columns.take(self._order, 0).T, 1, 1, 1, 1, overwrite_b=1)
        return blas.dtrsm(1.0, self.factor, x, 1, 0, 1, overwrite_b=1).T
