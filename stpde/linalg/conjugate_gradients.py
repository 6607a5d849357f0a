"""Preconditioned conjugate gradients, for several right-hand sides in step.

SciPy's takes one at a time, and would read the preconditioner's large factor once for each.
"""

from collections.abc import Callable

import numpy as np

from stpde.arrays import Floats

LOOK_BACK = 4


def conjugate_gradients(
    matvec: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    loads: Floats,
    x: Floats,
    tolerances: Floats,
    most_steps: int,
) -> bool:
    """Improve each row of x in place, and say whether all reached their tolerances.

    A tolerance is on the error's e'He. What the last few steps gained stands in for it.
    """
    residuals = loads - matvec(x) if x.any() else loads.copy()
    directions = precondition(residuals)
    sizes = np.einsum("pi,pi->p", residuals, directions)
    rows, gains = np.arange(len(x)), np.full((LOOK_BACK, len(x)), np.inf)
    for step in range(most_steps + 1):
        # A residual far below the tolerance needs no track record.
        going = ~(np.minimum(gains.sum(axis=0) + sizes, 1e8 * sizes) <= tolerances[rows])
        if not going.all():
            rows, sizes, gains = rows[going], sizes[going], gains[:, going]
            residuals, directions = residuals[going], directions[going]
        if not len(rows) or step == most_steps or not np.isfinite(sizes).all():
            break
        images = matvec(directions)
        lengths = sizes / np.einsum("pi,pi->p", directions, images)
        gains[step % LOOK_BACK] = lengths * sizes
        x[rows] += lengths[:, None] * directions
        residuals -= lengths[:, None] * images
        improved = precondition(residuals)
        previous, sizes = sizes, np.einsum("pi,pi->p", residuals, improved)
        directions = improved + (sizes / previous)[:, None] * directions
    return not len(rows)
