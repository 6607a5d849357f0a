"""The cubic splines that all profiles share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.errors import InputError, counted
from stpde.spaces.splines import CubicSplines

DEGREE = 3


@dataclass(frozen=True, eq=False)
class ProfileBasis:
    """B-splines; or if `cardinal`, the splines whose coefficients are values at `levels`."""

    knots: Floats
    cardinal: bool = False

    def __len__(self) -> int:
        return len(self.splines)

    @cached_property
    def splines(self) -> CubicSplines:
        return CubicSplines(self.knots)

    @cached_property
    def levels(self) -> Floats:
        """The level at which each coefficient is reported: its Greville abscissa."""
        padded = np.pad(self.knots, DEGREE - 1, mode="edge")
        return np.convolve(padded, np.ones(DEGREE), "valid") / DEGREE

    @cached_property
    def from_splines(self) -> Floats:
        """The matrix that turns coefficients of B-splines into those of this basis."""
        return self.splines.values(self.levels) if self.cardinal else np.eye(len(self))

    def values(self, levels: Floats) -> Floats:
        """φ(u) in a row for each level, which is NaN beyond the knots."""
        values = self.splines.values(levels) @ np.linalg.inv(self.from_splines)
        values[~self.splines.covers(levels)] = np.nan
        return values

    def evaluate(self, coefficients: Floats, curve: Indices, levels: Floats) -> Floats:
        """The value at each level of its own curve. `curve` gives the row of `coefficients`."""
        first, values = self.splines.local_values(levels)
        of_splines = np.linalg.solve(self.from_splines, coefficients.T).T
        reaching = of_splines[curve[:, None], first[:, None] + np.arange(DEGREE + 1)]
        return np.sum(values * reaching, axis=1)

    def gram(self) -> Floats:
        """∫ φ φ'."""
        root = self.splines.roots()[0] @ np.linalg.inv(self.from_splines)
        return root.T @ root

    def roughness(self) -> Floats:
        """∫ ω b'' b''ᵀ for the B-splines b, where ω is the cube of an interval's relative width.

        Equal knots have ω = 1. With ω = 1 throughout, a λ that steadies the wide intervals would
        wipe out the detail that the narrow ones are there for.
        """
        root, widths = self.splines.roots()[1], np.diff(self.knots)
        weights = np.repeat((widths / widths.mean()) ** 3, len(root) // len(widths))
        return root.T * weights @ root

    def interval(self, levels: Floats) -> Indices:
        """The number of the interval between knots that holds each level."""
        return np.searchsorted(self.knots[1:-1], levels, "right")


def quantile_knots(levels: Floats, n_basis: int) -> Floats:
    """Break points with about as many measurements in each interval."""
    distinct, counts = np.unique(levels, return_counts=True)
    if len(distinct) < n_basis:
        raise InputError(
            f"The profiles have {counted(len(distinct), 'distinct level')}, and {n_basis} splines "
            f"need {n_basis}. Lower n_basis, which must be at least 4."
        )
    shares = np.linspace(0, 1, n_basis - DEGREE + 1)
    knots = np.quantile(levels, shares)
    if np.diff(np.searchsorted(distinct, knots)).min() < 1:  # a few levels hold most of the data
        knots = np.quantile(distinct, shares)
    # Where levels are haphazard, a new profile may reach just beyond the furthest so far.
    margin = np.ptp(knots) * np.clip(10 / len(distinct), 0.005, 0.05)
    knots[[0, -1]] += margin * np.array([-1, 1]) * (counts[[0, -1]] == 1)
    return knots
