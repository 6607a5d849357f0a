"""Pieces of the messages with which formulas and tables are refused."""

from collections.abc import Iterable
from difflib import get_close_matches

from stpde.errors import name_some


def shorten(text: str, most: int = 80) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def suggest(name: str, known: Iterable[str], noun: str) -> str:
    """A sentence with the nearest of the known names, or else with a list of them."""
    folded = {one.casefold(): one for one in known}
    if close := get_close_matches(shorten(name).casefold(), folded, 1):
        return f"Did you mean {folded[close[0]]!r}?"
    if not folded:
        return f"There are no {noun}s."
    return f"Choose from the {name_some([*map(shorten, folded.values())], noun, 30)}."
