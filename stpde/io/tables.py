"""Writing tables that are safe to open in a spreadsheet."""

import csv
import re
from pathlib import Path
from typing import TextIO

import pandas as pd

from stpde.io.atomic import atomic_path

FORMULA = re.compile(r"[\t\r\n]|[\s\0]*+[-=+@＝＋－＠]")
HARMLESS = re.compile(r"[+-]+|[+-][\d.,' ]+([eE][+-]?\d+)?")  # a number, or a dash for none
# A spreadsheet may start a new cell at these, and the csv module does not quote them.
BREAKS = re.compile(r"[\r;\t]")


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    """Write atomically. Text that a spreadsheet would run as a formula gets a leading quote."""
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv_text(table, file)


def csv_text(table: pd.DataFrame, file: TextIO | None = None) -> str:
    """The table as CSV, unless it is written to a `file`."""
    texts = [table.columns, *(cells for _, cells in table.items() if cells.dtype.kind in "OU")]
    has_breaks = any(BREAKS.search("".join(map(str, cells.tolist()))) for cells in texts)
    quoting = csv.QUOTE_NONNUMERIC if has_breaks else csv.QUOTE_MINIMAL
    safe = spreadsheet_safe(table)
    return safe.to_csv(file, index=False, lineterminator="\n", quoting=quoting) or ""


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    safe = table.rename(columns=as_text)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind in "OU":
            safe.isetitem(position, table.iloc[:, position].astype(object).map(as_text))
    return safe


def as_text(cell: object) -> object:
    if isinstance(cell, str) and FORMULA.match(cell) and not HARMLESS.fullmatch(cell.strip(" ")):
        return f"'{cell}"
    return cell
