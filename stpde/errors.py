"""What the library raises and warns."""

import numpy as np
from numpy.typing import ArrayLike


class InputError(ValueError):
    """The data or settings cannot be used; the message names the cause."""


class SmoothingWarning(UserWarning):
    """The search for a smoothing parameter ended somewhere that deserves a second look."""


def name_rows(offending: ArrayLike, noun: str = "row") -> str:
    """'row 3', or 'rows 3, 8, 9, 12, 20 and 4 more'. Rows are counted from zero."""
    rows = np.flatnonzero(offending)
    listed = ", ".join(map(str, rows[:5]))
    rest = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
    return f"{noun}{'s' if len(rows) > 1 else ''} {listed}{rest}"
