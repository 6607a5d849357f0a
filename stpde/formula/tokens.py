"""A formula's text as tokens, nested by their brackets."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from stpde.errors import InputError
from stpde.formula.limits import MAX_DEPTH
from stpde.formula.messages import shorten

NAME = r"[^\W\d]\w*(?:\.\w+)*"
TOKEN = re.compile(
    rf"""(?P<name>{NAME})
    | (?P<quoted>`(?:[^`]|``)*`)
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<text>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")
    | (?P<symbol>\*\*|\|\||%%|[<>=!]=|[-+*/%^:~|&<>=,])
    | (?P<open>[(\[]) | (?P<close>[)\]]) | (?P<other>\S)""",
    re.VERBOSE,
)
SYNONYMS = {"^": "**", "%%": "%"}
CLOSING = {"(": ")", "[": "]"}
FORBIDDEN = {
    "{": "A formula cannot hold Python in {...}. Put arithmetic in I(...).",
    ".": "A formula has no attribute access, and no '.' for all other columns: name each one.",
    "$": "A formula names columns without their table: write depth, not table$depth.",
    **{mark: f"The formula opens a {mark} and does not close it." for mark in "`'\""},
}


@dataclass(frozen=True)
class Token:
    kind: str  # a group of TOKEN, or the opening bracket
    text: str  # as written, with all that is inside any brackets
    inside: tuple["Token", ...] = ()


Tokens = Sequence[Token]


def tokenize(text: str) -> Tokens:
    levels: list[list[Token]] = [[]]
    starts: list[int] = []
    for match in TOKEN.finditer(text):
        kind, word = str(match.lastgroup), match.group()
        if kind == "open":
            if len(starts) == MAX_DEPTH:
                raise InputError(f"The formula nests brackets more than {MAX_DEPTH} deep.")
            starts.append(match.start())
            levels.append([])
        elif kind == "close":
            if not starts or CLOSING[text[starts[-1]]] != word:
                raise InputError(f"The formula has an unmatched {word!r} at {match.start()}.")
            whole, inside = text[starts.pop() : match.end()], tuple(levels.pop())
            levels[-1].append(Token(whole[0], whole, inside))
        elif kind == "other":
            advice = f"A formula cannot hold {word!r}. Put an unusual column name in `backticks`."
            raise InputError(FORBIDDEN.get(word, advice))
        elif kind == "name" and has_dunder(word):
            raise InputError(
                f"A formula cannot use Python's special names, such as {shorten(word)}. "
                "If that is a column, put it in `backticks`."
            )
        else:
            levels[-1].append(Token(kind, SYNONYMS.get(word, word)))
    if starts:
        raise InputError(f"The formula does not close the bracket of {shorten(text[starts[-1] :])}")
    return levels[0]


def has_dunder(name: str) -> bool:
    return any(part.startswith("__") for part in name.split("."))


def split(tokens: Tokens, *symbols: str) -> list[tuple[str, Tokens]]:
    """The stretches between the symbols, each with the symbol before it: '' for the first."""
    parts: list[tuple[str, list[Token]]] = [("", [])]
    for token in tokens:
        if token.text in symbols:
            parts.append((token.text, []))
        else:
            parts[-1][1].append(token)
    return [*parts]


def kinds(tokens: Tokens) -> list[str]:
    return [token.kind for token in tokens]


def show(tokens: Tokens) -> str:
    """The tokens as a message quotes them."""
    text = ""
    for token in tokens:
        joined = token.text == ":" or text.endswith(":") or (token.inside and text[-1:].isalnum())
        text += token.text if joined else f" {token.text}"
    return shorten(text.strip())
