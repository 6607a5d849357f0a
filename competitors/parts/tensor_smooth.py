"""A basis in space times a cubic spline in time, with a weight chosen for every penalty."""

from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from competitors.method import Method, Sample, effect_estimates
from competitors.parts.cubic_spline import natural_spline_modes, time_knots
from stpde.arrays import Floats, Indices, distinct_sites
from stpde.geometry.polygons import Domain
from stpde.solvers import Design, penalised_fit
from stpde.solvers.dense.symmetry import find_mirror


class SpaceModes(NamedTuple):
    """Basis functions in which the spatial penalties are diagonal."""

    values: Callable[[Floats], Floats]  # at (x, y) points
    roughness: list[Floats]  # the diagonal of each penalty
    groups: list[Floats]  # indicators of the modes that share a weight on roughness in time


class TensorSmooth(Method):
    """The models of Augustin et al. (2013) and Marra et al. (2012), given their spatial basis.

    As in mgcv's `te`, roughness in space is summed over the field at the time knots, and
    roughness in time over the coefficients in space. So the scaling of the basis matters.
    """

    criterion = "gcv"
    max_rows = 100_000  # the basis is dense
    _layout: tuple[Domain, bytes, bool] | None = None

    @abstractmethod
    def space_modes(self, domain: Domain, sites: Floats, has_time: bool) -> SpaceModes:
        """The spatial basis for these distinct sites. Without time it can afford to be larger."""

    def fit(self, sample: Sample) -> None:
        sites, site = distinct_sites(sample.X)
        layout = (sample.domain, sites.tobytes(), sample.has_time)
        if self._layout != layout:
            self._space = self.space_modes(sample.domain, sites, sample.has_time)
            self._layout = layout
            # Every replicate asks for the same sites, and then for the same two grids.
            self._values = lru_cache(maxsize=3)(partial(_at_packed_points, self._space))
        self._time = mirror = None
        if sample.has_time:
            knots = time_knots(sample.X[:, 2])
            self._time, curvature = natural_spline_modes(knots)
            mirror = find_mirror(site, sample.X[:, 2], np.ones(len(site)), knots)

        design = self._design(sample.X, mirror)
        terms = [design.per_column(roughness, 1) for roughness in self._space.roughness]
        if sample.has_time:
            terms += [design.per_column(group, curvature) for group in self._space.groups]
        self._fit = penalised_fit(design, np.array(terms), sample.y, self.criterion).fit
        self._n_covariates = design.n_covariates

    def predict(self, X: Floats) -> Floats:
        return self._design(X).times(self._fit.coefficients)

    def predict_se(self, X: Floats) -> Floats:
        """The posterior ones, as mgcv reports."""
        design = self._design(X)
        rows = design.dense(np.arange(design.shape[1])).T
        return np.sqrt(self._fit.sigma2 * (rows * self._fit.factor.solve(rows)).sum(axis=0).clip(0))

    def estimates(self) -> dict[str, float]:
        fit, count = self._fit, self._n_covariates
        if not count:
            return {"edf": fit.edf}
        variances = fit.sigma2 * fit.factor.solve(np.eye(len(fit.coefficients), count)).diagonal()
        return {"edf": fit.edf} | effect_estimates(fit.coefficients[:count], np.sqrt(variances))

    def _design(self, X: Floats, mirror: Indices | None = None) -> Design:
        sites, site = distinct_sites(X)
        if self._time is None:
            time, covariates = np.ones((len(X), 1)), X[:, 2:]
        else:
            time, covariates = self._time(X[:, 2]), X[:, 3:]
        return Design(self._values(sites.tobytes()), site, time, covariates, mirror)


def _at_packed_points(modes: SpaceModes, points: bytes) -> Floats:
    return modes.values(np.frombuffer(points).reshape(-1, 2))
