"""From a formula's text to its response, fixed effects, offsets and random terms."""

import ast
from collections.abc import Collection
from typing import Any

from stpde.errors import InputError
from stpde.formula.algebra import Expansion, is_bar, is_call, summands
from stpde.formula.expression import Expression
from stpde.formula.interpreter import Interpreter
from stpde.formula.limits import MAX_DEPTH, MAX_LENGTH, MAX_RANDOM_TERMS
from stpde.formula.parts import Call, Formula
from stpde.formula.syntax import read_tree
from stpde.formula.tokens import Tokens, kinds, show, split, tokenize


def parse(text: str, term_names: Collection[str]) -> Formula:
    """Read a formula such as 'z ~ w + s(depth) + (1 | g)', whose random terms have these names."""
    if not isinstance(text, str):
        raise InputError(f"A formula is a text such as 'z ~ w', not a {type(text).__name__}.")
    sides = [side for _, side in split(_tokens(text), "~")]
    if len(sides) != 2 or not all(sides):
        raise InputError("A formula has a response, one ~, and terms, as in 'z ~ w + field(x, y)'.")
    response, fixed = Expression.read(sides[0]), Expansion(["offset", *term_names])
    offsets: list[Expression] = []
    calls: list[Call] = []
    columns: list[str] = []
    for sign, tokens in summands(sides[1]):
        if sign == "+" and is_call(tokens, ["offset"]):
            offsets.append(_offset(tokens[1].inside, offsets))
            columns += offsets[-1].columns
        elif sign == "+" and is_call(tokens, term_names):
            calls.append(_call(tokens))
            columns += calls[-1].columns
        elif sign == "+" and is_bar(tokens):
            for call in _groups(tokens, fixed):
                calls.append(call)
                columns += [*getattr(call.options.get("by"), "columns", ()), *call.columns]
        else:
            known = len(fixed.factors)
            fixed.add(sign, tokens)
            columns += [name for one in [*fixed.factors.values()][known:] for name in one.columns]
        _check_count(len(calls))
    keys = [(call.name, [*map(_unordered, call.arguments)], call.options) for call in calls]
    for index, call in enumerate(calls):
        if keys[index] in keys[:index]:
            raise InputError(f"The formula has the term {call} twice.")
    columns = [*dict.fromkeys(columns)]
    formula = Formula(response, fixed.text or "1", tuple(offsets), tuple(calls), columns)
    _tokens(str(formula))  # a saved model's text must be within the limits too
    return formula


def _tokens(text: str) -> Tokens:
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text):,} characters: the limit is {MAX_LENGTH:,}.")
    return tokenize(text)


def _check_count(n_calls: int) -> None:
    if n_calls > MAX_RANDOM_TERMS:
        raise InputError(f"The formula has too many random terms: the limit is {MAX_RANDOM_TERMS}.")


def _unordered(argument: Expression) -> set[str]:
    """The same for a:b and b:a."""
    return {ast.unparse(part) for part in argument.parts}


def _items(tokens: Tokens) -> list[Tokens]:
    """What stands between commas. A comma may come last."""
    items = [item for _, item in split(tokens, ",")]
    if not all(items[:-1]):
        raise InputError(f"Something is missing before a comma, in {show(tokens)!r}.")
    return items if items[-1] else items[:-1]


def _offset(tokens: Tokens, earlier: list[Expression]) -> Expression:
    if len(items := _items(tokens)) != 1:
        raise InputError("offset() takes one column or expression, as in offset(log(hours)).")
    offset = Expression.from_tree(read_tree(items[0]))
    if offset in earlier:
        raise InputError(f"The formula has the term offset({offset}) twice.")
    return offset


def _call(tokens: Tokens) -> Call:
    arguments, options = [], {}
    for item in _items(tokens[1].inside):
        if len(item) > 2 and item[0].kind == "name" and item[1].text == "=":
            if item[0].text in options:
                raise InputError(f"{show(tokens)} is given {item[0].text} twice.")
            options[item[0].text] = _option(item[2:])
        elif options:
            raise InputError(f"In {show(tokens)}, the columns must come before the options.")
        else:
            arguments.append(Expression.read(item))
    return Call(tokens[0].text, tuple(arguments), options)


def _option(tokens: Tokens) -> Any:
    """A literal, a tuple of literals, or an Expression."""
    inside = tokens[-1].inside
    is_tuple = kinds(tokens) == ["("] and (not inside or len(split(inside, ",")) > 1)
    if is_tuple or kinds(tokens) == ["["] or is_call(tokens, ["c"]):
        values = tuple(map(_option, _items(inside)))
        if any(isinstance(value, Expression) for value in values):
            raise InputError(f"The list {show(tokens)} may hold only numbers and texts in quotes.")
        return values
    if len(split(tokens, ":")) > 1:
        return Expression.read(tokens)
    tree = read_tree(tokens)
    if isinstance(tree, ast.Constant):
        return tree.value
    if (expression := Expression.from_tree(tree)).columns:
        return expression
    number = float(Interpreter({}, 1).numbers(tree)[0])
    is_whole = number.is_integer() and abs(number) < 2**53 and not {*expression.text} & {*"./e"}
    return int(number) if is_whole else number


def _groups(tokens: Tokens, fixed: Expansion) -> list[Call]:
    """The independent random effects that (effects | groups) stands for."""
    (_, left), (bar, right), *more = split(tokens[0].inside, "|", "||")
    if more or not left or not right or len(split(right, "+", "-", "*")) > 1:
        raise InputError(
            f"Cannot read {show(tokens)}. Write (1 | g), (0 + w | g), (1 | a:b) or (1 | a/b)."
        )
    effects = Expansion(fixed.reserved)
    for sign, part in summands(left):
        effects.add(sign, part)
    if any(len(term) > 1 for term in effects.terms):
        raise InputError(f"A slope in {show(tokens)} is an interaction. Write it as I(a * b).")
    slopes = [{"by": term[0]} for term in effects.terms]
    options = [{}, *slopes] if effects.intercept else slopes
    if not options:
        raise InputError(f"{show(tokens)} has neither an intercept nor a slope.")

    trees: list[ast.expr] = []
    calls = []
    for _, level in split(right, "/"):
        trees += [fixed.factor(part).tree for _, part in split(level, ":")]
        if len(trees) > MAX_DEPTH:
            raise InputError(f"{show(tokens)} combines more than {MAX_DEPTH} columns.")
        calls += [Call("group", (Expression.combination(trees),), {**one}) for one in options]
        _check_count(len(calls))
    if bar == "|" and len(options) > 1:
        raise InputError(
            f"{show(tokens)} means correlated random effects, which are not available. "
            f"For independent ones, write {' + '.join(map(str, calls))}."
        )
    return calls
