"""A multifrontal factorisation that also gives the inverse's entries on its own pattern.

Those entries are the exact edf and standard errors, and SuperLU does not offer them. They follow
from a sweep back down the elimination tree (Takahashi's equations).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from stpde.arrays import CHUNK_CELLS, Floats, Indices
from stpde.linalg.dissection import Dissection, Front
from stpde.linalg.pivots import Cholesky, PivotedLU


class FrontalFactor:
    """The matrix with these values at the dissection's entries.

    One that is not `definite` is pivoted within each front's own block. `log_determinant` is that
    of the absolute value.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the matrix is not positive definite as claimed, or a front's block is singular.
    """

    def __init__(self, dissection: Dissection, values: Floats, definite: bool = True) -> None:
        self._dissection, self._definite = dissection, definite
        kind = Cholesky if definite else PivotedLU
        self._steps: list[tuple[Front, Cholesky | PivotedLU]] = []
        self._inverse: Floats | None = None
        cells = np.bincount(dissection.places, values, dissection.cells).astype(float, copy=False)
        fronts, updates = dissection.fronts, dict[int, Floats]()
        for number, front in enumerate(fronts):
            update = updates.pop(number) if front.children else front.zero_update()
            self._steps.append((front, kind(*front.blocks(cells[front.cells]), update)))
            if (parent := front.parent) is not None:
                # Added at once, or thousands of siblings would each hold an update.
                if parent not in updates:
                    updates[parent] = fronts[parent].zero_update()
                front.scatter.add(update, cells[fronts[parent].cells], updates[parent])
        self.log_determinant = kind.power * float(np.log(np.abs(cells[dissection.diagonal])).sum())
        if not np.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("The matrix is not finite.")

    @cached_property
    def n_negative(self) -> int:
        """The number of negative eigenvalues."""
        return sum(pivot.n_negative() for _, pivot in self._steps)

    def solve(self, columns: Floats) -> Floats:
        """The inverse times a vector or a matrix."""
        return self._substitute(columns, forward=True)

    def solve_root(self, noise: Floats) -> Floats:
        """R⁻¹ @ noise, where the matrix is R'R: white noise gets the inverse as its covariance."""
        if not self._definite:
            raise ValueError("Only a definite factor has a root.")
        return self._substitute(noise, forward=False)

    def inverse_entries(self) -> Floats:
        """The inverse at each of the dissection's entries. A large one is not kept."""
        dissection = self._dissection
        if self._inverse is not None or dissection.cells <= CHUNK_CELLS:
            return self._kept_inverse()[dissection.places]
        entries = np.empty(len(dissection.places))
        panels = self._inverse_panels()
        for some, (front, panel) in zip(reversed(dissection.entries), panels, strict=True):
            entries[some] = panel[dissection.places[some] - front.cells.start]
        return entries

    def inverse_at(self, rows: Indices, columns: Indices) -> Floats:
        """The inverse at any pairs, or NaN for those outside the factor's pattern."""
        return self._kept_inverse()[self._dissection.locate(rows, columns)]

    def _substitute(self, columns: Floats, forward: bool) -> Floats:
        if len(columns) != self._dissection.size:
            raise ValueError(f"Expected {self._dissection.size} rows, but got {len(columns)}.")
        if not columns.size:
            return np.zeros(columns.shape)
        x = columns.reshape(len(columns), -1)[self._dissection.order]
        x = np.ascontiguousarray(x, dtype=float)  # or BLAS would work on copies
        if forward:
            for front, pivot in self._steps:
                x[front.later] = x.take(front.later, 0) - pivot.forward(x[front.own])
        for front, pivot in reversed(self._steps):
            pivot.backward(x[front.own], x.take(front.later, 0))
        return x.take(self._dissection.turn, 0).reshape(columns.shape)

    def _kept_inverse(self) -> Floats:
        if self._inverse is None:
            cells = np.empty(self._dissection.cells + 1)
            cells[-1] = np.nan  # for the pairs that have no cell
            for front, panel in self._inverse_panels():
                cells[front.cells] = panel
            self._inverse = cells
        return self._inverse

    def _inverse_panels(self) -> Iterator[tuple[Front, Floats]]:
        inherited: dict[int, tuple[Floats, Floats]] = {}
        for number, (front, pivot) in reversed(list(enumerate(self._steps))):
            panel = np.empty(front.cells.stop - front.cells.start)
            later: Floats = np.empty((0, 0))
            block, coupling = front.blocks(panel)
            multipliers = pivot.invert(block).T
            if front.parent is not None:
                later = front.scatter.gather(*inherited.pop(number))
                blas.dsymm(-1.0, later.T, multipliers, 0.0, coupling.T, lower=1, overwrite_c=1)
                blas.dsyr2k(-0.5, multipliers, coupling.T, 1.0, block.T, 1, 1, overwrite_c=1)
            for child in front.children:
                inherited[child] = panel, later
            yield front, panel
