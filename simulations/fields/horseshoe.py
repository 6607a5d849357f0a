"""The C-shaped domain of Ramsay (2002), and the test fields on it."""

import numpy as np
from shapely import Polygon

from stpde.arrays import Floats

RADIUS = 0.5  # of the centre line's bend
INNER_RADIUS = 0.1
ARM_LENGTH = 3.0
POINTS_PER_ARC = 20


def horseshoe() -> Polygon:
    """Two arms joined by a bend, and closed by half discs."""
    half_width = RADIUS - INNER_RADIUS
    angles = np.linspace(-np.pi / 2, np.pi / 2, POINTS_PER_ARC)
    arc = np.column_stack([np.cos(angles), np.sin(angles)])  # the right half circle, upwards
    arcs = [
        -(RADIUS + half_width) * arc,
        [ARM_LENGTH, -RADIUS] + half_width * arc,
        -INNER_RADIUS * arc[::-1],
        [ARM_LENGTH, RADIUS] + half_width * arc,
    ]
    return Polygon(np.vstack(arcs))


def nonseparable_field(points: Floats) -> Floats:
    """The 2017 article's field, whose two arms oscillate at different rates."""
    x, y, t = points.T
    along, across = _centre_line_coordinates(x, y)
    # The article prints this condition with "and" where its authors computed with "or".
    flattened = (x < 0) & (x > -RADIUS) & (np.abs(y) <= INNER_RADIUS)
    weight = np.where(flattened, (y / INNER_RADIUS) ** 2, 1)
    return along * np.cos(np.where(y > 0, t, 2 * t)) + weight * across**2


def separable_field(points: Floats) -> Floats:
    """The 2015 report's field: Ramsay's, times a cosine in time."""
    x, y, t = points.T
    along, across = _centre_line_coordinates(x, y)
    return (along + across**2) * np.cos(t)


def _centre_line_coordinates(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    on_arm = np.where(y > 0, 1, -1) * (np.pi * RADIUS / 2 + x)
    along = np.where(x >= 0, on_arm, RADIUS * np.arctan2(y, -x))
    return along, np.hypot(np.minimum(x, 0), y) - RADIUS
