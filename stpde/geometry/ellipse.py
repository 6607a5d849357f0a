"""Anisotropy as a matrix K of determinant one, and as an ellipse.

K = exp([[a, b], [b, −a]]) covers them all, with no periodic angle and no singularity at the
circle. The length of (a, b) is the log of the axis ratio, and its direction is twice the angle.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import expm, expm_frechet

from stpde.arrays import Floats

# Searches keep a and b within the log of this.
MOST_AXIS_RATIO = 30
GENERATORS = np.array([[[1.0, 0], [0, -1]], [[0, 1], [1, 0]]])


class Ellipse(NamedTuple):
    """The long axis's angle from the x axis, anticlockwise in [0, π), and long over short."""

    angle: float
    axis_ratio: float

    @classmethod
    def of(cls, matrix: Floats) -> Self:
        """The ellipse whose axes are the square roots of the eigenvalues. A circle has angle 0."""
        least, most = np.linalg.eigvalsh(matrix)
        angle = np.arctan2(2 * matrix[0, 1], matrix[0, 0] - matrix[1, 1]) / 2
        # A tiny negative angle would round to π itself.
        return cls(float(angle % np.pi % np.pi), float(np.sqrt(most / least)))

    @property
    def shape(self) -> Floats:
        """The (a, b) of its matrix."""
        return np.log(self.axis_ratio) * np.array([np.cos(2 * self.angle), np.sin(2 * self.angle)])


def unit_matrix(shape: Floats) -> Floats:
    """K, from (a, b)."""
    return expm(np.tensordot(shape, GENERATORS, 1))


def unit_matrix_derivatives(shape: Floats) -> Floats:
    """The derivatives of K with respect to a and to b."""
    exponent = np.tensordot(shape, GENERATORS, 1)
    return np.array([expm_frechet(exponent, change, compute_expm=False) for change in GENERATORS])


def starting_shapes() -> Floats:
    """For a search to try first: the circle, and an axis ratio of 6 at every 18°."""
    shapes = np.r_[0, np.log(6) * np.exp(2j * np.pi * np.arange(10) / 10)]
    return np.column_stack([shapes.real, shapes.imag])


def angle_between(first: Floats, second: Floats) -> Floats:
    """The angle between two axes, from 0 to π/2."""
    return np.abs((first - second + np.pi / 2) % np.pi - np.pi / 2)
