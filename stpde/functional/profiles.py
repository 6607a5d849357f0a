"""From rows of x, y, t, u to profiles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from stpde.arrays import Floats, Indices, Mask
from stpde.functional.timeline import Timeline
from stpde.models import inputs

AXES = ("x", "y", "t", "u")
SAME_SITE = 1e-9  # of the sites' extent


@dataclass(frozen=True, eq=False)
class Profiles:
    """Rows grouped by site and step, with the profiles in order of time."""

    X: Floats
    y: Floats
    rows: Indices  # where each row was in the table given
    owner: Indices  # the number of each row's profile; it never falls, nor u within a profile
    timeline: Timeline

    @classmethod
    def of(cls, X: Floats, y: Floats, timeline: Timeline) -> Self:
        keys = np.column_stack([timeline.steps(X[:, 2]), station_numbers(X)])
        rows = np.lexsort([X[:, 3], keys[:, 1], keys[:, 0]])
        owner = np.r_[0, np.diff(keys[rows], axis=0).any(axis=1).cumsum()]
        return cls(X[rows], y[rows], rows, owner, timeline)

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def starts(self) -> Indices:
        """The first row of each profile."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    @property
    def stops(self) -> Indices:
        """The row after the last of each profile."""
        return np.r_[self.starts[1:], len(self.y)]

    @property
    def levels(self) -> Floats:
        return self.X[:, 3]

    @property
    def sites(self) -> Floats:
        return self.X[self.starts, :2]

    @property
    def steps(self) -> Indices:
        return self.timeline.steps(self.X[self.starts, 2])

    def varies(self, column: int) -> bool:
        """Whether a column of X changes along some profile."""
        values = self.X[:, column]
        return bool(np.abs(values - values[self.starts][self.owner]).max() > 1e-9 * np.ptp(values))

    def keeping(self, kept: Mask) -> Self:
        owner = np.unique(self.owner[kept], return_inverse=True)[1]
        return type(self)(self.X[kept], self.y[kept], self.rows[kept], owner, self.timeline)


def station_numbers(X: Floats) -> Indices:
    """A number for each row's site, which sites that differ by rounding share."""
    cells, extent = [], np.ptp(X[:, :2], axis=0).max()
    for coordinate in X[:, :2].T:
        distinct, index = np.unique(coordinate, return_inverse=True)
        cells.append(np.r_[0, np.cumsum(np.diff(distinct) > SAME_SITE * extent)][index])
    return np.unique(cells[0] * len(X) + cells[1], return_inverse=True)[1]


def read_measurements(X: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats, list[str]]:
    """X and y as checked floats, and a label for each covariate."""
    data = inputs.read_observations(X, y, None, None, AXES)
    return np.hstack([data.points, data.covariates]), data.y, data.covariate_names
