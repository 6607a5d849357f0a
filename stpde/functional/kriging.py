"""Kriging of whole curves, one time at a time: the baselines for F-DCM."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from stpde.arrays import Floats, Indices, chunks, distinct_sites
from stpde.errors import counted, note
from stpde.functional.base import ProfileRegression
from stpde.functional.basis import ProfileBasis
from stpde.functional.dcm.model import slices_of
from stpde.functional.drift import Drift
from stpde.functional.matern import CORRELATIONS, Matern
from stpde.functional.profiles import Profiles
from stpde.functional.regression import Regression
from stpde.functional.smoothing import Smoother
from stpde.functional.variogram import Variogram, empirical
from stpde.models import inputs
from stpde.progress import progress

SMOOTHING_FACTORS = 10.0 ** np.arange(-2, 4)  # about the λ that suits single profiles


@dataclass(frozen=True, eq=False)
class _Candidate:
    """The curves and the variograms for one smoothing and one Matérn order."""

    smoothing: float
    drift: Drift
    residuals: Floats  # each profile's values at the basis's levels, less the drift
    variograms: list[Variogram]  # one for each of those levels
    weighing: list[Variogram]  # those that give the weights: the same, or the trace-variogram


class _FunctionalKriging(ProfileRegression):
    """Each curve is predicted from those of its own time. Variograms pool all the times.

    `drift` first regresses the curves on x, y and the covariates, which are otherwise unused.
    `smoothing` and `nu`, if None, are chosen by functional cross-validation: each profile is
    kriged from the others, and `fcv_` is the mean square error against its measurements.
    The other settings are those of `FDCM`. Standard errors take the drift as known.
    """

    _pointwise: ClassVar[bool]
    _universal: ClassVar[bool] = False

    def __init__(
        self,
        n_basis: int = 10,
        geographic: bool = False,
        *,
        drift: bool = False,
        knots: ArrayLike | None = None,
        smoothing: float | None = None,
        hermite: bool = False,
        time_step: float | None = None,
        nu: float | None = None,
    ) -> None:
        self.n_basis, self.geographic, self.drift, self.knots = n_basis, geographic, drift, knots
        self.smoothing, self.hermite, self.time_step, self.nu = smoothing, hermite, time_step, nu

    def _basis(self, profiles: Profiles) -> ProfileBasis:
        return replace(super()._basis(profiles), cardinal=True)

    def _fit(self, smoother: Smoother, covariates: list[str], columns: list[str] | None) -> None:
        profiles = smoother.profiles
        families = list(map(self._family, CORRELATIONS if self.nu is None else [self.nu]))
        usual = inputs.read_lambda(self.smoothing, "smoothing")
        usual = smoother.best_smoothing(profiles.y) if np.isnan(usual) else usual
        smoothings = usual * SMOOTHING_FACTORS if self.smoothing is None else [usual]
        regression = None
        if self.drift:
            regression = Regression.of(smoother, usual, covariates, True, self.geographic)
        elif covariates:
            note(f"{type(self).__name__} uses the covariates only with drift=True.")
        scored = []
        for smoothing in progress(smoothings, "Cross-validating", "λ"):
            drift, residuals = Drift.fit(regression, smoother, smoothing)
            scored += [self._scored(smoother, smoothing, drift, residuals, one) for one in families]
        self.fcv_, self.kriging_ = min(scored, key=lambda pair: pair[0])
        self.smoothing_, self.variograms_ = float(self.kriging_.smoothing), self.kriging_.weighing
        self.nu_ = self.variograms_[0].family.nu
        self.scatter_ = smoother.scatter(smoother.coefficients(profiles.y, self.smoothing_))

    def _scored(
        self, smoother: Smoother, smoothing: float, drift: Drift, residuals: Floats, family: Matern
    ) -> tuple[float, _Candidate]:
        profiles, basis, sites = smoother.profiles, smoother.basis, smoother.profiles.sites
        shared = [rows for rows in slices_of(profiles.steps) if rows.stop - rows.start > 1]
        distances = [family.distances(sites[rows], sites[rows]) for rows in shared]
        lags, products, counts = empirical(distances, [residuals[rows] for rows in shared])
        at_levels = products.diagonal(axis1=1, axis2=2).T
        variograms = weighing = [Variogram.fit(family, lags, one, counts) for one in at_levels]
        if not self._pointwise:
            weighing = [Variogram.fit(family, lags, np.tensordot(products, basis.gram()), counts)]
        candidate = _Candidate(smoothing, drift, residuals, variograms, weighing)

        phi, errors = basis.values(profiles.levels), []
        target = profiles.y - drift.at(profiles.X, phi)
        bounds, firsts = np.r_[0, profiles.stops], profiles.X[profiles.starts]
        for now, apart in zip(shared, distances, strict=True):
            trend = drift.trends(firsts[now], firsts[now])[0] if self._universal else None
            weights = np.array([one.left_out_weights(apart, trend) for one in weighing])
            rows = slice(bounds[now.start], bounds[now.stop])
            owner = profiles.owner[rows] - now.start
            errors.append(target[rows] - _combined(weights, residuals[now], owner, phi[rows]))
        return float(np.mean(np.concatenate(errors) ** 2)), candidate

    def _predict(self, table: Floats, with_variance: bool) -> tuple[Floats, Floats]:
        profiles, steps = self.profiles_, self.profiles_.timeline.steps(table[:, 2])
        times, slices = np.unique(profiles.steps), slices_of(profiles.steps)
        firsts = profiles.X[profiles.starts]
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, steps)
        order = np.lexsort([table[:, 1], table[:, 0], nearest])
        means, variances = np.full((2, len(table)), np.nan)
        for run in progress(slices_of(nearest[order]), "Predicting", "time"):
            now = slices[nearest[order[run.start]]]
            for part in chunks(run.stop - run.start, (now.stop - now.start + 1) * len(self.basis_)):
                rows = order[run][part]
                means[rows], variances[rows] = self._krige(
                    firsts[now], self.kriging_.residuals[now], table[rows], with_variance
                )
        if (unseen := times[nearest] != steps).any():
            variances[unseen] = np.nan
            note(
                f"No profile shares the time of {counted(unseen.sum(), 'row')}. They were kriged "
                "from the nearest time that has one, and have no standard error."
            )
        return means, variances

    def _nugget(self, levels: Floats) -> Floats:
        return np.interp(levels, self.levels_, [one.nugget for one in self.kriging_.variograms])

    def _krige(
        self, known: Floats, residuals: Floats, table: Floats, with_variance: bool
    ) -> tuple[Floats, Floats | float]:
        fitted, phi = self.kriging_, self.basis_.values(table[:, 3])
        sites, (targets, target) = known[:, :2], distinct_sites(table)
        trends: tuple[Floats, ...] = ()
        if self._universal:  # rows at one site may differ in their covariates, and so in weights
            here, there = fitted.drift.trends(known, table)
            places, target = np.unique(np.c_[table[:, :2], there], axis=0, return_inverse=True)
            targets, trends = places[:, :2], (here, places[:, 2:])
        family = fitted.weighing[0].family
        apart, away = family.distances(sites, sites), family.distances(sites, targets)
        weights = np.array([one.weights(apart, away, *trends) for one in fitted.weighing])
        mean = fitted.drift.at(table, phi) + _combined(weights, residuals, target, phi)
        if not with_variance:
            return mean, np.nan
        each = np.broadcast_to(weights, (len(self.basis_), *away.shape))
        pairs = zip(fitted.variograms, each, strict=True)
        at_levels = np.array([one.error_variance(own, apart, away) for one, own in pairs])
        hats = [np.interp(table[:, 3], self.levels_, unit) for unit in np.eye(len(at_levels))]
        return mean, np.where(np.isnan(mean), np.nan, np.sum(hats * at_levels[:, target], axis=0))


class OKFD(_FunctionalKriging):
    """Ordinary kriging for functional data (Giraldo, Delicado and Mateu, 2011).

    Each site has one weight, from the trace-variogram ½ E ∫ (χ_i − χ_j)².
    """

    _pointwise = False


class PKFD(_FunctionalKriging):
    """Pointwise kriging for functional data (Giraldo, Delicado and Mateu, 2010).

    Each site's weight is a spline along the curve. It passes through the ordinary kriging weights
    at `levels_`, each of which has its own variogram.
    """

    _pointwise = True


class FUKP(_FunctionalKriging):
    """The functional universal kriging predictor (Caballero, Giraldo and Mateu, 2013).

    The mean is Σ β_p(u) f_p(s), where the f_p are 1, x, y and the covariates. Each site has one
    weight, from the residuals' trace-variogram, and the weights reproduce every f_p. So each time
    has slopes of its own, where `OKFD(drift=True)` pools them, and the standard errors allow for
    that. The pooled slopes still serve a covariate that varies along the profile, and a time with
    too few profiles for its own.
    """

    _pointwise, _universal = False, True

    def __init__(
        self,
        n_basis: int = 10,
        geographic: bool = False,
        *,
        knots: ArrayLike | None = None,
        smoothing: float | None = None,
        hermite: bool = False,
        time_step: float | None = None,
        nu: float | None = None,
    ) -> None:
        self.n_basis, self.geographic, self.drift, self.knots = n_basis, geographic, True, knots
        self.smoothing, self.hermite, self.time_step, self.nu = smoothing, hermite, time_step, nu


def _combined(weights: Floats, curves: Floats, target: Indices, phi: Floats) -> Floats:
    """Σ_i λ_i(u) χ_i(u), from weights of (one or each level) × sites × targets."""
    own = weights[:, :, target]
    along = own[0] if len(weights) == 1 else np.einsum("qin,nq->in", own, phi)
    return np.sum(along * (curves @ phi.T), axis=0)
