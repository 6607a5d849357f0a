"""The Tweedie distribution with a power between one and two."""

import numpy as np
from scipy.special import ndtr

from stpde.arrays import Floats
from stpde.families import tweedie_series as series
from stpde.families.base import Derivatives, Family, ParameterDerivatives, Response
from stpde.families.counts import draw_poisson
from stpde.families.scales import NO_NOISE
from stpde.parameters import Parameter, between

POWER = Parameter(
    "power",
    1.5,
    1.01,
    1.99,
    between(1, 2),
    at_lower="the responses are like multiples of one amount; "
    "if they are counts, use family='poisson' or 'negative_binomial'",
    at_upper="the variance grows at least as the square of the mean; "
    "if there are no zeros, use family='gamma'",
)


class Tweedie(Family):
    """A Poisson sum of gamma amounts: zero or positive, with the variance phi·μ^power / w."""

    name, link, discrete = "tweedie", "log", False

    def parameters(self, response: Response, residuals: Floats | None = None) -> list[Parameter]:
        y, weights, _ = response
        mean = float(np.average(y, weights=weights)) or 1.0
        # Half the mean deviance, as the random terms will take the rest.
        half = float(np.mean(weights * _half_deviance(y / mean, np.zeros(len(y)), POWER.start)))
        relative = half if half > 1e-20 else 1
        phi = Parameter(  # which has the units of y^(2 - power)
            "phi",
            relative * mean ** (2 - POWER.start),
            relative * min(mean, 1) * 1e-8,
            relative * max(mean, 1) * 1e6,
            at_lower=NO_NOISE,
            at_upper="nearly every response is zero; model presence with family='binomial'",
        )
        return [phi, POWER]

    def log_kernel(self, response: Response, eta: Floats, values: Floats) -> Floats:
        phi, power = values
        return -response.weights / phi * _half_deviance(response.y, eta, power)

    def log_density(self, response: Response, eta: Floats, values: Floats) -> Floats:
        (phi, power), positive = values, response.y > 0
        y, weights, _ = response.take(positive)
        log_density = self.log_kernel(response, eta, values)
        saturated, _, _ = series.saturated(phi / weights * y ** (power - 2), power)
        log_density[positive] += saturated - np.log(y)
        return log_density

    def derivatives(self, response: Response, eta: Floats, values: Floats) -> Derivatives:
        phi, power = values
        a, b = 1 - power, 2 - power
        observed = response.weights / phi * response.y * np.exp(a * eta * (response.y > 0))
        expected = response.weights / phi * np.exp(b * eta)
        return Derivatives(
            observed - expected, b * expected - a * observed, b**2 * expected - a**2 * observed
        )

    def parameter_derivatives(
        self, response: Response, eta: Floats, values: Floats
    ) -> ParameterDerivatives:
        (phi, power), positive = values, response.y > 0
        score, weight, _ = self.derivatives(response, eta, values)
        in_log_phi = -np.array([self.log_kernel(response, eta, values), score, weight])
        kernel = -response.weights / phi * _half_deviance_derivative(response.y, eta, power)
        in_power = np.array([kernel, -eta * score, score - eta * weight])

        y, weights, _ = response.take(positive)
        _, in_log_xi, at_fixed_xi = series.saturated(phi / weights * y ** (power - 2), power)
        in_log_phi[0, positive] += in_log_xi
        in_power[0, positive] += at_fixed_xi + in_log_xi * np.log(y)
        return ParameterDerivatives(*np.stack([in_log_phi / phi, in_power], axis=1))

    def cdf(self, y: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats:
        phi, power = values
        y, eta, dispersion = np.broadcast_arrays(y, eta, phi / weights)
        rate = np.exp((2 - power) * eta) / (dispersion * (2 - power))
        cdf = np.where(y == np.inf, 1, np.heaviside(y, 1) * np.exp(-rate))

        inside = (y > 0) & np.isfinite(y) & np.isfinite(rate)
        y, eta, dispersion, rate = y[inside], eta[inside], dispersion[inside], rate[inside]
        xi = dispersion * y ** (power - 2)
        deviance = 2 * _half_deviance(y, eta, power).clip(min=0) / dispersion
        # The signed root of the deviance is normal once the skewness is taken out.
        root = np.sign(np.log(y) - eta) * np.sqrt(deviance)
        found = ndtr(root + power * np.sqrt(xi.clip(max=series.NORMAL_XI)) / 6)
        # A tail is at most exp(-deviance / 2), so beyond this the approximation does no harm.
        summed = (xi > series.NORMAL_XI) & (deviance < 75)
        found[summed] = series.cdf(xi[summed], rate[summed], power)
        cdf[inside] = found
        return cdf

    def sample(
        self, eta: Floats, weights: Floats, values: Floats, rng: np.random.Generator
    ) -> Floats:
        phi, power = values
        count = draw_poisson(weights * np.exp((2 - power) * eta) / (phi * (2 - power)), rng)
        scale = phi / weights * (power - 1) * np.exp((power - 1) * eta)
        return rng.gamma(count * (2 - power) / (power - 1), scale)

    def response_variance(self, eta: Floats, weights: Floats, values: Floats) -> Floats:
        phi, power = values
        return phi / weights * np.exp(power * eta)


def _half_deviance(y: Floats, eta: Floats, power: float) -> Floats:
    a, b = 1 - power, 2 - power
    log_y = np.log(np.where(y == 0, 1, y))
    excess = np.where(y == 0, 0, eta - log_y)
    positive = np.exp(b * log_y) * (np.expm1(b * excess) / b - np.expm1(a * excess) / a)
    return np.where(y == 0, np.exp(b * eta) / b, positive)


def _half_deviance_derivative(y: Floats, eta: Floats, power: float) -> Floats:
    """In the power."""
    log_y = np.log(np.where(y == 0, 1, y))
    excess = np.where(y == 0, 0, eta - log_y)

    def box_cox_derivative(c: float) -> Floats:
        return (excess * np.exp(c * excess) - np.expm1(c * excess) / c) / c

    half = _half_deviance(y, eta, power)
    change = box_cox_derivative(1 - power) - box_cox_derivative(2 - power)
    return np.where(
        y == 0, half * (1 / (2 - power) - eta), y ** (2 - power) * change - log_y * half
    )
