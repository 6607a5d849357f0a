"""The regression matrix of a tensor basis, kept as its factors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices, chunks


@dataclass(frozen=True, eq=False)
class TensorDesign:
    """The matrix X whose row i is [covariates[i], space[site[i]] ⊗ time[i]].

    A field in space alone has a single time mode. Rows carry the square roots of their weights.
    """

    space: Floats  # (distinct sites, space modes)
    site: Indices  # (rows,)
    time: Floats  # (rows, time modes)
    covariates: Floats  # (rows, covariates)
    mirror: Indices | None = None  # each row's image under time reversal: see symmetry.py

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.site), self.n_covariates + self.space.shape[1] * self.time.shape[1]

    @property
    def n_covariates(self) -> int:
        return self.covariates.shape[1]

    def per_column(self, of_space: Floats | float, of_time: Floats | float) -> Floats:
        """For each column, its space mode's value times its time mode's; 0 for a covariate."""
        table = np.ones((self.space.shape[1], self.time.shape[1])) * np.outer(of_space, of_time)
        return np.r_[np.zeros(self.n_covariates), table.ravel()]

    def matvec(self, coefficients: Floats) -> Floats:
        """X @ coefficients, for one vector or for several as columns."""
        beta, field = np.split(coefficients, [self.n_covariates])
        at_sites = self.space @ field.reshape(self.space.shape[1], -1)
        return self.covariates @ beta + self._spread @ at_sites.reshape(-1, *field.shape[1:])

    def rmatvec(self, values: Floats) -> Floats:
        """X' @ values, for one vector or for several as columns."""
        field = self.space.T @ (self._spread.T @ values).reshape(len(self.space), -1)
        field = field.reshape(self.shape[1] - self.n_covariates, *values.shape[1:])
        return np.concatenate([self.covariates.T @ values, field])

    def at_time(self, coefficients: Floats, time: Floats) -> Floats:
        """Columns of coefficients, summed over the time modes with the weights `time`."""
        field = coefficients[self.n_covariates :]
        return time @ field.reshape(self.space.shape[1], len(time), -1)

    def dense(self, columns: Indices) -> Floats:
        """X[:, columns], for increasing columns."""
        return np.vstack(list(self.strips(columns)))

    def gram(self, columns: Indices) -> Floats:
        """X'X on the given increasing columns."""
        total = np.zeros((len(columns),) * 2)
        for strip in self.strips(columns):
            total += strip.T @ strip
        return total

    @cached_property
    def squared_norms(self) -> Floats:
        """The diagonal of X'X."""
        by_site = self._spread.power(2).sum(axis=0).reshape(len(self.space), -1)
        return np.r_[(self.covariates**2).sum(axis=0), ((self.space**2).T @ by_site).ravel()]

    def strips(self, columns: Indices) -> Iterator[Floats]:
        """X[:, columns], a few rows at a time."""
        n_fixed = np.searchsorted(columns, self.n_covariates)
        in_space, in_time = np.divmod(columns[n_fixed:] - self.n_covariates, self.time.shape[1])
        for rows in chunks(len(self.site), max(len(columns), self.space.shape[1])):
            field = self.space[self.site[rows]].take(in_space, axis=1)
            field *= self.time[rows].take(in_time, axis=1)
            yield np.hstack([self.covariates[rows, columns[:n_fixed]], field])

    @cached_property
    def _spread(self) -> sparse.csr_array:
        return spread(self.site, self.time, len(self.space))


def spread(site: Indices, time: Floats, n_sites: int) -> sparse.csr_array:
    """The map from a value for each (site, time mode) to a value for each row."""
    n_modes = time.shape[1]
    columns = site[:, None] * n_modes + np.arange(n_modes)
    entries = (time.ravel(), columns.ravel(), np.arange(0, time.size + 1, n_modes))
    return sparse.csr_array(entries, shape=(len(site), n_sites * n_modes))
