"""The Poisson distribution."""

import numpy as np
from scipy.special import gammaincc, xlogy

from stpde.arrays import Floats
from stpde.families.counts import Counts, draw_poisson, log_count_start
from stpde.families.exponential import LogLinear
from stpde.families.special import saturated_poisson


class Poisson(LogLinear, Counts):
    """w·y ~ Poisson(w·μ)."""

    name, has_dispersion, limits = "poisson", False, (0,)

    def start(self, y: Floats, weights: Floats) -> Floats:
        return log_count_start(y, weights)

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        return 2 * (xlogy(y, y) - y * eta - y + np.exp(eta))

    def variance(self, mean: Floats) -> Floats:
        return mean

    def curvature_derivative(self, y: Floats, eta: Floats) -> Floats:
        return np.exp(eta)

    def saturated(self, y: Floats, precision: Floats) -> Floats:
        return saturated_poisson(precision * y)

    def count_cdf(self, count: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats:
        return gammaincc(count + 1, weights * np.exp(eta))

    def sample(
        self, eta: Floats, weights: Floats, values: Floats, rng: np.random.Generator
    ) -> Floats:
        return draw_poisson(weights * np.exp(eta), rng) / weights
