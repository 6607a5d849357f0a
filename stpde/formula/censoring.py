"""Responses with detection limits, written as text such as '<0.5'."""

import ast
import re

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Indices, Mask
from stpde.errors import InputError, name_rows
from stpde.formula.columns import kind_of
from stpde.formula.expression import Expression, columns_in
from stpde.formula.functions import FUNCTIONS
from stpde.formula.interpreter import Interpreter
from stpde.formula.messages import shorten

MEASUREMENT = re.compile(
    r"(?:([<>]=?|[≤≥])\s*)?([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
)
SIDES = {None: 0, "<": -1, "<=": -1, "≤": -1, ">": 1, ">=": 1, "≥": 1}


def measurements(text: pd.Categorical) -> tuple[Floats, Indices]:
    """Each cell's number, or NaN if it has none, and the side of it on which the truth lies."""
    matches = [MEASUREMENT.fullmatch(level.strip()) for level in text.categories]
    values = np.array([float(match[2]) if match else np.nan for match in matches])
    sides = np.array([SIDES[match[1]] if match else 0 for match in matches], int)
    return values[text.codes], sides[text.codes]


def read_response(expression: Expression, rows: Interpreter) -> tuple[Floats, Indices | None]:
    columns, censored = dict(rows.columns), {}
    for name in expression.columns:
        if kind_of(text := rows.column(name)) != "text" or _is_compared(expression.tree, name):
            continue
        columns[name], sides = measurements(text)
        if (unread := ~np.isfinite(columns[name])).any():
            raise InputError(
                f"The response {name!r} has text such as {shorten(text[unread.argmax()])!r} in "
                f"{name_rows(unread)}. It needs numbers, limits such as '<0.5', or a test such as "
                "I(seen == 'yes')."
            )
        if sides.any():
            censored[name] = sides
    limits = Interpreter(columns, rows.n_rows, rows.fitted)
    if not censored:
        return np.array(limits.numbers(expression.tree)), None
    name, *others = (name for name in columns_in(expression.tree) if name in censored)
    at = censored[name] != 0
    direction = 0 if others else _direction(expression.tree, name, limits, at)
    if not np.all(direction):
        raise InputError(
            f"The column {name!r} has detection limits, so the response must use it once, and "
            f"only rise or only fall with it, as log does. {shorten(expression.text)} does not."
        )
    censored[name][at] *= np.asarray(direction, int)
    return np.array(limits.numbers(expression.tree)), censored[name]


def _is_compared(tree: ast.expr, name: str) -> bool:
    """Whether the column is compared with a text, as in I(found == 'yes')."""
    return any(
        isinstance(getattr(part, "value", None), str)
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare) and name in columns_in(node)
        for part in [node.left, *node.comparators]
    )


def _direction(node: ast.expr, name: str, rows: Interpreter, at: Mask) -> Floats | int:
    """1 where the tree rises with the column, -1 where it falls, and 0 where it may do both."""
    match node:
        case ast.Name():
            return 1
        case ast.UnaryOp(sign, operand):
            return (-1 if isinstance(sign, ast.USub) else 1) * _direction(operand, name, rows, at)
        case ast.Call(ast.Name(function), [argument]) if FUNCTIONS[function].increasing:
            return _direction(argument, name, rows, at)
        case ast.BinOp(left, operator, right):
            a, b = rows.numbers(left)[at], rows.numbers(right)[at]
            # A measurement with a positive limit is taken to be positive in powers and ratios.
            signs: dict[type, tuple] = {
                ast.Add: (1, 1),
                ast.Sub: (1, -1),
                ast.Mult: (np.sign(b), np.sign(a)),
                ast.Div: (np.sign(b), -np.sign(a) * (b > 0)),
                ast.Pow: (np.sign(b) * (a > 0), np.sign(a - 1) * (a > 0)),
            }
            side = 0 if name in columns_in(left) else 1
            inner = _direction([left, right][side], name, rows, at)
            return signs.get(type(operator), (0, 0))[side] * inner
    return 0
