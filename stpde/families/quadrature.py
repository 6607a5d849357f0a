"""Many integrals at once, of smooth functions that each have one narrow feature."""

import numpy as np

from stpde.arrays import Floats, Indices, chunks
from stpde.families.quantiles import RowFunction

FIRST_INTERVALS = 10
MAX_INTERVALS = 2048
CELLS_PER_NODE = 20


def integrate(
    function: RowFunction,
    limits: tuple[Floats, Floats],
    centre: Floats,
    width: Floats,
    tolerance: Floats,
) -> Floats:
    """Each row's integral of a function that vanishes at the limits and has a feature at `centre`.

    The trapezoidal rule is applied in t, where u = centre + width·sinh(t), so that the nodes are
    dense in the feature and thin out geometrically. It converges exponentially: once halving the
    step changes the sum by less than the tolerance, the error is nearer its square.
    """
    first, last = np.arcsinh((np.array(limits) - centre) / width)

    def mean_at(shares: Floats, rows: Indices) -> Floats:
        t = first[rows, None] + (last - first)[rows, None] * shares
        u = centre[rows, None] + width[rows, None] * np.sinh(t)
        heights = function(u.ravel(), rows.repeat(len(shares))).reshape(u.shape)
        return (heights * np.cosh(t)).mean(axis=1) * (width * (last - first))[rows]

    rows, n = np.arange(len(centre)), FIRST_INTERVALS
    total = mean_at(np.arange(1, n) / n, rows) * (n - 1) / n
    while len(rows) and n < MAX_INTERVALS:
        midpoints = (np.arange(n) + 0.5) / n
        parts = [mean_at(midpoints, rows[part]) for part in chunks(len(rows), n * CELLS_PER_NODE)]
        change = (np.concatenate(parts) - total[rows]) / 2
        total[rows] += change
        rows, n = rows[np.abs(change) > tolerance[rows]], 2 * n
    return total
