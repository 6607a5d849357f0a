"""The cubic regression spline, whose coefficients are its values at the knots (mgcv's "cr")."""

import numpy as np
from scipy.interpolate import CubicSpline

from stpde.arrays import Floats
from stpde.basis.modes import eigenmodes


def time_basis_size(times: Floats) -> int:
    """The papers' seven, growing for a long series as far as a dense tensor product can afford."""
    return int(np.clip(len(np.unique(times)) // 8, 7, 24))


def time_knots(times: Floats) -> Floats:
    """Quantiles of the distinct times."""
    distinct = np.unique(times)
    return np.quantile(distinct, np.linspace(0, 1, min(len(distinct), time_basis_size(times))))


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
