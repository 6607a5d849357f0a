"""The normal distribution."""

import numpy as np
from scipy.special import ndtr

from stpde.arrays import Floats
from stpde.families.base import Response
from stpde.families.exponential import ExponentialFamily
from stpde.families.scales import sigma_parameter, spread
from stpde.families.special import LOG_2PI
from stpde.parameters import Parameter


class Gaussian(ExponentialFamily):
    """y ~ N(η, sigma² / w)."""

    name, link, discrete = "gaussian", "identity", False
    has_dispersion, dispersion_power = True, 2

    def parameters(self, response: Response, residuals: Floats | None = None) -> list[Parameter]:
        return [sigma_parameter(spread(response.y, response.weights, residuals))]

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        return (y - eta) ** 2

    def curvature_derivative(self, y: Floats, eta: Floats) -> Floats:
        return np.zeros_like(eta)

    def saturated(self, y: Floats, precision: Floats) -> Floats:
        return (np.log(precision) - LOG_2PI) / 2

    def saturated_derivative(self, precision: Floats) -> Floats:
        return np.full_like(precision, 0.5)

    def cdf(self, y: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats:
        return ndtr((y - eta) * np.sqrt(weights) / values[0])

    def sample(
        self, eta: Floats, weights: Floats, values: Floats, rng: np.random.Generator
    ) -> Floats:
        return rng.normal(eta, values[0] / np.sqrt(weights))
