"""Student's t distribution."""

import numpy as np
from scipy.special import betaln, digamma, stdtr

from stpde.arrays import Floats
from stpde.families.base import Derivatives, Family, ParameterDerivatives, Response
from stpde.families.scales import sigma_parameter, spread
from stpde.parameters import Parameter, Transform

DF = Parameter(
    "df",
    8,
    2.01,
    200,
    Transform(lambda df: np.log(df - 2), lambda working: 2 + np.exp(working), lambda df: df - 2),
    prior=(8, 1.5),
    at_lower="the tails are so heavy that the noise may have no variance; "
    "look for gross errors or codes for missing values, or transform the response",
    at_upper="the tails are no heavier than normal; use family='gaussian'",
)


class Student(Family):
    """y = η + t·sigma/√w, where t has `df` degrees of freedom, so outliers count for little."""

    name, link, discrete, log_concave = "student", "identity", False, False

    def parameters(self, response: Response, residuals: Floats | None = None) -> list[Parameter]:
        return [sigma_parameter(spread(response.y, response.weights, residuals, robust=True)), DF]

    def log_density(self, response: Response, eta: Floats, values: Floats) -> Floats:
        df, (t, scale) = values[1], _standardise(response, eta, values)
        return -(df + 1) / 2 * np.log1p(t**2) - np.log(scale) - betaln(0.5, df / 2)

    def derivatives(self, response: Response, eta: Floats, values: Floats) -> Derivatives:
        df, (t, scale) = values[1], _standardise(response, eta, values)
        damping = 1 / (1 + t**2)
        return Derivatives(
            (df + 1) * damping * t / scale,
            (df + 1) * damping * (2 * damping - 1) / scale**2,
            (df + 1) * damping**2 * 2 * t * (4 * damping - 1) / scale**3,
        )

    def parameter_derivatives(
        self, response: Response, eta: Floats, values: Floats
    ) -> ParameterDerivatives:
        (sigma, df), (t, _) = values, _standardise(response, eta, values)
        score, weight, weight_derivative = self.derivatives(response, eta, values)
        residual = response.y - eta
        in_log_scale = np.array(
            [
                residual * score - 1,
                -residual * weight - score,
                residual * weight_derivative - 2 * weight,
            ]
        )
        constant = digamma((df + 1) / 2) - digamma(df / 2)
        at_fixed_scale = [(constant - np.log1p(t**2)) / 2, score / (df + 1), weight / (df + 1)]
        in_df = in_log_scale / (2 * df) + np.array(at_fixed_scale)
        return ParameterDerivatives(*np.stack([in_log_scale / sigma, in_df], axis=1))

    def cdf(self, y: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats:
        sigma, df = values
        return stdtr(df, (y - eta) * np.sqrt(weights) / sigma)

    def sample(
        self, eta: Floats, weights: Floats, values: Floats, rng: np.random.Generator
    ) -> Floats:
        sigma, df = values
        return eta + sigma / np.sqrt(weights) * rng.standard_t(df, np.shape(eta))

    def response_variance(self, eta: Floats, weights: Floats, values: Floats) -> Floats:
        sigma, df = values
        return np.ones_like(eta) * sigma**2 / weights * df / (df - 2)


def _standardise(response: Response, eta: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The residuals in units of sigma·√(df/w), and those units."""
    sigma, df = values
    scale = sigma * np.sqrt(df / response.weights)
    return (response.y - eta) / scale, scale
