"""The unknowns and entries of H = Z'WZ + Q, which depend on neither weights nor parameters."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices
from stpde.backends.base import proportion
from stpde.errors import InputError
from stpde.linalg.dissection import Dissection
from stpde.priors.independent import Levels
from stpde.priors.loading import Loading
from stpde.priors.separable import Entries, Separable

MAX_FACTOR_CELLS, MAX_ENTRIES, MAX_CROSSED_LEVELS = 400_000_000, 50_000_000, 20_000
DENSE_SHARE = 0.5  # of a term's design, above which dense products are quicker


class Assembly:
    """The unknowns are the fixed effects and then each term's. The entries are those of Z'WZ and
    then each term's precision, so that a pair may occur twice.
    """

    def __init__(
        self, priors: Sequence[Separable], fixed: Floats, loadings: Sequence[Loading]
    ) -> None:
        _require_few_entries(priors)
        _require_few_crossed(priors, loadings)
        self.entries = [Entries(prior) for prior in priors]
        self._terms = priors, loadings
        designs = list(map(Separable.design, priors, loadings))
        self._n_fixed = fixed.shape[1]
        ends = np.cumsum([self._n_fixed, *(design.shape[1] for design in designs)])
        self.blocks, self.size = list(map(slice, ends[:-1], ends[1:])), int(ends[-1])
        self.definite = all(entries.pattern.definite for entries in self.entries)

        is_dense = [design.nnz > DENSE_SHARE * np.prod(design.shape) for design in designs]
        terms = list(zip(is_dense, designs, strict=True))
        self._dense = np.hstack([fixed, *(design.toarray() for dense, design in terms if dense)])
        self._dense_columns = self.unknowns(is_dense)
        blocks = [sparse.csr_array(design.shape) if dense else design for dense, design in terms]
        self._sparse = sparse.hstack([sparse.csr_array(fixed.shape), *blocks], format="csr")
        del designs, terms, blocks  # which take as much memory again

        seen = self._reweighted(np.ones(self._sparse.nnz))
        self._pairs = sparse.triu(seen.T @ seen, format="coo").coords
        self._seen = np.flatnonzero(np.bincount(self._sparse.indices, minlength=1))
        columns, self._upper = self._dense_columns, np.triu_indices(len(self._dense_columns))
        self._gram_entries = np.hstack(
            [
                self._pairs,
                [np.repeat(self._seen, len(columns)), np.tile(columns, len(self._seen))],
                columns[np.array(self._upper)],
            ]
        )
        self.gram_counts = np.where(np.equal(*self._gram_entries), 1.0, 2.0)
        self._last: tuple[Floats, Floats] | None = None
        self.dissection = self.dissected()

    @cached_property
    def designs(self) -> list[sparse.csr_array]:
        return list(map(Separable.design, *self._terms))

    def unknowns(self, of_terms: Sequence[bool]) -> Indices:
        """Those of the fixed effects and of the chosen terms."""
        chosen = [block for block, wanted in zip(self.blocks, of_terms, strict=True) if wanted]
        return np.r_[(slice(0, self._n_fixed), *chosen)]

    def matmul(self, coefficients: Floats) -> Floats:
        return self._sparse @ coefficients + self._dense @ coefficients[self._dense_columns]

    def rmatmul(self, loads: Floats) -> Floats:
        product = self._sparse.T @ loads
        product[self._dense_columns] = self._dense.T @ loads
        return product

    def gram(self, weights: Floats) -> Floats:
        """The entries of Z'WZ."""
        if self._last and (ratio := proportion(weights, self._last[0])) is not None:
            return ratio * self._last[1]
        rows = self._sparse
        weighted = self._reweighted(rows.data * np.repeat(weights, np.diff(rows.indptr)))
        among = (rows.T @ weighted).tocsr()[self._pairs] if rows.nnz else np.empty(0)
        between = (weighted.T @ self._dense)[self._seen].ravel()
        of_dense = (self._dense.T * weights @ self._dense)[self._upper]
        self._last = weights, np.concatenate([among, between, of_dense])
        return self._last[1]

    def split(self, values: Floats) -> list[Floats]:
        """Values at all the entries, as those of Z'WZ and of each term."""
        counts = [len(self.gram_counts), *(len(one.pattern.rows) for one in self.entries)]
        return np.split(values, np.cumsum(counts)[:-1])

    def dissected(self, *extra: Indices) -> Dissection:
        """For the entries, and then any `extra` rows and columns."""
        patterns = [entries.pattern for entries in self.entries]
        starts = np.cumsum([min(self._n_fixed, 1), *(pattern.n_groups for pattern in patterns)])
        groups, last = [np.zeros(self._n_fixed, np.intp)], np.ones(starts[-1], bool)
        pairs, axes = [self._gram_entries], dict[object, Floats]()
        for k, (pattern, block) in enumerate(zip(patterns, self.blocks, strict=True)):
            own = slice(starts[k], starts[k + 1])
            groups.append(starts[k] + pattern.groups)
            last[own] = pattern.last if pattern.last is not None else pattern.n_groups == 1
            pairs.append(block.start + np.array([pattern.rows, pattern.columns]))
            for axis, places in pattern.positions.items():
                name = (k, axis) if axis == "own" else axis
                axes.setdefault(name, np.full(starts[-1], np.nan))[own] = places
        positions = np.column_stack(list(axes.values()) or [np.zeros(starts[-1])])
        rows, columns = np.hstack([*pairs, np.reshape(extra, (2, -1)).astype(np.intp)])
        dissection = Dissection(rows, columns, positions, np.concatenate(groups), last)
        require_small_factor(dissection.cells)
        return dissection

    def _reweighted(self, values: Floats) -> sparse.csr_array:
        rows = self._sparse
        return sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)


def require_small_factor(cells: float) -> None:
    if cells > MAX_FACTOR_CELLS:
        raise InputError(
            f"The model's factor would hold about {cells:,.0f} numbers, and the limit is "
            f"{MAX_FACTOR_CELLS:,}. Use a coarser mesh, fewer times, or fewer crossed levels."
        )


def _require_few_entries(priors: Sequence[Separable]) -> None:
    count = sum(len(one.prior.pattern.rows) * one.in_time.pattern.counts.sum() for one in priors)
    if count > MAX_ENTRIES:
        raise InputError(
            f"The model's precision would hold about {count:,.0f} numbers, and the limit is "
            f"{MAX_ENTRIES:,}. Use a coarser mesh, or round the times so that there are fewer."
        )


def _require_few_crossed(priors: Sequence[Separable], loadings: Sequence[Loading]) -> None:
    """Crossed factors fill in the smaller one's block. Nested ones meet in fewer pairs than they
    have levels.
    """
    large = [
        loading
        for prior, loading in zip(priors, loadings, strict=True)
        if isinstance(prior.prior, Levels) and loading.n_keys > MAX_CROSSED_LEVELS
    ]
    for a, b in combinations(large, 2):
        if len(np.unique(a.key * b.n_keys + b.key)) - a.n_keys - b.n_keys > MAX_CROSSED_LEVELS:
            raise InputError(
                f"Two crossed factors have {a.n_keys:,} and {b.n_keys:,} levels, and the limit for "
                f"the smaller is {MAX_CROSSED_LEVELS:,}. Merge levels, or leave one factor out."
            )
