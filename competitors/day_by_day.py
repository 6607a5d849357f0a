"""The usual practice with daily data, and a rival at any size: a map for each day on its own."""

from typing import ClassVar

import numpy as np

from competitors.kriging_spatial import IsotropicExponential, IsotropicSpherical
from competitors.method import Method, Sample
from stpde.arrays import Floats


class DayByDay(Method):
    """Isotropic kriging of each day alone."""

    in_space = False
    needs = ("daily",)
    planar: ClassVar[type[Method]]

    def fit(self, sample: Sample) -> None:
        self._fits = {day: self.planar() for day in np.unique(sample.X[:, 2])}
        for day, method in self._fits.items():
            rows = sample.X[:, 2] == day
            method.fit(Sample(sample.X[rows, :2], sample.y[rows], sample.domain, False, False))

    def predict(self, X: Floats) -> Floats:
        values = np.empty(len(X))
        for day in np.unique(X[:, 2]):
            rows = X[:, 2] == day
            values[rows] = self._fits[day].predict(X[rows, :2])
        return values


class ExponentialByDay(DayByDay):
    name, planar = "krig_exponential_by_day", IsotropicExponential


class SphericalByDay(DayByDay):
    name, planar = "krig_spherical_by_day", IsotropicSpherical
