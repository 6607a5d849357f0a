"""Writing tables that are safe to open in a spreadsheet."""

import re
from pathlib import Path

import pandas as pd

from stpde.io.atomic import atomic_path

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
HARMLESS = re.compile(r"[+-]+|[+-][\d.,' ]+([eE][+-]?\d+)?")  # a number, or a dash for none


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    """Write atomically. Text that a spreadsheet would run as a formula gets a leading quote."""
    with atomic_path(path) as temporary:
        spreadsheet_safe(table).to_csv(temporary, index=False)


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    safe = table.rename(columns=as_text)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, table.iloc[:, position].astype(object).map(as_text))
    return safe


def as_text(cell: object) -> object:
    if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) and not HARMLESS.fullmatch(cell):
        return f"'{cell}"
    return cell
