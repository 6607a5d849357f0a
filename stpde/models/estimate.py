"""A fitted field with its covariates, and the variances of what follows from it."""

import numpy as np

from stpde.arrays import Floats, chunks, distinct_sites
from stpde.basis.tensor import FieldBasis
from stpde.errors import InputError
from stpde.models.inputs import Observations
from stpde.solvers import Design, penalised_fit
from stpde.solvers.symmetry import find_mirror
from stpde.solvers.threads import one_blas_thread

KINDS = ("posterior", "sampling")


class Estimate:
    """The penalised fit of some observations in a basis.

    Methods take a table of points followed by covariates. With H = X'WX + P, the coefficients'
    "posterior" covariance is σ²H⁻¹, and their "sampling" covariance is σ²H⁻¹X'WX H⁻¹.
    """

    def __init__(
        self, basis: FieldBasis, data: Observations, lambdas: Floats, criterion: str
    ) -> None:
        self.basis = basis
        self._n_axes = data.points.shape[1]
        # The field holds a free constant, so centring changes nothing but saves digits.
        self._level = float(np.median(data.y))
        self._centre = data.covariates.mean(axis=0)
        design = self._design(data)
        terms = np.array(
            [
                design.per_column(basis.space.roughness, 1),
                design.per_column(1, basis.time.roughness),
            ]
        )
        y = np.sqrt(data.weights) * (data.y - self._level)
        try:
            self.fit, self.ends = penalised_fit(
                design, terms[: len(lambdas)], y, criterion, lambdas
            )
        except np.linalg.LinAlgError as error:
            raise InputError(f"{error} Give larger smoothing parameters.") from None
        if self.fit.factor.residual_df <= 0:
            raise InputError("The fit interpolates the data. Give larger smoothing parameters.")
        self.beta, modal = np.split(self.fit.coefficients, [design.n_covariates])
        self._nodal = basis.nodal(modal)

    def mean(self, table: Floats) -> Floats:
        points, covariates = np.hsplit(table, [self._n_axes])
        field = self.basis.evaluate(self._nodal, points)
        return self._level + field + (covariates - self._centre) @ self.beta

    @one_blas_thread()
    def variance(self, table: Floats, kind: str) -> Floats:
        variance = np.full(len(table), np.nan)
        inside = np.flatnonzero(self.basis.covers(table))
        for part in chunks(len(inside), max(len(self.fit.coefficients), len(self.fit.residuals))):
            left, right = self._covariance_factors(self._functionals(table[inside[part]]), kind)
            variance[inside[part]] = np.einsum("ip,ip->p", left, right)
        return self.fit.sigma2 * variance.clip(min=0)

    @one_blas_thread()
    def covariance(self, table: Floats, other: Floats, kind: str) -> Floats:
        covariance = np.empty((len(table), len(other)))
        width = max(len(self.fit.coefficients), len(self.fit.residuals))
        for columns in chunks(len(other), width // 8):
            _, right = self._covariance_factors(self._functionals(other[columns]), kind)
            for rows in chunks(len(table), width):
                left = self._functionals(table[rows])
                left = left if kind == "posterior" else self.fit.factor.influence(left)
                covariance[rows, columns] = self.fit.sigma2 * left.T @ right
        covariance[~self.basis.covers(table)] = covariance[:, ~self.basis.covers(other)] = np.nan
        return covariance

    def beta_covariance(self, kind: str) -> Floats:
        picks = np.eye(len(self.fit.coefficients), len(self.beta))
        if not picks.size:
            return np.empty((0, 0))
        left, right = self._covariance_factors(picks, kind)
        return self.fit.sigma2 * left.T @ right

    def _design(self, data: Observations) -> Design:
        sites, site = distinct_sites(data.points)
        root = np.sqrt(data.weights)[:, None]
        splines = self.basis.splines
        mirror = None
        if splines is not None:
            mirror = find_mirror(site, data.points[:, 2], data.weights, splines.knots)
        time, covariates = self.basis.in_time(data.points), data.covariates - self._centre
        return Design(self.basis.in_space(sites), site, root * time, root * covariates, mirror)

    def _functionals(self, table: Floats) -> Floats:
        """Each row's prediction as a linear function of the coefficients, one to a column."""
        points, covariates = np.hsplit(table, [self._n_axes])
        return np.vstack([(covariates - self._centre).T, self.basis.rows(points).T])

    def _covariance_factors(self, functionals: Floats, kind: str) -> tuple[Floats, Floats]:
        if kind == "posterior":
            return functionals, self.fit.factor.solve(functionals)
        influence = self.fit.factor.influence(functionals)
        return influence, influence
