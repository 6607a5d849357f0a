"""A table's cells, as a reader found them and before they are interpreted."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from stpde.errors import InputError, name_some
from stpde.io.header import Row, find_column, missing_columns
from stpde.io.text import tidy
from stpde.progress import progress

TEXT = "string[pyarrow]"
MAX_COLUMNS = 100_000


class TypedDate(str):
    """The ISO form of a cell that the file stores as a date, to which no --time-format applies."""


class Formula(str):
    """A workbook's formula whose result was never computed."""


@dataclass(frozen=True)
class Sheet:
    """A file's cells, under their header, indexed by the row numbers that the user sees."""

    name: str
    cells: pd.DataFrame
    separator: str | None = None
    axes: tuple[str, str] | None = None  # the columns of x and y, if the file says which
    crs: str | None = None  # of those
    dimensions: tuple[str, ...] = ()  # the columns along which a grid's values lie

    def column(self, name: str) -> pd.Series:
        """The column of this name, in any letter case."""
        cells = self.cells.iloc[:, self.position(name)].rename(name)
        if cells.dtype == object and (blank := [type(it) is Formula for it in cells]).count(True):
            raise refuse(
                cells[blank],
                ", a formula whose result was never stored. Open the workbook in a spreadsheet "
                "program, recalculate it and save it.",
            )
        return cells

    def position(self, name: str) -> int:
        found = find_column(list(self.cells.columns), name)
        if found is None:
            raise missing_columns(self.name, list(self.cells.columns), [name])
        return found

    def has(self, name: str) -> bool:
        return find_column(list(self.cells.columns), name) is not None


class Table(NamedTuple):
    """A table that a file offers, such as one sheet of a workbook."""

    name: str
    read: Callable[[], Sheet]
    labels: Callable[[], list[str]] | None = None  # if there is a quicker way than reading it
    n_rows: int = 0  # if that is known beforehand


def rows_of(cells: pd.Series | pd.DataFrame) -> str:
    return name_some(cells.index.unique(), "row", most=10)


def refuse(cells: pd.Series, problem: str) -> InputError:
    """An error that shows where the first of these cells is, and what it holds."""
    rows = name_some(cells.index.unique(), "row")
    return InputError(f"Column {cells.name!r} has {str(cells.iloc[0])[:60]!r} in {rows}{problem}")


def typed_cell(cell: Any) -> Any:
    """Text, or a number, which must stay one: as text, 1.234 would be ambiguous."""
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, date):
        return TypedDate(cell.isoformat().removesuffix("T00:00:00"))
    if isinstance(cell, time):
        return cell.isoformat()
    is_kept = isinstance(cell, str | Real | Decimal) and not isinstance(cell, bool | timedelta)
    return cell if is_kept else str(cell)


def typed_table(table: pd.DataFrame) -> pd.DataFrame:
    """Columns that a file stores with their types, with rows counted from one."""
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "iufM":
            column = table.iloc[:, position].astype(object)
            cells = pd.Series(map(typed_cell, column.where(column.notna(), None)), dtype=object)
            is_text = set(map(type, cells)) <= {str}
            table.isetitem(
                position, (cells.astype(TEXT) if is_text else cells).set_axis(table.index)
            )
    return table.set_axis(range(1, len(table) + 1))


def table_of_rows(header: Row, rows: Iterable[Row], dtype: Any) -> pd.DataFrame:
    """The rows that are not blank, at the header's width."""
    labels = [tidy(str(cell)) for cell in header.cells]
    width = len(labels)
    if width > MAX_COLUMNS:
        raise InputError(f"The table has {width:,} columns, and the limit is {MAX_COLUMNS:,}.")
    filled = (
        row if len(row.cells) == width else Row(row.number, (row.cells + [""] * width)[:width])
        for row in progress(rows, "Reading", "row")
        if any(str(cell).strip() for cell in row.cells[:width])
    )
    parts = [
        pd.DataFrame([row.cells for row in batch], [row.number for row in batch], dtype=dtype)
        for batch in iter(lambda: list(islice(filled, 100_000)), [])
    ]
    if not parts:
        return pd.DataFrame(columns=labels)
    table = pd.concat(parts).set_axis(labels, axis=1)
    used = [bool(label) or (table.iloc[:, i] != "").any() for i, label in enumerate(labels)]
    return table.loc[:, used]
