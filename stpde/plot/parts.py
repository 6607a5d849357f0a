"""One term of a `Model`, on the scale of the link, at any values of its arguments."""

from typing import Any

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.formula import Expression
from stpde.models.additive.fit import Fit
from stpde.terms.rows import Rows


class Part:
    """A term or, if it is `by` a factor, one level's copy. By a number, it is the slope.

    `rows` are the fitted rows that see it.
    """

    def __init__(self, fit: Fit, number: int, rows: Rows, level: str | None = None) -> None:
        self._fit, self._number, self.rows, self.level = fit, number, rows, level
        effect = fit.effects[number]
        self.term, self.arguments, self.label = effect.term, effect.call.arguments, effect.label
        self.slope: Expression | None = effect.call.options.get("by") if level is None else None

    def at(self, rows: Rows, se: bool = True) -> Floats:
        """Rows of the estimate and of any standard error."""
        results = self._fit.moments(rows, "mode", se, [self._number])
        results[1:] **= 0.5
        if self.slope is not None:
            by = rows.mean_of(self.slope)
            results /= np.where(by, [by, np.abs(by)][: 1 + se], np.nan)
        return results

    def moved(self, columns: dict[str, Any]) -> Rows:
        """Points with these values in some columns, and otherwise like one of its rows."""
        by = np.ones(1) if self.slope is None else np.abs(self.rows.numbers(self.slope))
        count, table = len(next(iter(columns.values()))), self.rows.table
        frame = table.take(np.full(count, by.argmax())).frame.assign(**columns)
        return Rows(table.like(frame), self.rows.axes)

    def distinct(self, keys: Any) -> Indices:
        """A row for each distinct key, in their order."""
        return np.unique(keys, return_index=True)[1]


def parts_of(fit: Fit, number: int) -> list[Part]:
    """Levels with more rows come first."""
    rows, by = fit.problem.data.rows, fit.effects[number].call.options.get("by")
    if by is None:
        return [Part(fit, number, rows)]
    if rows.table.is_numeric(by):
        return [Part(fit, number, rows.take(rows.numbers(by) != 0))]
    labels = rows.labels(by)
    levels, counts = np.unique(labels, return_counts=True)
    ordered = levels[np.argsort(-counts, kind="stable")]
    return [Part(fit, number, rows.take(labels == level), str(level)) for level in ordered]
