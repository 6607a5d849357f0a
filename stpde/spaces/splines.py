"""B-splines in time."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from stpde.arrays import Floats, Mask, chunks
from stpde.errors import InputError
from stpde.spaces.time import Band, TimeBasis

MOST_DEFAULT_KNOTS = 998  # and one beyond each end
# Times this close, as a share of the whole span, differ by rounding alone.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Splines:
    """Cubic splines in time, with the penalty ∫(∂ʳf/∂tʳ)².

    Parameters
    ----------
    derivative : r. Smoothing pulls the field towards a constant (1), a line (2) or a parabola (3).
    """

    derivative: int = 2

    def __post_init__(self) -> None:
        if not isinstance(self.derivative, int | np.integer) or not 1 <= self.derivative <= 3:
            raise InputError(f"derivative must be 1, 2 or 3, not {self.derivative!r}.")


@dataclass(frozen=True, eq=False)
class BSplines(TimeBasis):
    """The B-splines on increasing break points, both ends included, with a derivative's penalty."""

    knots: Floats
    derivative: int
    degree: ClassVar[int]

    def __len__(self) -> int:
        return len(self.knots) + self.degree - 1

    @property
    def width(self) -> int:
        return self.degree + 1

    @property
    def unpenalised(self) -> Floats:
        padded = self._padded()
        greville = np.convolve(padded[1:-1], np.ones(self.degree) / self.degree, "valid")
        greville = greville.clip(0, padded[-1])
        powers = np.vander(2 * greville / padded[-1] - 1, self.derivative, increasing=True)
        if self.derivative <= 2:  # a line's coefficients are its values there
            return powers
        return make_interp_spline(greville, powers, self.degree, padded).c

    @property
    def smoothest(self) -> str:
        return ["constant", "linear", "quadratic"][self.derivative - 1]

    def covers(self, times: Floats) -> Mask:
        """Whether each time lies between the end knots, up to rounding."""
        slack = TOLERANCE * np.ptp(self.knots)
        return (times >= self.knots[0] - slack) & (times <= self.knots[-1] + slack)

    def positions(self, times: Floats) -> Floats:
        return self._elapsed(times) / np.ptp(self.knots)

    def local_values(self, times: Floats) -> Band:
        if not len(times):
            return Band(np.empty(0, np.intp), np.empty((0, self.width)))
        phi = BSpline.design_matrix(self._elapsed(times), self._padded(), self.degree)
        return Band(phi.indices[:: self.width], phi.data.reshape(-1, self.width))

    def means(self, starts: Floats, ends: Floats) -> Band:
        breaks, integral = self.knots - self.knots[0], self._spline().antiderivative()
        low, high = self._elapsed(starts), self._elapsed(ends)
        # An end that passes a knot by rounding alone must not widen every row.
        slack = 1e-12 * breaks[-1]
        first = np.searchsorted(breaks[1:-1], low + slack, "right")
        last = np.searchsorted(breaks[1:-1], high - slack, "left")
        width = int((last - first).max(initial=0)) + self.width
        first = first.clip(max=len(self) - width)
        values = np.empty((len(low), width))
        for rows in chunks(len(low), len(self)):
            lengths = (high - low)[rows, None]
            means = self._spline()((low + high)[rows] / 2)  # as good, where the length is rounding
            gains = integral(high[rows]) - integral(low[rows])
            np.divide(gains, lengths, out=means, where=lengths > 1e-8 * breaks[-1])
            values[rows] = np.take_along_axis(means, first[rows, None] + np.arange(width), axis=1)
        return Band(first, values)

    def roots(self, quadrature: int = 4, identity: bool = False) -> tuple[Floats, Floats]:
        """`quadrature` is the number of Gauss points per interval for K0; four are exact."""
        mass_root = np.eye(len(self)) if identity else self._gram_root(0, quadrature)
        return mass_root, self._gram_root(self.derivative, self.width - self.derivative)

    def _elapsed(self, times: Floats) -> Floats:
        return (times - self.knots[0]).clip(0, np.ptp(self.knots))

    def _padded(self) -> Floats:
        # Counting from the first knot keeps the digits of times such as seconds since 1970.
        return np.pad(self.knots - self.knots[0], self.degree, mode="edge")

    def _spline(self) -> BSpline:
        return BSpline(self._padded(), np.eye(len(self)), self.degree)

    def _gram_root(self, derivative: int, n_points: int) -> Floats:
        nodes, weights = np.polynomial.legendre.leggauss(n_points)
        half = np.diff(self.knots)[:, None] / 2
        times = (self.knots[:-1, None] - self.knots[0] + half * (nodes + 1)).ravel()
        return np.sqrt(half * weights).reshape(-1, 1) * self._spline()(times, derivative)


@dataclass(frozen=True, eq=False)
class CubicSplines(BSplines):
    """The len(knots) + 2 cubic B-splines."""

    derivative: int = 2
    name = "cubic"
    degree = 3


@dataclass(frozen=True, eq=False)
class Steps(BSplines):
    """Values at the knots, joined by straight lines."""

    derivative: int = 1
    name = "steps"
    degree = 1


def distinct_times(times: Floats) -> Floats:
    """The times in order, from the first to the last, without those that differ by rounding."""
    distinct = np.unique(times)
    distinct = distinct[np.r_[True, np.diff(distinct) > TOLERANCE * np.ptp(distinct)]]
    distinct[-1] = times.max()
    return distinct


def default_knots(times: Floats, n_sites: int) -> Floats:
    """A knot at every sampling time, as in the papers, where sites share up to 998 times.

    Otherwise knots lie at quantiles, about as many as a site has observations.
    """
    distinct = distinct_times(times)
    shared = len(distinct) <= len(times) / 2
    if shared and len(distinct) <= MOST_DEFAULT_KNOTS:
        return without_bursts(distinct)
    wanted = max(len(times) / n_sites, np.cbrt(len(times)), 8)
    count = min(round(wanted), len(distinct), MOST_DEFAULT_KNOTS)
    knots = without_bursts(np.quantile(distinct, np.linspace(0, 1, count)))
    if shared:
        return knots
    return np.r_[knots[0] - margin(distinct), knots, knots[-1] + margin(distinct)]


def margin(scattered: Floats) -> float:
    """How far beyond these times a new row of the same period may fall, as in cross-validation."""
    return float(np.ptp(scattered) * np.clip(10 / len(scattered), 0.02, 0.25))


def without_bursts(knots: Floats) -> Floats:
    """Knots far closer than is usual add no detail that the penalty would allow, only rounding."""
    least, kept = np.ptp(knots) / len(knots) / 100, [knots[0]]
    for knot in knots[1:]:
        if knot - kept[-1] >= least:
            kept.append(knot)
    return np.r_[kept[:-1], knots[-1]]
