"""Space-time kriging with a separable covariance, fitted to the empirical variogram."""

from typing import ClassVar, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

from competitors.method import Method, Sample, effect_estimates
from competitors.parts.kriging import solve_kriging
from competitors.parts.variogram import PairBins, Variogram, detrended
from stpde.arrays import Floats, distinct_sites


class Separable(NamedTuple):
    """sill · exp(−(h / space_range)²) · exp(−u / time_range), and white noise of `nugget`."""

    sill: float
    space_range: float
    time_range: float
    nugget: float

    def in_space(self, distance: Floats) -> Floats:
        return self.sill * np.exp(-((distance / self.space_range) ** 2))

    def in_time(self, lag: Floats) -> Floats:
        return np.exp(-np.abs(lag) / self.time_range)

    def semivariance(self, distance: Floats, lag: Floats) -> Floats:
        return self.nugget + self.sill - self.in_space(distance) * self.in_time(lag)


class ExponentialSeparable(Separable):
    """sill · exp(−h / space_range) · exp(−u / time_range), and white noise of `nugget`."""

    def in_space(self, distance: Floats) -> Floats:
        return self.sill * np.exp(-distance / self.space_range)


def fit_separable(empirical: Variogram, family: type[Separable] = Separable) -> Separable:
    """Cressie's weighted least squares, from several starts."""
    distance, lag, semivariance, n_pairs = empirical
    units = np.array([semivariance.mean(), distance.max(), lag.max(), semivariance.mean()])

    def misfit(logs: Floats) -> Floats:
        model = family(*units * np.exp(logs))
        return np.sqrt(n_pairs) * (semivariance / model.semivariance(distance, lag) - 1)

    bounds = np.log([[1e-4, 1e-2, 1e-2, 1e-4], [1e2, 1e1, 1e3, 1e1]])
    starts = np.log([[1, 0.2, 1, 0.1], [1, 1, 1, 0.3], [2, 0.5, 5, 0.1]])
    best = min((least_squares(misfit, x, bounds=bounds) for x in starts), key=lambda r: r.cost)
    return family(*units * np.exp(best.x))


class SeparableKriging(Method):
    """The article's kriging: Gaussian in space and exponential in time. Covariates are a drift."""

    name = "krig_st"
    in_space = False
    max_rows = 10_000  # its covariance is dense
    family: ClassVar[type[Separable]] = Separable
    _bins: PairBins | None = None

    def fit(self, sample: Sample) -> None:
        if self._bins is None or not np.array_equal(self._bins.points, sample.points):
            self._bins = PairBins(sample.points)
        self.krige(sample, fit_separable(self._bins.variogram(detrended(sample)), self.family))

    def krige(self, sample: Sample, model: Separable) -> None:
        """Fit with a given covariance."""
        self.model, self._points = model, sample.points
        self._sites, site = distinct_sites(sample.X)
        self._times, time = np.unique(sample.X[:, 2], return_inverse=True)
        covariance = model.in_space(cdist(self._sites, self._sites))[site][:, site]
        covariance *= model.in_time(self._times[:, None] - self._times)[time][:, time]
        self._kriging = solve_kriging(covariance, model.nugget, sample.covariates, sample.y)
        self._weights = np.zeros((len(self._sites), len(self._times)))
        np.add.at(self._weights, (site, time), self._kriging.weights)

    def predict(self, X: Floats) -> Floats:
        sites, site = distinct_sites(X)
        by_time = self.model.in_space(cdist(sites, self._sites)) @ self._weights
        field = np.einsum("pt,pt->p", by_time[site], self.model.in_time(X[:, 2:3] - self._times))
        return self._kriging.trend(X[:, 3:]) + field

    def predict_se(self, X: Floats) -> Floats:
        cross = self.model.in_space(cdist(X[:, :2], self._points[:, :2]))
        cross *= self.model.in_time(X[:, 2:3] - self._points[:, 2])
        return self._kriging.se(self.model.sill, cross, X[:, 3:])

    def noise_variance(self) -> float:
        return float(self.model.nugget)

    def estimates(self) -> dict[str, float]:
        return effect_estimates(self._kriging.drift[1:], self._kriging.drift_se[1:])


class ExponentialSeparableKriging(SeparableKriging):
    """The Italian draft's kriging: exponential both in space and in time."""

    name, family = "krig_st_exponential", ExponentialSeparable
