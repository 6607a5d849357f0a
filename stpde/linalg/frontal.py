"""A multifrontal factorisation that also gives the inverse's entries on its own pattern.

Those entries are the exact edf and standard errors, and SuperLU does not offer them. They follow
from a sweep back down the elimination tree (Takahashi's equations).

A front [[A, B'], [B, C]] has A⁻¹ = T'ST for signs S. Its panel is overwritten by T and W = BT',
and it passes C − WSW' to its parent. Only lower triangles are kept. BLAS sees each array
transposed, which lets it work in place.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from stpde.arrays import Floats, Indices
from stpde.linalg.dissection import Dissection, Front


class FrontalFactor:
    """The matrix with these values at the dissection's entries.

    One that is not `definite` is pivoted within each front's own block. `log_determinant` is that
    of the absolute value, and `n_negative` counts the negative eigenvalues.
    """

    def __init__(self, dissection: Dissection, values: Floats, definite: bool = True) -> None:
        self._dissection = dissection
        cells = np.bincount(dissection.places, values, dissection.cells).astype(float, copy=False)
        eliminate = _cholesky if definite else _bunch_kaufman
        pivots = np.empty(dissection.size)
        self._steps: list[tuple[Front, Floats, Floats, int]] = []
        pending: dict[Front, tuple[Floats, Floats]] = {}

        def opened(front: Front) -> tuple[Floats, Floats]:
            return front.panel(cells), np.zeros((len(front.later),) * 2)

        for front in dissection.fronts:
            panel, update = pending.pop(front, None) or opened(front)
            root, coupling = panel[: panel.shape[1]], panel[panel.shape[1] :]
            pivots[front.own], negative = eliminate(root, coupling, update)
            self._steps.append((front, root, coupling, negative))
            if parent := front.parent:
                if parent not in pending:
                    pending[parent] = opened(parent)
                front.scatter.add(update, pending[parent])
        self.log_determinant = 2 * float(np.log(pivots).sum())
        if not np.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("The matrix is not finite.")
        self.n_negative = sum(negative for *_, negative in self._steps)

    def solve(self, columns: Floats) -> Floats:
        x = np.asarray(columns, dtype=float).take(self._dissection.order, axis=0)
        for front, root, coupling, negative in self._steps:
            y = x[front.own] = root @ x[front.own]
            if negative:
                y[:negative] *= -1
            x[front.later] -= coupling @ y
        for front, root, coupling, negative in reversed(self._steps):
            y = x[front.own] - coupling.T @ x.take(front.later, axis=0)
            if negative:
                y[:negative] *= -1
            x[front.own] = root.T @ y
        return x.take(self._dissection.turn, axis=0)

    def inverse_entries(self) -> Floats:
        """The inverse at each of the dissection's entries."""
        return self._inverse[self._dissection.places]

    def inverse_at(self, rows: Indices, columns: Indices) -> Floats:
        """The inverse at any pairs, or NaN for those outside the factor's pattern."""
        return self._inverse[self._dissection.locate(rows, columns)]

    @cached_property
    def _inverse(self) -> Floats:
        cells = np.full(self._dissection.cells + 1, np.nan)
        for front, panel in self._inverse_panels():
            cells[front.cells] = panel.ravel()
        return cells

    def _inverse_panels(self) -> Iterator[tuple[Front, Floats]]:
        eldest = {front.parent: front for front in reversed(self._dissection.fronts)}
        inverses: dict[Front, tuple[Floats, Floats]] = {}
        for front, root, coupling, negative in reversed(self._steps):
            m, n = coupling.shape
            panel, later, signed = np.empty((n + m, n)), np.empty((m, m)), root.copy()
            signed[:negative] *= -1
            np.matmul(root.T, signed, out=panel[:n])
            if parent := front.parent:
                front.scatter.gather(inverses[parent], later)
                if eldest[parent] is front:
                    del inverses[parent]
                multipliers = coupling @ signed
                blas.dsymm(-1.0, later.T, multipliers.T, 0.0, panel[n:].T, side=1, overwrite_c=True)
                panel[:n] -= multipliers.T @ panel[n:]
            if front in eldest:
                inverses[front] = panel, later
            yield front, panel


def _cholesky(block: Floats, coupling: Floats, update: Floats) -> tuple[Floats, int]:
    if lapack.dpotrf(block.T, overwrite_a=True)[1]:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    pivots = block.diagonal().copy()
    lapack.dtrtri(block.T, overwrite_c=True)
    if len(coupling):
        blas.dtrmm(1.0, block.T, coupling.T, trans_a=True, overwrite_b=True)
        blas.dsyrk(-1.0, coupling.T, 1.0, update.T, trans=True, overwrite_c=True)
    return pivots, 0


def _bunch_kaufman(block: Floats, coupling: Floats, update: Floats) -> tuple[Floats, int]:
    n = len(block)
    packed, swaps, singular = lapack.dsytrf(block, lower=True, lwork=32 * n)
    if singular:
        raise np.linalg.LinAlgError("The system is singular to working precision.")
    lower, beside, _ = lapack.dsyconv(packed, swaps, lower=True, overwrite_a=True)
    values = lower.diagonal().copy()
    root = np.tril(lapack.dtrtri(lower, lower=True, unitdiag=True, overwrite_c=True)[0], -1)
    root.flat[:: n + 1] = 1
    i = np.flatnonzero(swaps < 0)[::2]
    swaps = np.abs(swaps) - 1
    swaps[i] = i
    if len(i):
        a, b, c = values[i], beside[i], values[i + 1]
        half = (c - a) / 2
        tangent = b / (half + np.copysign(np.hypot(half, b), half))
        values[i], values[i + 1] = a - tangent * b, c + tangent * b
        cosine = 1 / np.hypot(1, tangent)[:, None]
        sine, upper, under = tangent[:, None] * cosine, root[i], root[i + 1]
        root[i], root[i + 1] = cosine * upper - sine * under, sine * upper + cosine * under
    by_sign, negative = np.argsort(values), int(np.count_nonzero(values < 0))
    pivots = np.sqrt(np.abs(values[by_sign]))
    np.divide(root[by_sign], pivots[:, None], out=block)
    lapack.dlaswp(block.T, swaps, inc=-1, overwrite_a=True)
    if len(coupling):
        scaled = block @ coupling.T
        coupling[:] = scaled.T
        for sign, rows in (1.0, scaled[:negative]), (-1.0, scaled[negative:]):
            if len(rows):
                blas.dsyrk(sign, rows.T, 1.0, update.T, overwrite_c=True)
    return pivots, negative
