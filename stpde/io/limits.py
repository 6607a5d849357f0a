"""Measurements that are known only to lie below or above a detection limit."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Indices
from stpde.errors import note
from stpde.io.cells import TEXT, Sheet, rows_of
from stpde.io.numbers import Notation, clean, is_missing, read_numbers
from stpde.io.side_columns import LIMIT_MARKS, words_in

MARK = r"^(?:[<>]=?|[≤≥]|(?:less|greater) than) ?"


class Limits(NamedTuple):
    values: Floats  # the measurement, or else the limit
    sides: Indices  # -1 where the truth is below the limit, 1 where above, and 0 if measured
    column: str | None  # the one that holds the marks, if they stand apart


def read_limits(sheet: Sheet, name: str, notation: Notation, used: Collection[str]) -> Limits:
    """A column with cells such as <0.5, or with a column beside it of marks such as <."""
    cells = sheet.column(name)
    sides: Indices = np.zeros(len(cells), np.intp)
    if cells.dtype.kind not in "iuf":
        text = clean(cells)
        sides = np.where(is_missing(text, notation), 0, _sides(text))
        cells = cells.mask(sides != 0, text.str.replace(MARK, "", regex=True).to_numpy())
    column = _column_of_marks(sheet, name, used)
    if column is not None:
        marks = sheet.column(column)
        marked = _sides(clean(marks))
        note(
            f"Column {column!r} was taken to mark detection limits of {name!r}, in "
            f"{rows_of(marks[marked != 0])}."
        )
        sides = np.where(sides, sides, marked)
    return Limits(read_numbers(cells, notation), sides, column)


def with_marks(values: Floats, sides: Indices) -> pd.Series:
    """The texts in which a formula's response holds limits."""
    return np.array(["", ">", "<"])[sides] + pd.Series([*map(repr, values.tolist())], dtype=TEXT)


def _sides(text: pd.Series) -> Indices:
    is_marked = text.str.match(MARK).to_numpy(bool)
    return is_marked * np.where(text.str.match("[<≤l]").to_numpy(bool), -1, 1)


def _column_of_marks(sheet: Sheet, name: str, used: Collection[str]) -> str | None:
    """The one that is named after the value, or else the one that is named after no other."""
    taken = {sheet.position(one) for one in used if sheet.has(one)}
    labels = [str(label) for label in sheet.cells]
    marked = [
        labels[k]
        for k, (_, cells) in enumerate(sheet.cells.items())
        if k not in taken and cells.dtype.kind not in "iufM" and cells.isin(LIMIT_MARKS).any()
    ]

    def is_named_after(label: str, other: str) -> bool:
        return set() < words_in(other, digits=True) < words_in(label, digits=True)

    own = [label for label in marked if is_named_after(label, name)]
    free = [label for label in marked if not any(is_named_after(label, it) for it in labels)]
    return found[0] if len(found := own or free) == 1 else None
