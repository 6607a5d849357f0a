"""Kriging in the plane: four models, each isotropic or with geometric anisotropy."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from competitors.method import Method, Sample, effect_estimates
from competitors.parts.correlation import EXPONENTIAL, GAUSSIAN, MATERN, SPHERICAL, Correlation
from competitors.parts.covariance import (
    Covariance,
    fit_by_likelihood,
    fit_to_variogram,
    with_enough_nugget,
)
from competitors.parts.kriging import solve_kriging
from competitors.parts.variogram import PairBins, detrended
from stpde.arrays import Floats, chunks
from stpde.geometry.ellipse import Ellipse


class Kriging(Method):
    """Predicts the field without its nugget. Covariates are a drift."""

    in_space_time = False
    max_rows = 10_000  # its covariance is dense
    correlation: ClassVar[Correlation]

    @abstractmethod
    def fit_covariance(self, sample: Sample) -> Covariance:
        """Estimate the covariance."""

    def decline(self, sample: Sample) -> str | None:
        return "a constant response has no covariance" if np.ptp(sample.y) == 0 else None

    def fit(self, sample: Sample) -> None:
        self.krige(sample, self.fit_covariance(sample))

    def krige(self, sample: Sample, model: Covariance) -> None:
        """Fit with a given covariance."""
        self.model, self._sites = model, model.whiten(sample.points)
        signal = model.signal(sample.points)
        self._kriging = solve_kriging(signal, model.nugget, sample.covariates, sample.y)

    def predict(self, X: Floats) -> Floats:
        points, field = self.model.whiten(X[:, :2]), np.empty(len(X))
        # Chunks that fit the processor's cache are twice as fast.
        for rows in chunks(len(X), len(self._sites), most_rows=100):
            field[rows] = (
                self.model.correlation(cdist(points[rows], self._sites)) @ self._kriging.weights
            )
        return self._kriging.trend(X[:, 2:]) + self.model.sill * field

    def predict_se(self, X: Floats) -> Floats:
        model = self.model
        cross = model.sill * model.correlation(cdist(model.whiten(X[:, :2]), self._sites))
        return self._kriging.se(model.sill, cross, X[:, 2:])

    def noise_variance(self) -> float:
        return float(self.model.nugget)

    def estimates(self) -> dict[str, float]:
        return effect_estimates(self._kriging.drift[1:], self._kriging.drift_se[1:])


class Isotropic(Kriging):
    """Isotropic kriging, fitted to the empirical variogram."""

    def fit_covariance(self, sample: Sample) -> Covariance:
        residuals = detrended(sample)
        model = fit_to_variogram(self.correlation, PairBins(sample.points).variogram(residuals))
        return with_enough_nugget(model, sample.points, residuals)


class Anisotropic(Kriging):
    """Kriging with geometric anisotropy, fitted by maximum likelihood."""

    max_rows = 3_000  # each trial factorises the covariance

    def fit_covariance(self, sample: Sample) -> Covariance:
        return fit_by_likelihood(self.correlation, sample.points, sample.covariates, sample.y)

    def estimates(self) -> dict[str, float]:
        return super().estimates() | Ellipse.of(self.model.ranges)._asdict()


class IsotropicMatern(Isotropic):
    name, correlation = "krig_matern", MATERN


class IsotropicGaussian(Isotropic):
    name, correlation = "krig_gaussian", GAUSSIAN


class IsotropicSpherical(Isotropic):
    name, correlation = "krig_spherical", SPHERICAL


class IsotropicExponential(Isotropic):
    name, correlation = "krig_exponential", EXPONENTIAL


class AnisotropicMatern(Anisotropic):
    name, correlation = "krig_aniso_matern", MATERN


class AnisotropicGaussian(Anisotropic):
    name, correlation = "krig_aniso_gaussian", GAUSSIAN


class AnisotropicSpherical(Anisotropic):
    name, correlation = "krig_aniso_spherical", SPHERICAL


class AnisotropicExponential(Anisotropic):
    name, correlation = "krig_aniso_exponential", EXPONENTIAL
