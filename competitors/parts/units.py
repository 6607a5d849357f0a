"""A sample freed of its units, so that one set of starts and bounds serves any."""

import numpy as np

from competitors.method import Sample
from stpde.arrays import Floats, distinct_sites


class Units:
    """Coordinates become shares of the sample's extent, and other columns standard scores."""

    def __init__(self, sample: Sample) -> None:
        self._n_axes, self._origin = sample.n_axes, sample.points.min(axis=0)
        extents = np.ptp(sample.points, axis=0)
        extents[:2] = np.hypot(*extents[:2])
        self._extents = np.where(extents > 0, extents, 1)
        covariates = sample.covariates
        self._means = covariates.mean(axis=0)
        self._spreads = np.where(np.ptp(covariates, axis=0) > 0, covariates.std(axis=0), 1)
        self.mean, self.spread = float(sample.y.mean()), float(sample.y.std()) or 1.0

    def points(self, X: Floats) -> Floats:
        """x, y and t, which is zero in a sample without time."""
        points = np.zeros((len(X), 3))
        points[:, : self._n_axes] = (X[:, : self._n_axes] - self._origin) / self._extents
        return points

    def design(self, X: Floats) -> Floats:
        """A constant and the covariates."""
        covariates = (X[:, self._n_axes :] - self._means) / self._spreads
        return np.column_stack([np.ones(len(X)), covariates])

    def response(self, y: Floats) -> Floats:
        return (y - self.mean) / self.spread

    def restore(self, response: Floats) -> Floats:
        return self.mean + self.spread * response

    def effects(self, coefficients: Floats) -> Floats:
        """The covariates' effects in their own units, from the coefficients of `design`."""
        return coefficients[1 : 1 + len(self._spreads)] * self.spread / self._spreads


def has_full_rank(columns: Floats) -> bool:
    """Whether columns of like size are independent enough for normal equations."""
    return bool(np.linalg.matrix_rank(columns, rtol=1e-6) == columns.shape[1])


def why_not_krige(sample: Sample) -> str | None:
    """Why a covariance and a drift cannot both be estimated, if so."""
    if np.ptp(sample.y) == 0:
        return "a constant response has no covariance"
    if len(distinct_sites(sample.X)[0]) < 3:
        return "needs at least 3 sites"
    units = Units(sample)
    columns = np.column_stack([units.design(sample.X), units.response(sample.y)])
    if not has_full_rank(columns):
        return "a covariate or the response is a linear function of the other covariates"
    return None
