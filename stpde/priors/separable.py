"""The prior of a term: sd² times a covariance in time times one over places, levels or a basis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices
from stpde.parameters import Parameter
from stpde.priors.base import Joint, Prior
from stpde.priors.independent import CONSTANT
from stpde.priors.loading import Loading
from stpde.priors.precision import Pattern


@dataclass(frozen=True, eq=False)
class Separable:
    """Its parameters are the sd, then those of `prior`, then those of `in_time`.

    Its coefficients are time-major: a table with a row for each of `in_time`'s.
    """

    sd: Parameter
    prior: Prior
    in_time: Prior = CONSTANT
    values: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def parameters(self) -> list[Parameter]:
        return [self.sd, *self.prior.parameters, *self.in_time.parameters]

    @property
    def shape(self) -> tuple[int, int]:
        return self.in_time.pattern.size, self.prior.pattern.size

    @property
    def size(self) -> int:
        return self.in_time.pattern.size * self.prior.pattern.size

    @property
    def n_negative(self) -> int:
        return self.in_time.pattern.size * self.prior.pattern.n_negative

    def at(self, values: Floats) -> Self:
        _, own, of_time = np.split(values, [1, 1 + len(self.prior.parameters)])
        in_time = self.in_time.at(of_time)
        return replace(self, prior=self.prior.at(own), in_time=in_time, values=values)

    @property
    def variance(self) -> float:
        return float(self.values[0] ** 2)

    def design(self, fitted: Loading) -> sparse.csr_array:
        return fitted.matrix(self.in_time.design(fitted.times), self.prior.design(fitted.keys))

    def matmul(self, loading: Loading, coefficients: Floats) -> Floats:
        """What any rows see of columns of coefficients."""
        in_time = self.in_time.interpolation(loading.times).design
        if (design := self.prior.dual_design(loading.keys)) is None:
            design = self.prior.interpolation(loading.keys).design
        else:
            coefficients = kronecker(
                np.asarray, self.prior.precision.matmul, coefficients, self.shape
            )
        return loading.matmul(in_time, design, coefficients)

    def interpolation(self, loading: Loading) -> tuple[sparse.csr_array, Floats]:
        """The design of any rows, and the variance that the coefficients do not explain."""
        in_time = self.in_time.interpolation(loading.times)
        own = self.prior.interpolation(loading.keys)
        of_time, of_keys = in_time.remainder[loading.time], own.remainder[loading.key]
        remainder = -of_time * of_keys
        if of_time.any():
            remainder += of_time * self.prior.variances(loading.keys)[loading.key]
        if of_keys.any():
            remainder += of_keys * self.in_time.variances(loading.times)[loading.time]
        design = loading.matrix(in_time.design, own.design)
        return design, self.variance * loading.scale**2 * remainder

    def variances(self, loading: Loading) -> Floats:
        in_time = self.in_time.variances(loading.times)[loading.time]
        own = self.prior.variances(loading.keys)[loading.key]
        return self.variance * loading.scale**2 * in_time * own

    def cross_covariance(self, loading: Loading, fitted: Loading) -> Floats:
        own = self.prior.cross_covariance(loading.keys, fitted.keys) * self.variance
        covariance = own.take(fitted.key, axis=1)
        covariance *= fitted.scale
        in_time = self.in_time.cross_covariance(loading.times, fitted.times)
        if in_time.size == 1:
            return covariance[loading.key] * (in_time[0] * loading.scale)[:, None]
        in_time = in_time.take(fitted.time, axis=1)[loading.time]
        return covariance[loading.key] * in_time * loading.scale[:, None]

    def cross_matmul(self, loading: Loading, fitted: Loading, columns: Floats) -> Floats:
        """`cross_covariance` @ columns. Where rows share sites and times, it is never formed."""
        is_panel = loading.n_times * loading.n_keys <= 4 * len(loading.key)
        is_sparse = fitted.n_times * fitted.n_keys > 16 * len(fitted.key)
        if is_sparse or not (is_panel or columns.shape[1] == 1):
            return self.cross_covariance(loading, fitted) @ columns
        in_time = self.in_time.cross_covariance(loading.times, fitted.times)
        own = self.prior.cross_covariance(loading.keys, fitted.keys)
        panel = np.zeros((in_time.shape[1] * own.shape[1], columns.shape[1]))
        np.add.at(panel, fitted.time * own.shape[1] + fitted.key, fitted.scale[:, None] * columns)
        if is_panel:
            return loading.matmul(in_time, own, self.variance * panel)
        at_times = in_time @ panel.reshape(in_time.shape[1], -1)
        means = np.einsum("rk,rk->r", own[loading.key], at_times[loading.time])
        return (self.variance * loading.scale * means)[:, None]

    def joint(self, fitted: Loading, loading: Loading) -> "JointRows":
        return JointRows(
            self.in_time.joint(fitted.times, loading.times),
            self.prior.joint(fitted.keys, loading.keys),
            float(self.values[0]),
            (fitted, loading),
        )


class JointRows(NamedTuple):
    """A term's prior at the fitted rows and at some others."""

    in_time: Joint
    own: Joint
    sd: float
    loadings: tuple[Loading, Loading]

    @property
    def shape(self) -> tuple[int, int]:
        return self.in_time.designs[0].shape[1], self.own.designs[0].shape[1]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def draws(self, noise: Floats) -> list[Floats]:
        """At either set of rows, from columns of white noise."""
        return self._seen(
            self.sd * kronecker(self.in_time.colour, self.own.colour, noise, self.shape)
        )

    def covariances(self, weights: sparse.csr_array, of_fitted: Floats) -> list[Floats]:
        """Between either set and some sums, each with a row of weights on either."""
        fitted, others = map(Loading.matrix, self.loadings, self.in_time.designs, self.own.designs)
        sums = ((weights @ others).toarray() + of_fitted @ fitted).T * self.sd**2
        return self._seen(kronecker(self.in_time.matmul, self.own.matmul, sums, self.shape))

    def _seen(self, columns: Floats) -> list[Floats]:
        sides = zip(self.loadings, self.in_time.designs, self.own.designs, strict=True)
        return [loading.matmul(in_time, own, columns) for loading, in_time, own in sides]


Operator = Callable[[Floats], Floats]


def kronecker(in_time: Operator, own: Operator, columns: Floats, shape: Sequence[int]) -> Floats:
    """The Kronecker product of two maps of columns, applied to columns that are time-major."""
    (n_times, size), count = shape, columns.shape[1]
    tables = in_time(columns.reshape(n_times, -1)).reshape(n_times, size, count)
    tables = own(tables.swapaxes(0, 1).reshape(size, -1)).reshape(size, n_times, count)
    return tables.swapaxes(0, 1).reshape(-1, count)


class Entries:
    """The pattern of a separable precision.

    It lists a table of each entry in time by each of the other factor; and then, where neither
    is on its diagonal, the same with the second transposed.
    """

    def __init__(self, term: Separable) -> None:
        time, own = term.in_time.pattern, term.prior.pattern
        self._shape = len(time.rows), len(own.rows)
        self._between = np.flatnonzero(time.rows != time.columns)
        self._off = np.flatnonzero(own.rows != own.columns)

        def unknowns(of_time: Indices, straight: Indices, transposed: Indices) -> Indices:
            starts = own.size * of_time[:, None]
            crossed = starts[self._between] + transposed[self._off]
            return np.concatenate([(starts + straight).ravel(), crossed.ravel()])

        positions = {axis: np.repeat(at, own.n_groups) for axis, at in time.positions.items()}
        positions |= {axis: np.tile(at, time.n_groups) for axis, at in own.positions.items()}
        self.pattern = Pattern(
            unknowns(time.rows, own.rows, own.columns),
            unknowns(time.columns, own.columns, own.rows),
            np.add.outer(own.n_groups * time.groups, own.groups).ravel(),
            positions,
            term.n_negative,
            None if own.last is None else np.tile(own.last, time.n_groups),
        )

    def values(self, term: Separable) -> Floats:
        in_time, own = term.in_time.precision.values / term.variance, term.prior.precision.values
        crossed = np.outer(in_time[self._between], own[self._off])
        return np.concatenate([np.outer(in_time, own).ravel(), crossed.ravel()])

    def traces(self, term: Separable, entries: Floats) -> Floats:
        """tr(S dQ) for each parameter, where the symmetric S has these entries."""
        time, own = term.in_time.precision, term.prior.precision
        table, crossed = np.split(entries, [np.prod(self._shape)])
        table = table.reshape(self._shape)
        # Half of each transposed entry takes the place of half of its twin.
        between, off = self._between, self._off
        crossed = crossed.reshape(len(between), len(off))
        in_time, of_own = time.pattern.counts * time.values, own.pattern.counts * own.values
        by_entry, by_time = in_time @ table, table @ of_own
        if len(between):
            excess = (crossed - table[between].take(off, axis=1)) / 2
            by_entry[off] += in_time[between] @ excess
            by_time[between] += excess @ of_own[off]
        of_sd = -2 / term.values[0] * (in_time @ by_time)
        return np.r_[of_sd, own.traces(by_entry), time.traces(by_time)] / term.variance


class Penalty:
    """A separable precision, as an operator on one vector of coefficients."""

    def __init__(self, term: Separable) -> None:
        self._sd, self._shape = term.values[0], term.shape
        self._time, self._own = term.in_time.precision, term.prior.precision
        self._rank = self._shape[0] * (self._shape[1] - term.prior.nullity)

    def quadratic(self, coefficients: Floats) -> float:
        table = coefficients.reshape(self._shape) / self._sd
        return float(np.vdot(self._time.matmul(table), self._own.matmul(table.T).T))

    @cached_property
    def log_determinant(self) -> float:
        n_times, size = self._shape
        of_factors = size * self._time.log_determinant + n_times * self._own.log_determinant
        return of_factors - 2 * self._rank * np.log(self._sd)

    @cached_property
    def log_determinant_gradient(self) -> Floats:
        n_times, size = self._shape
        return np.r_[
            -2 * self._rank / self._sd,
            n_times * self._own.log_determinant_gradient,
            size * self._time.log_determinant_gradient,
        ]

    def derivatives_matmul(self, coefficients: Floats) -> Floats:
        """A row of dQ u for each parameter. The first, for the sd, is −2 Q u / sd."""
        table = coefficients.reshape(self._shape) / self._sd**2
        by_time, by_own = self._time.matmul(table).T, self._own.matmul(table.T).T
        tables = [-2 / self._sd * self._time.matmul(by_own)]
        tables += [one.T for one in self._own.derivatives_matmul(by_time)]
        tables += self._time.derivatives_matmul(by_own)
        return np.array([one.ravel() for one in tables])

    def relative_derivatives_matmul(self, coefficients: Floats) -> Floats:
        """A row of Q⁻¹ dQ u for each parameter."""
        table = coefficients.reshape(self._shape)
        tables = [-2 / self._sd * table]
        if changes := self._own.derivatives_matmul(table.T):
            tables += [
                one.T for one in np.hsplit(self._own.solve(np.hstack(changes)), len(changes))
            ]
        tables += map(self._time.solve, self._time.derivatives_matmul(table))
        return np.array([one.ravel() for one in tables])
