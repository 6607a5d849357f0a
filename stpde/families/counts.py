"""What the families of counts share."""

from abc import abstractmethod

import numpy as np

from stpde.arrays import Floats
from stpde.families.base import ROUNDING, Family

LARGEST_POISSON_MEAN = 1e15


class Counts(Family):
    """A family in which w·y is a count."""

    discrete = True

    @abstractmethod
    def count_cdf(self, count: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats:
        """P(w·Y ≤ count), for a whole count of zero or more."""

    def cdf(self, y: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats:
        count = np.floor(weights * y + ROUNDING * (y > 0))
        return (count >= 0) * self.count_cdf(np.maximum(count, 0), eta, weights, values)


def log_count_start(y: Floats, weights: Floats) -> Floats:
    return np.log(y + min(np.average(y, weights=weights), 1 / weights.mean()) / 2 + 1e-300)


def draw_poisson(mean: Floats, rng: np.random.Generator) -> Floats:
    """Also for means that are NaN, or too large for integers."""
    fits = mean < LARGEST_POISSON_MEAN
    normal = mean + np.sqrt(mean) * rng.standard_normal(np.shape(mean))
    return np.where(fits, rng.poisson(np.where(fits, mean, 0)), normal.round())
