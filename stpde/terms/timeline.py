"""The times at which a process in time has its coefficients."""

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices
from stpde.errors import InputError
from stpde.formula import Expression
from stpde.priors.kernel import Points
from stpde.priors.markov import Autoregression
from stpde.spaces.splines import TOLERANCE, distinct_times
from stpde.terms.rows import Rows

MAX_TIMES = 100_000


class Timeline:
    """The rows' distinct times. Where rows are intervals, their ends cut time into periods, over
    each of which the process is constant, and the times are the periods' middles.
    """

    def __init__(self, rows: Rows, t: Expression) -> None:
        self._t, intervals = t, rows.intervals(t)
        self._has_periods = intervals is not None
        self._edges: Floats
        if intervals is None:
            self.times = distinct_times(rows.numbers(t))
            self._edges = (self.times[1:] + self.times[:-1]) / 2
        else:
            self._edges = distinct_times(intervals.ravel())
            self.times = (self._edges[1:] + self._edges[:-1]) / 2
        if not 1 < len(self.times) <= MAX_TIMES:
            raise InputError(
                f"{t.name} has {len(self.times):,} distinct time(s), and needs from 2 to "
                f"{MAX_TIMES:,}."
            )

    def describe(self) -> str:
        return f"{len(self.times):,} {'periods' if self._has_periods else 'times'}"

    def keys(self, rows: Rows) -> tuple[Points, Indices]:
        if (intervals := rows.intervals(self._t)) is None:
            times, time = np.unique(self._snapped(rows.numbers(self._t)), return_inverse=True)
            return Points(times), time
        distinct, interval = np.unique(intervals @ [1, 1j], return_inverse=True)
        starts, ends = distinct.real, distinct.imag
        cuts = np.unique(np.r_[starts, ends, self._edges.clip(starts.min(), ends.max())])
        first, counts = (
            np.searchsorted(cuts, starts),
            np.diff(np.searchsorted(cuts, [starts, ends]), axis=0)[0],
        )
        row = np.repeat(np.arange(len(distinct)), counts)
        piece = np.arange(len(row)) + np.repeat(first - np.cumsum(counts) + counts, counts)
        middles = self._snapped((cuts[piece] + cuts[piece + 1]) / 2)
        times, time = np.unique(middles, return_inverse=True)
        shares = np.diff(cuts)[piece] / (ends - starts)[row]
        return Points(times, sparse.csr_array((shares, (row, time)))), interval

    def _snapped(self, times: Floats) -> Floats:
        """A time in one of the periods, or within rounding of a fitted time, is that time."""
        if self._has_periods:
            period = np.searchsorted(self._edges[1:-1], times, "right")
            inside = (times >= self._edges[0]) & (times <= self._edges[-1])
            return np.where(inside, self.times[period], times)
        nearest = self.times[np.searchsorted(self._edges, times)]
        return np.where(
            np.abs(times - nearest) <= 2 * TOLERANCE * np.ptp(self.times), nearest, times
        )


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
