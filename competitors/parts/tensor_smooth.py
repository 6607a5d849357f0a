"""A basis in space times a cubic spline in time, with a weight chosen for every penalty."""

from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from competitors.method import Method, Sample, effect_estimates
from competitors.parts.cubic_spline import (
    TimeBasis,
    full_time_basis_size,
    natural_spline_basis,
    time_knots,
)
from competitors.parts.tensor_fit import Penalties, TensorFit, TensorSystem, tensor_fit
from stpde.arrays import Floats, Indices, chunks, distinct_sites
from stpde.backends.eigenbasis.design import TensorDesign
from stpde.geometry.polygons import Domain
from stpde.inference.ridge_search import RidgeFit, penalised_fit

MOST_PLANAR_MODES = 800
MOST_WORK = 6e7  # time knots × space modes³, to which the cost of a trial of λ is proportional
USUAL_KNOTS = 7  # in time, as in the papers
LONG_SERIES = 12  # more time knots than this
MOST_STATIONS = 500


class SpaceModes(NamedTuple):
    """Basis functions in which the spatial penalties are diagonal. The first is constant."""

    values: Callable[[Floats], Floats]  # at (x, y) points
    roughness: list[Floats]  # the diagonal of each penalty
    groups: list[Floats]  # indicators of the modes that share a weight on roughness in time


class Terms(NamedTuple):
    """What a model has beside its covariates and its spatial basis."""

    time: TimeBasis | None
    lasting: Indices  # the space modes of the main effect of space, if there are main effects
    stations: Floats  # the sites that have a random effect


class TensorSmooth(Method):
    """The models of Augustin et al. (2013) and Marra et al. (2012), given their spatial basis.

    As in mgcv's `te`, roughness in space is summed over the field at the time knots, and
    roughness in time over the coefficients in space. So the scaling of the basis matters.

    A long series is fitted twice, and GCV decides: on the papers' seven knots, and on all its knots
    with main effects. Those are a level that changes with time, a lasting field, and a random
    effect for each station, each with weights of its own.
    """

    criterion = "gcv"
    max_rows = 100_000  # the basis is dense
    basis_scale = 1.0  # multiplies the sizes that the rules give
    _n_knots = USUAL_KNOTS  # until a sample sets it
    _layout: tuple[Domain, bytes, int] | None = None
    _fit: RidgeFit | TensorFit

    @abstractmethod
    def space_modes(self, domain: Domain, sites: Floats, has_time: bool) -> SpaceModes:
        """The spatial basis for these distinct sites. Without time it can afford to be larger."""

    def fixed_time_size(self) -> int | None:
        """The number of splines in time, unless it follows the sample."""
        return None

    def space_size(self, wanted: float, n_knots: int) -> int:
        """As many of the spatial functions wanted as a fit with so many time knots can afford."""
        most = np.cbrt(MOST_WORK / n_knots) if n_knots > 1 else MOST_PLANAR_MODES
        return round(self.basis_scale * min(wanted, most))

    def time_basis(self, times: Floats, site: Indices, count: int) -> TimeBasis:
        """The basis of about `count` functions for these rows."""
        knots, (distinct, time) = time_knots(times, count), np.unique(times, return_inverse=True)
        visits = np.unique(site * len(distinct) + time, return_counts=True)[1]
        is_panel = len(visits) == (site.max() + 1) * len(distinct) and np.ptp(visits) == 0
        return natural_spline_basis(knots, is_panel and len(knots) == len(distinct))

    def decline(self, sample: Sample) -> str | None:
        sites = distinct_sites(sample.X)[0]
        if len(sites) < 5 or np.linalg.matrix_rank(sites - sites.mean(axis=0), rtol=1e-8) < 2:
            return "needs five or more sites, not all in a line"
        if len(sample.y) < (15 if sample.has_time else 5) + sample.covariates.shape[1]:
            return "has too few rows for the part of the model that is not penalised"
        return super().decline(sample)

    def fit(self, sample: Sample) -> None:
        sites, site = distinct_sites(sample.X)
        times = sample.X[:, 2] if sample.has_time else np.zeros(1)
        self._n_axes, self._span = sample.n_axes, (times.min(), times.max())
        has_time = bool(np.ptp(times) > 0)
        self._n_knots = self._time_size(times)
        layout = (sample.domain, sites.tobytes(), self._n_knots)
        if self._layout != layout:
            self._space = self.space_modes(sample.domain, sites, has_time)
            self._layout = layout
            # Every replicate asks for the same sites, and then for the same two grids.
            self._values = lru_cache(maxsize=3)(partial(_at_packed_points, self._space))
        self._level, self._centre = sample.y.mean(), sample.covariates.mean(axis=0)
        self._kept = _independent(sample.covariates - self._centre)
        y = sample.y - self._level
        plain = Terms(None, np.arange(0), sites[:0])
        if not has_time:
            self._terms, design = plain, self._design(sample.X, plain)
            diagonals = [design.per_column(roughness, 1) for roughness in self._space.roughness]
            self._fit = _planar_fit(design, np.array(diagonals), y, self.criterion)
            return

        is_long = self._n_knots > LONG_SERIES and not self.fixed_time_size()

        def fitted(terms: Terms, count: int) -> tuple[Terms, TensorFit]:
            terms = terms._replace(time=(time := self.time_basis(times, site, count)))
            design, penalties = self._design(sample.X, terms), self._penalties(terms, time)
            return terms, tensor_fit(
                TensorSystem(design, time, penalties, y), self.criterion, is_long
            )

        self._terms, self._fit = fitted(plain, USUAL_KNOTS if is_long else self._n_knots)
        if is_long:
            revisited = len(sites) <= min(len(site) / 3, MOST_STATIONS)
            lasting = np.flatnonzero(np.any(self._space.roughness, axis=0))
            terms, fit = fitted(
                Terms(None, lasting, sites if revisited else sites[:0]), self._n_knots
            )
            # Each further λ is charged as BIC charges a parameter.
            charge = len(y) ** ((len(fit.lambdas) - len(self._fit.lambdas)) / len(y))
            if charge * fit.gcv < self._fit.gcv:
                self._terms, self._fit = terms, fit

    @property
    def has_main_effects(self) -> bool:
        """Whether the last fit had main effects, and so all the knots of a long series."""
        return bool(len(self._terms.lasting))

    def predict(self, X: Floats) -> Floats:
        fit, design = self._fit, self._design(X, self._terms)
        if isinstance(fit, TensorFit):
            return self._level + fit.predict(design)
        return self._level + design.matvec(fit.coefficients)

    def predict_se(self, X: Floats) -> Floats:
        """The posterior ones, as mgcv reports, with the effect of a station that is new."""
        fit, design = self._fit, self._design(X, self._terms)
        if isinstance(fit, TensorFit):
            variances = fit.variances(design)
            if count := len(self._terms.stations):
                is_new = ~design.covariates[:, -count:].any(axis=1)
                variances += is_new * fit.sigma2 / fit.lambdas[-1]
        else:
            rows = design.dense(np.arange(design.shape[1])).T
            variances = fit.sigma2 * (rows * fit.factor.solve(rows)).sum(axis=0)
        return np.sqrt(variances.clip(min=0))

    def noise_variance(self) -> float:
        return self._fit.sigma2

    def estimates(self) -> dict[str, float]:
        fit = self._fit
        if 0 not in self._kept:
            return {"edf": fit.edf}
        if isinstance(fit, TensorFit):
            beta, variances = fit.border, fit.border_variances
        else:
            beta = fit.coefficients
            variances = fit.sigma2 * fit.factor.solve(np.eye(len(beta), 1))[0]
        return {"edf": fit.edf} | effect_estimates(beta, np.sqrt(variances))

    def _time_size(self, times: Floats) -> int:
        return (self.fixed_time_size() or full_time_basis_size(times)) if np.ptp(times) else 1

    def _penalties(self, terms: Terms, time: TimeBasis) -> Penalties:
        in_space, in_time = np.array(self._space.roughness), np.array(self._space.groups)
        effects: list[Floats] = [np.empty((0, len(self._kept)))]
        if len(terms.lasting):
            is_level = np.arange(in_time.shape[1]) == 0
            in_time = np.vstack([is_level, in_time * ~is_level])
            effects.append(in_space[:, terms.lasting])
        if len(terms.stations):
            effects.append(np.ones((1, len(terms.stations))))
        # Two times leave nothing to bend.
        return Penalties(
            in_space, in_time if time.roughness.any() else in_time[:0], linalg.block_diag(*effects)
        )

    def _design(self, X: Floats, terms: Terms) -> TensorDesign:
        sites, site = distinct_sites(X)
        space = self._values(sites.tobytes())
        # A spline says little beyond its knots, so the first and the last field are held.
        time = terms.time.values(X[:, 2].clip(*self._span)) if terms.time else np.ones((len(X), 1))
        covariates = (X[:, self._n_axes :] - self._centre)[:, self._kept]
        at_station = (sites[:, None] == terms.stations).all(axis=2)
        effects = np.hstack([space[:, terms.lasting], at_station])[site]
        return TensorDesign(space, site, time, np.hstack([covariates, effects]))


def _planar_fit(design: TensorDesign, terms: Floats, y: Floats, criterion: str) -> RidgeFit:
    """A fit in space alone. GCV can undersmooth badly, so its λ are at least a tenth of REML's."""
    reml = penalised_fit(design, terms, y, "reml").fit
    if criterion == "reml":
        return reml
    fit, floor = penalised_fit(design, terms, y, criterion).fit, reml.lambdas / 10
    if (fit.lambdas < floor).any():
        return penalised_fit(design, terms, y, criterion, np.maximum(fit.lambdas, floor)).fit
    return fit


def _at_packed_points(modes: SpaceModes, packed: bytes) -> Floats:
    points = np.frombuffer(packed).reshape(-1, 2)
    return np.vstack([modes.values(points[rows]) for rows in chunks(len(points), 1, 5_000)])


def _independent(columns: Floats) -> Indices:
    """The columns that earlier ones do not explain, as a fold may lack a level of a factor."""
    left = np.abs(np.linalg.qr(columns).R.diagonal())
    return np.flatnonzero(
        (left > 1e-8 * np.linalg.norm(columns, axis=0)) & np.ptp(columns, axis=0).astype(bool)
    )
