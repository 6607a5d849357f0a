"""Numerical derivatives of a log density whose scale is not known."""

from collections.abc import Callable

import numpy as np

from stpde.arrays import Floats

# Central differences of orders 1, 2, 3, 5 and 6, on seven points.
STENCILS = np.array(
    [
        np.array([-1, 9, -45, 0, 45, -9, 1]) / 60,
        np.array([2, -27, 270, -490, 270, -27, 2]) / 180,
        np.array([1, -8, 13, 0, -13, 8, -1]) / 8,
        np.array([-1, 4, -5, 0, 5, -4, 1]) / 2,
        np.array([1, -6, 15, -20, 15, -6, 1]),
    ]
)
FIRST_STEP = 0.03
MAX_REDUCTIONS = 30


@np.errstate(over="ignore", invalid="ignore")  # a step that overflows is only shortened
def three_derivatives(function: Callable[[Floats], Floats], x: Floats, scale: Floats) -> Floats:
    """The first three derivatives of an elementwise function, as the rows of an array.

    Each element's step shrinks from a share of `scale` until the higher differences are as
    small, next to the lower, as those of exp at the first step.
    """
    step = FIRST_STEP * scale
    for _ in range(MAX_REDUCTIONS):
        step = (x + step) - x  # so that it is exact in floating point
        values = np.array([function(x + k * step) for k in range(-3, 4)])
        differences = STENCILS @ (values - values[3])
        second, third, fifth, sixth = np.abs(differences[1:])
        rounding = 1e-11 * (1 + np.abs(values[3]))
        smooth = fifth + sixth <= FIRST_STEP**3 * 1.1 * (second + third) + rounding
        derivatives = differences[:3] / [step, step**2, step**3]
        if (done := smooth | ~np.isfinite(values[3])).all():
            break
        step = np.where(done, step, step / 3)
    return derivatives
