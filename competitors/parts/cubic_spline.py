"""The cubic regression spline, whose coefficients are its values at the knots (mgcv's "cr")."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from stpde.arrays import Floats
from stpde.spaces.modes import eigenmodes

MOST_TIME_KNOTS = 500


class TimeBasis(NamedTuple):
    """Splines in time, of which those more than `bandwidth` apart have no product in a fit."""

    values: Callable[[Floats], Floats]
    mass: Floats  # the form that sums the squares of a function's values at the knots
    bending: Floats  # the form of its roughness
    roughness: Floats  # the eigenvalues of `bending` against `mass`
    bandwidth: int


def full_time_basis_size(times: Floats) -> int:
    """One for each time if rows share their times, and otherwise one for every 100 rows."""
    distinct = len(np.unique(times))
    wanted = distinct if len(times) >= 3 * distinct else max(7, len(times) // 100)
    return min(wanted, distinct, MOST_TIME_KNOTS)


def time_basis_size(times: Floats) -> int:
    """The papers' seven, growing for a long series as far as a dense tensor product can afford."""
    return int(np.clip(len(np.unique(times)) // 8, 7, 24))


def time_knots(times: Floats, count: int | None = None) -> Floats:
    """Quantiles of the distinct times, by default `time_basis_size` of them."""
    distinct, count = np.unique(times), count or time_basis_size(times)
    return distinct if count >= len(distinct) else np.quantile(distinct, np.linspace(0, 1, count))


def curvature_root(spline: CubicSpline) -> Floats:
    """R such that R'R = ∫φ''φ''ᵀ, by two Gauss points in each interval, which is exact."""
    half = np.diff(spline.x)[:, None] / 2
    points = spline.x[:-1, None] + half * (1 + np.array([-1, 1]) / np.sqrt(3))
    return np.sqrt(half).repeat(2, axis=0) * spline(points.ravel(), 2)


def natural_spline_modes(knots: Floats) -> tuple[CubicSpline, Floats]:
    """Natural cubic splines, orthonormal over the knots, and the roughness of each."""
    identity = np.eye(len(knots))
    root = curvature_root(CubicSpline(knots, identity, bc_type="natural"))
    modes = eigenmodes(root, identity, np.vander(knots - knots.mean(), 2, increasing=True))
    return CubicSpline(knots, modes.vectors, bc_type="natural"), modes.roughness


def natural_spline_basis(knots: Floats, orthogonal: bool) -> TimeBasis:
    """The natural cubic splines as B-splines, or as modes for data that are `orthogonal` in them.

    Such data have every site equally often at every knot, and nowhere else.
    """
    modes, roughness = natural_spline_modes(knots)
    if orthogonal:
        return TimeBasis(modes, np.eye(len(knots)), np.diag(roughness), roughness, 0)
    clamped = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2), 3)
    # The outermost B-splines are folded into their neighbours, to straighten both ends.
    values, ends = clamped(knots), clamped(knots[[0, -1]], 2)
    values = values[:, 1:-1] - values[:, [0, -1]] @ (ends[:, 1:-1] / ends[[0, 1], [0, -1], None])
    splines = CubicSpline(knots, values, bc_type="natural")
    root = curvature_root(splines)
    return TimeBasis(splines, values.T @ values, root.T @ root, roughness, min(3, len(knots) - 1))
