"""What a formula is parsed into."""

import ast
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from stpde.formula.algebra import Expansion, Term, summands
from stpde.formula.expression import Expression
from stpde.formula.tokens import tokenize


@dataclass(frozen=True)
class Call:
    """A random term, such as s(depth, k=8). The bar notation (1 | g) has the name 'group'."""

    name: str
    arguments: tuple[Expression, ...]
    options: dict[str, Any] = field(default_factory=dict, hash=False)

    @property
    def columns(self) -> list[str]:
        expressions = [*self.arguments, *self._expressions.values()]
        return [*dict.fromkeys(name for one in expressions for name in one.columns)]

    @property
    def label(self) -> str:
        """The term without its literal options."""
        return str(replace(self, options=self._expressions))

    @property
    def _expressions(self) -> dict[str, Expression]:
        return {key: one for key, one in self.options.items() if isinstance(one, Expression)}

    def with_options(self, **options: Any) -> Self:
        return replace(self, options=self.options | {k: _plain(v) for k, v in options.items()})

    def __str__(self) -> str:
        match self.name, self.arguments, [*self.options.items()]:
            case "group", [group], [] if _are_factors(group.parts):
                return f"(1 | {group})"
            case "group", [group], [("by", Expression() as by)] if _are_factors(
                [by.tree, *group.parts]
            ):
                return f"(0 + {by} | {group})"
        named = [
            f"{key}={value if isinstance(value, Expression) else repr(value)}"
            for key, value in self.options.items()
        ]
        return f"{self.name}({', '.join([*map(str, self.arguments), *named])})"


@dataclass(frozen=True)
class Formula:
    response: Expression
    fixed: str  # without offsets or calls; "1" if there is only the intercept
    offsets: tuple[Expression, ...]
    calls: tuple[Call, ...]
    columns: list[str] = field(compare=False)  # of the right-hand side, in order of appearance

    @cached_property
    def expanded(self) -> tuple[bool, list[Term]]:
        """Whether there is an intercept, and the other fixed terms with main effects first."""
        expansion = Expansion()
        for sign, tokens in summands(tokenize(self.fixed)):
            expansion.add(sign, tokens)
        return expansion.intercept, sorted(expansion.terms, key=len)

    def __str__(self) -> str:
        others = [*(f"offset({offset})" for offset in self.offsets), *map(str, self.calls)]
        parts = others if others and self.fixed == "1" else [self.fixed, *others]
        return f"{self.response} ~ {' + '.join(parts)}"


def _are_factors(trees: list[ast.expr]) -> bool:
    """Whether they can stand beside a bar, where + and * are not arithmetic."""
    return all(isinstance(tree, ast.Name | ast.Call) for tree in trees)


def _plain(value: Any) -> Any:
    """NumPy's values and lists as the literals that the parser would give."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value
