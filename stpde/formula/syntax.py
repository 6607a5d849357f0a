"""From tokens to a syntax tree that holds only what the interpreter knows.

Python's parser sees operators and numbered placeholders, never the user's names or literals.
In the tree a column is a Name, spelt as `quote` spells it.
"""

import ast
import math
import re
from functools import reduce
from typing import Any

from stpde.errors import InputError, counted
from stpde.formula.functions import ALIASES, FUNCTIONS, OPTIONS
from stpde.formula.limits import MAX_DEPTH
from stpde.formula.messages import shorten, suggest
from stpde.formula.tokens import CLOSING, NAME, Token, Tokens, has_dunder, show

CONSTANTS = {"True": True, "TRUE": True, "False": False, "FALSE": False, "None": None, "NULL": None}
PI = ("pi", "np.pi", "numpy.pi")
# As in R, & and | bind less tightly than comparisons.
LOGICAL = {"&": "and", "|": "or"}
TOO_DEEP = f"An expression in the formula has operations more than {MAX_DEPTH} deep."


def quote(column: str) -> str:
    reserved = column in CONSTANTS or column in PI or has_dunder(column)
    if re.fullmatch(NAME, column) and not reserved:
        return column
    return f"`{column.replace('`', '``')}`"


def unquote(name: str) -> str:
    return name[1:-1].replace("``", "`") if name.startswith("`") else name


def function_name(written: str) -> str:
    name = re.sub(r"^(np|numpy)\.", "", written)
    return ALIASES.get(name, name)


def read_tree(tokens: Tokens) -> ast.expr:
    leaves: list[Token] = []
    source = _source(tokens, leaves)
    try:
        return _checked(ast.parse(source, mode="eval").body, leaves, 0)
    except (RecursionError, MemoryError):  # how Python's parser says that it is too deep
        raise InputError(TOO_DEEP) from None
    except SyntaxError:
        advice = "Check its operators and commas, and put a name with spaces in `backticks`."
        if {leaf.text for leaf in leaves} & {"lambda", "for", "if", "and", "or", "not", "in"}:
            advice = "A formula is not Python: it has no lambda, for or if, and uses & and |."
        raise InputError(f"Cannot read {show(tokens)!r} in the formula. {advice}") from None


def options_of(call: ast.Call) -> dict[str, Any]:
    """The literal options in a call of one of FUNCTIONS."""
    name = ast.unparse(call.func)
    function = FUNCTIONS[name]
    given = [*zip(function.options, call.args[function.n_arguments :], strict=False)]
    options: dict[str, Any] = {}
    for key, node in given + [(str(one.arg), one.value) for one in call.keywords]:
        if key not in function.options:
            advice = suggest(key, function.options, "option")
            raise InputError(f"{name}() has no option {shorten(key)!r}. {advice}")
        if key in options:
            raise InputError(f"{name}() is given {key} twice.")
        match node:
            case ast.Constant(value):
                options[key] = value
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
                options[key] = -number
            case _:
                raise InputError(f"The {key} of {name}() must be a number, or a text in quotes.")
        if (span := OPTIONS[key]) and (type(options[key]) is not int or options[key] not in span):
            raise InputError(
                f"The {key} of {name}() must be a whole number from {span[0]} to {span[-1]}."
            )
    return options


def _source(tokens: Tokens, leaves: list[Token]) -> str:
    words = []
    for token in tokens:
        if token.kind in CLOSING:
            words.append(token.kind + _source(token.inside, leaves) + CLOSING[token.kind])
        elif token.kind == "symbol":
            words.append(LOGICAL.get(token.text, token.text))
        else:
            words.append(f"_{len(leaves)}")
            leaves.append(token)
    return " ".join(words)


def _checked(node: ast.expr, leaves: list[Token], depth: int) -> ast.expr:
    """A new tree with the placeholders filled in. What is not listed here is refused."""
    if depth > MAX_DEPTH:
        raise InputError(TOO_DEEP)

    def inner(child: ast.expr, levels: int = 1) -> ast.expr:
        return _checked(child, leaves, depth + levels)

    def compared(child: ast.expr) -> ast.expr:
        # Python would print a == (b | c) without its brackets, which R's precedence needs.
        if isinstance(child, ast.BoolOp):
            return ast.Call(ast.Name("I"), [inner(child, 2)], [])
        return inner(child)

    def leaf(placeholder: str) -> Token:
        return leaves[int(placeholder[1:])]

    match node:
        case ast.Name(placeholder):
            return _leaf(leaf(placeholder))
        case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
            return ast.UnaryOp(sign, inner(operand))
        case ast.BinOp(left, operator, right):
            return ast.BinOp(inner(left), operator, inner(right))
        case ast.BoolOp(logical, values):
            bitwise = ast.BitAnd() if isinstance(logical, ast.And) else ast.BitOr()
            operands = [inner(one, len(values) - max(i, 1)) for i, one in enumerate(values)]
            return reduce(lambda left, right: ast.BinOp(left, bitwise, right), operands)
        case ast.Compare(left, comparisons, others):
            return ast.Compare(compared(left), comparisons, [*map(compared, others)])
        case ast.Call(ast.Name(placeholder), arguments, keywords) if all(k.arg for k in keywords):
            name = _function(leaf(placeholder).text, len(arguments))
            named = [ast.keyword(leaf(str(one.arg)).text, inner(one.value)) for one in keywords]
            call = ast.Call(ast.Name(name), [*map(inner, arguments)], named)
            options_of(call)
            return call
        case ast.Subscript():
            raise InputError("A formula has no subscripts: it reads whole columns, by name.")
        case ast.List() | ast.Tuple():
            raise InputError("A list in a formula can only be a term's option, of literal values.")
    raise SyntaxError


def _function(written: str, n_given: int) -> str:
    name = function_name(written)
    if name == "cbind":
        raise InputError("There is no cbind(): the response is one column, or one expression.")
    if name not in FUNCTIONS:
        advice = suggest(name, FUNCTIONS, "function")
        if "." in name:
            advice = f"A formula has no attribute access. {advice}"
        raise InputError(f"There is no function {shorten(written)!r} for expressions. {advice}")
    function = FUNCTIONS[name]
    if not 0 <= n_given - function.n_arguments <= len(function.options):
        wanted = " and ".join([counted(function.n_arguments, "argument"), *function.options])
        raise InputError(f"{name}() takes {wanted}, but is given {n_given}.")
    return name


def _leaf(token: Token) -> ast.expr:
    text = token.text
    if token.kind == "number":
        if not math.isfinite(number := float(text)):
            raise InputError(f"The number {shorten(text)} in the formula is too large.")
        return ast.Constant(int(text) if text.isdigit() and len(text) < 20 else number)
    if token.kind == "text":
        if not text.isprintable():
            raise InputError(f"The text {shorten(text)!r} has a character that does not print.")
        return ast.Constant(re.sub(r"""\\([\\'"])""", r"\1", text[1:-1]))
    if text in CONSTANTS:
        return ast.Constant(CONSTANTS[text])
    return ast.Name("pi" if text in PI else quote(unquote(text)))
