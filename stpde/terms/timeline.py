"""The times at which a process in time has its coefficients."""

from functools import cached_property

import numpy as np
from scipy import sparse

from stpde.arrays import MAX_ROWS, Floats, Indices
from stpde.errors import InputError
from stpde.formula import Expression
from stpde.priors.kernel import Points
from stpde.priors.markov import Autoregression, median_gap
from stpde.spaces.splines import TOLERANCE
from stpde.terms.rows import Rows, ranges

MAX_TIMES = 100_000
MOST_CELLS_IN_GAP = 100
# The cells beyond the data, in steps from there: every one at first, and then ever fewer.
BEYOND = np.unique(np.geomspace(1, 1e7, 4_000).round())


class Timeline:
    """The rows' distinct times. Where rows are intervals, their ends cut time into periods, over
    each of which the process is constant, and the times are the periods' middles.

    A mean over an interval takes the process as constant over cells. Those are the periods, or
    the stretches nearest to each time; where there are no data, they are about a step long.
    """

    def __init__(self, rows: Rows, t: Expression) -> None:
        self.t, intervals = t, rows.intervals(t)
        self._has_periods = intervals is not None
        self._marks, self._rounding = _distinct(rows.numbers(t) if intervals is None else intervals)
        self.times = _middles(self._marks) if self._has_periods else self._marks
        if not 1 < len(self.times) <= MAX_TIMES:
            raise InputError(
                f"{t.name} has {len(self.times):,} distinct time(s), and needs from 2 to "
                f"{MAX_TIMES:,}."
            )

    def describe(self) -> str:
        return f"{len(self.times):,} {'periods' if self._has_periods else 'times'}"

    def keys(self, rows: Rows) -> tuple[Points, Indices]:
        if (intervals := rows.intervals(self.t)) is None:
            times, time = np.unique(self._held(rows.numbers(self.t)), return_inverse=True)
            return Points(times), time
        distinct, interval = np.unique(intervals @ [1, 1j], return_inverse=True)
        row, cell, starts, ends = self.cut(distinct.real, distinct.imag)
        cells, cell = np.unique(cell, return_inverse=True)
        shares = (ends - starts) / np.bincount(row, ends - starts)[row]
        return Points(self._cells[1][cells], sparse.csr_array((shares, (row, cell)))), interval

    def cut(self, starts: Floats, ends: Floats) -> tuple[Indices, Indices, Floats, Floats]:
        """The pieces of some intervals: each one's interval, cell, start and end."""
        edges = self._cells[0]
        margin = np.minimum(self._rounding, (ends - starts) / 2)  # a sliver is no piece
        first = np.searchsorted(edges, starts + margin, "right") - 1
        stop = np.searchsorted(edges, ends - margin).clip(min=first + 1)
        if (count := np.sum(stop - first)) > MAX_ROWS:
            raise InputError(
                f"The intervals span {count:,} times in all, and the limit is {MAX_ROWS:,}."
            )
        row, cell = ranges(first, stop)
        return row, cell, edges[cell].clip(min=starts[row]), edges[cell + 1].clip(max=ends[row])

    @cached_property
    def _cells(self) -> tuple[Floats, Floats]:
        """Their edges, and the time that stands for each."""
        marks, step = self._marks, median_gap(self.times)
        if not self._has_periods:
            counts = (np.diff(marks) / step).round().clip(1, MOST_CELLS_IN_GAP).astype(np.intp)
            gap, number = ranges(0 * counts, counts)
            marks = np.r_[marks[gap] + number * (np.diff(marks) / counts)[gap], marks[-1]]
        grid = np.r_[marks[0] - step * BEYOND[::-1], marks, marks[-1] + step * BEYOND]
        inner, times = (grid[1:-1], _middles(grid)) if self._has_periods else (_middles(grid), grid)
        return np.r_[-np.inf, inner, np.inf], times

    def _held(self, times: Floats) -> Floats:
        """A time in one of the periods, or within rounding of a fitted time, is that time."""
        marks = self._marks
        if self._has_periods:
            period = np.searchsorted(marks[1:-1], times, "right")
            return np.where((times >= marks[0]) & (times <= marks[-1]), self.times[period], times)
        nearest = marks[np.searchsorted(_middles(marks), times)]
        return np.where(np.abs(times - nearest) <= self._rounding, nearest, times)


def _distinct(times: Floats) -> tuple[Floats, float]:
    """The times in order, without those that differ by rounding; and how much that is.

    A burst of close readings is not rounding, so the tolerance falls until it spans none.
    """
    times = np.unique(times)
    rounding = TOLERANCE * float(np.ptp(times))
    while True:
        is_first = np.r_[True, np.diff(times) > rounding]
        if (times[np.roll(is_first, -1)] - times[is_first]).max() <= rounding:
            return times[is_first], rounding
        rounding /= 10


def _middles(times: Floats) -> Floats:
    return (times[1:] + times[:-1]) / 2


def per_unit_time(prior: object, values: dict[str, float]) -> dict[str, float]:
    """An autoregression's rho is estimated for a step, and reported for one unit of time."""
    if not isinstance(prior, Autoregression) or prior.step == 1:
        return values
    rho = values["rho"]
    decay = {"time_scale": -prior.step / np.log(max(abs(rho), 1e-300))}
    return values | {"rho": np.sign(rho) * abs(rho) ** (1 / prior.step)} | decay


def per_step(prior: object, name: str, value: float) -> float:
    if isinstance(prior, Autoregression) and name == "rho":
        return np.sign(value) * abs(value) ** prior.step
    return value
