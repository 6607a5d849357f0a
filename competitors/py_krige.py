"""PyKrige, with its variogram model chosen by cross-validation.

Its three-dimensional classes cross-validate in O(n⁴) whenever one is built, which takes minutes
on 1,800 rows. So each site's series is reduced to a few spline coefficients, and each of those is
kriged in the plane with a variogram of its own.
"""

from typing import NamedTuple

import numpy as np
from pykrige import OrdinaryKriging
from scipy.spatial.distance import cdist

from competitors.method import Method, Sample, effect_estimates
from competitors.parts.cubic_spline import natural_spline_modes, time_knots
from competitors.parts.variogram import detrended
from stpde.arrays import Floats, chunks, distinct_sites

MODELS = ("spherical", "exponential", "gaussian")
N_LAGS = 30
MAX_SITES = 3_000
MAX_KNOTS = 500


class Component(NamedTuple):
    """A variogram fitted by PyKrige to values divided by `scale`."""

    model: str
    parameters: dict[str, float]
    scale: float
    precision: Floats  # the inverse covariance of the unscaled values, with the mean projected out

    @property
    def nugget(self) -> float:
        """That of the unscaled values."""
        return self.parameters["nugget"] * self.scale**2

    def leave_one_out_error(self, values: Floats) -> float:
        return float(np.mean((self.precision @ values / self.precision.diagonal()) ** 2))


def fit_component(sites: Floats, values: Floats, model: str) -> Component:
    # PyKrige's fit depends on the values' units, and its default of six lags is too coarse.
    scale = float(values.std())
    kriging = OrdinaryKriging(*sites.T, values / scale, model, nlags=N_LAGS, weight=True)
    psill, extent, nugget = kriging.variogram_model_parameters
    nugget = max(nugget, 1e-6)  # or a Gaussian model is singular
    distance = cdist(sites, sites)
    covariance = psill - kriging.variogram_function([psill, extent, 0], distance)
    inverse = np.linalg.inv(covariance + nugget * np.eye(len(sites))) / scale**2
    totals = inverse.sum(axis=0)
    parameters = {"psill": psill, "range": extent, "nugget": nugget}
    return Component(model, parameters, scale, inverse - np.outer(totals, totals) / totals.sum())


def knots_for(sample: Sample) -> Floats:
    """The usual knots in time, or as many doublings of them as BIC prefers for the mean series."""
    times, site = sample.X[:, 2], distinct_sites(sample.X)[1]
    distinct, time = np.unique(times, return_inverse=True)
    values = detrended(sample)
    values = values - (np.bincount(site, values) / np.bincount(site))[site]
    root = np.sqrt(np.bincount(time))
    sums = np.bincount(time, values) / root

    def bic(knots: Floats) -> float:
        basis = root[:, None] * natural_spline_modes(knots)[0](distinct)
        rss = values @ values - sums @ basis @ np.linalg.lstsq(basis, sums)[0]
        return len(values) * np.log(max(rss, 1e-300)) + len(knots) * np.log(len(values))

    usual = len(time_knots(times))
    counts = usual * 2 ** np.arange(1 + np.ceil(np.log2(min(len(distinct), MAX_KNOTS) / usual)))
    return min((time_knots(times, int(count)) for count in counts), key=bic)


class PyKrige(Method):
    """PyKrige's ordinary kriging, of the values or of each site's spline coefficients in time.

    Covariates are removed by generalised least squares, and the nugget is left out.
    """

    name = "pykrige"

    def decline(self, sample: Sample) -> str | None:
        if np.ptp(sample.y) == 0:
            return "PyKrige cannot fit a constant response"
        if len(distinct_sites(sample.X)[0]) > MAX_SITES:
            return f"takes at most {MAX_SITES:,} sites"
        if sample.has_time:
            site_times = np.unique(sample.points, axis=0)
            knots = knots_for(sample)
            basis, site = (
                natural_spline_modes(knots)[0](site_times[:, 2]),
                distinct_sites(site_times)[1],
            )
            ranks = (
                np.linalg.matrix_rank(basis[site == i], rtol=1e-3) for i in range(site.max() + 1)
            )
            if min(ranks) < len(knots):
                return f"needs at least {len(knots)} times at every site, spread over the period"
        return None

    def fit(self, sample: Sample) -> None:
        self._n_axes = sample.n_axes
        self._period = sample.points[:, -1].min(), sample.points[:, -1].max()
        self._time = natural_spline_modes(knots_for(sample))[0] if sample.has_time else None
        sites, site = distinct_sites(sample.X)
        self._origin, self._width = sites.mean(axis=0), np.ptp(sites, axis=0).max()
        sites = (sites - self._origin) / self._width

        basis = self._time_basis(sample.X)
        columns = np.column_stack([detrended(sample), sample.y, sample.covariates])
        by_site = [
            np.linalg.lstsq(basis[site == i], columns[site == i])[0] for i in range(len(sites))
        ]
        reduced = np.stack(by_site, axis=1)  # coefficient, site, column
        residuals, responses, covariates = reduced[..., 0], reduced[..., 1], reduced[..., 2:]

        self._components = [self._best_component(sites, values) for values in residuals]
        weighted = np.array([part.precision for part in self._components]) @ covariates
        self._beta_covariance = np.linalg.inv(np.einsum("ksp,ksq->pq", weighted, covariates))
        self._beta = self._beta_covariance @ np.einsum("ksp,ks->p", weighted, responses)
        self._krigings = [
            OrdinaryKriging(
                *sites.T, values / part.scale, part.model, part.parameters, exact_values=False
            )
            for part, values in zip(
                self._components, responses - covariates @ self._beta, strict=True
            )
        ]
        # The noise is what the sites' curves leave, and the nuggets of their coefficients.
        curves = np.einsum("pk,kp->p", basis, (responses - covariates @ self._beta)[:, site])
        about_curves = sample.y - sample.covariates @ self._beta - curves
        nuggets = [part.nugget for part in self._components]
        self._noise = float(np.mean(about_curves**2 + basis**2 @ nuggets))

    def predict(self, X: Floats) -> Floats:
        field = np.einsum("pk,pk->p", self._krige(X)[0], self._time_basis(X))
        return field + X[:, self._n_axes :] @ self._beta

    def predict_sd(self, X: Floats) -> Floats:
        """From PyKrige's variances. The coefficients count as independent, and β as known."""
        of_field = np.einsum("pk,pk->p", self._krige(X)[1], self._time_basis(X) ** 2)
        return np.sqrt(of_field + self._noise)

    def noise_variance(self) -> float:
        return self._noise

    def estimates(self) -> dict[str, float]:
        return effect_estimates(self._beta, np.sqrt(self._beta_covariance.diagonal()))

    def _krige(self, X: Floats) -> tuple[Floats, Floats]:
        """The coefficients at each row's site, and their kriging variances less the nugget."""
        sites, site = distinct_sites(X)
        sites = (sites - self._origin) / self._width
        means, variances = np.empty((2, len(sites), len(self._krigings)))
        for k, (part, kriging) in enumerate(zip(self._components, self._krigings, strict=True)):
            for rows in chunks(len(sites), len(kriging.Z), most_rows=2000):
                mean, variance = kriging.execute("points", *sites[rows].T)
                means[rows, k] = part.scale * mean
                variances[rows, k] = part.scale**2 * variance - part.nugget
        return means[site], variances[site].clip(min=0)

    def _best_component(self, sites: Floats, values: Floats) -> Component:
        candidates = [fit_component(sites, values, model) for model in MODELS]
        return min(candidates, key=lambda candidate: candidate.leave_one_out_error(values))

    def _time_basis(self, X: Floats) -> Floats:
        if self._time is None:
            return np.ones((len(X), 1))
        return self._time(X[:, 2].clip(*self._period))  # a forecast holds the last field
