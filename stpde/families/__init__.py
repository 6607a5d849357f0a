"""The distributions of a response. Each has a link g, and η = g(mean) is what the model sums."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit, xlogy

from stpde.arrays import Floats, Mask
from stpde.errors import InputError, name_rows


class Family(ABC):
    """Quantities are for rows of weight one and a dispersion of one."""

    name: ClassVar[str]
    link: ClassVar[str]
    allowed: ClassVar[str]  # the responses, in words
    has_dispersion: ClassVar[bool]  # or else the mean fixes the variance
    limits: ClassVar[tuple[float, ...]] = ()  # responses that no finite η has as its mean

    @abstractmethod
    def allows(self, y: Floats) -> Mask:
        """Whether each response is possible."""

    @abstractmethod
    def start(self, y: Floats, weights: Floats) -> Floats:
        """An η near each response."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """g⁻¹(η)."""

    @abstractmethod
    def slope(self, eta: Floats) -> Floats:
        """The derivative of the mean."""

    @abstractmethod
    def deviance(self, y: Floats, eta: Floats) -> Floats:
        """Twice the fall in each row's log-likelihood from its greatest."""

    def variance(self, mean: Floats) -> Floats:
        """Of a response with this mean."""
        return np.ones_like(mean)

    def score(self, y: Floats, eta: Floats) -> Floats:
        """The derivative of the log-likelihood."""
        return y - self.mean(eta)

    def information(self, eta: Floats) -> Floats:
        """The variance of the score."""
        return self.slope(eta)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        """Minus the derivative of the score."""
        return self.information(eta)

    def without(self, y: Floats, effect: Floats) -> Floats:
        """The responses as they would be without this part of η, where that has a meaning."""
        return y

    def require_allowed(self, y: Floats, counts: Mask) -> None:
        if (bad := counts & ~self.allows(y)).any():
            raise InputError(
                f"A {self.name} response must be {self.allowed}, but y is not in {name_rows(bad)}: "
                f"the first is {y[bad][0]:g}."
            )


class Gaussian(Family):
    name, link, allowed, has_dispersion = "gaussian", "identity", "finite", True

    def allows(self, y: Floats) -> Mask:
        return np.isfinite(y)

    def start(self, y: Floats, weights: Floats) -> Floats:
        return y

    def mean(self, eta: Floats) -> Floats:
        return eta

    def slope(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        return (y - eta) ** 2

    def without(self, y: Floats, effect: Floats) -> Floats:
        return y - effect


class Binomial(Family):
    """Presence, or a share of successes whose weight is the number of trials."""

    name, link, has_dispersion, limits = "binomial", "logit", False, (0, 1)
    allowed = "from 0 to 1 (a share of the trials, which are its weight)"

    def allows(self, y: Floats) -> Mask:
        return (y >= 0) & (y <= 1)

    def start(self, y: Floats, weights: Floats) -> Floats:
        return logit((weights * y + 0.5) / (weights + 1))

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def slope(self, eta: Floats) -> Floats:
        return expit(eta) * expit(-eta)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def score(self, y: Floats, eta: Floats) -> Floats:
        return y * expit(-eta) - (1 - y) * expit(eta)  # which keeps its digits near both ends

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        surprise = y * np.logaddexp(0, -eta) + (1 - y) * np.logaddexp(0, eta)
        return 2 * (surprise + xlogy(y, y) + xlogy(1 - y, 1 - y))


class LogLinear(Family):
    """A family whose mean is exp(η)."""

    link = "log"

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def slope(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def without(self, y: Floats, effect: Floats) -> Floats:
        return y * np.exp(-effect)


class Poisson(LogLinear):
    name, allowed, has_dispersion, limits = "poisson", "zero or more", False, (0,)

    def allows(self, y: Floats) -> Mask:
        return y >= 0

    def start(self, y: Floats, weights: Floats) -> Floats:
        return np.log(y + min(np.average(y, weights=weights), 1 / weights.mean()) / 2 + 1e-300)

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        return 2 * (xlogy(y, y) - y * eta - y + np.exp(eta))

    def variance(self, mean: Floats) -> Floats:
        return mean


class Gamma(LogLinear):
    name, allowed, has_dispersion = "gamma", "above zero", True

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


FAMILIES = {one.name: one for one in (Gaussian(), Poisson(), Binomial(), Gamma())}
