"""The loops of scatter.py, compiled. Import this lazily: Numba is slow to load, and may be absent.

Indices are unsigned, which spares each access a test for a negative one.
"""

import numpy as np
from numba import njit

from stpde.arrays import Floats, Indices


@njit(cache=True)
def add(square: Floats, own: Indices, later: Indices, panel: Floats, c: Floats, n: int) -> None:
    k = len(own)
    for i in range(k):
        _add_row(square[i, i:k], own[i:], panel[n * own[i] :])
        _add_row(square[i, k:], later, panel[n * n + len(c) * own[i] :])
    for i in range(len(later)):
        _add_row(square[k + i, k + i :], later[i:], c[later[i]])


@njit(cache=True)
def gather(own: Indices, later: Indices, panel: Floats, c: Floats, n: int) -> Floats:
    k, size = len(own), len(own) + len(later)
    square = np.empty((size, size))
    for i in range(k):
        _gather_row(square[i, i:k], own[i:], panel[n * own[i] :])
        _gather_row(square[i, k:], later, panel[n * n + len(c) * own[i] :])
    for i in range(len(later)):
        _gather_row(square[k + i, k + i :], later[i:], c[later[i]])
    return square


@njit(inline="always")
def _add_row(values: Floats, places: Indices, row: Floats) -> None:
    for j in range(len(places)):
        row[places[j]] += values[j]


@njit(inline="always")
def _gather_row(values: Floats, places: Indices, row: Floats) -> None:
    for j in range(len(places)):
        values[j] = row[places[j]]
