"""What a model asks of the distribution of its response."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtr

from stpde.arrays import Floats, Indices, Mask, chunks
from stpde.errors import InputError, name_rows
from stpde.families.differences import three_derivatives
from stpde.families.links import LINKS
from stpde.families.quantiles import quantiles
from stpde.parameters import Parameter, central_differences

ROUNDING = 1e-5  # how far w·y may be from the whole number that it stands for


class Response(NamedTuple):
    """A row of weight w > 0 is the mean of w observations."""

    y: Floats
    weights: Floats
    censored: Indices | None = None  # -1: the value is below y; +1: above y; 0: exact

    def take(self, rows: Indices | Mask | slice) -> "Response":
        censored = None if self.censored is None else self.censored[rows]
        return Response(self.y[rows], self.weights[rows], censored)


class Derivatives(NamedTuple):
    """Of each row's log density l in η."""

    score: Floats  # dl/dη
    weight: Floats  # -d²l/dη², which may be negative unless the family is log-concave
    weight_derivative: Floats  # -d³l/dη³


class ParameterDerivatives(NamedTuple):
    """Derivatives in each parameter, in its own units. Each is (n_parameters, rows)."""

    log_density: Floats
    score: Floats
    weight: Floats


class Family(ABC):
    """The distribution of a response, given the linear predictor η = g(mean).

    A family has no state: `values` holds its parameters, in the order of `parameters()`.
    A subclass needs `name`, `link`, `log_density`, `cdf` and `sample`, and `parameters` if it has
    any. The rest is derived numerically, and can be overridden for speed.

    Examples
    --------
    >>> class Exponential(Family):
    ...     name, link = "exponential", "log"
    ...
    ...     def log_density(self, response, eta, values):
    ...         return -eta - response.y * np.exp(-eta)
    ...
    ...     def cdf(self, y, eta, weights, values):
    ...         return -np.expm1(-np.maximum(y, 0) * np.exp(-eta))
    ...
    ...     def sample(self, eta, weights, values, rng):
    ...         return rng.exponential(np.exp(eta))
    """

    name: ClassVar[str]
    link: ClassVar[str]  # "identity", "log" or "logit"
    log_concave: ClassVar[bool] = True  # in η
    takes_censored: ClassVar[bool] = False
    discrete: ClassVar[bool | None] = None  # whether w·y is a count; by default, as the cdf shows

    @abstractmethod
    def log_density(self, response: Response, eta: Floats, values: Floats) -> Floats:
        """Of each row, with all constants; at an atom, the log of its probability."""

    @abstractmethod
    def cdf(self, y: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats:
        """P(Y ≤ y). The arrays broadcast."""

    @abstractmethod
    def sample(
        self, eta: Floats, weights: Floats, values: Floats, rng: np.random.Generator
    ) -> Floats:
        """A response for each η, of any shape. The weights lie along the last axis."""

    def parameters(self, response: Response, residuals: Floats | None = None) -> list[Parameter]:
        """With starts and bounds from the data, or a linear fit's residuals on the link's scale."""
        return []

    @property
    def allowed(self) -> str:
        """The possible responses, in words."""
        return LINKS[self.link].allowed

    def allows(self, y: Floats) -> Mask:
        """Whether each response is possible."""
        link = LINKS[self.link]
        return np.isfinite(y) & (y >= link.lower) & (y <= link.upper)

    def require_allowed(self, y: Floats, counts: Mask, name: str = "y") -> None:
        if (bad := counts & ~self.allows(y)).any():
            raise InputError(
                f"A {self.name} response must be {self.allowed}, but {name} is not in "
                f"{name_rows(bad)}: the first is {y[bad][0]:g}."
            )

    def start(self, y: Floats, weights: Floats) -> Floats:
        """An η near each response."""
        return LINKS[self.link].start(y, weights)

    def mean(self, eta: Floats) -> Floats:
        """g⁻¹(η)."""
        return LINKS[self.link].inverse(eta)

    def mean_derivative(self, eta: Floats) -> Floats:
        return LINKS[self.link].inverse_derivative(eta)

    def without(self, y: Floats, effect: Floats) -> Floats:
        """The responses as they would be without this part of η, where that has a meaning."""
        if self.link == "identity":
            return y - effect
        return y * np.exp(-effect) if self.link == "log" else y

    def log_kernel(self, response: Response, eta: Floats, values: Floats) -> Floats:
        """The log density, less any costly terms that are free of η."""
        return self.log_density(response, eta, values)

    def derivatives(self, response: Response, eta: Floats, values: Floats) -> Derivatives:
        scale = np.ones_like(eta)
        if self.link == "identity":  # so η has the units of y
            scale = np.abs(response.y - eta) + (response.y.std() or np.abs(eta).max() or 1)
        first, second, third = three_derivatives(
            lambda eta: self.log_kernel(response, eta, values), eta, scale
        )
        return Derivatives(first, -second, -third)

    def parameter_derivatives(
        self, response: Response, eta: Floats, values: Floats
    ) -> ParameterDerivatives:
        def stacked(values: Floats) -> Floats:
            score, weight, _ = self.derivatives(response, eta, values)
            return np.array([self.log_density(response, eta, values), score, weight])

        differences = central_differences(stacked, values, self.parameters(response))
        return ParameterDerivatives(
            *np.reshape(differences, (len(values), 3, len(eta))).swapaxes(0, 1)
        )

    def cdf_below(self, y: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats:
        """P(Y < y), which differs from `cdf` at atoms."""
        before = np.nextafter(y, -np.inf) - np.finfo(float).tiny
        previous = (np.ceil(weights * y - ROUNDING) - 1) / weights
        halfway = (previous + y) / 2  # which rounding cannot move over a step
        is_count = self.is_count(eta, weights, values)
        return self.cdf(np.where(is_count, halfway, before), eta, weights, values)

    def is_count(self, eta: Floats, weights: Floats, values: Floats) -> Mask:
        """Whether w·y is a count. Unless declared, the cdf must be two steps near the mean."""
        if self.discrete is not None:
            return np.full(np.shape(eta), self.discrete)
        count = np.floor(weights * self.mean(eta))
        a, b, c, d = (
            self.cdf((count + gap + 1e-15 * np.abs(count)) / weights, eta, weights, values)
            for gap in (0, 0.9, 1, 1.9)
        )
        return (a == b) & (c == d) & (c - b > 1e-12) & (c - b < 1)

    def response_variance(self, eta: Floats, weights: Floats, values: Floats) -> Floats:
        """The variance of Y given η. This default sums between quantiles, to about two digits."""
        eta, weights = np.broadcast_arrays(eta, weights)
        p, variance = ndtr(np.linspace(-6, 6, 121)), np.empty(eta.size)
        for part in chunks(eta.size, 100 * len(p)):
            at, w = eta.flat[part].repeat(len(p)), weights.flat[part].repeat(len(p))
            y = quantiles(self, values, np.resize(p, len(at)), at, w)
            columns = y, self.cdf(y, at, w, values), self.cdf_below(y, at, w, values)
            y, upto, below = np.reshape(columns, (3, -1, len(p)))
            # Each step of the cdf is an atom at its end, and a rest that is put in its middle.
            steps = np.diff(upto, prepend=0)
            atoms = np.minimum(steps, upto - below)
            masses = np.hstack([atoms, steps - atoms])
            points = np.hstack([y, y - np.diff(y, prepend=y[:, :1]) / 2])
            mean = np.average(points, axis=1, weights=masses, keepdims=True)
            variance[part] = np.average((points - mean) ** 2, axis=1, weights=masses)
        return variance.reshape(eta.shape)
