"""The choice of λ from slopes alone, since an iterative solver gives no determinant.

The score's slope is the difference of two pulls. The log of their ratio is nearly linear in
log λ, and unlike the slope does not fade towards the ends, so Broyden's method needs few steps.
"""

from collections.abc import Callable

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.errors import ConvergenceError
from stpde.inference.optimiser import LONGEST_STEP
from stpde.solvers.two_level.slopes import Pulls

PRECISION = 0.02  # in log λ
FLAT = 0.05  # a pull this weak moves the edf by next to nothing
MOST_STEPS = 60


def balance(
    pulls_at: Callable[[Floats], Pulls], start: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Indices]:
    """The log λ where the pulls are equal, and which of them ran to an end (-1 or 1) instead."""
    x, reach = start.clip(lower, upper), np.full(len(start), LONGEST_STEP)
    jacobian, step, before = np.eye(len(x)) / 2, np.zeros(len(x)), np.zeros(len(x))
    for _ in range(MOST_STEPS):
        down, up, room = pulls_at(x)
        least = np.maximum(lower, x - room)
        floor = 1e-3 * np.maximum(np.abs(down), np.abs(up)) + 1e-300
        excess = np.log(np.maximum(down, floor) / np.maximum(up, floor))
        if step.any():
            jacobian += np.outer(excess - before - jacobian @ step, step) / (step @ step)
        side = np.where(excess > 0, -1, 1)
        is_flat = (np.maximum(down, up) < FLAT) & (side * (x - start) >= 0)
        ended = is_flat | (x == np.where(side > 0, upper, least))
        free = np.flatnonzero(~ended)
        block = jacobian[np.ix_(free, free)]
        if not (np.linalg.eigvals(block).real > 1e-3).all():  # it would not head for a minimum
            block = np.diag(block.diagonal().clip(min=0.1))
            jacobian[np.ix_(free, free)] = block
        wanted = np.zeros(len(x))
        wanted[free] = -np.linalg.solve(block, excess[free])
        # A λ that turns back has passed its balance, so its steps must shorten.
        reach = np.where(
            wanted * step < 0,
            np.minimum(reach, np.abs(step).clip(min=0.3 * reach)) * 0.7,
            1.3 * reach,
        )
        reach = reach.clip(max=LONGEST_STEP)
        step = (x + wanted.clip(-reach, reach)).clip(least, upper) - x
        x, before = x + step, excess
        if np.abs(step).max() < PRECISION:
            return x, side * (ended & (lower < upper))
    raise ConvergenceError(f"The search for the smoothing did not settle in {MOST_STEPS} steps.")
