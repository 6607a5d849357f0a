"""Dense algebra on the rows, as in kriging: for a few thousand rows, however many the unknowns.

The terms sum to the covariance K, and B = I + √W K √W. With the fixed effects F projected out,
P = √W (B⁻¹ − U U') √W, where U U' = B⁻¹√W F (F'√W B⁻¹ √W F)⁻¹ F'√W B⁻¹. A field's coefficients are
the dual vector a, since it is K a at the rows. No weight may be negative.
"""

from functools import cached_property

import numpy as np

from stpde.arrays import Floats, chunks
from stpde.backends.base import Backend, Factor, Smooth
from stpde.linalg.dense import InverseRoot
from stpde.priors.kernel import selection
from stpde.priors.loading import Design, Loading
from stpde.priors.separable import Separable


class RowCovariance:
    """A term's covariance among the fitted rows."""

    def __init__(self, prior: Separable, loading: Loading) -> None:
        self.sd, self._loading = prior.values[0], loading
        self.own = prior.prior.covariance(loading.keys)
        self.time = prior.in_time.covariance(loading.times)
        self.to_keys = selection(loading.key, loading.n_keys).T * (self.sd * loading.scale)
        self._to_times = selection(loading.time, loading.n_times).T * (self.sd * loading.scale)

    def matrix(self) -> Floats:
        if self._is_plain:
            return self.sd**2 * self.own.matrix
        scale = self.sd * self._loading.scale
        matrix = self._own_at_rows() * self._time_at_rows()
        matrix *= scale[:, None]
        matrix *= scale
        return matrix

    def traces(self, symmetric: Floats) -> Floats:
        """tr(S dK) for each parameter."""
        if self._is_plain:
            return self.traces_from(symmetric) * self.sd**2
        by_key = self.to_keys @ (self.to_keys @ (symmetric * self._time_at_rows())).T
        if not len(self._derivatives[1]):
            return self.traces_from(by_key)
        by_time = self._to_times @ (self._to_times @ (symmetric * self._own_at_rows())).T
        return self.traces_from(by_key, by_time)

    def traces_from(self, by_key: Floats, by_time: Floats | None = None) -> Floats:
        """Those, from sd² S summed over the correlations in time, and over those of the keys."""
        of_own, of_time = self._derivatives
        traces = [2 / self.sd * np.vdot(by_key, self.own.matrix)]
        traces += [np.vdot(by_key, derivative) for derivative in of_own]
        if by_time is not None:
            traces += [np.vdot(by_time, derivative) for derivative in of_time]
        return np.array(traces)

    def derivatives_matmul(self, vector: Floats) -> Floats:
        """A column of dK @ vector for each parameter."""
        loading, own, time = self._loading, self.own.matrix, self.time.matrix
        table = (self.to_keys * vector) @ selection(loading.time, loading.n_times)
        of_own, of_time = self._derivatives
        pairs = [(2 / self.sd * own, time), *((one, time) for one in of_own)]
        pairs += [(own, one) for one in of_time]
        columns = [
            np.einsum("rt,rt->r", (in_keys @ table)[loading.key], in_time[loading.time])
            for in_keys, in_time in pairs
        ]
        return (np.array(columns) * (self.sd * loading.scale)).T

    @cached_property
    def _derivatives(self) -> tuple[Floats, Floats]:
        return self.own.derivatives(), self.time.derivatives()

    @cached_property
    def _is_plain(self) -> bool:
        """Whether the rows are just the keys, in their order."""
        key, scale = self._loading.key, self._loading.scale
        are_keys = (key == np.arange(len(key))).all() and (scale == 1).all()
        return bool(are_keys and self.time.matrix.size == 1 and self.time.matrix[0, 0] == 1)

    def _own_at_rows(self) -> Floats:
        return self.own.matrix[self._loading.key].take(self._loading.key, axis=1)

    def _time_at_rows(self) -> Floats:
        matrix, time = self.time.matrix, self._loading.time
        return matrix if matrix.size == 1 else matrix[time].take(time, axis=1)


class DualBackend(Backend):
    """One whose coefficients are the fixed effects and then the dual vector."""

    @cached_property
    def terms(self) -> list[RowCovariance]:
        return list(map(RowCovariance, self.priors, self.loadings))

    def mean(self, design: Design, coefficients: Floats) -> Floats:
        beta, dual = np.split(coefficients, [design.fixed.shape[1]])
        total = design.fixed @ beta
        for prior, loading, fitted in zip(self.priors, design.loadings, self.loadings, strict=True):
            if loading is not None:
                total += prior.cross_matmul(loading, fitted, dual)
        return total


class DualFactor(Factor):
    backend: DualBackend

    def penalty(self, smooth: Smooth) -> float:
        return float(smooth.dual @ smooth.fitted)

    def penalty_gradient(self, smooth: Smooth, others: Floats | None = None) -> Floats:
        dual = smooth.dual if others is None else others[-len(smooth.dual) :]
        return dual @ self.sensitivities(smooth)

    def sensitivities(self, smooth: Smooth) -> Floats:
        return -np.hstack([term.derivatives_matmul(smooth.dual) for term in self.backend.terms])

    def mean(self, design: Design, coefficients: Floats) -> Floats:
        return self.backend.mean(design, coefficients)


class DenseBackend(DualBackend):
    @cached_property
    def covariance(self) -> Floats:
        total = self.terms[0].matrix()
        for term in self.terms[1:]:
            total += term.matrix()
        return total

    @property
    def row_width(self) -> int:
        return len(self.design.fixed)

    def factorise(self, weights: Floats) -> "DenseFactor":
        return DenseFactor(self, weights)

    def cross_covariance(self, design: Design) -> Floats:
        """Between any rows and the fitted ones."""
        total = np.zeros((len(design.fixed), len(self.design.fixed)))
        for prior, loading, fitted in zip(self.priors, design.loadings, self.loadings, strict=True):
            if loading is not None:
                total += prior.cross_covariance(loading, fitted)
        return total


class DenseFactor(DualFactor):
    backend: DenseBackend

    def __init__(self, backend: DenseBackend, weights: Floats) -> None:
        super().__init__(backend, weights)
        self._root = np.sqrt(weights)[:, None]
        matrix = backend.covariance * self._root
        matrix *= self._root.T
        matrix[np.diag_indices_from(matrix)] += 1
        self._b = InverseRoot(matrix)
        self._whitened = self._b.whiten(self._root * backend.design.fixed)
        self._fixed = InverseRoot(self._whitened.T @ self._whitened)
        self._u = self._b.root.T @ (self._whitened @ self._fixed.root.T)

    def smooth(self, loads: Floats) -> Smooth:
        scaled = loads.reshape(len(loads), -1) / self._root
        along = self._u.T @ scaled
        beta = self._fixed.root.T @ along
        dual = self._root * (self._b.solve(scaled) - self._u @ along)
        fitted = self.backend.design.fixed @ beta + self.backend.covariance @ dual
        parts = np.vstack([beta, dual]), fitted, dual
        return Smooth(*(part[:, 0] if loads.ndim == 1 else part for part in parts))

    @property
    def log_determinant(self) -> float:
        return self._b.log_determinant + self._fixed.log_determinant

    @cached_property
    def log_determinant_gradient(self) -> Floats:
        projection = self._b.inverse()
        projection -= self._u @ self._u.T
        projection *= self._root
        projection *= self._root.T
        return np.concatenate([term.traces(projection) for term in self.backend.terms])

    def variances(self, design: Design) -> Floats:
        between = self._root * self.backend.cross_covariance(design).T
        unknown = self._fixed.root @ design.fixed.T - self._u.T @ between
        variances = (unknown**2).sum(axis=0)
        for part in chunks(len(variances), len(between)):
            variances[part] -= (self._b.whiten(between[:, part]) ** 2).sum(axis=0)
        for prior, loading in zip(self.backend.priors, design.loadings, strict=True):
            if loading is not None:
                variances += prior.variances(loading)
        return variances

    @cached_property
    def fitted_variances(self) -> Floats:
        return (1 - self._b.inverse_diagonal() + (self._u**2).sum(axis=1)) / self.weights

    @property
    def fixed_covariance(self) -> Floats:
        return self._fixed.root.T @ self._fixed.root
