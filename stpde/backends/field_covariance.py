"""The variances of what follows from a fit of covariates and one field."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, Protocol

import numpy as np

from stpde.arrays import Floats, Indices, chunks
from stpde.backends.base import Backend
from stpde.geometry.location import OUTSIDE
from stpde.linalg.threads import blas_threads
from stpde.progress import progress
from stpde.spaces.support import Sampling, Support
from stpde.spaces.tensor import FieldBasis, Places

KINDS = ("posterior", "sampling")


class FieldFactor(Protocol):
    """H, whose `size` unknowns are β and then the field's, in the back end's own basis.

    The field's variances take β as known.
    """

    basis: FieldBasis
    weights: Floats
    size: int

    @property
    def backend(self) -> Backend: ...

    def nodal(self, field: Floats) -> Floats:
        """A field's coefficients as a table of nodes by functions of time."""

    def functionals(self, sampling: Sampling) -> Floats:
        """What each row sees of the field, as a linear function of its coefficients."""

    def solve(self, columns: Floats) -> Floats:
        """H⁻¹ @ columns."""

    def influence(self, columns: Floats) -> Floats:
        """√W Z H⁻¹ @ columns, with its rows in any fixed order."""

    def pair_covariances(self, time: Floats) -> Floats:
        """The field's covariance over `node_pairs`, at a time given by its functions' values."""

    def field_variances(self, places: Places) -> Floats:
        """At places inside the mesh and the knots."""


def _with_backend_threads(method: Callable[..., Floats]) -> Callable[..., Floats]:
    @wraps(method)
    def limited(self: "Covariance", *arguments: Any) -> Floats:
        with blas_threads(self._factor.backend.is_iterative):
            return method(self, *arguments)

    return limited


class Covariance:
    """With H = X'WX + P, the "posterior" kind is σ²H⁻¹, and "sampling" is σ²H⁻¹X'WX H⁻¹.

    A table has points followed by covariates. Results are NaN where there is no field.
    """

    def __init__(self, factor: FieldFactor, centre: Floats, sigma2: float) -> None:
        self._basis, self._factor, self._centre, self._sigma2 = factor.basis, factor, centre, sigma2
        self._width = max(factor.size, len(factor.weights))
        self._last: tuple[Floats, Floats] | None = None  # a time, and the covariances then

    @_with_backend_threads
    def of_beta(self, kind: str) -> Floats:
        if not len(self._centre):
            return np.empty((0, 0))
        left, right = self._factors(np.eye(self._factor.size, len(self._centre)), kind)
        return self._sigma2 * left.T @ right

    @_with_backend_threads
    def variance(self, places: Places, covariates: Floats, kind: str) -> Floats:
        variance = np.full(len(covariates), np.nan)
        inside = np.flatnonzero(places.triangle != OUTSIDE)
        if kind == "posterior":
            self._fill_given_beta(variance, places, inside)
            root, fields = self._errors_of_beta
            for effects, nodal in zip(root.T, fields, strict=True):
                shift = (covariates - self._centre) @ effects
                variance += (shift + self._basis.evaluate(nodal, places)) ** 2
        else:
            for part in progress(list(chunks(len(inside), self._width)), "Errors"):
                table = np.hstack([places.points[inside[part]], covariates[inside[part]]])
                influence = self._factor.influence(self._functionals(table))
                variance[inside[part]] = np.einsum("ip,ip->p", influence, influence)
        return self._sigma2 * variance.clip(min=0)

    @_with_backend_threads
    def over(self, support: Support, covariates: Floats) -> Floats:
        """The posterior variance of means over regions or intervals, at a solve for each."""
        variance = np.empty(len(covariates))
        for part in progress(list(chunks(len(variance), self._width)), "Errors"):
            rows, solved = self._factors(
                self._seen(support.take(part), covariates[part]), "posterior"
            )
            variance[part] = np.einsum("ip,ip->p", rows, solved)
        return self._sigma2 * variance.clip(min=0)

    @_with_backend_threads
    def between(self, table: Floats, other: Floats, kind: str) -> Floats:
        covariance = np.empty((len(table), len(other)))
        for columns in chunks(len(other), self._width // 8):
            _, right = self._factors(self._functionals(other[columns]), kind)
            for rows in chunks(len(table), self._width):
                left = self._functionals(table[rows])
                left = left if kind == "posterior" else self._factor.influence(left)
                covariance[rows, columns] = self._sigma2 * left.T @ right
        covariance[~self._basis.covers(table)] = covariance[:, ~self._basis.covers(other)] = np.nan
        return covariance

    def _fill_given_beta(self, variance: Floats, places: Places, rows: Indices) -> None:
        """Where many places share a time, the nodes' covariance then serves them all."""
        groups = [rows]
        if self._basis.time_basis is not None:
            rows = rows[np.argsort(places.points[rows, 2], kind="stable")]
            starts = np.flatnonzero(np.diff(places.points[rows, 2], prepend=np.nan))
            counts = np.diff(starts, append=len(rows))
            crowded = counts > len(self._basis.mesh.nodes) / 4
            groups = [
                rows[a : a + n] for a, n in zip(starts[crowded], counts[crowded], strict=True)
            ]
            if len(others := rows[np.repeat(~crowded, counts)]):
                variance[others] = self._factor.field_variances(places.take(others))
        for group in filter(len, groups):
            time = places.points[group[0], 2:]
            if self._last is None or not np.array_equal(self._last[0], time):
                functions = self._basis.time_values(places.points[group[:1]])[0]
                self._last = time.copy(), self._factor.pair_covariances(functions)
            variance[group] = self._basis.variances(self._last[1], places.take(group))

    @cached_property
    def _errors_of_beta(self) -> tuple[Floats, list[Floats]]:
        """How independent unit errors move β (as columns), and with it the nodal field."""
        count = len(self._centre)
        if not count:
            return np.empty((0, 0)), []
        picks = np.eye(self._factor.size, count)
        of_beta, cross = np.split(self._factor.solve(picks), [count])
        root = np.linalg.cholesky(of_beta)
        return root, [self._factor.nodal(field) for field in np.linalg.solve(root, cross.T)]

    def _functionals(self, table: Floats) -> Floats:
        """Each row's prediction as a linear function of the coefficients, one to a column."""
        points, covariates = np.hsplit(table, [self._basis.n_axes])
        return self._seen(Support(points), covariates)

    def _seen(self, support: Support, covariates: Floats) -> Floats:
        of_field = self._factor.functionals(self._basis.sampling(support))
        return np.vstack([(covariates - self._centre).T, of_field.T])

    def _factors(self, functionals: Floats, kind: str) -> tuple[Floats, Floats]:
        if kind == "posterior":
            return functionals, self._factor.solve(functionals)
        influence = self._factor.influence(functionals)
        return influence, influence
