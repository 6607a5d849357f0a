"""What the penalty leaves free: on each unpinned piece of the mesh, a few functions of time."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from stpde.arrays import Floats, Indices
from stpde.spaces.support import Sampling, tensor_rows
from stpde.spaces.tensor import FieldBasis
from stpde.spaces.time import Band


class PenaltyNullSpace:
    """Those fields as the rows see them, such as a level and a slope in time for each piece."""

    def __init__(self, basis: FieldBasis, sampling: Sampling) -> None:
        # How much of each row lies in each unpinned piece.
        self.shares = (sampling.space @ basis.equation.constants)[sampling.site]
        time = sampling.in_time(basis.unpenalised_in_time)
        self.per_piece = time.shape[1]
        self.count = self.shares.shape[1] * self.per_piece
        if not self.count:
            return
        self.shares.data /= np.sqrt(self.shares.power(2).sum(axis=0))[self.shares.indices]
        band = Band(np.zeros(len(time), np.int32), time)
        self._columns = tensor_rows(self.shares, band, self.per_piece)
        gram = self._columns.T @ self._columns + 1e-14 * sparse.eye_array(self.count)
        self._factor = splu(gram.tocsc(), "NATURAL", 0, options={"SymmetricMode": True})

    def undetermined(self) -> Indices:
        """The positions, among the unpinned pieces, of those whose part the rows cannot fix."""
        if not self.count:
            return np.empty(0, np.intp)
        pivots = self._factor.U.diagonal()[self._factor.perm_c]
        return np.flatnonzero(pivots < 1e-12) % self.shares.shape[1]

    def removed_from(self, values: Floats) -> Floats:
        """The residuals of a least-squares fit to each column."""
        for _ in range(3 if self.count else 0):  # again, for the digits that a large mean costs
            values = values - self._columns @ self._factor.solve(self._columns.T @ values)
        return values

    def explains(self, y: Floats, covariates: Floats) -> bool:
        """Whether, with the covariates, it leaves only rounding, so that every λ gives one fit."""
        left = np.linalg.qr(self.removed_from(np.column_stack([covariates, y])), mode="r")
        return bool(abs(np.asarray(left)[-1, -1]) <= 1e-12 * np.linalg.norm(y))
