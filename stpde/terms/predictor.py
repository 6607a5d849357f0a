"""The linear predictor of a formula: its fixed effects, offsets and random terms."""

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
from scipy import linalg

from stpde.arrays import Floats, Mask
from stpde.errors import InputError
from stpde.formula import Expression, FixedEffects, Formula
from stpde.priors.loading import Design
from stpde.terms.effect import Effect
from stpde.terms.rows import Rows

MAX_UNPENALISED = 1_000


class Predictor:
    """The unpenalised columns are the formula's fixed effects, and then any of the terms'.

    Back ends see them made orthonormal, as columns @ R⁻¹, which keeps the digits of covariates such
    as UTM coordinates.
    """

    def __init__(self, formula: Formula, rows: Rows, effects: Sequence[Effect]) -> None:
        self.formula, self.effects = formula, effects
        self.fixed = FixedEffects(formula, rows.table)
        self.fixed_columns = {
            name for term in formula.expanded[1] for factor in term for name in factor.columns
        }
        blocks = self._blocks(rows)
        self._owners = np.repeat(np.arange(-1, len(effects)), [one.shape[1] for one in blocks])
        columns = np.hstack(blocks)
        self.kept = self._identifiable(columns, rows)
        self.names = [name for name, kept in zip(self.fixed.names, self.kept, strict=False) if kept]
        self.owners = self._owners[self.kept]  # for each column its term's number, or -1
        r = np.asarray(np.linalg.qr(columns[:, self.kept] / np.sqrt(len(rows)), "r"))
        self.to_coefficients: Floats = linalg.solve_triangular(r, np.eye(len(r))) if len(r) else r
        ends = np.cumsum([0, *(len(effect.prior.parameters) for effect in effects)])
        self.spans = [slice(*pair) for pair in pairwise(ends)]  # of each term's parameters

    @property
    def holds_level(self) -> bool:
        """Whether a constant can be added at no cost."""
        return self.fixed.has_intercept and not self._is_pinned

    @property
    def _is_pinned(self) -> bool:
        return any(effect.term.pins_level for effect in self.effects)

    def design(self, rows: Rows, only: Collection[int] | None = None) -> Design:
        """Of the whole predictor, or `only` of the terms with these numbers."""
        numbers = range(-1, len(self.effects)) if only is None else only
        columns = np.zeros((len(rows), len(self._owners)))
        for number in numbers:
            if (own := self._owners == number).any():
                columns[:, own] = self._block(rows, number)
        loadings = [
            effect.loading(rows) if number in numbers else None
            for number, effect in enumerate(self.effects)
        ]
        return Design(columns[:, self.kept] @ self.to_coefficients, loadings)

    def offset(
        self,
        rows: Rows,
        only: Collection[int] | None = None,
        offsets: Sequence[Expression] | None = None,
    ) -> Floats:
        """The terms' prior means, and these `offsets`: by default the formula's, unless `only`."""
        if offsets is None:
            offsets = self.formula.offsets if only is None else ()
        total = sum((effect.offset(rows) for effect in self._among(only)), np.zeros(len(rows)))
        return total + sum(rows.mean_of(offset) for offset in offsets)

    def covers(self, rows: Rows, only: Collection[int] | None = None) -> Mask:
        covered = np.ones(len(rows), bool)
        for effect in self._among(only):
            covered &= effect.term.covers(rows)
        return covered

    def _among(self, only: Collection[int] | None) -> list[Effect]:
        return [effect for k, effect in enumerate(self.effects) if only is None or k in only]

    def _blocks(self, rows: Rows) -> list[Floats]:
        return [self._block(rows, number) for number in range(-1, len(self.effects))]

    def _block(self, rows: Rows, number: int) -> Floats:
        if number >= 0:
            return self.effects[number].unpenalised(rows)
        return rows.mean(lambda at: self.fixed.matrix(at.table), self.fixed_columns)

    def _identifiable(self, columns: Floats, rows: Rows) -> Mask:
        """Which columns those before them do not span. Only the user's own must all be."""
        if columns.shape[1] > MAX_UNPENALISED:
            raise InputError(
                f"The model has {columns.shape[1]:,} unpenalised columns, and the limit is "
                f"{MAX_UNPENALISED:,}."
            )
        rest, kept = columns, np.zeros(columns.shape[1], bool)
        if self._is_pinned:
            rest = rest - rest.mean(axis=0)
        for effect in self.effects:
            rest = effect.term.without_own_level(rest)
        rest = np.asarray(np.linalg.qr(rest, "r"))  # the same angles, in few rows
        basis = np.empty((len(rest), 0))
        for k, (column, left) in enumerate(zip(columns.T, rest.T, strict=True)):
            for _ in range(2):  # again, for the digits that a large mean costs
                left = left - basis @ (basis.T @ left)
            least = 1e-6 * np.linalg.norm(column - column.mean()) + 1e-12 * np.linalg.norm(column)
            if (novelty := np.linalg.norm(left)) > least:
                kept[k], basis = True, np.column_stack([basis, left / novelty])
            elif self._owners[k] < 0 and self.fixed.names[k] != "Intercept":
                raise InputError(
                    f"The fixed effect {self.fixed.names[k]} cannot be told apart from the terms "
                    "before it: it is constant, or a copy or combination of others, or there are "
                    "too few rows. Leave it out."
                )
        return kept
