"""A rectangle with a long, thin hole, and fields that jump across it.

Bernardi's thesis shows its field only as a picture. These formulas have its size, range and jump.
"""

import numpy as np
import shapely

from stpde.arrays import Floats


def slit_rectangle() -> shapely.Polygon:
    return shapely.box(0, 0, 8, 4) - shapely.box(1, 1.9, 7, 2.1)


def ridges_with_a_jump(points: Floats) -> Floats:
    x, y = points.T
    jump = np.sign(y - 2) * np.sin(np.pi * (x - 1) / 6) ** 2 * ((x > 1) & (x < 7))
    return (np.cos(np.pi * (y - x / 8)) + jump) / 2


def blend_around_slit(points: Floats, above: Floats, below: Floats) -> Floats:
    """One field on each side of the slit, mixed around its ends with the variance kept."""
    x, y = points.T
    # The mix follows the bearing from a point just inside each end, so it is smooth outside.
    bearing = np.arctan2(y - 2, (np.abs(x - 4) - 2.5).clip(min=0))
    mix = np.pi / 4 * (1 + np.sin(bearing))
    return np.sin(mix) * above + np.cos(mix) * below
