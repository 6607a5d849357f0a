"""Checks on the values of a term's options, and on the sizes that they lead to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stpde.errors import InputError
from stpde.formula.limits import MAX_CELLS


def require_one_of(value: Any, name: str, choices: Sequence[Any]) -> None:
    if not any(
        value == one and isinstance(value, bool) == isinstance(one, bool) for one in choices
    ):
        listed = " or ".join(repr(one) for one in choices if one is not None)
        raise InputError(f"{name} must be {listed}, not {value!s:.40}.")


def require_number(value: Any, name: str, low: float, high: float, whole: bool = False) -> None:
    """None passes, as an option that was left out."""
    kinds = (int, np.integer) if whole else (int, float, np.number)
    if value is not None and not (
        isinstance(value, kinds) and not isinstance(value, bool) and low <= value <= high
    ):
        noun = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {noun} from {low:g} to {high:g}, not {value!s:.40}.")


def require_count(value: Any, name: str, most: int) -> None:
    require_number("None" if value is None else value, name, 1, most, whole=True)


def require_few_cells(n_rows: int, n_columns: int) -> None:
    if n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"The term has {n_rows:,} rows of {n_columns:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells."
        )
