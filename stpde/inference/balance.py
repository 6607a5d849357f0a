"""The choice of λ from gradients alone, for the back end that has no determinant.

A criterion's gradient is that of the misfit, which rises with λ, plus that of the complexity, which
falls. The log of their ratio is nearly linear in log λ, and unlike their sum does not fade towards
the ends, so Broyden's method finds its root in a few steps.
"""

from collections.abc import Callable

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.errors import ConvergenceError
from stpde.inference.criteria import LEAST_RESIDUAL_SHARE, Criterion
from stpde.inference.optimiser import LONGEST_STEP

PRECISION = 0.02  # in log λ
FLAT = 0.05  # a gradient this weak moves the edf by next to nothing
MOST_STEPS = 60


def _longest_fall(fit: Criterion) -> float:
    """GCV may fall all the way to interpolation, where iteration crawls and probes cannot tell
    n − edf. The edf's share grows by about a tenth for each unit of log λ.
    """
    room = 10 * (1 - LEAST_RESIDUAL_SHARE - fit.edf / len(fit.mode.eta))
    return np.inf if fit.name != "gcv" else room if room > 0.2 else 0


def balance(
    fit_at: Callable[[Floats], Criterion], start: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Indices]:
    """The log λ where the gradient vanishes, and which of them ran to a bound (-1 or 1) instead."""
    x, reach = start.clip(lower, upper), np.full(len(start), LONGEST_STEP)
    jacobian, step, before = np.eye(len(x)) / 2, np.zeros(len(x)), np.zeros(len(x))
    for _ in range(MOST_STEPS):
        fit = fit_at(x)
        misfit, complexity = fit.parts_in_log_lambdas * [[1], [-1]]
        least = np.maximum(lower, x - _longest_fall(fit))
        floor = 1e-3 * np.maximum(np.abs(misfit), np.abs(complexity)) + 1e-300
        excess = np.log(np.maximum(misfit, floor) / np.maximum(complexity, floor))
        if step.any():
            jacobian += np.outer(excess - before - jacobian @ step, step) / (step @ step)
        side = np.where(excess > 0, -1, 1)
        is_flat = (np.maximum(misfit, complexity) < FLAT) & (side * (x - start) >= 0)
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
