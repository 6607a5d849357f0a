"""Numerical derivatives of a log density whose scale is not known."""

from collections.abc import Callable

import numpy as np

from stpde.arrays import Floats

# Central differences of orders one to four, on seven points.
STENCILS = np.array(
    [
        np.array([-1, 9, -45, 0, 45, -9, 1]) / 60,
        np.array([2, -27, 270, -490, 270, -27, 2]) / 180,
        np.array([1, -8, 13, 0, -13, 8, -1]) / 8,
        np.array([-1, 12, -39, 56, -39, 12, -1]) / 6,
    ]
)
FIRST_STEP = 0.03
MAX_REDUCTIONS = 30


def three_derivatives(function: Callable[[Floats], Floats], x: Floats, scale: Floats) -> Floats:
    """The first three derivatives of an elementwise function, as the rows of an array.

    Each element's step shrinks from a share of `scale` until the function is nearly cubic over it.
    """
    step = FIRST_STEP * scale
    for _ in range(MAX_REDUCTIONS):
        step = (x + step) - x  # so that it is exact in floating point
        values = np.array([function(x + k * step) for k in range(-3, 4)])
        differences = STENCILS @ (values - values[3])
        second, third, fourth = np.abs(differences[1:])
        rounding = 1e-11 * (1 + np.abs(values[3]))
        smooth = fourth <= 2e-3 * (second + third) + rounding
        derivatives = differences[:3] / [step, step**2, step**3]
        if (done := smooth | ~np.isfinite(values[3])).all():
            break
        step = np.where(done, step, step / 3)
    return derivatives
