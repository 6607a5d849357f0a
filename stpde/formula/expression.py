"""A column, a function of columns, or a combination of their levels."""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

from stpde.errors import InputError
from stpde.formula.syntax import quote, read_tree, unquote
from stpde.formula.tokens import Tokens, show, split


@dataclass(frozen=True)
class Expression:
    text: str  # normalised, and in backticks where a formula needs them
    columns: tuple[str, ...] = field(repr=False)
    tree: ast.expr = field(compare=False, repr=False)  # a Tuple for the combination a:b

    @classmethod
    def column(cls, name: str) -> Self:
        return cls.from_tree(ast.Name(quote(name)))

    @classmethod
    def from_tree(cls, tree: ast.expr) -> Self:
        parts = tree.elts if isinstance(tree, ast.Tuple) else [tree]
        return cls(":".join(map(ast.unparse, parts)), tuple(dict.fromkeys(columns_in(tree))), tree)

    @classmethod
    def combination(cls, trees: Sequence[ast.expr]) -> Self:
        return cls.from_tree(ast.Tuple([*trees]) if len(trees) > 1 else trees[0])

    @classmethod
    def read(cls, tokens: Tokens) -> Self:
        """From tokens that must read at least one column."""
        expression = cls.combination([read_tree(part) for _, part in split(tokens, ":")])
        if not expression.columns:
            raise InputError(
                f"The formula has the constant {show(tokens)} where it needs a column. "
                "If that is a column's name, put it in `backticks`."
            )
        return expression

    @property
    def parts(self) -> list[ast.expr]:
        """The trees that a combination joins, or else the one tree."""
        return self.tree.elts if isinstance(self.tree, ast.Tuple) else [self.tree]

    @property
    def name(self) -> str:
        """For display: the text, but a lone column without its backticks."""
        return unquote(self.text) if isinstance(self.tree, ast.Name) else self.text

    @property
    def is_column(self) -> bool:
        """Whether it is a lone column, and not a function of any."""
        return self.columns == (self.name,)

    def __str__(self) -> str:
        return self.text


def columns_in(tree: ast.AST) -> Iterator[str]:
    """The columns that a tree reads, from left to right and with repeats."""
    if isinstance(tree, ast.Name) and tree.id != "pi":
        yield unquote(tree.id)
    for child in tree.args if isinstance(tree, ast.Call) else ast.iter_child_nodes(tree):
        yield from columns_in(child)
