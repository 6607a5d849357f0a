"""The normal distribution, where some rows only bound their values (the tobit model)."""

import numpy as np
from scipy.special import erfcx, log_ndtr

from stpde.arrays import Floats, Mask
from stpde.families.base import Derivatives, Family, ParameterDerivatives, Response
from stpde.families.gaussian import Gaussian
from stpde.parameters import Parameter

UNCENSORED = Gaussian()
TAIL = 5  # standard deviations, beyond which the Mills ratio comes from its continued fraction
FRACTION_DEPTH = 40


class CensoredGaussian(Family):
    """N(η, sigma² / w). The cdf, samples and variance are those of the value before censoring."""

    name, link, discrete, takes_censored = "censored_gaussian", "identity", False, True

    def parameters(self, response: Response, residuals: Floats | None = None) -> list[Parameter]:
        return UNCENSORED.parameters(response, residuals)

    def log_density(self, response: Response, eta: Floats, values: Floats) -> Floats:
        rows, t, _ = _censored_rows(response, eta, values)
        log_density = UNCENSORED.log_density(response, eta, values)
        log_density[rows] = log_ndtr(t)
        return log_density

    def derivatives(self, response: Response, eta: Floats, values: Floats) -> Derivatives:
        rows, t, rate = _censored_rows(response, eta, values)
        derivatives = np.array(UNCENSORED.derivatives(response, eta, values))
        derivatives[:, rows] = _log_ndtr_derivatives(t) * [rate, rate**2, rate**3]
        return Derivatives(*derivatives)

    def parameter_derivatives(
        self, response: Response, eta: Floats, values: Floats
    ) -> ParameterDerivatives:
        score, weight, weight_derivative = self.derivatives(response, eta, values)
        residual, exact = response.y - eta, ~_censored_rows(response, eta, values)[0]
        in_log_sigma = [
            residual * score - exact,
            -residual * weight - score,
            residual * weight_derivative - 2 * weight,
        ]
        return ParameterDerivatives(*np.array(in_log_sigma)[:, None] / values[0])

    def cdf(self, y: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats:
        return UNCENSORED.cdf(y, eta, weights, values)

    def sample(
        self, eta: Floats, weights: Floats, values: Floats, rng: np.random.Generator
    ) -> Floats:
        return UNCENSORED.sample(eta, weights, values, rng)

    def response_variance(self, eta: Floats, weights: Floats, values: Floats) -> Floats:
        return UNCENSORED.response_variance(eta, weights, values)


def _censored_rows(response: Response, eta: Floats, values: Floats) -> tuple[Mask, Floats, Floats]:
    """Which rows are censored; for those, the t at which Φ is their probability, and dt/dη."""
    y, weights, censored = response
    side = np.zeros(len(y)) if censored is None else censored
    rows = side != 0
    rate = side[rows] * np.sqrt(weights[rows]) / values[0]
    return rows, rate * (eta - y)[rows], rate


def _log_ndtr_derivatives(t: Floats) -> Floats:
    """The first derivative of log Φ, and minus the second and third."""
    ratio = np.sqrt(2 / np.pi) / erfcx(-t / np.sqrt(2))  # φ/Φ, the inverse Mills ratio
    gap = t + ratio
    third = 1 - gap * (gap + ratio)
    # Both cancel in the lower tail. There φ/Φ = x + 1/(x + 2/(x + 3/...)), with x = -t.
    tail = t < -TAIL
    x = -t[tail]
    one = two = three = np.zeros_like(x)
    for k in range(FRACTION_DEPTH, 0, -1):
        one, two, three = k / (x + one), one, two
    gap[tail], third[tail] = one, one**2 * two * (two - three)
    return np.array([ratio, ratio * gap, ratio * third])
