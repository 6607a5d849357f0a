"""The user's columns in the three forms that the interpreter knows.

Numbers and booleans are arrays, dates a DatetimeIndex (in UTC, if they had a zone), and text a
Categorical whose levels are strings.
"""

import datetime
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stpde.arrays import MAX_ROWS, Floats
from stpde.errors import InputError, name_rows
from stpde.formula.limits import MAX_LABEL
from stpde.formula.messages import shorten, suggest
from stpde.layout import DAY, EPOCH

Column = Any
NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def kind_of(column: Column) -> str:
    if isinstance(column, pd.Categorical | str):
        return "text"
    return "dates" if isinstance(column, pd.DatetimeIndex) else "numbers"


def days(dates: pd.DatetimeIndex) -> Floats:
    return (dates.tz_localize(None).to_numpy() - EPOCH) / DAY


def label(value: Any) -> str:
    """A value as text that does not depend on its type, or on the other rows."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, datetime.datetime):
        utc = pd.Timestamp(value).tz_convert(None) if value.tzinfo else value
        return utc.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float | np.floating) and -1e20 < value < 1e20 and value == int(value):
        return str(int(value))
    return str(value)


def coded(codes: Any, levels: Any) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=str))


def as_levels(column: Column) -> pd.Categorical:
    """Any column as text. Numbers and dates keep their own order."""
    if isinstance(column, pd.Categorical):
        return column
    codes, values = pd.factorize(column, sort=True)
    return _relabelled(codes, values)


def parse_dates(texts: Any, what: str) -> pd.DatetimeIndex:
    try:
        dates = pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", utc=True)).as_unit("us")
        if not dates.hasnans:
            return dates
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be dates, such as '2020-03-31'.")


def read_columns(data: Any, names: Sequence[str]) -> tuple[dict[str, Column], int]:
    """Copies of the named columns, and the number of rows."""
    if isinstance(data, Mapping):
        keys, lengths = [*data], {}
    elif hasattr(data, "columns"):
        keys, lengths = [*getattr(data, "column_names", data.columns)], {"the table": len(data)}
    elif getattr(getattr(data, "dtype", None), "names", None):
        keys, lengths = [*data.dtype.names], {"the table": len(data)}
    else:
        raise InputError(
            f"The data must be a data frame or a dict of columns, not a {type(data).__name__}."
        )
    known, given = [*map(str, keys)], {}
    for name in names:
        if name not in known:
            advice = suggest(name, known, "column")
            raise InputError(f"The table has no column {shorten(name)!r}. {advice}")
        if known.count(name) > 1:
            raise InputError(f"The table has {known.count(name)} columns called {name!r}.")
        given[name] = data[keys[known.index(name)]]
    # Single values in a dict stand for every row.
    for source in (given, data if isinstance(data, Mapping) else {}):
        lengths = lengths or {repr(k): len(v) for k, v in source.items() if _is_sequence(v)}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise InputError(f"The columns differ in length: {listed}.")
    n_rows = next(iter(lengths.values()), 1)
    if n_rows > MAX_ROWS:
        raise InputError(f"The table has {n_rows:,} rows: the limit is {MAX_ROWS:,}.")
    return {name: _read(values, name, n_rows) for name, values in given.items()}, n_rows


def _is_sequence(values: Any) -> bool:
    return hasattr(values, "__len__") and not np.isscalar(values) and getattr(values, "ndim", 1) > 0


def _read(values: Any, name: str, n_rows: int) -> Column:
    try:
        if not _is_sequence(values):
            return _read([values], name, 1)[np.zeros(n_rows, int)]
        series = _series(values)
        _refuse_rows(series.isna().to_numpy(), name, "has no value")
        return _convert(series, name)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
        raise InputError(
            f"The column {name!r} must hold one number, text or date in each row ({error})."
        ) from None


def _series(values: Any) -> pd.Series:
    """From pandas, NumPy, pyarrow, polars or a list."""
    if hasattr(values, "to_pandas"):
        values = values.to_pandas()
    series = pd.Series(values, copy=False)
    if isinstance(series.dtype, pd.ArrowDtype):
        return series.array.__arrow_array__().to_pandas()
    return series


def _convert(series: pd.Series, name: str) -> Column:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _text(series.cat.codes.to_numpy(), series.cat.categories, name)
    kind = pd.api.types.infer_dtype(series)
    if kind == "boolean":
        return np.array(series, bool)
    if kind == "integer" and len(series):  # long identifiers would merge as floats
        for dtype in (np.int64, np.uint64):
            if np.iinfo(dtype).min <= int(series.min()) <= int(series.max()) <= np.iinfo(dtype).max:
                return np.array(series, dtype)
    if kind in NUMERIC:
        numbers = np.array(series, float)
        _refuse_rows(~np.isfinite(numbers), name, "is infinite")
        return numbers
    if kind in ("timedelta", "timedelta64"):
        return np.array(pd.to_timedelta(series) / pd.Timedelta(days=1), float)
    if kind == "period":
        return pd.PeriodIndex(series).to_timestamp().as_unit("us")
    if kind in ("datetime", "datetime64", "date"):
        zoned = getattr(series.iloc[0] if len(series) else None, "tzinfo", None) is not None
        dates = pd.DatetimeIndex(pd.to_datetime(series, utc=True, cache=False), copy=True)
        return dates.as_unit("us") if zoned else dates.as_unit("us").tz_localize(None)
    codes, values = pd.factorize(series)
    for value in values if kind != "string" else ():
        if not isinstance(value, str | Real | datetime.date):
            raise TypeError(f"it has a {type(value).__name__}")
    text = _text(codes, values, name)
    return text.reorder_categories(text.categories.sort_values())


def _text(codes: Any, values: Any, name: str) -> pd.Categorical:
    text = _relabelled(codes, values)
    if max(map(len, text.categories), default=0) > MAX_LABEL:
        raise InputError(f"The column {name!r} has a text of more than {MAX_LABEL} characters.")
    return text


def _relabelled(codes: Any, values: Any) -> pd.Categorical:
    merged, levels = pd.factorize(np.array([*map(label, values.tolist())], object))
    return coded(merged[codes], levels)


def _refuse_rows(offending: Any, name: str, fault: str) -> None:
    if offending.any():
        raise InputError(f"The column {name!r} {fault} in {name_rows(offending)}.")
