"""The Matérn correlation of any order, with its derivatives."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gamma, kv

from stpde.arrays import Floats, Indices

STEP = 0.04
LOG_DISTANCES = np.arange(-12, 3.4, STEP)  # in ranges; at the last, any order has died out
NUDGE = 1e-5


class Matern:
    """2^(1−ν) / Γ(ν) · z^ν K_ν(z) at z = √(2ν) h, for ν ≥ ½ and h in units of the range.

    It is a cubic spline in log h, which is cheap enough to rebuild at each trial of ν.
    """

    def __init__(self, order: float) -> None:
        orders = order * np.exp([0.0, NUDGE])[:, None]
        z = np.sqrt(2 * orders) * np.exp(LOG_DISTANCES)
        here, nudged = 2 ** (1 - orders) / gamma(orders) * z**orders * kv(orders, z)
        self._cubics = CubicSpline(LOG_DISTANCES, here).c
        self._by_order = (nudged - here) / NUDGE

    def __call__(self, distance: Floats) -> Floats:
        index, offset = _locate(distance)
        a, b, c, d = self._cubics.take(index, axis=1)
        return np.where(distance > 0, ((a * offset + b) * offset + c) * offset + d, 1)

    def derivatives(self, distance: Floats) -> tuple[Floats, Floats]:
        """The derivatives with respect to log h and to log ν."""
        index, offset = _locate(distance)
        a, b, c = self._cubics[:3].take(index, axis=1)
        by_distance = (3 * a * offset + 2 * b) * offset + c
        by_order = self._by_order[index] + np.diff(self._by_order)[index] * (offset / STEP)
        return by_distance * (distance > 0), by_order * (distance > 0)


def _locate(distance: Floats) -> tuple[Indices, Floats]:
    """The piece of the spline, and how far along it."""
    position = np.log(distance.clip(*np.exp(LOG_DISTANCES[[0, -2]]))) - LOG_DISTANCES[0]
    index = (position / STEP).astype(np.intp)
    return index, position - STEP * index
