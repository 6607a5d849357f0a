"""The values of an expression's tree on some rows."""

import ast
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Mask
from stpde.errors import InputError, name_rows
from stpde.formula.columns import Column, as_levels, coded, days, kind_of, parse_dates
from stpde.formula.expression import Expression
from stpde.formula.functions import FUNCTIONS
from stpde.formula.messages import shorten, suggest
from stpde.formula.syntax import options_of, unquote

OPERATORS: dict[type, Any] = {
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


class Interpreter:
    """Evaluates trees on its columns. Functions with a state learn it from the fitted rows."""

    def __init__(
        self, columns: Mapping[str, Column], n_rows: int, fitted: "Interpreter | None" = None
    ) -> None:
        self.columns, self.n_rows = columns, n_rows
        self._fitted = fitted
        self._states: dict[str, Any] = {}

    @property
    def fitted(self) -> "Interpreter":
        return self._fitted or self

    def kind(self, node: ast.expr) -> str:
        """'numbers', 'dates' or 'text', without evaluating anything."""
        match node:
            case ast.Name(name) if name != "pi":
                return kind_of(self.column(unquote(name)))
            case ast.Call(ast.Name("I"), [argument]):
                return self.kind(argument)
            case ast.Call(ast.Name("C")) | ast.Tuple() | ast.Constant(str()):
                return "text"
        return "numbers"

    def column(self, name: str) -> Column:
        if name not in self.columns:
            advice = suggest(name, self.columns, "column")
            raise InputError(f"The table has no column {shorten(name)!r}. {advice}")
        return self.columns[name]

    def numbers(self, node: ast.expr) -> Floats:
        values = self.single(node)
        if kind_of(values) == "text":
            example = f", such as {shorten(values[0])!r}" if len(values) else ""
            raise InputError(
                f"{describe(node)} is text{example}, where numbers are needed. "
                "If it holds numbers or dates, convert it with pandas.to_numeric or to_datetime."
            )
        return days(values) if kind_of(values) == "dates" else np.asarray(values, float)

    def levels(self, node: ast.expr) -> pd.Categorical:
        return as_levels(self.single(node))

    def values(self, node: ast.expr) -> Column:
        """A value for each row, or for poly a row of them."""
        with np.errstate(all="ignore"):
            values = self._evaluate(node)
        if isinstance(values, np.ndarray) and not (finite := np.isfinite(values)).all():
            rows = ~finite.reshape(self.n_rows, -1).all(axis=1)
            where = f" in {name_rows(rows)}" if Expression.from_tree(node).columns else ""
            raise InputError(f"{describe(node)} is infinite or undefined{where}.")
        return values

    def single(self, node: ast.expr) -> Column:
        values = self.values(node)
        if values.ndim > 1:
            raise InputError(f"{describe(node)} is several columns, so it must be a fixed effect.")
        return values

    def _evaluate(self, node: ast.expr) -> Column:
        match node:
            case ast.Name("pi"):
                return np.full(self.n_rows, np.pi)
            case ast.Name(name):
                return self.column(unquote(name))
            case ast.Constant(str(text)):
                return coded(np.zeros(self.n_rows, np.int8), [text])
            case ast.Constant(int() | float() as number):
                return np.full(self.n_rows, float(number))
            case ast.UnaryOp(sign, operand):
                return OPERATORS[type(sign)](self.numbers(operand))
            case ast.BinOp(left, operator, right):
                return OPERATORS[type(operator)](self.numbers(left), self.numbers(right))
            case ast.Compare(left, comparisons, others):
                tests = map(self._compare, [left, *others], comparisons, others)
                return reduce(np.logical_and, tests)
            case ast.Call():
                return self._call(node)
            case ast.Tuple(parts):
                return reduce(_combine, (_escaped(self.levels(part)) for part in parts))
        raise InputError(f"{describe(node)} has no value in an expression.")

    def _call(self, node: ast.Call) -> Column:
        function, options = FUNCTIONS[ast.unparse(node.func)], options_of(node)
        if function.takes == "dates" and self.kind(node.args[0]) != "dates":
            raise InputError(f"{describe(node)} needs dates, as pandas.to_datetime makes them.")
        read = {"numbers": self.numbers, "levels": self.levels}.get(function.takes, self.single)
        arguments = [*map(read, node.args[: function.n_arguments])]
        if function.learn is None:
            return function.apply(*arguments, **options)
        key, states = ast.unparse(node), self.fitted._states
        if key not in states:
            seen = arguments[0] if self.fitted is self else self.fitted.numbers(node.args[0])
            try:
                states[key] = function.learn(seen, **options)
            except InputError as error:
                raise InputError(f"Cannot compute {shorten(key)}: {error}.") from None
        return function.apply(*arguments, states[key])

    def _compare(self, left: ast.expr, comparison: ast.cmpop, right: ast.expr) -> Mask:
        compare = OPERATORS[type(comparison)]
        if {self.kind(left), self.kind(right)} != {"text"}:
            return compare(self._comparable(left, right), self._comparable(right, left))
        if not isinstance(comparison, ast.Eq | ast.NotEq):
            raise InputError(f"{describe(left)} is text, which only == and != can compare.")
        for one, other in [(left, right), (right, left)]:
            if isinstance(one, ast.Constant):
                text, known = str(one.value), self.fitted.levels(other).categories
                if text not in known:  # a slip would otherwise give a column of zeros
                    advice = suggest(text, known, "level")
                    raise InputError(f"{describe(other)} is never {shorten(text)!r}. {advice}")
        first, second = self.levels(left), self.levels(right)
        return compare(first.codes, first.categories.get_indexer(second.categories)[second.codes])

    def _comparable(self, node: ast.expr, other: ast.expr) -> Floats:
        """Numbers, where a text that is compared with dates is a date."""
        match node:
            case ast.Constant(str(text)) if self.kind(other) == "dates":
                return days(parse_dates([text], f"What {describe(other)} is compared with"))
        return self.numbers(node)


def describe(node: ast.expr) -> str:
    expression = Expression.from_tree(node)
    if isinstance(node, ast.Name):
        return f"The column {shorten(expression.name)!r}"
    return shorten(expression.text)


def _escaped(text: pd.Categorical) -> pd.Categorical:
    """So that 'a:b' with 'c' and 'a' with 'b:c' stay different when joined."""
    return text.rename_categories(lambda level: level.replace("\\", "\\\\").replace(":", "\\:"))


def _combine(first: pd.Categorical, second: pd.Categorical) -> pd.Categorical:
    left, right = first.categories.tolist(), second.categories.tolist()
    codes, pairs = pd.factorize(first.codes.astype(np.int64) * len(right) + second.codes, sort=True)
    levels = [f"{left[pair // len(right)]}:{right[pair % len(right)]}" for pair in pairs.tolist()]
    return coded(codes, levels)
