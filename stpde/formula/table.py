"""The user's data, as a formula sees it."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stpde.arrays import Floats, Indices
from stpde.errors import InputError
from stpde.formula.censoring import measurements, read_response
from stpde.formula.columns import Column, as_levels, kind_of, parse_dates, read_columns
from stpde.formula.expression import Expression
from stpde.formula.interpreter import Interpreter
from stpde.formula.limits import MAX_CELLS
from stpde.formula.storage import pack, unpack
from stpde.layout import Clock


class Table:
    """Checked copies of some columns: numbers, dates or text, with no value missing.

    A table from `read` or `from_arrays` is a fitted one. Those that `like` and `take` derive from
    it evaluate center, scale and poly as it does.
    """

    def __init__(self, rows: Interpreter) -> None:
        self.rows = rows

    @classmethod
    def read(cls, data: Any, columns: Sequence[str]) -> Self:
        """From a pandas, polars or pyarrow table, a dict of columns, or another Table."""
        return cls(Interpreter(*read_columns(_unwrapped(data), columns)))

    def like(self, data: Any, columns: Sequence[str] | None = None) -> Self:
        """New rows, of all this table's columns unless some are named."""
        fitted = self.rows.fitted
        new, n_rows = read_columns(_unwrapped(data), self.columns if columns is None else columns)
        for name in new:
            if name in fitted.columns:
                new[name] = _matched(new[name], fitted.columns[name], name)
        return type(self)(Interpreter(new, n_rows, fitted))

    def take(self, rows: Any) -> Self:
        """The rows of a slice, a mask or a list of positions."""
        rows = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows
        index = np.atleast_1d(np.arange(len(self))[rows])
        columns = {name: column[index] for name, column in self.rows.columns.items()}
        return type(self)(Interpreter(columns, len(index), self.rows.fitted))

    def __len__(self) -> int:
        return self.rows.n_rows

    @property
    def columns(self) -> list[str]:
        return [*self.rows.columns]

    @cached_property
    def frame(self) -> pd.DataFrame:
        """A copy of the columns, with text as categories."""
        return pd.DataFrame(dict(self.rows.columns), pd.RangeIndex(len(self)), copy=True)

    def numbers(self, expression: Expression) -> Floats:
        """Finite floats. Dates are days since 1970 in UTC, and booleans 0 or 1."""
        return np.array(self.rows.numbers(expression.tree))

    def labels(self, expression: Expression) -> NDArray[np.str_]:
        """The values as text, for grouping: 3 and 3.0 are one label, and dates in ISO form."""
        text = self.rows.levels(expression.tree)
        levels = text.categories.tolist()
        if len(self) * max(map(len, levels), default=0) > 2 * MAX_CELLS:  # each takes that width
            raise InputError(f"The labels of {expression} are too long for {len(self):,} rows.")
        return np.array(levels, str)[text.codes]

    def is_numeric(self, expression: Expression) -> bool:
        """Whether it has `numbers`, as dates and booleans do."""
        return self.rows.kind(expression.tree) != "text"

    def is_dates(self, expression: Expression) -> bool:
        return self.rows.kind(expression.tree) == "dates"

    def clock(self, expression: Expression) -> Clock:
        """What turns its `numbers` back into the user's times."""
        dates = self.is_dates(expression)
        return Clock(dates, zoned=dates and self.rows.values(expression.tree).tz is not None)

    def response(self, expression: Expression) -> tuple[Floats, Indices | None]:
        """The values, and if any is a limit, -1 where the truth is below and 1 where above."""
        return read_response(expression, self.rows)

    def typical(self, discrete: Collection[str] = ()) -> dict[str, Any]:
        """Each column's mean, or the commonest value of text, booleans and `discrete` columns."""
        if not len(self):
            raise InputError("The table has no rows.")
        return {
            name: _commonest(column)
            if name in discrete or kind_of(column) == "text" or column.dtype == bool
            else _mean(column)
            for name, column in self.rows.columns.items()
        }

    def to_arrays(self) -> tuple[dict[str, Any], dict[str, NDArray]]:
        """Plain JSON, and numeric arrays that are named column_0, column_1 and so on."""
        return pack(self.rows.columns, len(self))

    @classmethod
    def from_arrays(cls, document: Any, arrays: Mapping[str, NDArray]) -> Self:
        """From `to_arrays`. Parts that do not agree raise ValueError."""
        return cls(Interpreter(*unpack(document, arrays)))


def _unwrapped(data: Any) -> Any:
    return data.frame if isinstance(data, Table) else data


def _mean(column: Any) -> Any:
    """That of a centred column is zero, rather than the rounding that is left."""
    mean = column.mean()
    return 0.0 if isinstance(mean, float) and abs(mean) < 1e-12 * column.std() else mean


def _commonest(column: Column) -> Any:
    codes, values = pd.factorize(column, sort=True)
    return values[np.bincount(codes).argmax()]


def _matched(new: Column, fitted: Column, name: str) -> Column:
    """A new column in the kind of the fitted one, where that leaves no doubt."""
    if not len(new):
        return fitted[:0]
    match kind_of(fitted), kind_of(new):
        case wanted, found if wanted == found:
            return new
        case "dates", "text":
            texts = new.remove_unused_categories()
            return parse_dates(texts.categories, f"The column {name!r}")[texts.codes]
        case "text", _ if _are_codes(fitted, as_levels(new)):
            return as_levels(new)
        case "numbers", "text" if measurements(new)[1].any():  # a response with limits
            return new
    raise InputError(
        f"The column {name!r} held {kind_of(fitted)} in the fit, but now holds {kind_of(new)}."
    )


def _are_codes(fitted: pd.Categorical, new: pd.Categorical) -> bool:
    """Whether numbers or dates can stand for the fitted text, as for categories 1, 2 and 3."""
    levels = pd.Categorical(fitted.categories)
    return bool(new.categories.isin(levels).any() or np.isfinite(measurements(levels)[0]).all())
