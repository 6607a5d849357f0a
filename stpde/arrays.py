"""The array types, and the slicing that keeps work on them in bounded memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

MAX_ROWS = 10_000_000
CHUNK_CELLS = 4_000_000


def chunks(n_rows: int, cells_per_row: int, most_rows: int = CHUNK_CELLS) -> Iterator[slice]:
    """Slices of the rows, each short enough that its work arrays take some tens of MB."""
    step = min(max(CHUNK_CELLS // max(cells_per_row, 1), 1), most_rows)
    for start in range(0, n_rows, step):
        yield slice(start, min(start + step, n_rows))


def distinct_sites(points: Floats) -> tuple[Floats, Indices]:
    """The distinct (x, y) pairs, and for each row the index of its own."""
    sites, index = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    return np.column_stack([sites.real, sites.imag]), index
