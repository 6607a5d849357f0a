"""Matérn correlation between sites, in the plane or on the globe."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.spatial.distance import cdist

from stpde.arrays import Floats

EARTH_KM = 6371.0088
# With x = √(2ν) h / θ, the correlation and its derivative in log θ are e⁻ˣ times these polynomials.
CORRELATIONS = {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1.0, 1.0, 1 / 3]}
DERIVATIVES = {0.5: [0.0, 1.0], 1.5: [0.0, 0.0, 1.0], 2.5: [0.0, 0.0, 1 / 3, 1 / 3]}


class Matern(NamedTuple):
    """A family of correlations, of order `nu`, over planar sites or longitudes and latitudes."""

    nu: float
    geographic: bool

    def distances(self, sites: Floats, others: Floats) -> Floats:
        """In the plane's units, or in km.

        Only ν = ½ is positive definite in great-circle distance (Gneiting, 2013), so smoother
        fields take the chord.
        """
        if not self.geographic:
            return cdist(sites, others)
        chords = cdist(on_sphere(sites), on_sphere(others))
        return EARTH_KM * (2 * np.arcsin(np.minimum(chords / 2, 1)) if self.nu == 0.5 else chords)

    def correlation(self, distances: Floats, scale: float | Floats) -> Floats:
        x = distances * (np.sqrt(2 * self.nu) / scale)
        return polyval(x, CORRELATIONS[self.nu]) * np.exp(-x)

    def derivative(self, distances: Floats, scale: float) -> Floats:
        """The derivative of the correlation in the range, `scale`."""
        x = distances * (np.sqrt(2 * self.nu) / scale)
        return polyval(x, DERIVATIVES[self.nu]) * np.exp(-x) / scale

    def slope(self, distances: Floats, scale: float) -> Floats:
        """The released name of `derivative`."""
        return self.derivative(distances, scale)


def on_sphere(degrees: Floats) -> Floats:
    longitude, latitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
