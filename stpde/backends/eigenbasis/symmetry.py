"""Halving a problem that reads the same backwards in time, as any full, regular panel does.

The sums and the differences of mirrored rows are then independent under the penalty, and two
factorisations of half the size cost a quarter as much.
"""

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices


def find_mirror(site: Indices, times: Floats, weights: Floats, knots: Floats) -> Indices | None:
    """For each row, the one at its site and weight but the opposite time; None if any lacks it."""
    span = knots[-1] - knots[0]
    mirror = np.empty(len(site), dtype=np.intp)
    mirror[np.lexsort((times, site))] = np.lexsort((-times, site))
    misfit = np.r_[
        (times - knots[0]) - (knots[-1] - times[mirror]),
        (knots - knots[0]) - (knots[-1] - knots[::-1]),
    ]
    paired = np.array_equal(mirror[mirror], np.arange(len(site)))
    if paired and np.abs(misfit).max() < 1e-13 * span and np.array_equal(weights, weights[mirror]):
        return mirror
    return None


def independent_parts(
    site: Indices, mirror: Indices | None
) -> list[tuple[sparse.csr_array, Indices]]:
    """Blocks of an orthogonal transform of the rows, each with its new rows' sites in order."""
    order = np.argsort(site, kind="stable")
    identity = sparse.eye_array(len(site), format="csr")
    if mirror is None:
        return [(identity[order], site[order])]
    even, odd = order[order <= mirror[order]], order[order < mirror[order]]
    even_scale = sparse.diags_array(np.where(even == mirror[even], 0.5, np.sqrt(0.5)))
    sums = even_scale @ (identity[even] + identity[mirror[even]])
    differences = np.sqrt(0.5) * (identity[odd] - identity[mirror[odd]])
    return [part for part in [(sums, site[even]), (differences, site[odd])] if len(part[1])]
