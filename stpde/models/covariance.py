"""The variances of what follows from a fit."""

from functools import cached_property

import numpy as np

from stpde.arrays import Floats, chunks
from stpde.basis.elements import element_values, pair_values
from stpde.basis.tensor import FieldBasis
from stpde.progress import progress
from stpde.solvers.solution import Solution
from stpde.solvers.threads import one_blas_thread

KINDS = ("posterior", "sampling")


class Covariance:
    """With H = X'WX + P, the "posterior" kind is σ²H⁻¹, and "sampling" is σ²H⁻¹X'WX H⁻¹.

    Methods take a table of points followed by covariates, and give NaN where there is no field.
    """

    def __init__(
        self, basis: FieldBasis, solution: Solution, centre: Floats, sigma2: float
    ) -> None:
        self._basis, self._solution, self._centre, self._sigma2 = basis, solution, centre, sigma2
        self._width = max(len(solution.coefficients), solution.n_rows)

    @one_blas_thread()
    def of_beta(self, kind: str) -> Floats:
        if not len(self._centre):
            return np.empty((0, 0))
        left, right = self._factors(
            np.eye(len(self._solution.coefficients), len(self._centre)), kind
        )
        return self._sigma2 * left.T @ right

    @one_blas_thread()
    def variance(self, table: Floats, kind: str) -> Floats:
        variance = np.full(len(table), np.nan)
        inside = np.flatnonzero(self._basis.covers(table))
        if kind == "posterior":
            points, covariates = np.hsplit(table[inside], [self._basis.n_axes])
            variance[inside] = self._of_field(points)
            for offset, nodal in zip(*self._shifts(covariates), strict=True):
                variance[inside] += (offset + self._basis.evaluate(nodal, points)) ** 2
        else:
            for part in progress(list(chunks(len(inside), self._width)), "Errors"):
                influence = self._solution.influence(self._functionals(table[inside[part]]))
                variance[inside[part]] = np.einsum("ip,ip->p", influence, influence)
        return self._sigma2 * variance.clip(min=0)

    @one_blas_thread()
    def panel(self, sites: Floats, times: Floats, covariates: Floats) -> Floats:
        """The posterior variance at each site (columns) and each row of splines' values."""
        mesh = self._basis.mesh
        of_pairs = np.array([self._at_time(time) for time in progress(times, "Errors", "time")])
        variance = np.empty((len(times), len(sites)))
        for part in chunks(len(sites), 20 + len(times)):
            psi = element_values(mesh, sites[part])
            total = pair_values(mesh, sites[part]) @ of_pairs.T
            for offset, nodal in zip(*self._shifts(covariates[None]), strict=True):
                total += (offset + psi @ (nodal @ times.T)) ** 2
            variance[:, part] = np.where(psi.sum(axis=1) > 0, total.T.clip(min=0), np.nan)
        variance *= self._sigma2
        return variance

    @one_blas_thread()
    def between(self, table: Floats, other: Floats, kind: str) -> Floats:
        covariance = np.empty((len(table), len(other)))
        for columns in chunks(len(other), self._width // 8):
            _, right = self._factors(self._functionals(other[columns]), kind)
            for rows in chunks(len(table), self._width):
                left = self._functionals(table[rows])
                left = left if kind == "posterior" else self._solution.influence(left)
                covariance[rows, columns] = self._sigma2 * left.T @ right
        covariance[~self._basis.covers(table)] = covariance[:, ~self._basis.covers(other)] = np.nan
        return covariance

    def _of_field(self, points: Floats) -> Floats:
        """Given β. Where many points share a time, the nodes' covariance serves them all."""
        mesh, variances = self._basis.mesh, np.empty(len(points))
        times = points[:, 2] if self._basis.splines else np.zeros(len(points))
        distinct, counts = np.unique(times, return_counts=True)
        crowded = distinct[counts > len(mesh.nodes) / 4]
        for time in progress(crowded, "Errors", "time"):
            rows = np.flatnonzero(times == time)
            of_pairs = self._at_time(self._basis.time_values(points[rows[:1]])[0])
            for part in chunks(len(rows), 20):
                variances[rows[part]] = pair_values(mesh, points[rows[part], :2]) @ of_pairs
        others = ~np.isin(times, crowded)
        if others.any():
            variances[others] = self._solution.variances(points[others])
        return variances

    def _at_time(self, time: Floats) -> Floats:
        return self._solution.pair_covariances(time) if self._basis.splines else self._timeless

    @cached_property
    def _timeless(self) -> Floats:
        return self._solution.pair_covariances(np.ones(1))

    def _shifts(self, covariates: Floats) -> tuple[Floats, list[Floats]]:
        """How independent unit errors in β move each row's covariate part, and the nodal field."""
        root, fields = self._errors_of_beta
        return root.T @ (covariates - self._centre).T, fields

    @cached_property
    def _errors_of_beta(self) -> tuple[Floats, list[Floats]]:
        count = len(self._centre)
        if not count:
            return np.empty((0, 0)), []
        picks = np.eye(len(self._solution.coefficients), count)
        of_beta, cross = np.split(self._solution.solve(picks), [count])
        root = np.linalg.cholesky(of_beta)
        return root, [self._solution.nodal(field) for field in np.linalg.solve(root, cross.T)]

    def _functionals(self, table: Floats) -> Floats:
        """Each row's prediction as a linear function of the coefficients, one to a column."""
        points, covariates = np.hsplit(table, [self._basis.n_axes])
        return np.vstack([(covariates - self._centre).T, self._solution.functionals(points).T])

    def _factors(self, functionals: Floats, kind: str) -> tuple[Floats, Floats]:
        if kind == "posterior":
            return functionals, self._solution.solve(functionals)
        influence = self._solution.influence(functionals)
        return influence, influence
