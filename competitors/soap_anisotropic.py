"""A rival that is both anisotropic and bounded: the soap film in stretched coordinates."""

from dataclasses import replace

import numpy as np
import shapely

from competitors.method import Sample
from competitors.parts.correlation import MATERN
from competitors.parts.covariance import fit_by_likelihood
from competitors.soap_film import SoapFilmReml
from stpde.arrays import Floats
from stpde.geometry.ellipse import Ellipse

MOST_ELLIPSE_ROWS = 500  # each trial of kriging's likelihood factorises their covariance


class AnisotropicSoapFilm(SoapFilmReml):
    """The soap film by REML, in coordinates that make a circle of Matérn kriging's ellipse."""

    name = "soap_aniso"
    in_space_time = False

    def decline(self, sample: Sample) -> str | None:
        if np.ptp(sample.y) == 0:
            return "a constant response has no covariance"
        return super().decline(sample)

    def fit(self, sample: Sample) -> None:
        rows = np.sort(np.random.default_rng(0).permutation(len(sample.y))[:MOST_ELLIPSE_ROWS])
        self._covariance = fit_by_likelihood(
            MATERN, sample.points[rows], sample.covariates[rows], sample.y[rows]
        )
        self._origin = sample.points.mean(axis=0)
        domain = shapely.transform(sample.domain, self._stretched)
        super().fit(replace(sample, X=self._stretched(sample.X), domain=domain))

    def predict(self, X: Floats) -> Floats:
        return super().predict(self._stretched(X))

    def predict_se(self, X: Floats) -> Floats:
        """They take the ellipse as known."""
        return super().predict_se(self._stretched(X))

    def estimates(self) -> dict[str, float]:
        return super().estimates() | Ellipse.of(self._covariance.ranges)._asdict()

    def _stretched(self, X: Floats) -> Floats:
        return np.hstack([self._covariance.whiten(X[:, :2] - self._origin), X[:, 2:]])
