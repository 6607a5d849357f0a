"""One variable of a raster, in whatever format, while its file is open."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stpde.arrays import Floats


class Surface(NamedTuple):
    """A position along an axis counts cells, and is whole at their centres."""

    name: str
    crs: str | None
    bounds: tuple[float, float, float, float]  # west, south, east, north
    shape: tuple[int, int]  # rows and columns
    locate: Callable[[Floats], Floats]  # from rows of x and y to rows of those two positions
    read: Callable[[int, slice, slice], Floats]  # a window at one of the times, with NaN for none
    times: NDArray[Any] | None = None  # numbers or dates


def positions(centres: Floats, values: Floats) -> Floats:
    """Among centres that rise or fall, evenly or not. Beyond the outer cells they are infinite."""
    order = np.argsort(centres)
    rising, steps = centres[order], order.astype(float)
    margins = np.diff(rising)[[0, -1]] * (0.5 + 1e-9)
    edges = np.r_[rising[0] - margins[0], rising, rising[-1] + margins[1]]
    return np.interp(values, edges, np.pad(steps, 1, mode="edge"), -np.inf, np.inf)
