"""Precision matrices, with their derivatives in a prior's parameters.

A precision may be augmented: the unknowns then include auxiliary ones that no row observes, and
the precision proper is the Schur complement that eliminates them. That keeps R1'R0⁻¹R1 sparse, and
high powers of an operator well conditioned. The auxiliary block's determinant cancels in the
likelihood, so nothing outside the prior need know which unknowns those are.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices, Mask
from stpde.linalg.dense import InverseRoot
from stpde.linalg.dissection import Dissection
from stpde.linalg.frontal import FrontalFactor

JITTER = 1e-8  # as a share of the variance: keeps a covariance invertible when sites all but meet


@dataclass(eq=False)
class Pattern:
    """The entries of a symmetric matrix, each pair of unknowns once.

    The unknowns of a group are eliminated together. `positions` give the groups' coordinates along
    named axes, which guide the order of elimination and change no result.
    """

    rows: Indices
    columns: Indices
    groups: Indices
    positions: dict[str, Floats] = field(default_factory=dict)
    n_negative: int = 0  # of the eigenvalues: some are, if the matrix is augmented
    last: Mask | None = None  # groups that must wait until every row has been seen

    @classmethod
    def dense(cls, size: int) -> Self:
        return cls(*np.triu_indices(size), np.zeros(size, np.intp))

    @property
    def definite(self) -> bool:
        return not self.n_negative

    @property
    def size(self) -> int:
        return len(self.groups)

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1

    @cached_property
    def counts(self) -> Floats:
        """How often each entry occurs in the whole matrix."""
        return np.where(self.rows == self.columns, 1.0, 2.0)

    @cached_property
    def dissection(self) -> Dissection:
        axes = list(self.positions.values()) or [np.arange(self.n_groups, dtype=float)]
        return Dissection(self.rows, self.columns, np.column_stack(axes), self.groups, self.last)

    def factorise(self, values: Floats) -> FrontalFactor:
        return FrontalFactor(self.dissection, values, self.definite)

    def matrix(self, values: Floats | Indices) -> sparse.csr_array:
        """The whole symmetric matrix."""
        layout = self._layout
        entries = values.take(layout.data), layout.indices, layout.indptr
        return sparse.csr_array(entries, shape=layout.shape)

    @cached_property
    def _layout(self) -> sparse.csr_array:
        """Each entry's number, at both of its places."""
        mirrored = np.flatnonzero(self.rows != self.columns)
        rows = np.concatenate([self.rows, self.columns[mirrored]])
        columns = np.concatenate([self.columns, self.rows[mirrored]])
        numbers = np.concatenate([np.arange(len(self.rows)), mirrored])
        return sparse.csr_array((numbers, (rows, columns)), shape=(self.size, self.size))


class Precision:
    """A sparse Q. `derivatives` gives a row of dQ's values for each parameter, when first asked."""

    def __init__(self, pattern: Pattern, values: Floats, derivatives: Callable[[], Floats]) -> None:
        self.pattern, self.values, self._derivatives = pattern, values, derivatives

    @cached_property
    def derivatives(self) -> Floats:
        return np.reshape(self._derivatives(), (-1, len(self.values)))

    @cached_property
    def factor(self) -> FrontalFactor:
        return self.pattern.factorise(self.values)

    @property
    def log_determinant(self) -> float:
        return self.factor.log_determinant

    @property
    def log_determinant_gradient(self) -> Floats:
        return self.traces(self.factor.inverse_entries()) if len(self.derivatives) else np.empty(0)

    def traces(self, entries: Floats) -> Floats:
        """tr(S dQ) for each parameter, where the symmetric S has these entries on the pattern."""
        return self.derivatives @ (self.pattern.counts * entries)

    def matmul(self, columns: Floats) -> Floats:
        return self.pattern.matrix(self.values) @ columns

    def derivatives_matmul(self, columns: Floats) -> list[Floats]:
        return [self.pattern.matrix(values) @ columns for values in self.derivatives]

    def solve(self, columns: Floats) -> Floats:
        return self.factor.solve(columns)

    def colour(self, noise: Floats) -> Floats:
        """Draws of covariance Q⁻¹, from columns of white noise."""
        return self.factor.solve_root(noise)


class DensePrecision(Precision):
    """The inverse of a covariance matrix K, whose derivatives are those given."""

    def __init__(
        self, pattern: Pattern, covariance: Floats, derivatives: Callable[[], Floats]
    ) -> None:
        self._covariance = with_jitter(covariance)
        self._root = InverseRoot(self._covariance.copy())
        self.matrix = self._root.inverse()
        super().__init__(pattern, self.matrix[pattern.rows, pattern.columns], derivatives)

    @cached_property
    def _covariance_derivatives(self) -> Floats:
        return np.reshape(self._derivatives(), (-1, *self.matrix.shape))

    @property
    def log_determinant(self) -> float:
        return -self._root.log_determinant

    @property
    def log_determinant_gradient(self) -> Floats:
        return -np.tensordot(self._covariance_derivatives, self.matrix)

    def traces(self, entries: Floats) -> Floats:
        whole, pattern = np.empty_like(self.matrix), self.pattern
        whole[pattern.rows, pattern.columns] = whole[pattern.columns, pattern.rows] = entries
        return -np.tensordot(self._covariance_derivatives, self.matrix @ whole @ self.matrix)

    def matmul(self, columns: Floats) -> Floats:
        return self.matrix @ columns

    def derivatives_matmul(self, columns: Floats) -> list[Floats]:
        return list(-self.matrix @ (self._covariance_derivatives @ (self.matrix @ columns)))

    def solve(self, columns: Floats) -> Floats:
        return self._covariance @ columns


def with_jitter(covariance: Floats) -> Floats:
    """A variance may be zero, as on a shore whose values are known."""
    jittered, variances = covariance.copy(), covariance.diagonal()
    jittered[np.diag_indices_from(jittered)] += JITTER * variances.clip(min=variances.mean() / 100)
    return jittered
