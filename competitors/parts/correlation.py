"""The four classical correlation functions, of distance in units of the range."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import kv

from stpde.arrays import Floats

TABLE_SIZE = 2**16


class Correlation:
    """A function interpolated in a table up to `reach`, where it has died out.

    Bessel functions would otherwise take most of kriging's time. The error is under 1e-7.
    """

    def __init__(self, exact: Callable[[Floats], Floats], reach: float) -> None:
        self._exact, self._step = exact, reach / TABLE_SIZE

    def __call__(self, distance: Floats) -> Floats:
        values, rises = self._table
        position = np.minimum(distance * (1 / self._step), TABLE_SIZE)
        index = position.astype(np.intp)
        position -= index
        position *= rises[index]
        position += values[index]
        return position

    def derivative(self, distance: Floats) -> Floats:
        index = np.minimum(distance / self._step, TABLE_SIZE).astype(np.intp)
        return self._table[1][index] / self._step

    slope = derivative  # its released name

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        values = np.r_[1, self._exact(self._step * np.arange(1, TABLE_SIZE)), 0]
        return values, np.diff(values, append=0)


# Smoothness ν = 2, as in Bernardi's thesis, where it is also the truth. The argument is √(2ν) h.
MATERN = Correlation(lambda h: 2 * h**2 * kv(2, 2 * h), reach=13)
GAUSSIAN = Correlation(lambda h: np.exp(-(h**2)), reach=5)
SPHERICAL = Correlation(lambda h: 1 - 1.5 * h + 0.5 * h**3, reach=1)
EXPONENTIAL = Correlation(lambda h: np.exp(-h), reach=22)
