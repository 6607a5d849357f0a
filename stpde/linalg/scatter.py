"""Moves a front's update into its parent (extend-add), and the parent's inverse back.

A front [[A, B], [B', C]] is held as its panel, which is A and then B, and as C. All are stored by
rows, and only the upper triangles of A and C are used.
"""

from functools import cache, cached_property
from importlib import import_module
from types import ModuleType

import numpy as np
from scipy.linalg import lapack

from stpde.arrays import Floats, Indices


@cache
def kernels() -> ModuleType | None:
    try:
        return import_module("stpde.linalg.kernels")
    except (ImportError, RuntimeError):  # no Numba, or nowhere to cache what it compiles
        return None


class Scatter:
    """For increasing `places` in a front with n unknowns of its own and m later ones.

    Unless `compiled`, the cell of every pair is stored: slices over contiguous runs take several
    times as long. Both ways give the same numbers.
    """

    def __init__(self, places: Indices, n: int, m: int, compiled: bool) -> None:
        split, places = places.searchsorted(n), places.astype(np.uint32)
        self._own, self._later = places[:split], places[split:] - n
        self._n, self._m, self._compiled = n, m, compiled

    def add(self, square: Floats, panel: Floats, update: Floats) -> None:
        if self._compiled and (loops := kernels()):
            loops.add(square, self._own, self._later, panel, update, self._n)
        else:
            (in_panel, in_update), packed = self._cells, lapack.dtrttp(square.T, "L")[0]
            np.add.at(panel, in_panel, packed[: len(in_panel)])
            np.add.at(update.ravel(), in_update, packed[len(in_panel) :])

    def gather(self, panel: Floats, update: Floats) -> Floats:
        if self._compiled and (loops := kernels()):
            return loops.gather(self._own, self._later, panel, update, self._n)
        in_panel, in_update = self._cells
        packed = np.concatenate([panel.take(in_panel), update.take(in_update)])
        return lapack.dtpttr(len(self._own) + len(self._later), packed, "L")[0].T

    @cached_property
    def _cells(self) -> tuple[Indices, Indices]:
        """Made on first use, so that a factor's size can be known before it takes any memory."""
        n, m, split = self._n, self._m, len(self._own)
        small = np.min_scalar_type((n + m) ** 2)
        own, later = self._own.astype(small), self._later.astype(small)
        turn = np.arange(split + len(later), dtype=small)
        upper = turn[:, None] <= turn
        in_panel = np.hstack([n * own[:, None] + own, (n * n + m * own)[:, None] + later])
        return in_panel[upper[:split]], (m * later[:, None] + later)[upper[split:, split:]]
