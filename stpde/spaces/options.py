"""The basis of a PDE penalty, from the settings that the presets and the `pde` term share."""

from typing import Any

import numpy as np

from stpde.arrays import Floats
from stpde.errors import InputError, name_rows
from stpde.spaces.fourier import Fourier
from stpde.spaces.splines import TOLERANCE, CubicSplines, Splines, default_knots
from stpde.spaces.support import Support
from stpde.spaces.tensor import FieldBasis
from stpde.spaces.time import TimeBasis

MAX_NODES, MAX_NODES_WITH_TIME = 300_000, 6_000
MAX_PARABOLIC = 60_000  # nodes × times
MAX_KNOTS = 1_000


def require_solvable(basis: FieldBasis) -> None:
    (n_nodes, n_times), has_time = basis.shape, basis.time_basis is not None
    most = MAX_NODES_WITH_TIME if has_time else MAX_NODES
    if n_nodes > most:
        raise InputError(
            f"The mesh has {n_nodes:,} nodes, and the limit{' in space-time' if has_time else ''} "
            f"is {most:,}. Ask for fewer nodes, or simplify the outline."
        )
    if not basis.separable and n_nodes * n_times > MAX_PARABOLIC:
        raise InputError(
            f"Nodes × times ({n_nodes:,} × {n_times:,}) must be at most {MAX_PARABOLIC:,} in the "
            "parabolic model. Use fewer of either, or STPDE."
        )


def read_time_basis(support: Support, chosen: Any, knots: Floats | None) -> TimeBasis:
    require_two_times(support)
    chosen = Splines() if chosen is None else chosen
    if isinstance(chosen, Fourier):
        if knots is not None:
            raise InputError("A Fourier basis has no knots: its harmonics set the detail.")
        return chosen
    if not isinstance(chosen, Splines):
        raise InputError(
            f"time_basis must be Splines(derivative), Fourier(period) or None, not {chosen!r}."
        )
    if knots is None:
        n_series = len(support.sites[0]) * support.times.shape[1]
        knots = default_knots(support.times.ravel(), n_series)
    return CubicSplines(knots, chosen.derivative)


def read_quadrature(points: int, time_basis: TimeBasis) -> int:
    fewest = 4 if len(time_basis) == 4 else 3  # or K0 would be singular
    if not isinstance(points, int | np.integer) or not fewest <= points <= 20:
        raise InputError(
            f"time_quadrature must be a whole number from {fewest} to 20, not {points!r}."
        )
    return points


def require_two_times(support: Support) -> None:
    if np.ptp(support.times) == 0:
        raise InputError("Found 1 distinct time; at least 2 are needed. SRPDE fits a single time.")


def distinct_knots(values: Floats, most: int = MAX_KNOTS, name: str = "knots") -> Floats:
    """Sorted, once they are known to be a list of the right length."""
    if values.ndim != 1 or not 2 <= len(values) <= most:
        raise InputError(
            f"{name} must be a list of 2 to {most:,} break points, both ends included, "
            f"not shape {values.shape}."
        )
    if (bad := ~np.isfinite(values)).any():
        raise InputError(f"{name} has NaN or infinity in {name_rows(bad)}.")
    values = np.sort(values)
    repeated = np.diff(values) <= TOLERANCE * np.ptp(values)
    if repeated.any():
        raise InputError(f"{name} must be distinct, but {values[1:][repeated][0]:g} is repeated.")
    return values
