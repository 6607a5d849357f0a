"""Normal equations that are banded in blocks, one for each spline in time, with a dense border.

A symmetric matrix of K × K blocks is held as panels of shape (K, (w + 1) m, m): each is a diagonal
block with the w blocks below it. Blocks beyond the matrix are zero.
"""

import numpy as np

from stpde.arrays import Floats
from stpde.linalg.dense import InverseRoot


class BlockBanded:
    """[[A, border], [border', corner]], factorised as L D L'. A's panels are overwritten.

    Its inverse is [[A⁻¹, 0], [0, 0]] + U U', with U = [`field_root`; `border_root`].
    """

    def __init__(self, panels: Floats, border: Floats, corner: Floats) -> None:
        count, height, size = panels.shape
        self._panels, self._size, self._width = panels, size, height // size - 1
        self.log_determinant = 0.0
        for j, panel in enumerate(panels):
            pivot = InverseRoot(panel[:size])
            self.log_determinant += pivot.log_determinant
            panel[:size] = pivot.inverse()
            below = panel[size : (count - j) * size]
            multipliers = below @ panel[:size]
            for d, top in enumerate(range(0, len(below), size), 1):
                panels[j + d, : len(below) - top] -= multipliers[top:] @ below[top : top + size].T
            below[:] = multipliers
        solved = self._solve_band(border)
        schur = InverseRoot(corner - border.T @ solved)
        self.log_determinant += schur.log_determinant
        self.border_root = schur.root.T
        self.field_root = -solved @ self.border_root

    def solve(self, field: Floats, border: Floats) -> tuple[Floats, Floats]:
        """The inverse times a vector, both in their two parts."""
        shared = field @ self.field_root + border @ self.border_root
        return self._solve_band(field) + self.field_root @ shared, self.border_root @ shared

    def band_inverse(self) -> Floats:
        """The panels of A⁻¹, by Takahashi's recursion."""
        size, reach = self._size, self._width * self._size
        if not reach:
            return self._panels
        inverse, window = np.empty_like(self._panels), np.zeros((reach, reach))
        for panel, column in zip(self._panels[::-1], inverse[::-1], strict=True):
            column[size:] = window @ -panel[size:]
            block = panel[:size] - panel[size:].T @ column[size:]
            column[:size] = (block + block.T) / 2  # any asymmetry would grow at every step
            window[size:, size:] = window[:-size, :-size]
            window[:, :size], window[:size] = column[:reach], column[:reach].T
        return inverse

    def _solve_band(self, values: Floats) -> Floats:
        size, reach = self._size, self._width * self._size
        x = np.concatenate([values, np.zeros((reach, *values.shape[1:]))])
        steps = [
            (panel, x[top : top + size], x[top + size : top + size + reach])
            for panel, top in zip(self._panels, range(0, len(values), size), strict=True)
        ]
        for panel, own, later in steps:
            product = panel @ own
            own[:] = product[:size]
            later -= product[size:]
        for panel, own, later in steps[::-1]:
            own -= panel[size:].T @ later
        return x[: len(values)]
