"""What the library raises and warns."""

import warnings
from collections.abc import Sequence
from typing import Any, SupportsInt


class InputError(ValueError):
    """The data or settings cannot be used; the message names the cause."""


class ConvergenceError(ArithmeticError):
    """An iteration did not reach its tolerance, so there is no result."""


class SmoothingWarning(UserWarning):
    """A smoothing parameter or a standard error deserves a second look."""


class DataWarning(UserWarning):
    """Some of the input was left out, moved, or read in a way that the user should know of."""


def note(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def name_rows(offending: Any, noun: str = "row") -> str:
    """'row 3', or 'rows 3, 8, 9, 12, 20 and 4 more', from a mask. Rows are counted from zero."""
    return name_some(offending.nonzero()[0], noun)


def name_some(items: Sequence[Any], noun: str, most: int = 5) -> str:
    listed = ", ".join(map(str, items[:most]))
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return f"{noun}{'s' if len(items) > 1 else ''} {listed}{rest}"


def counted(number: SupportsInt, noun: str) -> str:
    return f"{int(number):,} {noun}{'' if int(number) == 1 else 's'}"
