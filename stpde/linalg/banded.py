"""Cholesky decompositions of the banded matrices that products of B-splines give.

Each holds, for spline k, the inverse of L's diagonal entry and the few entries below it.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from stpde.arrays import Floats

SINGULAR = "The system is singular to working precision."


class BlockBanded:
    """A positive definite matrix of r × r blocks, factorised in place.

    `columns[k]` stacks the blocks from (k, k) down through the band, with zeros past the end.
    """

    def __init__(self, columns: Floats) -> None:
        self._columns = columns
        r = self._r = columns.shape[-1]
        width = columns.shape[1] // r
        for k, column in enumerate(columns):
            lower, failed = lapack.dpotrf(column[:r], lower=True)
            if failed:
                raise np.linalg.LinAlgError(SINGULAR)
            column[:r] = root = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
            column[r:] = below = column[r:] @ root.T
            for d, later in enumerate(columns[k + 1 : k + width]):
                rest = below[d * r :]
                later[: len(rest)] -= rest @ rest[:r].T

    def log_determinant(self) -> float:
        return -2 * float(np.log(self._columns[:, : self._r].diagonal(0, 1, 2)).sum())

    def solve(self, rows: Floats) -> Floats:
        """For right-hand sides as rows."""
        r, reach = self._r, self._columns.shape[1]
        x = np.pad(rows, [(0, 0), (0, reach)])
        steps = [
            (column[:r], column[r:], x[:, at : at + r], x[:, at + r : at + reach])
            for at, column in zip(range(0, rows.shape[1], r), self._columns, strict=True)
        ]
        for root, below, own, later in steps:
            own[:] = own @ root.T
            later -= own @ below.T
        for root, below, own, later in reversed(steps):
            own[:] = (own - later @ below) @ root
        return x[:, :-reach]

    def inverse_columns(self) -> Iterator[Floats]:
        """The inverse within the band, laid out as `columns` are, from the last to the first."""
        r = self._r
        window = np.zeros((self._columns.shape[1],) * 2)
        for column in self._columns[::-1]:
            root, later = column[:r], window[:-r, :-r].copy()
            coupling = column[r:] @ root
            window[r:, r:], window[r:, :r] = later, -later @ coupling
            window[:r, r:] = window[r:, :r].T
            corner = root.T @ root - window[:r, r:] @ coupling
            window[:r, :r] = (corner + corner.T) / 2  # or its asymmetry would grow at every step
            yield window[:, :r]


class ManyBanded:
    """The same for many matrices of numbers, which lie side by side along the last axis."""

    def __init__(self, columns: Floats) -> None:
        self._columns, width = columns, columns.shape[1]
        for k, column in enumerate(columns):
            if not (column[0] > 0).all():
                raise np.linalg.LinAlgError(SINGULAR)
            column[0] **= -0.5
            column[1:] *= column[0]
            for d, later in enumerate(columns[k + 1 : k + width], 1):
                later[: width - d] -= column[d:] * column[d]

    def log_determinants(self) -> Floats:
        return -2 * np.log(self._columns[:, 0]).sum(axis=0)

    def solve(self, tables: Floats) -> Floats:
        """For right-hand sides of shape (count, splines, matrices)."""
        width = self._columns.shape[1]
        x = np.pad(tables, [(0, 0), (0, width), (0, 0)])
        steps = [
            (column, x[:, k], x[:, k + 1 : k + width]) for k, column in enumerate(self._columns)
        ]
        for column, own, later in steps:
            own *= column[0]
            later -= own[:, None] * column[1:]
        for column, own, later in reversed(steps):
            own -= np.einsum("pdm,dm->pm", later, column[1:])
            own *= column[0]
        return x[:, :-width]

    def inverse(self) -> Floats:
        """The inverse within the band, laid out as `columns` are."""
        inverse = np.empty_like(self._columns)
        window = np.zeros((inverse.shape[1], *inverse.shape[1:]))
        for column, result in zip(self._columns[::-1], inverse[::-1], strict=True):
            coupling = column[1:] * column[0]
            window[1:, 1:] = window[:-1, :-1].copy()
            window[0, 1:] = window[1:, 0] = -(window[1:, 1:] * coupling).sum(axis=1)
            window[0, 0] = column[0] ** 2 - (window[0, 1:] * coupling).sum(axis=0)
            result[:] = window[0]
        return inverse
