"""One sparse factor of all the terms. Its inverse on the pattern gives exact gradients.

Where fields are reduced to a few sites, the factor is block tridiagonal in time. Its forward sweep
is then a Kalman filter in information form, and the inverse is the smoother.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices, chunks
from stpde.backends.assembly import Assembly
from stpde.backends.base import Backend, Factor, Smooth
from stpde.linalg.frontal import FrontalFactor
from stpde.linalg.quadratic import quadratic_forms
from stpde.priors.loading import Design
from stpde.priors.separable import Penalty, Separable

MOST_BORDER_CELLS = 50_000_000
FEWEST_FOR_SOLVES, PER_LOOKUP = 200, 5_000  # entries in a row; operations


class SparseBackend(Backend):
    def __init__(self, priors: Sequence[Separable], design: Design) -> None:
        super().__init__(priors, design)
        self.assembly = Assembly(priors, design.fixed, self.loadings)

    @cached_property
    def penalties(self) -> list[Penalty]:
        return [Penalty(prior) for prior in self.priors]

    @cached_property
    def prior_values(self) -> list[Floats]:
        pairs = zip(self.assembly.entries, self.priors, strict=True)
        return [entries.values(prior) for entries, prior in pairs]

    def factorise(self, weights: Floats) -> "SparseFactor":
        return SparseFactor(self, weights)

    def mean(self, design: Design, coefficients: Floats) -> Floats:
        total = design.fixed @ coefficients[: design.fixed.shape[1]]
        terms = zip(self.priors, design.loadings, self.assembly.blocks, strict=True)
        for prior, loading, block in terms:
            if loading is not None:
                total += prior.matmul(loading, coefficients[block])
        return total


class SparseFactor(Factor):
    backend: SparseBackend

    def __init__(self, backend: SparseBackend, weights: Floats) -> None:
        super().__init__(backend, weights)
        self._assembly = assembly = backend.assembly
        self._gram = assembly.gram(weights)
        self._factor = FrontalFactor(assembly.dissection, self._values(), assembly.definite)
        auxiliary = sum(prior.n_negative for prior in backend.priors)
        if auxiliary and weights.min() < 0 and self._factor.n_negative != auxiliary:
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self._wider = self._factor

    def solve(self, columns: Floats) -> Floats:
        """H⁻¹ @ columns."""
        return self._factor.solve(columns)

    def smooth(self, loads: Floats) -> Smooth:
        coefficients = self.solve(self._assembly.rmatmul(loads))
        fitted = self._assembly.matmul(coefficients)
        return Smooth(coefficients, fitted, loads - (self.weights * fitted.T).T)

    @property
    def log_determinant(self) -> float:
        of_priors = sum(penalty.log_determinant for penalty in self.backend.penalties)
        return self._factor.log_determinant - of_priors

    @cached_property
    def log_determinant_gradient(self) -> Floats:
        backend, (_, *inverses) = self.backend, self._assembly.split(self._inverse)
        terms = zip(
            self._assembly.entries, backend.priors, backend.penalties, inverses, strict=True
        )
        return np.concatenate(
            [np.empty(0)]
            + [
                entries.traces(prior, inverse) - penalty.log_determinant_gradient
                for entries, prior, penalty, inverse in terms
            ]
        )

    @cached_property
    def edf(self) -> float:
        return float(self._inverse[: len(self._gram)] @ (self._assembly.gram_counts * self._gram))

    def penalty(self, smooth: Smooth) -> float:
        pairs = zip(self.backend.penalties, self._assembly.blocks, strict=True)
        return sum(penalty.quadratic(smooth.coefficients[block]) for penalty, block in pairs)

    def penalty_gradient(self, smooth: Smooth, others: Floats | None = None) -> Floats:
        u = smooth.coefficients
        v = u if others is None else others
        pairs = zip(self.backend.penalties, self._assembly.blocks, strict=True)
        parts = [penalty.derivatives_matmul(u[block]) @ v[block] for penalty, block in pairs]
        return np.concatenate([np.empty(0), *parts])

    def sensitivities(self, smooth: Smooth) -> Floats:
        assembly, columns = self._assembly, [np.empty((len(smooth.fitted), 0))]
        for penalty, block, design in zip(
            self.backend.penalties, assembly.blocks, assembly.designs, strict=True
        ):
            columns.append(
                design @ penalty.relative_derivatives_matmul(smooth.coefficients[block]).T
            )
        return np.hstack(columns)

    def mean(self, design: Design, coefficients: Floats) -> Floats:
        return self.backend.mean(design, coefficients)

    @cached_property
    def fitted_variances(self) -> Floats:
        return self._quadratic_forms(self.backend.design.fixed, self._assembly.designs)

    def variances(self, design: Design) -> Floats:
        rows, remainder = [], np.zeros(len(design.fixed))
        for prior, loading in zip(self.backend.priors, design.loadings, strict=True):
            if loading is None:
                rows.append(sparse.csr_array((len(remainder), prior.size)))
            else:
                matrix, unexplained = prior.interpolation(loading)
                rows.append(matrix)
                remainder += unexplained
        whole = sparse.hstack([sparse.csr_array(design.fixed), *rows], format="csr")
        if not self._solves_are_quicker(whole):
            return self._quadratic_forms(design.fixed, rows) + remainder
        for part in chunks(len(remainder), whole.shape[1]):
            columns = whole[part].T.toarray()
            remainder[part] += np.einsum("ir,ir->r", columns, self.solve(columns))
        return remainder

    @property
    def fixed_covariance(self) -> Floats:
        count = self.backend.design.fixed.shape[1]
        return self._border[2][:count, :count]

    def inverse_at(self, rows: Indices, columns: Indices) -> Floats:
        """Entries of H⁻¹. Those outside the factor's pattern cost a wider factorisation."""
        entries = self._wider.inverse_at(rows, columns)
        if np.isnan(entries).any():
            self._widen(np.array([rows, columns]))
            entries = self._wider.inverse_at(rows, columns)
        return entries

    def _solves_are_quicker(self, rows: sparse.csr_array) -> bool:
        """Than looking up H⁻¹, as they are for a few rows that each see many sites."""
        if (width := rows.nnz / max(rows.shape[0], 1)) < FEWEST_FOR_SOLVES:
            return False
        lookups = width * np.count_nonzero(np.bincount(rows.indices))
        return bool(4 * rows.shape[0] * self._assembly.dissection.cells < PER_LOOKUP * lookups)

    def _quadratic_forms(self, fixed: Floats, rows: Sequence[sparse.csr_array]) -> Floats:
        in_border, columns, inverse = self._border
        terms = list(zip(in_border, rows, strict=True))
        dense = np.hstack([fixed, *(one.toarray() for border, one in terms if border)])
        rest = [sparse.csr_array(one.shape) if border else one for border, one in terms]
        rest = sparse.hstack([sparse.csr_array(fixed.shape), *rest], format="csr")
        forms = np.einsum("ri,ri->r", dense, dense @ inverse[columns] + 2 * (rest @ inverse))
        wanted = []

        def lookup(i: Indices, j: Indices) -> Floats:
            wanted.append((i, j))
            return self._wider.inverse_at(i, j)

        if np.isnan(of_rest := quadratic_forms(rest, lookup)).any():
            self._widen(np.hstack(wanted))
            of_rest = quadratic_forms(rest, self._wider.inverse_at)
        return forms + of_rest

    @cached_property
    def _border(self) -> tuple[list[bool], Indices, Floats]:
        """The small dense terms; their unknowns, after the fixed effects; and H⁻¹ there."""
        assembly = self._assembly
        in_border = [
            entries.pattern.n_groups == 1
            and entries.pattern.size * assembly.size < MOST_BORDER_CELLS
            for entries in assembly.entries
        ]
        columns = assembly.unknowns(in_border)
        picks = np.zeros((assembly.size, len(columns)))
        picks[columns, range(len(columns))] = 1
        return in_border, columns, self.solve(picks)

    def _widen(self, pairs: Indices) -> None:
        """To hold all these pairs. Its order is new, so it may lose others that it held."""
        keys = np.unique(np.sort(pairs, axis=0).T @ [self._assembly.size, 1])
        dissection = self._assembly.dissected(*np.divmod(keys, self._assembly.size))
        values = np.pad(self._values(), (0, len(keys)))
        self._wider = FrontalFactor(dissection, values, self._assembly.definite)

    def _values(self) -> Floats:
        return np.concatenate([self._gram, *self.backend.prior_values])

    @cached_property
    def _inverse(self) -> Floats:
        return self._factor.inverse_entries()
