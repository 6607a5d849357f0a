"""Writing tables that are safe to open in a spreadsheet."""

from pathlib import Path

import pandas as pd

from stpde.io.atomic import atomic_path

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    """Write atomically. Text that a spreadsheet would run as a formula gets a leading quote."""
    with atomic_path(path) as temporary:
        table.map(_as_text).rename(columns=_as_text).to_csv(temporary, index=False)


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell
