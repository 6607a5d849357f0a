"""Priors given by a covariance function, whose coefficients are the values at the fitted points."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stpde.arrays import Floats, Indices
from stpde.linalg.quadratic import quadratic_forms
from stpde.priors.base import Covariance, Interpolation, Joint, Matrix, Prior
from stpde.priors.precision import DensePrecision, Pattern
from stpde.priors.reduced import kriging


class Points(NamedTuple):
    """Keys that are distinct points or else, given `means`, weighted means of them."""

    points: NDArray[Any]  # numbers, text, or sites as complex numbers
    means: sparse.csr_array | None = None

    def averaged(self, at_points: Matrix) -> Matrix:
        return at_points if self.means is None else self.means @ at_points


class KernelPrior(Prior):
    def __init__(self, points: NDArray[Any]) -> None:
        """`points` are distinct and sorted."""
        self.points = points

    @abstractmethod
    def kernel(self, first: NDArray[Any], second: NDArray[Any]) -> Floats:
        """The covariance of each pair of points, broadcast."""

    @abstractmethod
    def weights(self, points: NDArray[Any]) -> Interpolation:
        """Kriging from the fitted points."""

    @abstractmethod
    def on(self, points: NDArray[Any]) -> "KernelPrior":
        """The same process, with its coefficients at these distinct, sorted points."""

    def kernel_derivatives(self) -> Floats:
        """A matrix over the fitted points for each parameter."""
        return np.empty((0, len(self.points), len(self.points)))

    @cached_property
    def kernel_matrix(self) -> Floats:
        return self.kernel(self.points[:, None], self.points)

    def design(self, keys: Points) -> sparse.csr_array:
        return keys.averaged(selection(np.searchsorted(self.points, keys.points), len(self.points)))

    def interpolation(self, keys: Points) -> Interpolation:
        design, remainder = self.weights(keys.points)
        if keys.means is None:
            return Interpolation(design, remainder)
        design = keys.means @ design
        if not remainder.any():
            return Interpolation(design, np.zeros(design.shape[0]))
        dense = design.toarray() if sparse.issparse(design) else design
        explained = np.einsum("ij,ji->i", dense, self.precision.solve(dense.T))
        return Interpolation(design, (self.variances(keys) - explained).clip(min=0))

    def covariance(self, keys: Points) -> Covariance:
        if keys.means is None:
            return Covariance(self.kernel_matrix, self.kernel_derivatives)
        design = self.design(keys)

        def averaged(matrix: Floats) -> Floats:
            return design @ (design @ matrix).T

        def derivatives() -> Floats:
            return np.array([averaged(one) for one in self.kernel_derivatives()])

        return Covariance(averaged(self.kernel_matrix), derivatives)

    def cross_covariance(self, keys: Points, fitted: Points) -> Floats:
        between = self.kernel(fitted.points[:, None], keys.points)
        return keys.averaged(fitted.averaged(between).T)

    def variances(self, keys: Points) -> Floats:
        points = keys.points
        if keys.means is None:
            return self.kernel(points, points)
        return quadratic_forms(keys.means, lambda i, j: self.kernel(points[i], points[j]))

    def joint(self, fitted: Points, keys: Points) -> Joint:
        wider = self.on(np.union1d(self.points, keys.points))
        designs = [wider.design(fitted), wider.design(keys)]
        return Joint(designs, wider.precision.colour, wider.precision.solve)

    def find(self, points: NDArray[Any]) -> Indices:
        """Each point's place among the fitted ones, or -1."""
        place = np.searchsorted(self.points, points).clip(max=len(self.points) - 1)
        return np.where(self.points[place] == points, place, -1)


class DenseKernel(KernelPrior):
    """One of variance one, whose precision has no zeros."""

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern.dense(len(self.points))

    @cached_property
    def precision(self) -> DensePrecision:
        return DensePrecision(self.pattern, self.kernel_matrix, self.kernel_derivatives)

    def weights(self, points: NDArray[Any]) -> Interpolation:
        if ((place := self.find(points)) >= 0).all():
            return Interpolation(selection(place, len(self.points)), np.zeros(len(points)))
        between = self.kernel(points[:, None], self.points)
        return kriging(self.precision, between, np.ones(len(points)))


def selection(columns: Indices, size: int) -> sparse.csr_array:
    """A one in each row's column; a row whose column is -1 is empty."""
    found = columns >= 0
    entries = np.ones(found.sum()), columns[found], np.r_[0, np.cumsum(found)]
    return sparse.csr_array(entries, shape=(len(columns), size))
