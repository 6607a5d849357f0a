"""Independent values of variance one."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stpde.arrays import Floats
from stpde.priors.base import BasisPrior, Interpolation
from stpde.priors.kernel import KernelPrior, Points, selection
from stpde.priors.precision import Pattern, Precision


class Identity(Precision):
    def __init__(self, pattern: Pattern) -> None:
        super().__init__(pattern, np.ones(pattern.size), lambda: np.empty(0))

    @property
    def log_determinant(self) -> float:
        return 0.0

    def matmul(self, columns: Floats) -> Floats:
        return columns

    def solve(self, columns: Floats) -> Floats:
        return columns

    def colour(self, noise: Floats) -> Floats:
        return noise


class Levels(KernelPrior):
    """One for each level. A level that the fit has not seen has a value of its own."""

    def __init__(self, points: NDArray[Any], axis: str | None = None) -> None:
        """Levels that are numbers may lie along an `axis`, such as time."""
        super().__init__(points)
        self._axis = axis

    @cached_property
    def pattern(self) -> Pattern:
        each = np.arange(len(self.points))
        if self._axis:
            return Pattern(each, each, each, {self._axis: self.points})
        return Pattern(each, each, each, {"own": each.astype(float)} if len(each) > 1 else {})

    @cached_property
    def precision(self) -> Precision:
        return Identity(self.pattern)

    def kernel(self, first: NDArray[Any], second: NDArray[Any]) -> Floats:
        return (first == second).astype(float)

    def weights(self, points: NDArray[Any]) -> Interpolation:
        place = self.find(points)
        return Interpolation(selection(place, len(self.points)), (place < 0).astype(float))

    def on(self, points: NDArray[Any]) -> "Levels":
        return Levels(points, self._axis)


class Ridge(BasisPrior):
    """One for each function of a small basis."""

    def __init__(self, size: int) -> None:
        self._pattern = Pattern(np.arange(size), np.arange(size), np.zeros(size, np.intp))

    @property
    def pattern(self) -> Pattern:
        return self._pattern

    @cached_property
    def precision(self) -> Precision:
        return Identity(self.pattern)


# The factor in time of a term that does not change, and its only key.
ALWAYS = Points(np.zeros(1))
CONSTANT = Levels(ALWAYS.points)
