"""The negative binomial distribution."""

import numpy as np
from scipy.special import betainc, expit, xlog1py

from stpde.arrays import Floats
from stpde.families.base import Derivatives, ParameterDerivatives, Response
from stpde.families.counts import Counts, draw_poisson, log_count_start
from stpde.families.special import saturated_poisson, stirling_error, stirling_error_derivative
from stpde.parameters import Parameter


class NegativeBinomial(Counts):
    """Counts with the variance μ + μ²/theta; w·y has the mean w·μ and the size w·theta."""

    name, link = "negative_binomial", "log"

    def parameters(self, response: Response, residuals: Floats | None = None) -> list[Parameter]:
        y, weights, _ = response
        mean, unit = float(np.average(y, weights=weights)), 1 / float(weights.mean())
        excess = np.mean(weights * (y - mean) ** 2) - mean
        # The random terms will take some of the excess variance.
        start = 4 * mean**2 / excess if excess > 0 else np.inf
        theta = Parameter(
            "theta",
            float(np.clip(start, 0.5 * unit, 20 * unit)),
            1e-4 * unit,
            max(1e6 * unit, 1e4 * mean),
            at_lower="nearly all of the total lies in a few rows; "
            "check those, or model presence with family='binomial'",
            at_upper="the counts are no more variable than Poisson; use family='poisson'",
        )
        return [theta]

    def start(self, y: Floats, weights: Floats) -> Floats:
        return log_count_start(y, weights)

    def log_kernel(self, response: Response, eta: Floats, values: Floats) -> Floats:
        """Minus half the deviance."""
        (y, weights, _), theta = response, values[0]
        log_odds = eta - np.log(theta)
        failures = theta * (np.log1p(y / theta) - np.logaddexp(0, log_odds))
        successes = xlog1py(y, theta / np.maximum(y, 1e-200)) - y * np.logaddexp(0, -log_odds)
        return weights * (failures + successes)

    def log_density(self, response: Response, eta: Floats, values: Floats) -> Floats:
        count, size = response.weights * response.y, response.weights * values[0]
        # Differences of log Γ would lose the digits that tell a large theta from the Poisson.
        excess = stirling_error(count + size) - stirling_error(size) - np.log1p(count / size) / 2
        return saturated_poisson(count) + excess + self.log_kernel(response, eta, values)

    def derivatives(self, response: Response, eta: Floats, values: Floats) -> Derivatives:
        (y, weights, _), theta = response, values[0]
        log_odds = eta - np.log(theta)
        p, q = expit(log_odds), expit(-log_odds)
        weight = weights * (theta + y) * p * q
        return Derivatives(weights * (y * q - theta * p), weight, weight * (q - p))

    def parameter_derivatives(
        self, response: Response, eta: Floats, values: Floats
    ) -> ParameterDerivatives:
        (y, weights, _), theta, mean = response, values[0], np.exp(eta)
        p, q, residual = mean / (theta + mean), theta / (theta + mean), (y - mean) / (theta + mean)
        kernel = np.log1p(y / theta) - np.log1p(mean / theta) - residual
        stirling = stirling_error_derivative(weights * (theta + y))
        stirling -= stirling_error_derivative(weights * theta)
        log_density = weights * (kernel + stirling) + y / (2 * theta * (theta + y))
        weight = weights * p * q * (2 * p + y / theta * (p - q))
        return ParameterDerivatives(log_density[None], (weights * p * residual)[None], weight[None])

    def count_cdf(self, count: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats:
        theta = values[0]
        return betainc(weights * theta, count + 1, expit(np.log(theta) - eta))

    def sample(
        self, eta: Floats, weights: Floats, values: Floats, rng: np.random.Generator
    ) -> Floats:
        theta = values[0]
        return draw_poisson(rng.gamma(weights * theta, np.exp(eta) / theta), rng) / weights

    def response_variance(self, eta: Floats, weights: Floats, values: Floats) -> Floats:
        mean = np.exp(eta)
        return (mean + mean**2 / values[0]) / weights
