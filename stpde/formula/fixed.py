"""The design matrix of the fixed effects."""

import ast
from collections import Counter
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from stpde.arrays import Floats
from stpde.errors import InputError, name_rows, name_some
from stpde.formula.algebra import Term
from stpde.formula.coding import blocks_of
from stpde.formula.columns import as_levels, label
from stpde.formula.expression import Expression
from stpde.formula.interpreter import Interpreter, describe
from stpde.formula.limits import MAX_CELLS, MAX_FIXED_COLUMNS
from stpde.formula.messages import shorten, suggest
from stpde.formula.parts import Formula
from stpde.formula.syntax import options_of
from stpde.formula.table import Table

Piece = tuple[Expression, int, str]  # a factor, which of its levels or columns, and that one's name


class FixedEffects:
    """The columns that a formula's fixed effects have on the fitted table.

    Attributes
    ----------
    names : the columns' names, as formulaic gives them.
    terms : each term's columns, the intercept included.
    levels : each categorical factor's levels, with the reference first.
    discrete : the table's columns that those factors read.
    """

    def __init__(self, formula: Formula, table: Table) -> None:
        self.has_intercept, terms = formula.expanded
        self._fitted = table.rows.fitted
        self._factors = [*dict.fromkeys(factor for term in terms for factor in term)]
        self.levels = {f: _levels(f, table) for f in self._factors if not table.is_numeric(f)}
        self.discrete = [*dict.fromkeys(name for f in self.levels for name in f.columns)]
        _check_cells(len(table), self._count_columns(terms))

        self._columns: list[tuple[Piece, ...]] = [()] if self.has_intercept else []
        self.terms = {"Intercept": slice(0, 1)} if self.has_intercept else {}
        blocks = blocks_of(terms, self.has_intercept, self.levels)
        for term, its_blocks in zip(terms, blocks, strict=True):
            start = len(self._columns)
            for block in its_blocks:  # as in R, the first factor varies fastest
                pieces = [self._pieces(factor, reduced) for factor, reduced in reversed(block)]
                self._columns += [column[::-1] for column in product(*pieces)]
            self.terms[":".join(f.name for f in term)] = slice(start, len(self._columns))
        self.names = [":".join(p[2] for p in column) or "Intercept" for column in self._columns]
        for name, count in Counter(self.names).items():
            if count > 1:
                raise InputError(f"Two fixed effects would be called {name!r}. Rename a column.")

    def matrix(self, table: Table) -> Floats:
        """A row for each of the table's, and a column for each of `names`."""
        _check_cells(len(table), len(self.names))
        rows = Interpreter(table.rows.columns, len(table), self._fitted)
        values = {factor: self._values(factor, rows) for factor in self._factors}
        matrix = np.ones((len(table), len(self.names)), order="F")
        with np.errstate(all="ignore"):
            for column, pieces, name in zip(matrix.T, self._columns, self.names, strict=True):
                for factor, index, _ in pieces:
                    value = values[factor]
                    column *= value == index if factor in self.levels else value[:, index]
                if len(pieces) > 1 and not (finite := np.isfinite(column)).all():
                    raise InputError(f"{name} is infinite or undefined in {name_rows(~finite)}.")
        return matrix

    def _values(self, factor: Expression, rows: Interpreter) -> Any:
        """The position of each row's level, or its row of numbers."""
        if _degree(factor):
            return rows.values(factor.tree)
        if factor not in self.levels:
            return rows.numbers(factor.tree)[:, None]
        text, known = rows.levels(factor.tree), {k: i for i, k in enumerate(self.levels[factor])}
        codes = np.array([known.get(k, -1) for k in text.categories.tolist()], np.int16)[text.codes]
        if (unseen := codes < 0).any():
            levels = name_some([repr(shorten(level)) for level in text[unseen].unique()], "level")
            raise InputError(
                f"{describe(factor.tree)} has the {levels}, which the fit never saw, in "
                f"{name_rows(unseen)}. To predict for new levels, fit {_as_group(factor)} instead."
            )
        return codes

    def _pieces(self, factor: Expression, reduced: bool) -> list[Piece]:
        name = factor.name
        if factor not in self.levels:
            powers = [(factor, i, f"{name}[{i + 1}]") for i in range(_degree(factor))]
            return powers or [(factor, 0, name)]
        mark, levels = "T." if reduced else "", enumerate(self.levels[factor])
        return [(factor, i, f"{name}[{mark}{level}]") for i, level in levels if i or not reduced]

    def _count_columns(self, terms: list[Term]) -> int:
        """A term spans the contrasts of each subset of its categorical factors, counted once."""
        widths = {frozenset[Expression](): 1} if self.has_intercept else {}
        for term in terms:
            categorical = [factor for factor in term if factor in self.levels]
            numeric = frozenset(term).difference(categorical)
            width = prod(_degree(factor) or 1 for factor in numeric)
            for size in range(len(categorical) + 1):
                for subset in combinations(categorical, size):
                    contrasts = prod(len(self.levels[factor]) - 1 for factor in subset)
                    widths[numeric.union(subset)] = width * contrasts
            if (total := sum(widths.values())) > MAX_FIXED_COLUMNS:
                raise _too_wide(total, {f: len(levels) for f, levels in self.levels.items()})
        return sum(widths.values())


def _option(factor: Expression, function: str, key: str, default: Any = None) -> Any:
    """The option, if the factor is a call of this function."""
    match factor.tree:
        case ast.Call(ast.Name(name)) as call if name == function:
            return options_of(call).get(key, default)
    return None


def _degree(factor: Expression) -> int:
    return _option(factor, "poly", "degree", 1) or 0


def _levels(factor: Expression, table: Table) -> list[str]:
    values = table.rows.single(_without_c(factor))
    if (count := len(pd.unique(values))) > MAX_FIXED_COLUMNS:  # before each is given a label
        raise _too_wide(count, {factor: count})
    text = as_levels(values)
    levels = text.categories[np.bincount(text.codes, minlength=len(text.categories)) > 0].tolist()
    if len(levels) < 2:
        found = f"only the level {shorten(levels[0])!r}" if levels else "no rows"
        raise InputError(f"{describe(factor.tree)} has {found}, so it cannot be a fixed effect.")
    if (reference := _option(factor, "C", "reference")) is None:
        return levels
    if (first := label(reference)) not in levels:
        advice = suggest(first, levels, "level")
        raise InputError(f"The reference of {shorten(factor.text)} is not a level. {advice}")
    return [first, *(level for level in levels if level != first)]


def _without_c(factor: Expression) -> ast.expr:
    match factor.tree:
        case ast.Call(ast.Name("C"), [argument, *_]):
            return argument
    return factor.tree


def _as_group(factor: Expression) -> str:
    tree = _without_c(factor)
    return f"(1 | {ast.unparse(tree) if isinstance(tree, ast.Name | ast.Call) else factor})"


def _too_wide(total: int, n_levels: dict[Expression, int]) -> InputError:
    text = f"The fixed effects have at least {total:,} columns: the limit is {MAX_FIXED_COLUMNS}."
    if n_levels:
        widest = max(n_levels, key=n_levels.__getitem__)
        text += (
            f" {describe(widest.tree)} has {n_levels[widest]:,} levels. "
            f"Make it a random effect, {_as_group(widest)}, unless it should be numbers."
        )
    return InputError(text)


def _check_cells(n_rows: int, n_columns: int) -> None:
    if n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"The fixed effects have {n_rows:,} rows of {n_columns:,} columns: the limit is "
            f"{MAX_CELLS:,} cells. A column with many levels is better as (1 | g)."
        )
