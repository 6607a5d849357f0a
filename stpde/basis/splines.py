"""Cubic B-splines in time."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from stpde.arrays import Floats, Indices, Mask
from stpde.basis.modes import Modes, eigenmodes

DEGREE = 3
MOST_DEFAULT_KNOTS = 998  # and one beyond each end
# Times this close, as a share of the whole span, differ by rounding alone.
TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class CubicSplines:
    """The len(knots) + 2 cubic B-splines on increasing break points, both ends included."""

    knots: Floats

    def __len__(self) -> int:
        return len(self.knots) + DEGREE - 1

    def covers(self, times: Floats) -> Mask:
        """Whether each time lies between the end knots, up to rounding."""
        slack = TOLERANCE * np.ptp(self.knots)
        return (times >= self.knots[0] - slack) & (times <= self.knots[-1] + slack)

    def values(self, times: Floats) -> Floats:
        """Φ: a row of basis values for each time."""
        return self._spline()(self._elapsed(times))

    def local_values(self, times: Floats) -> tuple[Indices, Floats]:
        """For each time, the first of the four splines that reach it, and their values."""
        phi = BSpline.design_matrix(self._elapsed(times), self._spline().t, DEGREE)
        return phi.indices[:: DEGREE + 1], phi.data.reshape(-1, DEGREE + 1)

    def roots(self, quadrature: int = 4, identity: bool = False) -> tuple[Floats, Floats]:
        """The R of R'R, for K0 = ∫φφ' (or else the identity) and for P_T = ∫φ''φ''ᵀ.

        `quadrature` is the number of Gauss points per interval for K0; four are exact.
        """
        mass_root = np.eye(len(self)) if identity else self._gram_root(0, quadrature)
        return mass_root, self._gram_root(2, 2)

    def modes(self, quadrature: int = 4, identity: bool = False) -> Modes:
        """The modes of P_T against K0, as `roots` gives them."""
        mass_root, root = self.roots(quadrature, identity)
        # A straight line has the Greville abscissae as its coefficients.
        greville = np.convolve(self._spline().t[1:-1], np.ones(DEGREE) / DEGREE, "valid")
        lines = np.column_stack([np.ones(len(self)), greville - greville.mean()])
        return eigenmodes(root, mass_root.T @ mass_root, lines)

    def _elapsed(self, times: Floats) -> Floats:
        return (times - self.knots[0]).clip(0, np.ptp(self.knots))

    def _spline(self) -> BSpline:
        # Counting from the first knot keeps the digits of times such as seconds since 1970.
        padded = np.pad(self.knots - self.knots[0], DEGREE, mode="edge")
        return BSpline(padded, np.eye(len(self)), DEGREE)

    def _gram_root(self, derivative: int, n_points: int) -> Floats:
        nodes, weights = np.polynomial.legendre.leggauss(n_points)
        half = np.diff(self.knots)[:, None] / 2
        times = (self.knots[:-1, None] - self.knots[0] + half * (nodes + 1)).ravel()
        return np.sqrt(half * weights).reshape(-1, 1) * self._spline()(times, derivative)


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
        return _without_bursts(distinct)
    wanted = max(len(times) / n_sites, np.cbrt(len(times)), 8)
    count = min(round(wanted), len(distinct), MOST_DEFAULT_KNOTS)
    knots = _without_bursts(np.quantile(distinct, np.linspace(0, 1, count)))
    if shared:
        return knots
    # A new row from the same period, as in cross-validation, may fall just beyond these.
    margin = np.ptp(knots) * np.clip(10 / len(distinct), 0.02, 0.25)
    return np.r_[knots[0] - margin, knots, knots[-1] + margin]


def _without_bursts(knots: Floats) -> Floats:
    """Knots far closer than is usual add no detail that the penalty would allow, only rounding."""
    least, kept = np.ptp(knots) / len(knots) / 100, [knots[0]]
    for knot in knots[1:]:
        if knot - kept[-1] >= least:
            kept.append(knot)
    return np.r_[kept[:-1], knots[-1]]
