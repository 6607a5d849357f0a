"""The choice of a single λ, when each trial costs a factorisation and gives no gradient."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from stpde.inference.optimiser import TOLERANCE

# How far, in log λ, a search may go downhill beyond the range that is scanned.
REACH = np.log(1e7)
# A smaller gain from a whole stride is no gain: near interpolation it would soon be rounding.
FLAT = 0.01


def best_log_lambda(
    score: Callable[[float], float], low: float, high: float, spacing: float, precision: float
) -> tuple[float, int]:
    """The lowest point, and whether the score ran flat towards small (-1) or large (1) λ."""
    score = cache(score)
    count = max(int(np.ceil((high - low) / spacing)), 2)
    stride = (high - low) / count

    def at(step: int) -> float:
        return score(high - stride * step)

    best = min(range(count + 1), key=at)
    for edge, outward in [(0, -1), (count, 1)]:
        while best == edge:
            gain = at(best) - at(best + outward)
            if gain < -TOLERANCE:
                break
            best = edge = best + outward * bool(gain > 0)
            if not gain > FLAT or stride * max(-best, best - count) > REACH:
                return high - stride * best, -outward
    if not at(best - 1) > at(best) < at(best + 1):
        return high - stride * best, 0
    # Brent's tolerance is relative, so the steps are counted from far away.
    origin = 1000
    found = minimize_scalar(
        lambda step: score(high - stride * (step - origin)),
        bracket=tuple(origin + best + np.array([-1, 0, 1])),
        options={"xtol": precision / stride / origin},
    )
    return high - stride * (found.x - origin), 0
