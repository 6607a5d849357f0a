"""The posterior mode at given parameters, by Newton's method."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stpde.arrays import Floats
from stpde.backends.base import Backend, Factor, Smooth
from stpde.errors import ConvergenceError
from stpde.families import Derivatives, Family, Gaussian, Response

MOST_STEPS = 100
EXACT = 1e-9  # a change in η at which the iteration stops
SAFE_STEP = 0.1  # so short that it needs no line search
LEAST_WEIGHT = 1e-12  # as a share of the mean, so that a working response stays finite


class Likelihood(NamedTuple):
    """The rows' distribution, at given values of the family's parameters."""

    family: Family
    values: Floats
    response: Response
    offset: Floats

    @property
    def is_quadratic(self) -> bool:
        return isinstance(self.family, Gaussian)

    def derivatives(self, eta: Floats) -> Derivatives:
        return self.family.derivatives(self.response, eta, self.values)

    def log_kernel(self, eta: Floats) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self.family.log_kernel(self.response, eta, self.values).sum())


class Mode:
    """The coefficients that maximise the likelihood times the prior, and H there."""

    def __init__(self, likelihood: Likelihood, factor: Factor, smooth: Smooth) -> None:
        self.likelihood, self.factor, self.smooth = likelihood, factor, smooth
        self.eta = likelihood.offset + smooth.fitted

    @cached_property
    def deviance(self) -> float:
        """Minus twice the log kernel. Squares come from the dual, which keeps more digits."""
        if self.likelihood.is_quadratic:
            return float(self.smooth.dual @ (self.smooth.dual / self.factor.weights))
        return -2 * self.likelihood.log_kernel(self.eta)

    @cached_property
    def skew(self) -> Smooth | None:
        """H⁻¹ times the gradient of log |H| in the coefficients; None where that is zero.

        It carries the weights' part of the likelihood's gradient. Also, the posterior mean lies
        half of it below the mode.
        """
        if self.likelihood.is_quadratic:
            return None
        change = self.likelihood.derivatives(self.eta).weight_derivative
        return self.factor.smooth(self.factor.fitted_variances * change) if change.any() else None


def least_squares(factor: Any, y: Floats, smooth: Smooth | None = None) -> Mode:
    """The penalised fit to y with the factor's weights, unless that is at hand as `smooth`."""
    response = Response(y, factor.weights)
    likelihood = Likelihood(Gaussian(), np.ones(1), response, np.broadcast_to(0.0, len(y)))
    return Mode(likelihood, factor, smooth or factor.smooth(factor.weights * y))


def find_mode(
    backend: Backend, likelihood: Likelihood, eta: Floats, tolerance: float = EXACT
) -> Mode:
    """From a first guess at η, which need not be one that the model can take."""
    offset = likelihood.offset
    if likelihood.is_quadratic:
        factor = backend.factorise(likelihood.derivatives(offset).weight)
        smooth = factor.smooth(factor.weights * (likelihood.response.y - offset))
        return Mode(likelihood, factor, smooth)
    point, last_change = _Point(np.zeros(len(eta)), np.zeros(len(eta))), np.inf
    for number in range(MOST_STEPS):
        score, weights, _ = likelihood.derivatives(eta)
        try:
            factor, is_exact = _factorised(backend, weights, likelihood.family.log_concave)
            smooth = factor.smooth(factor.weights * (eta - offset) + score)
        except np.linalg.LinAlgError:
            if not number:
                raise
            break  # vanishing weights have made the system singular
        unit = np.abs(weights).max() ** -0.5 if likelihood.family.link == "identity" else 1
        change = np.abs(offset + smooth.fitted - eta).max() / unit
        # Newton's steps shrink fast, until only the solver's own error is left.
        if is_exact and (change < tolerance or last_change / 4 < change < 1e-5):
            return Mode(likelihood, factor, smooth)
        target = _Point(smooth.fitted, smooth.dual)
        point = target if change < SAFE_STEP and is_exact else _towards(likelihood, point, target)
        if point is target and change < 5 * SAFE_STEP and not backend.is_iterative:
            point = _chord_steps(likelihood, factor, point, change * unit, tolerance * unit / 4)
        eta, last_change = offset + point.fitted, change
    raise Divergence(likelihood.family, eta)


class Divergence(ConvergenceError):
    def __init__(self, family: Family, eta: Floats) -> None:
        super().__init__(
            f"The {family.name} fit diverges: the {family.link} of its mean runs off, to between "
            f"{eta.min():.3g} and {eta.max():.3g}. A covariate, a piece of the mesh or a period "
            "may hold only zeros or only ones, or part them perfectly. Leave it out, or smooth "
            "more."
        )
        self.eta = eta

    def __reduce__(self) -> tuple[type, tuple[str, ...]]:
        return ConvergenceError, self.args


class _Point(NamedTuple):
    """Z u and its dual, which give the penalty u'Q u as their product on any back end."""

    fitted: Floats
    dual: Floats


def _towards(likelihood: Likelihood, start: _Point, target: _Point) -> _Point:
    """The step, halved until the posterior density rises."""

    def height(point: _Point) -> float:
        penalty = float(point.dual @ point.fitted)
        return likelihood.log_kernel(likelihood.offset + point.fitted) - penalty / 2

    least = height(start)
    for _ in range(40):
        if height(target) >= least - 1e-10 * abs(least):
            break
        target = _Point(*np.mean([start, target], axis=0))
    return target


def _chord_steps(
    likelihood: Likelihood, factor: Factor, point: _Point, last_change: float, tolerance: float
) -> _Point:
    """Further steps with the same factor, which cost only a solve, for as long as they shrink."""
    while last_change > tolerance:
        score = likelihood.derivatives(likelihood.offset + point.fitted).score
        smooth = factor.smooth(factor.weights * point.fitted + score)
        if not (change := np.abs(smooth.fitted - point.fitted).max()) < last_change / 3:
            break
        point, last_change = _Point(smooth.fitted, smooth.dual), change
    return point


def _factorised(backend: Backend, weights: Floats, log_concave: bool) -> tuple[Factor, bool]:
    """H, and whether it is the true one: negative weights are raised where H is indefinite."""
    least = LEAST_WEIGHT * np.abs(weights).mean()
    if log_concave or weights.min() >= least:
        return backend.factorise(weights.clip(min=least)), True
    try:
        return backend.factorise(weights), True
    except np.linalg.LinAlgError:
        return backend.factorise(weights.clip(min=least)), False
