"""Families with log density -w·deviance(y, η) / (2·dispersion), plus a term free of η."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from stpde.arrays import Floats
from stpde.families.base import Derivatives, Family, ParameterDerivatives, Response


class ExponentialFamily(Family):
    """Methods that take no `values` are for rows of weight one and a dispersion of one."""

    has_dispersion: ClassVar[bool]  # or else the mean fixes the variance
    dispersion_power: ClassVar[int] = 1  # the dispersion is the parameter, if any, to this power
    limits: ClassVar[tuple[float, ...]] = ()  # responses that no finite η has as its mean

    @abstractmethod
    def deviance(self, y: Floats, eta: Floats) -> Floats:
        """Twice the fall in each row's log-likelihood from its greatest."""

    @abstractmethod
    def curvature_derivative(self, y: Floats, eta: Floats) -> Floats:
        """The derivative of the curvature."""

    @abstractmethod
    def saturated(self, y: Floats, precision: Floats) -> Floats:
        """The log density where the mean is y."""

    def saturated_derivative(self, precision: Floats) -> Floats:
        """Its derivative in the log of the precision, for a family that has a dispersion."""
        raise NotImplementedError

    def variance(self, mean: Floats) -> Floats:
        """Of a response with this mean."""
        return np.ones_like(mean)

    def score(self, y: Floats, eta: Floats) -> Floats:
        """The derivative of the log-likelihood."""
        return y - self.mean(eta)

    def information(self, eta: Floats) -> Floats:
        """The variance of the score."""
        return self.mean_derivative(eta)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        """Minus the derivative of the score."""
        return self.information(eta)

    def precision(self, weights: Floats, values: Floats) -> Floats:
        """The weights over the dispersion."""
        return (
            weights / float(values[0]) ** self.dispersion_power if self.has_dispersion else weights
        )

    def log_kernel(self, response: Response, eta: Floats, values: Floats) -> Floats:
        return -self.precision(response.weights, values) * self.deviance(response.y, eta) / 2

    def log_density(self, response: Response, eta: Floats, values: Floats) -> Floats:
        saturated = self.saturated(response.y, self.precision(response.weights, values))
        return saturated + self.log_kernel(response, eta, values)

    def derivatives(self, response: Response, eta: Floats, values: Floats) -> Derivatives:
        precision = self.precision(response.weights, values)
        units = self.score, self.curvature, self.curvature_derivative
        return Derivatives(*(precision * unit(response.y, eta) for unit in units))

    def parameter_derivatives(
        self, response: Response, eta: Floats, values: Floats
    ) -> ParameterDerivatives:
        if not self.has_dispersion:
            return ParameterDerivatives(*np.empty((3, 0, len(eta))))
        saturated = self.saturated_derivative(self.precision(response.weights, values))
        score, weight, _ = self.derivatives(response, eta, values)
        in_log_precision = np.array(
            [saturated + self.log_kernel(response, eta, values), score, weight]
        )
        return ParameterDerivatives(*-self.dispersion_power / values[0] * in_log_precision[:, None])

    def response_variance(self, eta: Floats, weights: Floats, values: Floats) -> Floats:
        return self.variance(self.mean(eta)) / self.precision(weights, values)


class LogLinear(ExponentialFamily):
    """An exponential family whose mean is exp(η)."""

    link = "log"
