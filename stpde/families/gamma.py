"""The gamma distribution."""

import numpy as np
from scipy.special import gammainc

from stpde.arrays import Floats, Mask
from stpde.families.base import Response
from stpde.families.exponential import LogLinear
from stpde.families.scales import NO_NOISE, spread
from stpde.families.special import LOG_2PI, stirling_error, stirling_error_derivative
from stpde.parameters import Parameter


class Gamma(LogLinear):
    """A positive response with the variance μ² / (w·shape)."""

    name, allowed, discrete = "gamma", "above zero", False
    has_dispersion, dispersion_power = True, -1

    def parameters(self, response: Response, residuals: Floats | None = None) -> list[Parameter]:
        y, weights, _ = response
        sd = spread(np.log(y / y.max()), weights, residuals)  # about the coefficient of variation
        shape = Parameter(
            "shape",
            4 / sd**2,
            1e-3 / max(sd**2, weights.mean()),
            1e10 / sd**2,
            at_lower="the responses span very many orders of magnitude; "
            "if the smallest stand for zeros, make them zero and use family='tweedie'",
            at_upper=NO_NOISE,
        )
        return [shape]

    def allows(self, y: Floats) -> Mask:
        return y > 0

    def start(self, y: Floats, weights: Floats) -> Floats:
        return np.log(y)

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        excess = np.log(y) - eta
        return 2 * (np.expm1(excess) - excess)

    def variance(self, mean: Floats) -> Floats:
        return mean**2

    def score(self, y: Floats, eta: Floats) -> Floats:
        return np.expm1(np.log(y) - eta)

    def information(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        return np.exp(np.log(y) - eta)

    def curvature_derivative(self, y: Floats, eta: Floats) -> Floats:
        return -self.curvature(y, eta)

    def saturated(self, y: Floats, precision: Floats) -> Floats:
        return (np.log(precision) - LOG_2PI) / 2 - stirling_error(precision) - np.log(y)

    def saturated_derivative(self, precision: Floats) -> Floats:
        return 0.5 - precision * stirling_error_derivative(precision)

    def cdf(self, y: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats:
        shape = weights * values[0]
        return gammainc(shape, shape * np.maximum(y, 0) * np.exp(-eta))

    def sample(
        self, eta: Floats, weights: Floats, values: Floats, rng: np.random.Generator
    ) -> Floats:
        shape = weights * values[0]
        draws = rng.gamma(shape, np.exp(eta) / shape)
        return np.maximum(draws, np.finfo(float).tiny)  # a small shape can underflow to zero
