"""The data and the parameters of c(s, t) = X β + z(t) + Σ_p x_p(s, t) w_p(s, t) + ε."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.functional.matern import Matern


@dataclass(frozen=True, eq=False)
class Panel:
    """N vectors of length Q, in order of time."""

    sites: Floats  # N × 2
    steps: Indices  # N whole numbers
    values: Floats  # N × Q
    design: Floats  # N × Q × the length of β
    loadings: Floats  # N × components
    families: tuple[Matern, ...]  # one for each component

    @cached_property
    def times(self) -> Indices:
        """The steps that have data."""
        return np.unique(self.steps)

    @cached_property
    def slices(self) -> list[slice]:
        """The rows of each time."""
        return slices_of(self.steps)

    @cached_property
    def distances(self) -> list[Floats]:
        """For each time, components × sites × sites."""
        sites = [self.sites[rows] for rows in self.slices]
        return [np.array([one.distances(now, now) for one in self.families]) for now in sites]

    @cached_property
    def least_squares(self) -> tuple[Floats, Floats]:
        """The ordinary estimate of β, and its residuals."""
        design = self.design.reshape(self.values.size, -1)
        beta = np.linalg.lstsq(design, self.values.ravel())[0]
        return beta, self.values - self.design @ beta


class Parameters(NamedTuple):
    """All but β, which has a closed form given these."""

    spatial: Floats  # components × Q × Q: each is diag(α) V diag(α)
    innovation: Floats  # Q × Q: the covariance of η
    noise: Floats  # Q: the variances of ε
    ranges: Floats  # components
    transition: Floats  # Q: the diagonal of G

    def flat(self) -> Floats:
        """The distinct numbers, in the order of the fields, with matrices as lower triangles."""
        i, j = np.tril_indices(len(self.noise))
        return np.concatenate([self.spatial[:, i, j].ravel(), self.innovation[i, j], *self[2:]])

    def like(self, flat: Floats) -> Self:
        """The inverse of `flat`, for parameters of these shapes."""
        size, count = len(self.noise), len(self.ranges)
        triangles, noise, ranges, transition = np.split(
            flat, len(flat) - np.array([2 * size + count, size + count, size])
        )
        i, j = np.tril_indices(size)
        matrices = np.empty((count + 1, size, size))
        matrices[:, i, j] = matrices[:, j, i] = triangles.reshape(count + 1, -1)
        return type(self)(matrices[:-1], matrices[-1], noise, ranges, transition)


def slices_of(ordered: Indices) -> list[slice]:
    """The runs of equal values."""
    edges = np.r_[0, np.flatnonzero(np.diff(ordered)) + 1, len(ordered)]
    return [slice(start, stop) for start, stop in pairwise(edges) if stop > start]
