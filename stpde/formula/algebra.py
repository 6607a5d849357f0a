"""Wilkinson's algebra of fixed effects, by formulaic's operators, one bounded step at a time."""

from collections.abc import Collection
from functools import cache
from typing import Any

from stpde.errors import InputError
from stpde.formula.expression import Expression
from stpde.formula.functions import FUNCTIONS
from stpde.formula.limits import MAX_FIXED_TERMS, MAX_ORDER, MAX_PRODUCTS, MAX_SUMMANDS
from stpde.formula.messages import shorten, suggest
from stpde.formula.syntax import function_name
from stpde.formula.tokens import Tokens, kinds, show, split

Term = tuple[Expression, ...]  # the factors of an interaction, or a single one
PRECEDENCE = [("+", "-"), ("*", "/"), (":",), ("**",)]
TOO_MANY = f"The fixed effects expand to too many terms: the limit is {MAX_FIXED_TERMS}."
SMOOTHS = ("te", "ti", "t2", "bs", "ns", "cr", "cc")


def summands(tokens: Tokens) -> list[tuple[str, Tokens]]:
    """The parts of a sum with their signs. Brackets that change nothing are opened."""
    parts = split(tokens, "+", "-")
    found: list[tuple[str, Tokens]] = []
    for index, (sign, part) in enumerate(parts):
        following = parts[index + 1][0] if index + 1 < len(parts) else None
        if not part and (following, sign) in {("+", ""), ("-", ""), ("-", "+")}:
            continue
        if not part:
            raise InputError(f"A term is missing from the formula, in {show(tokens)!r}.")
        if sign != "-" and kinds(part) == ["("] and len(split(part[0].inside, "-", "|", "||")) == 1:
            found += summands(part[0].inside)
        else:
            found.append((sign or "+", part))
        if len(found) > MAX_SUMMANDS:
            raise InputError(f"The formula adds or subtracts more than {MAX_SUMMANDS} terms.")
    return found


def is_bar(tokens: Tokens) -> bool:
    return kinds(tokens) == ["("] and len(split(tokens[0].inside, "|", "||")) > 1


def is_call(tokens: Tokens, names: Collection[str]) -> bool:
    return kinds(tokens) == ["name", "("] and tokens[0].text in names


class Expansion:
    """A sum of fixed effects, as it is added to."""

    def __init__(self, reserved: Collection[str] = ()) -> None:
        self.reserved = reserved  # the calls that are not fixed effects
        self.intercept = True
        self.terms: list[Term] = []
        self.text = ""
        self.factors: dict[str, Expression] = {}
        self._n_products = 0

    def add(self, sign: str, tokens: Tokens) -> None:
        if (text := show(tokens)) in ("0", "1"):
            self.intercept = (text == "1") == (sign == "+")
        else:
            text, terms = self._expand(tokens)
            self.terms = self._apply(sign, self.terms, terms)
        self.text = f"{self.text} {sign} {text}".removeprefix(" + ").lstrip()

    def _expand(self, tokens: Tokens) -> tuple[str, list[Term]]:
        """The normalised text, and the terms."""
        for symbols in PRECEDENCE:
            first, *rest = split(tokens, *symbols)
            if not rest:
                continue
            if not all(part for _, part in [first, *rest]):
                raise InputError(f"A term is missing from the formula, in {show(tokens)!r}.")
            text, terms = self._expand(first[1])
            for symbol, part in rest:
                if symbol == "**":
                    right, terms = part[0].text, self._power(terms, part, tokens)
                else:
                    right, others = self._expand(part)
                    terms = self._apply(symbol, terms, others)
                text += f" {symbol} {right}" if symbol in "+-" else symbol + right
            return text, terms
        if kinds(tokens) == ["("] and tokens[0].inside and not is_bar(tokens):
            text, terms = self._expand(tokens[0].inside)
            return f"({text})", terms
        factor = self.factor(tokens)
        self.factors[factor.text] = factor
        return factor.text, [(factor,)]

    def factor(self, tokens: Tokens) -> Expression:
        if is_bar(tokens) or is_call(tokens, self.reserved):
            raise InputError(
                f"{show(tokens)} can only be added to a formula: it cannot be subtracted, or be "
                "part of an interaction. To let a term multiply a column w, give it by=w."
            )
        if (
            kinds(tokens) == ["name", "("]
            and function_name(name := tokens[0].text) not in FUNCTIONS
        ):
            advice = suggest(name, [*self.reserved, *FUNCTIONS], "name")
            if name in SMOOTHS:
                advice = "Use s(v) for a smooth of one column, and field(x, y) for a surface."
            elif "." in name:
                advice = f"A formula has no attribute access. {advice}"
            raise InputError(f"There is no term or function {shorten(name)!r}. {advice}")
        if len(split(tokens, "|", "||")) > 1:
            raise InputError("A random effect needs brackets of its own, as in (1 | g).")
        if kinds(tokens) == ["number"]:
            raise InputError(
                f"The number {show(tokens)} is not a term. Put arithmetic in I(...), and 0 or 1 "
                "for the intercept outside any brackets."
            )
        factor = Expression.read(tokens)
        if "symbol" in kinds(tokens):
            raise InputError(f"Put arithmetic and comparisons in I(), as in I({show(tokens)}).")
        return factor

    def _power(self, terms: list[Term], exponent: Tokens, whole: Tokens) -> list[Term]:
        if kinds(exponent) != ["number"] or not (digits := exponent[0].text.lstrip("0")).isdigit():
            raise InputError(
                f"The power in {show(whole)} is the order of interactions, a whole number from 1. "
                "Put arithmetic in I(...)."
            )
        if len(terms) == 1:  # R would silently drop the power
            raise InputError(f"For the power of a column, write I({show(whole)}).")
        result = terms
        for _ in range(int(min(float(digits), len(terms))) - 1):
            result = self._apply(":", result, terms)
        return result

    def _apply(self, symbol: str, left: list[Term], right: list[Term]) -> list[Term]:
        if symbol == "+":
            known = set(map(frozenset, left))
            terms = left + [term for term in right if frozenset(term) not in known]
        elif symbol == "-":
            dropped = set(map(frozenset, right))
            terms = [term for term in left if frozenset(term) not in dropped]
        else:
            terms = self._multiply(symbol, left, right)
        if len(terms) > MAX_FIXED_TERMS:
            raise InputError(TOO_MANY)
        return terms

    def _multiply(self, symbol: str, left: list[Term], right: list[Term]) -> list[Term]:
        if not left or not right:
            raise InputError("One side of an interaction in the formula has no terms left.")
        self._n_products += len(left) * len(right)
        if self._n_products > MAX_PRODUCTS:
            raise InputError(f"{TOO_MANY} Expansion stops at {MAX_PRODUCTS:,} products.")
        product = _operators()[symbol].to_terms(to_formulaic(left), to_formulaic(right))
        terms = [tuple(self.factors[factor.expr] for factor in term.factors) for term in product]
        if max(map(len, terms)) > MAX_ORDER:
            raise InputError(f"{TOO_MANY} An interaction may have {MAX_ORDER} factors.")
        return terms


def to_formulaic(terms: list[Term]) -> Any:
    """Every factor is a name to look up, so that formulaic has nothing to evaluate."""
    from formulaic.parser import types

    return types.OrderedSet(
        types.Term(types.Factor(factor.text, eval_method="lookup") for factor in term)
        for term in terms
    )


@cache
def _operators() -> dict[str, Any]:
    from formulaic.parser import DefaultOperatorResolver

    return {one.symbol: one for one in DefaultOperatorResolver().operators if one.arity == 2}
