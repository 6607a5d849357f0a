"""A table's columns as plain JSON and numeric arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stpde.arrays import MAX_ROWS
from stpde.formula.columns import Column, coded, kind_of
from stpde.formula.limits import MAX_LABEL

DTYPES = {"numbers": "biuf", "dates": "i", "text": "i"}


def pack(columns: Mapping[str, Column], n_rows: int) -> tuple[dict[str, Any], dict[str, NDArray]]:
    entries, arrays = [], {}
    for index, (name, column) in enumerate(columns.items()):
        entry: dict[str, Any] = {"name": name, "kind": kind_of(column)}
        if entry["kind"] == "text":
            entry["levels"], column = column.categories.tolist(), column.codes
        elif entry["kind"] == "dates":  # in microseconds since 1970
            entry["zoned"], column = column.tz is not None, column.as_unit("us").asi8
        entries.append(entry)
        arrays[f"column_{index}"] = np.array(column)
    return {"rows": n_rows, "columns": entries}, arrays


def unpack(document: Any, arrays: Mapping[str, NDArray]) -> tuple[dict[str, Column], int]:
    try:
        n_rows, entries = document["rows"], document["columns"]
        _require(type(n_rows) is int and 0 <= n_rows <= MAX_ROWS, "number of rows")
        _require(isinstance(entries, list), "list of columns")
        columns = {
            entry["name"]: _column(entry, np.array(arrays[f"column_{index}"]), n_rows)
            for index, entry in enumerate(entries)
        }
    except (KeyError, TypeError) as error:
        raise ValueError(f"the table lacks a part, or has one of another type: {error}") from None
    _require(len(columns) == len(entries) and {*map(type, columns)} <= {str}, "column name")
    return columns, n_rows


def _column(entry: dict[str, Any], array: NDArray, n_rows: int) -> Column:
    _require(array.shape == (n_rows,), "column length")
    _require(array.dtype.kind in DTYPES[entry["kind"]] and np.isfinite(array).all(), "value")
    if entry["kind"] == "text":
        levels = entry["levels"]
        _require(isinstance(levels, list), "list of levels")
        _require(all(type(one) is str and len(one) <= MAX_LABEL for one in levels), "level")
        _require(((array >= 0) & (array < len(levels))).all(), "code of a level")
        return coded(array, levels)
    if entry["kind"] == "dates":
        dates = pd.DatetimeIndex(array.astype("datetime64[us]"))
        _require(type(entry["zoned"]) is bool and not dates.hasnans, "date")
        return dates.tz_localize("UTC") if entry["zoned"] else dates
    return array.astype(float) if array.dtype.kind == "f" else array


def _require(holds: Any, part: str) -> None:
    if not holds:
        raise ValueError(f"the table has an impossible {part}")
